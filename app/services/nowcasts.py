"""Reading nowcasts. A read is a look-up, and one that finds nothing orders the work."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import sqlalchemy as sa

from app.services import jobs
from app.services.jobs import JobView
from app.services.plans import Plan, vintage_on
from app.services.runtime import Runtime
from app.store import nowcasts, signals
from app.store.jobs import REPLAYED
from app.store.nowcasts import Published
from app.store.signals import Series, Signal
from lagcast.core.arrays import Floats
from lagcast.core.calendar import iso
from lagcast.core.errors import Busy, NotFound, Unavailable
from lagcast.core.nowcast import SeriesNowcast
from lagcast.methods.engine import Task

CHUNK = 256


@dataclass(frozen=True)
class Wanted:
    signal: str
    method: str | None = None
    window: int | None = None
    as_of: int | None = None
    location: str | None = None
    stratum: str | None = None
    served: int | None = None  # which of the nowcasts that were served as current on that day; -1 is the last


@dataclass(frozen=True)
class Found:
    plan: Plan
    series: list[Series]
    published: Published | None  # what can be served now
    job: JobView | None  # the one that is making what was asked for
    is_stale: bool = False


def find(runtime: Runtime, wanted: Wanted) -> Found:
    with runtime.database.read() as connection:
        signal = signals.get(connection, wanted.signal)
        if wanted.served is not None:
            return _as_served(connection, signal, wanted, wanted.served)
        plan = Plan.of(connection, signal, wanted.method, wanted.window, wanted.as_of)
        series = signals.matching(connection, signal, wanted.location, wanted.stratum)
        slot = plan.nowcast_slot(connection)
        published = nowcasts.newest(connection, slot)
        if published and (published.as_of, published.stamp) == (slot.day, slot.stamp):
            return Found(plan, series, published, None)
        order = plan.asked_for(connection, slot)
    if published and wanted.as_of is not None and published.as_of != plan.as_of:
        published = None  # Another day's nowcast stands in only for "the newest".
    try:
        return Found(plan, series, published, jobs.ensure(runtime, order), is_stale=True)
    except (Unavailable, Busy):
        if not published:
            raise
        return Found(plan, series, published, None, is_stale=True)


def _as_served(connection: sa.Connection, signal: Signal, wanted: Wanted, number: int) -> Found:
    """From the record, whatever has become of the history since. Its vintage and its series may be gone."""
    settings = signal.settings
    task = Task(settings, wanted.method or settings.methods[0], wanted.window or settings.windows[0])
    plan = Plan(signal, task, vintage_on(connection, signal, None) if wanted.as_of is None else wanted.as_of)
    found = nowcasts.served(connection, plan.nowcast_slot(connection))
    if not -len(found) <= number < len(found):
        cause = f"{len(found)} nowcasts by {task.method} were served while {iso(plan.as_of)} was the newest vintage."
        raise NotFound(cause, "Leave out `served` to get one that is made from the history as it stands now.")
    series = signals.matching(connection, signal, wanted.location, wanted.stratum, removed_too=True)
    return Found(plan, series, found[number], None)


def read(
    runtime: Runtime, nowcast_id: int, series: list[Series], levels: Floats, start: int | None, end: int | None
) -> Iterator[list[SeriesNowcast]]:
    """The series in chunks, so that a long answer needs little memory and a slow reader holds no connection."""
    for first in range(0, max(len(series), 1), CHUNK):
        with runtime.database.read() as connection:
            nowcasts.require(connection, nowcast_id)
            chunk = nowcasts.read(connection, nowcast_id, series[first : first + CHUNK])
        yield [one.between(start, end).at(levels) for one in chunk]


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
