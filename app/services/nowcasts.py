"""Reading nowcasts. A read is a look-up, and one that finds nothing orders the work."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import timedelta

from app.core.arrays import Floats
from app.core.errors import Unavailable
from app.core.nowcast import SeriesNowcast
from app.services.jobs import JobView, describe
from app.services.plans import Plan
from app.services.runtime import Runtime
from app.store import jobs, nowcasts, signals
from app.store.nowcasts import Published
from app.store.schema import now
from app.store.signals import Series

COOL_OFF = timedelta(minutes=10)
"""How long after a job was given up a read reports that, rather than order it again."""
CHUNK = 256


@dataclass(frozen=True)
class Wanted:
    signal: str
    method: str | None = None
    window: int | None = None
    as_of: int | None = None
    location: str | None = None
    stratum: str | None = None


@dataclass(frozen=True)
class Found:
    plan: Plan
    series: list[Series]
    published: Published | None  # what can be served now
    job: JobView | None  # set when that is nothing, or is out of date


def find(runtime: Runtime, wanted: Wanted) -> Found:
    with runtime.database.read() as connection:
        signal = signals.get(connection, wanted.signal)
        plan = Plan.of(connection, signal, wanted.method, wanted.window, wanted.as_of)
        series = signals.matching(connection, signal, wanted.location, wanted.stratum)
        slot = plan.nowcast_slot(connection)
        published = nowcasts.newest(connection, slot)
        if published and (published.as_of, published.stamp) == (slot.day, slot.stamp):
            return Found(plan, series, published, None)
        if published and wanted.as_of is not None and published.as_of != plan.as_of:
            published = None  # Another day's nowcast stands in only for "the newest".
        order = plan.order("nowcast", slot)
        job = jobs.newest(connection, order.key)
        if job and (job.finished_at is None or (job.status == "failed" and now() - job.finished_at < COOL_OFF)):
            if job.status == "failed" and not published:
                raise Unavailable(f"Job {job.id} could not make this nowcast: {job.error}", "POST /train tries again.")
            return Found(plan, series, published, describe(connection, job))
    with runtime.database.write() as connection:
        job = jobs.enqueue(connection, order)
        view = describe(connection, job)
    runtime.announce([job])
    return Found(plan, series, published, view)


def read(
    runtime: Runtime, nowcast_id: int, series: list[Series], levels: Floats, start: int | None, end: int | None
) -> Iterator[list[SeriesNowcast]]:
    """The series in chunks, so that a long answer needs little memory."""
    with runtime.database.read() as connection:
        nowcasts.require(connection, nowcast_id)
        for first in range(0, len(series), CHUNK):
            chunk = nowcasts.read(connection, nowcast_id, series[first : first + CHUNK])
            yield [one.between(start, end).at(levels) for one in chunk]


def replay(
    runtime: Runtime, name: str, method: str | None, window: int | None, start: int, end: int | None
) -> list[JobView]:
    """Order the nowcasts that the vintages in a range lack, oldest first."""
    with runtime.database.write() as connection:
        signal = signals.get(connection, name)
        newest = Plan.of(connection, signal, method, window, end)
        started = []
        for day in signals.report_dates(connection, signal):
            plan = replace(newest, as_of=day)
            if start <= day <= newest.as_of and not nowcasts.is_published(
                connection, slot := plan.nowcast_slot(connection)
            ):
                started.append(jobs.enqueue(connection, plan.order("nowcast", slot)))
        views = [describe(connection, job) for job in started]
    runtime.announce(started)
    return views
