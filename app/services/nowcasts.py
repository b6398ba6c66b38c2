"""Reading nowcasts. A read is a look-up, and one that finds nothing orders the work."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import sqlalchemy as sa

from app.services import jobs
from app.services.jobs import JobView
from app.services.plans import Plan, vintage_on
from app.services.runtime import Runtime
from app.store import nowcasts, places, signals
from app.store.jobs import REPLAYED
from app.store.nowcasts import Published
from app.store.signals import Filter, Series, Signal
from lagcast.core.arrays import Floats
from lagcast.core.calendar import iso
from lagcast.core.errors import Busy, NotFound, Unavailable
from lagcast.core.nowcast import SeriesNowcast
from lagcast.core.places import Place
from lagcast.core.signal import SeriesKey
from lagcast.methods import paths
from lagcast.methods.engine import Task

CHUNK = 256


@dataclass(frozen=True)
class Wanted:
    signal: str
    method: str | None = None
    window: int | None = None
    as_of: int | None = None
    location: Filter = None
    stratum: Filter = None
    served: int | None = None  # which of the nowcasts that were served as current on that day; -1 is the last
    is_for_trend: bool = False  # which takes single periods by default, if the signal keeps them ready


@dataclass(frozen=True)
class Found:
    plan: Plan
    series: list[Series]
    published: Published | None  # what can be served now
    job: JobView | None  # the one that is making what was asked for
    is_stale: bool = False
    derived: Sequence[SeriesKey] = ()  # the totals that were asked for, and were not pushed
    anchor: int = 0  # any of the signal's reference dates
    places: Mapping[str, Place] = field(default_factory=dict)  # by location

    @property
    def keys(self) -> list[SeriesKey]:
        return sorted({*(one.key for one in self.series), *self.derived})


def find(runtime: Runtime, wanted: Wanted) -> Found:
    with runtime.database.read() as connection:
        signal = signals.get(connection, wanted.signal)
        window = wanted.window or (1 if wanted.is_for_trend and 1 in signal.settings.windows else None)
        if wanted.served is not None:
            return _as_served(connection, signal, replace(wanted, window=window), wanted.served)
        plan = Plan.of(connection, signal, wanted.method, window, wanted.as_of)
        slot = plan.nowcast_slot(connection)
        published = nowcasts.newest(connection, slot)
        if published and (published.as_of, published.stamp) == (slot.day, slot.stamp):
            return _with_series(connection, Found(plan, [], published, None), wanted)
        if published and wanted.as_of is not None and published.as_of != plan.as_of:
            published = None  # Another day's nowcast stands in only for "the newest".
        found = _with_series(connection, Found(plan, [], published, None, is_stale=True), wanted)
        order = plan.asked_for(connection, slot)
    try:
        return replace(found, job=jobs.ensure(runtime, order))
    except (Unavailable, Busy):
        if not found.published:
            raise
        return found


def _with_series(connection: sa.Connection, found: Found, wanted: Wanted) -> Found:
    signal, published, filters = found.plan.signal, found.published, (wanted.location, wanted.stratum)
    derived = nowcasts.derived(connection, published.id, *filters) if published and published.has_totals else ()
    series = signals.series(connection, signal, *filters, removed_too=wanted.served is not None)
    anchor = next((one.first_reference for one in series or signals.series(connection, signal)), 0)
    named = {one.location: one for one in places.of(connection, signal, location=wanted.location)}
    found = replace(found, series=series, derived=derived, anchor=anchor, places=named)
    try:
        signals.require_each(signal, found.keys, *filters)
    except NotFound:
        if not (found.is_stale and found.plan.has_totals):
            raise
        return replace(found, published=None)  # It may be a total that is still being derived.
    return found


def _as_served(connection: sa.Connection, signal: Signal, wanted: Wanted, number: int) -> Found:
    """From the record, whatever has become of the history since. Its vintage and its series may be gone."""
    settings = signal.settings
    task = Task(settings, wanted.method or settings.methods[0], wanted.window or settings.windows[0])
    plan = Plan(signal, task, vintage_on(connection, signal, None) if wanted.as_of is None else wanted.as_of)
    found = nowcasts.served(connection, plan.nowcast_slot(connection))
    if not -len(found) <= number < len(found):
        cause = f"{len(found)} nowcasts by {task.method} were served while {iso(plan.as_of)} was the newest vintage."
        raise NotFound(cause, "Leave out `served` to get one that is made from the history as it stands now.")
    return _with_series(connection, Found(plan, [], found[number], None), wanted)


def read(
    runtime: Runtime, nowcast_id: int, series: list[Series], levels: Floats, start: int | None, end: int | None
) -> Iterator[list[SeriesNowcast]]:
    """Some pushed series of a nowcast, at those levels and dates."""
    for chunk in _chunks(runtime, nowcast_id, series, [one.key for one in series], ("cells",), True):
        yield [one.between(start, end).at(levels) for one in chunk]


def stored(runtime: Runtime, found: Found, *blobs: str) -> Iterator[list[SeriesNowcast]]:
    """All that was found, derived totals included, with only the named blobs."""
    assert found.published
    return _chunks(runtime, found.published.id, found.series, found.keys, blobs, found.published.has_totals)


def _chunks(
    runtime: Runtime,
    nowcast_id: int,
    series: list[Series],
    keys: list[SeriesKey],
    blobs: Sequence[str],
    has_totals: bool,
) -> Iterator[list[SeriesNowcast]]:
    """In chunks, so that a long answer needs little memory and a slow reader holds no connection."""
    by_key = {one.key: one for one in series}
    for first in range(0, max(len(keys), 1), CHUNK):
        some = keys[first : first + CHUNK]
        with runtime.database.read() as connection:
            own = nowcasts.read_own(connection, nowcast_id, [by_key[key] for key in some if key in by_key], blobs)
            chunk = {one.key: one for one in own}
            chunk |= nowcasts.read_totals(connection, nowcast_id, some, blobs) if has_totals else {}
            if not chunk:
                nowcasts.require(connection, nowcast_id)
        yield [chunk[key] for key in some if key in chunk]


def sampled(runtime: Runtime, found: Found, samples: int, seed: int) -> Iterator[list[SeriesNowcast]]:
    """As `stored`, with paths in place of the quantiles. They are drawn as they are sent."""
    published, settings = found.published, found.plan.signal.settings
    assert published
    with runtime.database.read() as connection:
        nowcasts.require(connection, published.id)
        totals = (
            nowcasts.read_totals(connection, published.id, None, ("cells", "basis")) if published.has_totals else {}
        )
        needed = paths.needed(found.keys, totals)
        paths.check(samples, seed, len(needed) * -(-published.target_lag // settings.step))
        every = signals.series(connection, found.plan.signal, removed_too=True) if totals else found.series
        own = nowcasts.read_own(
            connection, published.id, [one for one in every if one.key in needed], ("cells", "basis")
        )
    by_key = {one.key: one for one in own}
    by_key |= {key: replace(one, own=by_key.get(key)) for key, one in totals.items()}
    return paths.Paths(by_key, settings, published.as_of, samples, seed).in_pieces(filter(by_key.get, found.keys))


def replay(
    runtime: Runtime, name: str, method: str | None, window: int | None, start: int, end: int | None, every: int = 1
) -> list[JobView]:
    """Order the nowcasts that the vintages in a range lack, oldest first."""
    with runtime.database.read() as connection:
        signal = signals.get(connection, name)
        newest = Plan.of(connection, signal, method, window, end)
        plans = [
            replace(newest, as_of=day)
            for day in signals.report_dates(connection, signal)
            if start <= day <= newest.as_of
        ]
        slots = [(plan, plan.nowcast_slot(connection)) for plan in plans[::every]]
        orders = [
            plan.order("nowcast", slot, priority=REPLAYED)
            for plan, slot in slots
            if not nowcasts.is_published(connection, slot, on_record=True)
        ]
    return jobs.start(runtime, orders)
