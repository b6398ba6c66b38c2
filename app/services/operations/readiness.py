"""Whether the service can do its work."""

import time
from datetime import datetime

from pydantic import BaseModel

from app.services.runtime import Runtime
from app.store import workers
from app.store.connection import write_probe
from lagcast.core.errors import Unavailable

TRIAL_SECONDS = 5  # between write probes, however often a process is asked


class WorkerView(BaseModel):
    name: str
    queue: str
    device: str
    seen_at: datetime


class Readiness(BaseModel):
    status: str = "ready"
    database: str
    workers: list[WorkerView]


def check(runtime: Runtime) -> Readiness:
    """Fails when the database is down, unmigrated or unwritable. Without workers, reads and pushes still work."""
    runtime.database.require_current()
    _require_writable(runtime)
    with runtime.database.read() as connection:
        alive = [WorkerView(**worker._asdict()) for worker in workers.alive(connection)]
    return Readiness(database=runtime.database.url.get_backend_name(), workers=alive)


def _require_writable(runtime: Runtime) -> None:
    if time.monotonic() >= runtime.next_trial_write:
        runtime.next_trial_write = time.monotonic() + TRIAL_SECONDS
        try:
            write_probe.require(runtime.database)
            runtime.unwritable = None
        except Unavailable as error:
            runtime.unwritable = error.cause, error.remedy
    if runtime.unwritable:
        raise Unavailable(*runtime.unwritable)
