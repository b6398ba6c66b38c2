"""A briefing from what is stored."""

from functools import cache

import numpy as np
import sqlalchemy as sa

from app.services.background.plans import digest
from app.services.reads import charts, nowcasts
from app.services.reads.nowcasts import Found
from app.services.runtime import Runtime
from app.store import signals
from app.store.outputs import nowcasts as stored
from app.store.outputs.nowcasts import Published
from app.store.revisions import history
from lagcast import briefing
from lagcast.briefing.facts import LEVELS, SPAN_DAYS, Facts, TrackRecord, record_span, spread_over
from lagcast.core.errors import NotFound
from lagcast.core.results.nowcast import SeriesNowcast
from lagcast.core.signal import SeriesKey
from lagcast.evaluation import statements
from lagcast.evaluation.scores import Targets
from lagcast.formats.writing import trends

MOST_SCORED = 30  # nowcasts, which bounds the work. A daily signal's neighbouring ones say nearly the same.


def report_dates(runtime: Runtime, found: Found) -> list[int]:
    """Up to that of the nowcast."""
    assert found.published
    with runtime.database.read() as connection:
        return [day for day in signals.report_dates(connection, found.plan.signal) if day <= found.published.as_of]


def get(
    runtime: Runtime,
    found: Found,
    earlier: Found | None,
    vintages: list[int],
    read_on: int,
    format: briefing.Format,
    only_kept: bool = False,
) -> str:
    """`earlier` is the nowcast of the vintage before."""
    assert found.published
    signal, task = found.plan.signal, found.plan.task
    with runtime.database.read() as connection:
        span = record_span(signal.settings, found.published.as_of)
        on_record = stored.between(connection, signal, task.window, *span).get(task.method, [])
    scored = [on_record[at] for at in spread_over(range(len(on_record)), MOST_SCORED)]

    def records(of: Found) -> list[trends.Record]:
        chunks = nowcasts.stored(runtime, of, "trend")
        return [trends.record(nowcast, LEVELS, False, of.signal_facts) for chunk in chunks for nowcast in chunk]

    @cache
    def weeks_of(key: SeriesKey) -> SeriesNowcast:
        alone = found.only(key)
        chart = charts.Chart(runtime, alone, SPAN_DAYS[signal.settings.cadence], None, charts.is_daily(found))
        return next(chart.extended(nowcasts.stored(runtime, alone, "cells", "basis", "trend")))[0]

    def write() -> str:
        if not (now := records(found)):
            raise NotFound("Those series had published nothing by that date.", "Ask for others, or a later `as_of`.")
        with runtime.database.read() as connection:
            record = _track_record(connection, found, scored)
        before = records(earlier) if earlier else []
        facts = Facts(
            signal.name,
            task,
            np.array(vintages),
            read_on,
            now,
            before,
            found.places,
            record,
            weeks_of,
            found.is_stale,
        )
        return briefing.written(facts, format)

    nowcast = found.published, found.is_stale, earlier and earlier.published, *scored
    key = "briefing", signal, digest(found.keys, found.places), nowcast, read_on, format
    return runtime.report(key, write, only_kept)


def _track_record(connection: sa.Connection, found: Found, scored: list[Published]) -> TrackRecord:
    """By the history as it stood on the briefing's date."""
    assert found.published
    if not scored:
        return TrackRecord()
    signal, task, tally = found.plan.signal, found.plan.task, statements.Tally()
    around = statements.days_around(signal.settings, task.window)
    references = scored[0].as_of - task.max_lag - around, scored[-1].as_of + around
    for batch in history.chunks(found.series):
        targets = Targets(
            history.load(connection, signal, batch, references, found.published.as_of), signal.settings, task.window
        )
        for published in scored:
            tally = tally.plus(
                statements.score(targets, stored.read(connection, published.id, batch, ("trend",)), found.places)
            )
    return TrackRecord(tally, [one.as_of for one in scored], sum(not one.was_current for one in scored))
