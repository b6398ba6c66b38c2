"""What `app` offered. Only a program that has imported `app` comes here, so the library still never loads it."""

from collections.abc import Iterator

from app.services import refinement
from app.services.background.jobs import JobView
from app.services.reads.nowcasts import CHUNK
from app.services.runtime import Runtime
from app.store.outputs import nowcasts
from app.store.signals import Series
from lagcast.core.arrays import Floats
from lagcast.core.results.nowcast import SeriesNowcast


def read(
    runtime: Runtime, nowcast_id: int, series: list[Series], levels: Floats, start: int | None, end: int | None
) -> Iterator[list[SeriesNowcast]]:
    """Some pushed series of a nowcast, at those levels and dates."""
    for first in range(0, max(len(series), 1), CHUNK):
        with runtime.database.read() as connection:
            nowcasts.require(connection, nowcast_id)
            chunk = nowcasts.read(connection, nowcast_id, series[first : first + CHUNK], ("cells",))
        yield [nowcast.between(start, end).at(levels) for nowcast in chunk]


def find(runtime: Runtime, rounds: refinement.Rounds) -> list[refinement.Refined] | JobView:
    """As `ready`, with all of them in memory."""
    ready = refinement.ready(runtime, rounds)
    return ready if isinstance(ready, JobView) else list(ready)
