"""Running jobs under a lease, and the sweep that finds lost ones. Celery and the embedded pool both call these."""

import logging
import os
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from typing import get_args

import sqlalchemy as sa
from threadpoolctl import threadpool_limits

from app.services.background import plans, work
from app.services.operations import logs
from app.services.runtime import MAX_WAKES, Runtime
from app.store import jobs, signals, workers
from app.store.jobs import Job
from app.store.outputs import models, nowcasts
from app.store.schema import now
from lagcast.core.errors import InvalidInput, LagcastError, NotFound, Unavailable
from lagcast.core.parallel import thread_count
from lagcast.pipeline.registry import Queue

log = logging.getLogger(__name__)

MAX_ATTEMPTS = 4
RETENTION_SECONDS = 3600


def worker_name(queue: str, process: int | None = None) -> str:
    return f"{queue}@{socket.gethostname()}:{process or os.getpid()}"


def device(queue: str) -> str:
    """An embedded GPU worker loads torch with its first job, and only then knows."""
    loaded = sys.modules.get("lagcast.methods.b2f")
    return "cpu" if queue == "cpu" else getattr(getattr(loaded, "DEVICE", None), "type", "undecided")


def run_next(runtime: Runtime, queue: str, concurrency: int = 1) -> bool:
    """Run the next job of a queue, and say whether there was one. `concurrency` is that of the caller's pool."""
    database, lease = runtime.database, timedelta(seconds=runtime.config.lease_seconds)
    with database.read() as connection:  # Looking first keeps idle workers off SQLite's one write lock.
        if not jobs.next_ready(connection, queue, concurrency):
            return False
    with database.write() as connection:
        job = jobs.claim(connection, queue, worker_name(queue), lease, concurrency)
        if job is None:
            return False
        if failed := [need for need in jobs.needs(connection, job.id) if need.status == "failed"]:
            jobs.update(connection, job, status="failed", error=failed[0].error, finished_at=now())
    with logs.about(job=job.id, kind=job.kind, **job.arguments):
        needs = None if failed else _run(runtime, job, lease)
    runtime.wake([order.queue for order in needs] if needs else [queue])
    return True


def _run(runtime: Runtime, job: Job, lease: timedelta) -> work.Needs:
    from lagcast.numerics.first_run import compiling  # It loads numba, which the API does without.

    database, began = runtime.database, time.perf_counter()

    def renew() -> None:
        with database.write() as connection:
            jobs.update(connection, job, due_at=now() + lease)

    try:
        with (
            repeating(renew, lease.total_seconds() / 4),
            threadpool_limits(1, user_api="blas"),
            compiling(log.info, has_spare_core=thread_count() > 1),
        ):
            needs = work.FUNCTIONS[job.kind](database, job)
    except work.Obsolete:
        needs = None
    except Exception as error:
        log.exception("Job %d (%s) failed", job.id, job.kind)
        reason = str(error) if isinstance(error, LagcastError) else f"{type(error).__name__}: {error}"
        with database.write() as connection:
            _retry_or_give_up(connection, job, reason, hopeless=isinstance(error, InvalidInput))
        return None
    with database.write() as connection:
        if needs is None:
            jobs.update(connection, job, status="succeeded", error=None, finished_at=now())
        else:
            jobs.wait_for(connection, job, needs)
    if needs is None:
        facts = {"seconds": round(time.perf_counter() - began, 3)}
        log.info("Job %d (%s) is done", job.id, job.kind, extra={"facts": facts})
    return needs


def _retry_or_give_up(connection: sa.Connection, job: Job, reason: str, hopeless: bool = False) -> None:
    attempts = job.attempts + 1
    if hopeless or attempts >= MAX_ATTEMPTS:
        reason = reason if hopeless else f"Gave up after {attempts} attempts. {reason}"
        jobs.update(connection, job, status="failed", attempts=attempts, error=reason, finished_at=now())
    else:
        pause = timedelta(seconds=4 ** (attempts - 1))
        jobs.update(connection, job, status="queued", attempts=attempts, error=reason, due_at=now() + pause)


def sweep(runtime: Runtime) -> None:
    """Requeue abandoned jobs, drop unwanted ones, order what is due, and wake workers. Any number may run at once."""
    database = runtime.database
    with database.write() as connection:
        for job in jobs.abandoned(connection):
            _retry_or_give_up(connection, job, f"The worker {job.worker} stopped. It may have run out of memory.")
        jobs.drop_expired(connection, now() - timedelta(seconds=runtime.config.keep_asked_seconds))
        every_signal = signals.every(connection)
    for signal in every_signal:
        with suppress(NotFound), database.write() as connection:
            signals.hold(connection, signal.id)
            if (newest := signals.newest_vintage(connection, signal)) is not None:
                plans.order_missing(connection, signal, newest, once=True)
    if time.monotonic() >= runtime.next_tidying:
        runtime.next_tidying = time.monotonic() + RETENTION_SECONDS
        apply_retention(runtime)
    with database.read() as connection:
        ready = {queue: jobs.count_ready(connection, queue) for queue in get_args(Queue)}
    runtime.wake(queue for queue, count in ready.items() for _ in range(min(count, MAX_WAKES)))


def apply_retention(runtime: Runtime) -> None:
    """Retention. The history, its log, forecasts and the nowcasts on the record never expire."""
    with runtime.database.write() as connection:
        jobs.forget(connection, now() - timedelta(days=runtime.config.keep_jobs_days))
        models.forget(connection, now() - timedelta(days=runtime.config.keep_models_days))
        workers.forget(connection, now() - timedelta(days=1))
    with runtime.database.write() as connection:  # It locks signals, so no job may be locked meanwhile.
        nowcasts.forget(connection, now() - timedelta(days=runtime.config.keep_nowcasts_days))


@contextmanager
def heartbeat(runtime: Runtime, queue: str) -> Iterator[None]:
    """List this process as a live worker while the block runs."""
    name = worker_name(queue)

    def announce() -> None:
        with runtime.database.write() as connection:
            workers.announce(connection, name, queue, device(queue))

    announce()
    try:
        with repeating(announce, workers.HEARTBEAT_TIMEOUT.total_seconds() / 4):
            yield
    finally:
        with runtime.database.write() as connection:
            workers.retire(connection, name)


def attempt(action: Callable[[], object]) -> None:
    """For what will be tried again anyway: a failure is only logged."""
    try:
        action()
    except Unavailable as error:
        log.warning("%s", error)
    except Exception:
        log.exception("A periodic task failed")


@contextmanager
def repeating(action: Callable[[], object], seconds: float) -> Iterator[None]:
    """Call `action` at intervals, on a thread, while the block runs. A failure is only logged."""
    stop = threading.Event()

    def loop() -> None:
        while not stop.wait(seconds):
            attempt(action)

    thread = threading.Thread(target=loop, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
