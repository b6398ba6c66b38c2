"""Waiting for jobs. However many requests wait, the process polls the database with one query at a time."""

import asyncio
from collections.abc import Set
from contextlib import suppress

from anyio.lowlevel import RunVar
from starlette.concurrency import run_in_threadpool

from app.services.background import jobs
from app.services.runtime import Runtime

FIRST_PAUSE, LAST_PAUSE = 0.02, 0.25  # seconds between polls


class _Watch:
    def __init__(self, runtime: Runtime) -> None:
        self.runtime, self.pause = runtime, FIRST_PAUSE
        self.waiting: dict[asyncio.Event, Set[int]] = {}
        self.task: asyncio.Task[None] | None = None

    async def poll(self) -> None:
        while self.waiting:
            await asyncio.sleep(self.pause)
            self.pause, asked = min(1.3 * self.pause, LAST_PAUSE), dict(self.waiting)
            going = set[int]()
            with suppress(Exception):  # All are woken, and each meets the fault when it looks for itself.
                going = await run_in_threadpool(jobs.unfinished, self.runtime, set[int]().union(*asked.values()))
            for event, ids in asked.items():
                if going.isdisjoint(ids):
                    event.set()
        del _WATCHES.get()[self.runtime]


_WATCHES = RunVar[dict[Runtime, _Watch]]("watches")


async def until_ended(runtime: Runtime, ids: Set[int], seconds: float) -> None:
    """Or until the time is up. Neither a thread nor a connection is held."""
    watches = _WATCHES.get({})
    _WATCHES.set(watches)
    watch, ended = watches.setdefault(runtime, _Watch(runtime)), asyncio.Event()
    watch.waiting[ended], watch.pause = ids, FIRST_PAUSE
    watch.task = watch.task or asyncio.create_task(watch.poll())
    try:
        with suppress(TimeoutError):
            await asyncio.wait_for(ended.wait(), seconds)
    finally:
        del watch.waiting[ended]
