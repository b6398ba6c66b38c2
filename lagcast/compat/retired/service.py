"""What `app` offered. Only a program that has imported `app` comes here, so the library still never loads it."""

import threading
from collections.abc import Callable, Hashable, Iterator
from typing import Any, NamedTuple

import pyarrow as pa
import typer
from fastapi import Request
from pydantic_core import to_json

from app.api import answers, uploads
from app.api.parameters import ResultOptions
from app.cli import options as cli_options
from app.services import refinement
from app.services.background.jobs import JobView
from app.services.cache import SizedCache, Unmade, Value
from app.services.operations import readiness
from app.services.reads.nowcasts import CHUNK, Wanted
from app.services.runtime import REPORT_BYTES, Runtime, Version
from app.store.forecasts import Correction
from app.store.outputs import nowcasts
from app.store.signals import Series
from lagcast.core.arrays import Floats
from lagcast.core.results.nowcast import SeriesNowcast
from lagcast.core.revisions.history import History
from lagcast.core.signal import Settings
from lagcast.formats.hubs.forecasts import ModelOutput
from lagcast.pipeline.task import Task
from lagcast.sources import revisions


def read(
    runtime: Runtime, nowcast_id: int, series: list[Series], levels: Floats, start: int | None, end: int | None
) -> Iterator[list[SeriesNowcast]]:
    """Some pushed series of a nowcast, at those levels and dates."""
    for first in range(0, max(len(series), 1), CHUNK):
        with runtime.database.read() as connection:
            nowcasts.require(connection, nowcast_id)
            chunk = nowcasts.read(connection, nowcast_id, series[first : first + CHUNK], ("cells",))
        yield [nowcast.between(start, end).at(levels) for nowcast in chunk]


class Refined(tuple[ModelOutput, pa.Table, float]):
    """What was sent, its refined rows, and the share of the correction that was applied."""

    reason: str | None

    @classmethod
    def of(cls, entry: ModelOutput, correction: Correction) -> "Refined":
        assert correction.applied is not None
        refined = cls((entry, entry.refined(correction.applied), correction.factor or 0))
        refined.reason = correction.reason
        return refined


def find(runtime: Runtime, rounds: refinement.Rounds) -> list[Refined] | JobView:
    found = refinement.ready(runtime, rounds)
    if isinstance(found, JobView):
        return found
    listed = []
    for sent, rows, adjustment in found:
        listed.append(Refined((sent, rows, adjustment.factor)))
        listed[-1].reason = adjustment.reason
    return listed


class Cache:
    """Answers are made one at a time, and a long one counts as several entries."""

    def __init__(self, entries: int) -> None:
        self._entries, self._cache, self._lock = entries, SizedCache(entries, overhead=1), threading.Lock()

    def get(self, key: Hashable, make: Callable[[], Value], only_kept: bool = False) -> Value:
        if (answer := self._cache.recall(key)) is not None:
            return answer
        if only_kept:
            raise Unmade
        with self._lock:
            return self._cache.get(key, make, self._extra_entries)

    def _extra_entries(self, answer: object) -> int:
        return min(len(to_json(answer, serialize_unknown=True)) // REPORT_BYTES, self._entries - 1)


def reports(self: Runtime) -> Cache:
    """Runtime.report"""
    return vars(self).setdefault("_released_reports", Cache(32))


runtime_reports = property(reports)


class Memories(NamedTuple):
    look_ups: SizedCache
    numbers: SizedCache


def of(runtime: Runtime) -> Memories:
    return Memories(runtime.look_ups, runtime.numbers)


def version(runtime: Runtime) -> Version:
    return runtime.version()


def ready(runtime: Runtime) -> readiness.Readiness:
    return readiness.check(runtime)


async def awaited_nowcast(
    runtime: Runtime, wanted: Wanted, seconds: Any, takes_stale: bool = True, version: Version | None = None
) -> Any:
    how_long = seconds if isinstance(seconds, ResultOptions) else ResultOptions(wait=seconds)
    return await answers.find_or_wait(runtime, wanted, how_long, takes_stale, version)


async def received(request: Request, options: Any) -> tuple[bytes, Any]:
    return await uploads.handled(request, options, lambda content, named, _: (content, named))


def settings(context: typer.Context) -> Settings:
    return cli_options.given(context, Settings, windows=[context.params.get("window", 1)])


def history(context: typer.Context, settings: Settings, with_companions: bool = False) -> History:
    file, signal = context.params["file"], context.params["signal"]
    return revisions(file, settings, signal, cli_options.keywords(context), with_companions).history


def task(context: typer.Context, method: str, window: int) -> Task:
    return Task(settings(context), method, window)
