"""Changing a history. A push, a removal and an undo all go through here, inside the signal's lock."""

from dataclasses import dataclass, replace

import numpy as np
import sqlalchemy as sa

from app.services.background import plans
from app.store import signals
from app.store.jobs import Job
from app.store.outputs import nowcasts
from app.store.revisions import history, log
from app.store.signals import Series, Signal
from lagcast.core.calendar import WEEKDAYS, weekday
from lagcast.core.errors import InvalidInput
from lagcast.core.revisions import extents
from lagcast.core.revisions.log import Entry, Log
from lagcast.core.revisions.merge import Merged, merge, reach

CATCH_UP = 14
"""The most vintages of one push that get a nowcast unasked."""
CONTEXT = 8
"""Periods before a push's first date that are read with it, so that its values can be compared with theirs."""


@dataclass(frozen=True)
class Applied:
    series_added: list[Series]
    series_removed: list[Series]
    vintages_added: list[int]
    vintages_removed: list[int]
    jobs: list[Job]


def work_out(connection: sa.Connection, signal: Signal, entry: Entry, joins: bool, pages: log.Pages) -> Merged:
    """What would change if a new entry joined the log, or a standing one were taken back. Nothing is written."""

    def standing(near: frozenset[int] | None) -> list[Entry]:
        return [other for other in log.standing(connection, signal, entry.first_report, near) if other.id != entry.id]

    # Among plain pushes, those of other series can be left out. Any other entry may act through them.
    others = standing(entry.series) if entry.is_plain else []
    if not all(other.is_plain for other in (entry, *others)):
        others = standing(None)
    days, region = reach(entry, others)
    region = replace(region, first=region.first - CONTEXT * signal.settings.step)
    stored = history.within(connection, signal, region, days[0] if days else entry.first_report)
    return merge(others, entry, joins, region, stored, pages.read, days)


def apply(
    connection: sa.Connection,
    signal: Signal,
    merged: Merged,
    pages: log.Pages,
    always: bool = False,
    defer: bool = False,
) -> Applied:
    """Write a change, once the log has it. With `always`, a new edition starts even if no revision changed."""
    known, dates = signals.series(connection, signal), set(signals.report_dates(connection, signal))
    newest, days = signals.newest_vintage(connection, signal), merged.days
    history.revise(connection, merged.delete, merged.insert)
    _update_series(connection, signal, known, merged, pages)
    standing = _vintages_among(connection, signal, days, merged, pages)
    if days or always:
        history.record_vintages(connection, signal, {day: day in standing for day in days})
    if removed := sorted(dates.intersection(days) - standing):
        nowcasts.drop_orphans(connection, signal)
    now = signals.series(connection, signal)
    _check_weekdays(signal, known, now)
    before, after = ({series.id for series in listed} for listed in (known, now))
    return Applied(
        series_added=[series for series in now if series.id not in before],
        series_removed=[series for series in known if series.id not in after],
        vintages_added=sorted(standing - dates),
        vintages_removed=removed,
        jobs=_order_nowcasts(connection, signal, standing, newest, defer),
    )


def _update_series(
    connection: sa.Connection, signal: Signal, known: list[Series], merged: Merged, pages: log.Pages
) -> None:
    """New statements widen a series' dates. One that loses a statement is counted again from the log."""
    before = {series.id: list(series[2:]) for series in known}
    spans = extents.Extents.of(merged.gained.rows).by_series()
    for series, days in spans.items():
        assert days
        pairs = zip((min, max, min, max), days, before.get(series, days), strict=True)
        spans[series] = [widen(new, old) for widen, new, old in pairs]
    if len(merged.lost):
        shrunk = np.unique(merged.lost.rows.series)
        spans |= extents.of_series(log.standing(connection, signal), shrunk, pages.read).by_series()
    history.set_extents(connection, {series: days for series, days in spans.items() if days != before.get(series)})


def _vintages_among(
    connection: sa.Connection, signal: Signal, days: list[int], merged: Merged, pages: log.Pages
) -> set[int]:
    """A day is a vintage if something is said on it, or a snapshot whose rows were removed still changes a value."""
    standing = set(days) & {*merged.pages_after, *np.unique(merged.insert.report).tolist()}
    if doubtful := sorted(set(days) - standing):
        entries = log.standing(connection, signal, doubtful[0])
        standing |= extents.vintages(entries, doubtful, pages.read)
        emptied = list(filter(Log(entries).effective_pages, sorted(set(doubtful) - standing)))
        standing |= history.revised_among(connection, signal, emptied)
    return standing


def _check_weekdays(signal: Signal, before: list[Series], after: list[Series]) -> None:
    if signal.settings.cadence != "week" or not before or not after:
        return
    [stored] = weekday(np.array([before[0].first_reference]))
    if others := set(weekday(np.array([series.first_reference for series in after])).tolist()) - {stored}:
        cause = f"{signal.name} names its weeks by their {WEEKDAYS[stored]}, and those rows by {WEEKDAYS[min(others)]}."
        raise InvalidInput(cause, "Take back the pushes that came after the removal first.")


def _order_nowcasts(
    connection: sa.Connection, signal: Signal, changed: set[int], newest: int | None, defer: bool
) -> list[Job]:
    """For the newest vintage, then for the others that are new. A first load starts from its newest."""
    if (latest := signals.newest_vintage(connection, signal)) is None:
        return []
    new = {day for day in changed if newest is not None and newest < day <= latest}
    days = sorted({latest, *new}, reverse=True)[: 0 if defer else CATCH_UP]
    plans.record_served(connection, signal, latest)
    return [job for day in days for job in plans.order_missing(connection, signal, day)]
