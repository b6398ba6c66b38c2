"""Whether the service can do its work."""

from datetime import datetime

from pydantic import BaseModel

from app.services.runtime import Runtime
from app.store import workers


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
    """Fails when the database is down or unmigrated. Without workers, reads and pushes still work."""
    runtime.database.require_current()
    with runtime.database.read() as connection:
        alive = [WorkerView(**worker._asdict()) for worker in workers.alive(connection)]
    return Readiness(database=runtime.database.url.get_backend_name(), workers=alive)
