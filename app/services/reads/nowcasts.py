"""Reading nowcasts. A read is a look-up, and one that finds nothing orders the work."""

import math
import time
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

import sqlalchemy as sa

from app.services.background import jobs
from app.services.background.jobs import JobView
from app.services.background.plans import Plan, vintage_on
from app.services.cache import SizedCache
from app.services.reads import rows
from app.services.reads.catalogue import ITEM_BYTES, Catalogue
from app.services.runtime import Runtime, Version
from app.store import signals
from app.store.encoding import results
from app.store.jobs import REPLAYED, Order
from app.store.outputs import nowcasts
from app.store.outputs.nowcasts import Published, Row
from app.store.signals import Filter, Series, Signal
from lagcast.core.calendar import iso
from lagcast.core.errors import Busy, InvalidInput, NotFound, Unavailable
from lagcast.core.places import Place
from lagcast.core.results.nowcast import SeriesNowcast
from lagcast.core.signal import MAX_AHEAD, SeriesKey
from lagcast.formats.writing import trends
from lagcast.pipeline.task import Task
from lagcast.sampling import paths

CHUNK, BATCH = 64, 256  # series that are unpacked at a time, and that one statement reads
AHEAD_BYTES, MAX_INLINE_SERIES = 2**23, 2  # of rows that are read ahead; decoded on the event loop
PLAN_BYTES, OBJECT_BYTES = 4000, 1500  # about what a plan takes in memory, and a nowcast or a trend besides its arrays
STALE_SECONDS = 1
"""How long a stale nowcast is served before a read sees to it again that the newer one is being made."""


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
    ahead: int = 0  # days of forecasts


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
    totals: Mapping[SeriesKey, bool] = field(default_factory=dict)  # all that it has, and whether each is derived
    catalogue: Catalogue = field(default_factory=Catalogue)
    ahead: int = 0  # days of forecasts that were asked for, and that `published` has at least

    @cached_property
    def keys(self) -> list[SeriesKey]:
        pushed = [series.key for series in self.series]
        return sorted([*pushed, *set(self.derived).difference(pushed)])

    def only(self, key: SeriesKey) -> "Found":
        series, derived = [one for one in self.series if one.key == key], [one for one in self.derived if one == key]
        return replace(self, series=series, derived=derived)

    def blobs(self, *others: str) -> tuple[str, ...]:
        """Forecasts are read only if they were asked for."""
        return (*others, "forecast") if self.ahead else others

    def decoded(self, key: SeriesKey, row: Row) -> SeriesNowcast:
        """With the forecasts that were asked for among its rows."""
        assert self.published
        return results.decode(key, row).with_forecast(self.published.as_of + self.ahead)

    @cached_property
    def signal_facts(self) -> trends.SignalFacts:
        assert self.published
        return trends.SignalFacts(self.published.kind == "count", self.published.newest_date, self.places)

    def require_comparable(self) -> None:
        """The record keeps nowcasts from before a change of kind or cadence. Only their own numbers can be given."""
        published, settings = self.published, self.plan.signal.settings
        if published and (published.kind, published.cadence) != (settings.kind, settings.cadence):
            cause = f"This nowcast was served while the kind was {published.kind} and the cadence {published.cadence}."
            raise InvalidInput(cause, "Ask for its quantiles, without `past`, `weekly`, `samples` or a hub's format.")


class _Choice(NamedTuple):
    """The nowcast that answers a read, whichever series it asks for."""

    plan: Plan
    published: Published | None
    order: Order | None = None  # unless that is the one that was asked for
    totals: Mapping[SeriesKey, bool] = {}
    derived: Sequence[SeriesKey] = ()

    def bytes(self) -> int:
        return PLAN_BYTES + ITEM_BYTES * len(self.totals)


def find(runtime: Runtime, wanted: Wanted, version: Version | None = None) -> Found:
    """`version` must have been read after the request came, so that nothing older is served."""
    with suppress(Unavailable):  # The version's query does not renew a broken connection, and a read does.
        version = version or runtime.version()
    look_ups = runtime.look_ups if version else SizedCache()
    choice_key, catalogue_key = _cache_keys(wanted, version)
    choice = look_ups.get(choice_key, partial(_choose, runtime, wanted), _Choice.bytes)
    load = partial(Catalogue.of, runtime, choice.plan.signal, removed_too=wanted.served is not None)
    catalogue = look_ups.get(catalogue_key, load, lambda loaded: loaded.bytes)
    found = _with_series(choice, catalogue, wanted)
    if choice.order is None:
        return found
    try:
        job = jobs.ensure(runtime, choice.order)
    except (Unavailable, Busy):
        if not found.published:
            raise
        job = None
    look_ups.keep((choice_key, "job"), (job, time.monotonic() + STALE_SECONDS), PLAN_BYTES)
    return replace(found, job=job)


