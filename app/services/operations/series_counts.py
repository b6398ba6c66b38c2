"""How many of a signal's series are flagged, behind, or at a raised level, in the nowcast that is served."""

from collections import Counter
from typing import NamedTuple

import sqlalchemy as sa

from app.services.background.plans import Plan
from app.services.runtime import Runtime
from app.store import places, signals
from app.store.outputs import nowcasts
from app.store.outputs.nowcasts import Published
from app.store.revisions import history
from app.store.signals import Signal
from lagcast.core.quantiles import LEVELS, MEDIAN
from lagcast.formats.writing import trends


class Counts(NamedTuple):
    series: int
    behind: int  # with those whose last report is too long ago to be counted in weeks
    flagged: Counter[str]  # by code
    raised: Counter[str]  # by direction, of those that are not behind


def of(runtime: Runtime, connection: sa.Connection, signal: Signal) -> Counts | None:
    """By the default method, as `/trend` has it. It orders no work, and reads each nowcast only once."""
    if signals.newest_vintage(connection, signal) is None:
        return None
    plan = Plan.of(connection, signal, window=1 if 1 in signal.settings.windows else None)
    if (published := nowcasts.newest(connection, plan.nowcast_slot(connection))) is None:
        return None
    key = "counts", published.id, published.published_at, signal.edition, places.tag(connection, signal.name)
    return runtime.numbers.get(key, lambda: _counted(connection, signal, published), lambda _: 0)


def _counted(connection: sa.Connection, signal: Signal, published: Published) -> Counts:
    named = {place.location: place for place in places.of(connection, signal)}
    facts = trends.SignalFacts(published.kind == "count", published.newest_date, named)
    totals = nowcasts.read_totals(connection, published.id, None, ("trend",))
    by_key = {
        nowcast.key: nowcast
        for batch in history.chunks(signals.series(connection, signal))
        for nowcast in nowcasts.read_own(connection, published.id, batch, ("trend",))
    }
    records = [trends.record(nowcast, LEVELS[[MEDIAN]], False, facts) for nowcast in (by_key | totals).values()]
    return Counts(
        len(records),
        sum(trend["weeks_behind"] != 0 for trend in records) if published.newest_date else 0,
        Counter(flag["code"] for trend in records for flag in trend["flags"]),
        Counter(trend["direction"] for trend in records if trends.is_current(trend) and trends.is_raised(trend)),
    )