def recall(runtime: Runtime, wanted: Wanted, version: Version) -> Found | None:
    """As `find`, if there is something to serve and that is known without the database. It never blocks."""
    choice_key, catalogue_key = _cache_keys(wanted, version)
    choice, catalogue = runtime.look_ups.recall(choice_key), runtime.look_ups.recall(catalogue_key)
    if choice is None or catalogue is None:
        return None
    found = _with_series(choice, catalogue, wanted)
    if choice.order is None:
        return found
    job, until = runtime.look_ups.recall((choice_key, "job")) or (None, 0)
    return replace(found, job=job) if found.published and time.monotonic() < until else None


def _cache_keys(wanted: Wanted, version: Version | None) -> tuple[Hashable, Hashable]:
    """The cache keys of its choice and of its catalogue."""
    choice = wanted.method, wanted.window, wanted.as_of, wanted.served, wanted.is_for_trend, wanted.ahead
    return (version, wanted.signal, choice), (version, wanted.signal, wanted.served is None)


def _choose(runtime: Runtime, wanted: Wanted) -> _Choice:
    with runtime.database.read() as connection:
        signal = signals.get(connection, wanted.signal)
        if wanted.ahead > (most := MAX_AHEAD[cadence := signal.settings.cadence]):
            cause = f"The option `ahead` cannot be {wanted.ahead}."
            raise InvalidInput(cause, f"Ask for at most {most} days, which is the limit for the cadence {cadence}.")
        window = wanted.window or (1 if wanted.is_for_trend and 1 in signal.settings.windows else None)
        choose = _as_it_stands if wanted.served is None else _as_served
        choice = choose(connection, signal, replace(wanted, window=window))
        if not (choice.published and choice.published.has_totals):
            return choice
        totals = nowcasts.totals(connection, choice.published.id)
    return choice._replace(totals=totals, derived=[key for key, is_derived in totals.items() if is_derived])


def _as_it_stands(connection: sa.Connection, signal: Signal, wanted: Wanted) -> _Choice:
    plan = Plan.of(connection, signal, wanted.method, wanted.window, wanted.as_of)
    choice = _planned(connection, plan, wanted)
    if choice.order and wanted.ahead > signal.settings.ahead:
        is_made = nowcasts.is_published(connection, plan.nowcast_slot(connection))
        if is_made or wanted.ahead > plan.reach(connection):  # The ordinary one falls short, or it will.
            return _planned(connection, replace(plan, is_extended=True), wanted)
    return choice


def _planned(connection: sa.Connection, plan: Plan, wanted: Wanted) -> _Choice:
    slot = plan.nowcast_slot(connection)
    published = nowcasts.newest(connection, slot, wanted.ahead)
    if published and (published.as_of, published.stamp) == (slot.day, slot.stamp):
        return _Choice(plan, published)
    if published and wanted.as_of is not None and published.as_of != plan.as_of:
        published = None  # Another day's nowcast stands in only for "the newest".
    return _Choice(plan, published, plan.asked_for(connection, slot))


def _as_served(connection: sa.Connection, signal: Signal, wanted: Wanted) -> _Choice:
    """From the record, whatever has become of the history since. Its vintage and its series may be gone."""
    settings, number = signal.settings, wanted.served or 0
    task = Task(settings, wanted.method or settings.methods[0], wanted.window or settings.windows[0])
    plan = Plan(signal, task, vintage_on(connection, signal, None) if wanted.as_of is None else wanted.as_of)
    served = nowcasts.served(connection, plan.nowcast_slot(connection))
    if not -len(served) <= number < len(served):
        cause = f"{len(served)} nowcasts by {task.method} were served while {iso(plan.as_of)} was the newest vintage."
        raise NotFound(cause, "Leave out `served` to get one that is made from the history as it stands now.")
    if (reach := served[number].ahead) < wanted.ahead:
        cause = f"The nowcast that was served on {iso(plan.as_of)} looked {reach} days ahead, and not {wanted.ahead}."
        raise NotFound(cause, "Ask for no more than that, or leave out `served` to get a forecast that is made now.")
    return _Choice(plan, served[number])


def _with_series(choice: _Choice, catalogue: Catalogue, wanted: Wanted) -> Found:
    series = catalogue.matching(wanted.location, wanted.stratum)
    locations, strata = set(signals.names(wanted.location)), set(signals.names(wanted.stratum))
    derived = [key for key in choice.derived if not locations or key.location in locations]
    found = Found(
        choice.plan,
        series,
        choice.published,
        None,
        is_stale=choice.order is not None,
        derived=[key for key in derived if not strata or key.stratum in strata],
        anchor=series[0].first_reference if series else catalogue.earliest,
        places=catalogue.named(wanted.location),
        totals=choice.totals,
        catalogue=catalogue,
        ahead=wanted.ahead,
    )
    try:
        signals.require_each(choice.plan.signal, found.keys, wanted.location, wanted.stratum)
    except NotFound:
        if not (found.is_stale and found.plan.has_totals):
            raise
        return replace(found, published=None)  # It may be a total that is still being derived.
    return found


def stored(runtime: Runtime, found: Found, *blobs: str) -> Iterator[list[SeriesNowcast]]:
    """All that was found, derived totals included, with only the named blobs. There is always one chunk.

    Rows are read well ahead and unpacked a few at a time. So a long answer needs little memory, a slow reader holds no
    connection, and thousands of counties are sent whole even if their nowcast is dropped meanwhile.
    """
    assert found.published
    source, addresses = rows.Rows(runtime, found.published, found.blobs(*blobs)), _addresses(found)
    ahead, size = list[tuple[SeriesKey, Row]](), 0
    for first in range(0, max(len(addresses), 1), BATCH):
        batch = zip(found.keys[first : first + BATCH], source.get(addresses[first : first + BATCH]), strict=True)
        read = [(key, row) for key, row in batch if row]
        ahead += read
        size += sum(rows.size(row) for _, row in read)
        if first + BATCH >= len(addresses) or size > AHEAD_BYTES:
            for at in range(0, max(len(ahead), 1), CHUNK):
                yield [found.decoded(key, row) for key, row in ahead[at : at + CHUNK]]
            ahead, size = [], 0


def stored_if_cached(runtime: Runtime, found: Found, *blobs: str) -> Iterator[list[SeriesNowcast]] | None:
    """As `stored`, for a series or two whose rows are in memory. It never blocks."""
    assert found.published
    if len(found.keys) > MAX_INLINE_SERIES:
        return None
    source, addresses = rows.Rows(runtime, found.published, found.blobs(*blobs)), _addresses(found)
    names = [(source.name, address, found.ahead) for address in addresses]
    if all(decoded := [runtime.decoded.recall(name) for name in names]):
        return iter([decoded]) if decoded else None
    if not (kept := source.recall(addresses)):
        return None
    by_name = {name: found.decoded(key, row) for name, key, row in zip(names, found.keys, kept, strict=True) if row}
    for name, series in by_name.items():
        runtime.decoded.keep(name, series, _bytes_in_memory(series))
    return iter([list(by_name.values())])


def _bytes_in_memory(series: SeriesNowcast) -> int:
    """A total also has weekly quantiles, and the names of all its parts."""
    size, total = OBJECT_BYTES + series.quantiles.nbytes, series.total
    size += OBJECT_BYTES + series.trend.rt.nbytes if series.trend else 0
    return 2 * size + ITEM_BYTES * len((*total.parts, *total.second_parts, *total.adjusted)) if total else size


def _addresses(found: Found) -> list[rows.Address]:
    ids = {series.key: series.id for series in found.series}
    return [key if key in found.totals else ids[key] for key in found.keys]


def sampled(runtime: Runtime, found: Found, samples: int, seed: int) -> Iterator[list[SeriesNowcast]]:
    """As `stored`, with paths in place of the quantiles. They are drawn as they are sent."""
    published, settings = found.published, found.plan.signal.settings
    assert published
    blobs = found.blobs("cells", "basis")
    with runtime.database.read() as connection:
        nowcasts.require(connection, published.id)
        has_totals = not found.totals.keys().isdisjoint(found.keys)
        totals = nowcasts.read_totals(connection, published.id, None, blobs) if has_totals else {}
        needed = paths.needed(found.keys, totals)
        paths.check(samples, seed, len(needed) * math.ceil((published.target_lag + found.ahead) / settings.step))
        every = signals.series(connection, found.plan.signal, removed_too=True) if totals else found.series
        to_read = [series for series in every if series.key in needed]
        own = nowcasts.read_own(connection, published.id, to_read, blobs)
    by_key = {nowcast.key: nowcast for nowcast in own}
    by_key |= {key: replace(nowcast, own=by_key.get(key)) for key, nowcast in totals.items()}
    drawn = paths.Paths(by_key, settings, published.as_of, samples, seed, found.ahead)
    return drawn.in_pieces(filter(by_key.get, found.keys))


def replay(
    runtime: Runtime, name: str, method: str | None, window: int | None, start: int, end: int | None, every: int = 1
) -> list[JobView]:
    """Order the nowcasts that the vintages in a range lack, oldest first."""
    with runtime.database.read() as connection:
        signal = signals.get(connection, name)
        newest = Plan.of(connection, signal, method, window, end)
        days = [day for day in signals.report_dates(connection, signal) if start <= day <= newest.as_of]
        plans = [replace(newest, as_of=day) for day in days[::every]]
        slots = [(plan, plan.nowcast_slot(connection)) for plan in plans]
        orders = [
            plan.order("nowcast", slot, priority=REPLAYED)
            for plan, slot in slots
            if not nowcasts.is_published(connection, slot, on_record=True)
        ]
    return jobs.start(runtime, orders)
