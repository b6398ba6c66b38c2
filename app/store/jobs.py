"""The job queue. The database is its only record: a broker merely says when to look."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any, Literal, NamedTuple
from uuid import uuid4

import sqlalchemy as sa

from app.store import schema
from app.store.database import upsert

Status = Literal["queued", "running", "waiting", "succeeded", "failed"]

AWAITED, STANDING, REPLAYED = range(3)
"""Priorities: what someone reads now, what is kept ready in case, and what only fills in the past."""

_JOB, _NEED = schema.jobs.c, schema.job_needs.c
_NEEDED = schema.jobs.alias("needed")


class Order(NamedTuple):
    """A job that is wanted. While one with the same key is unfinished, that one stands for it."""

    signal_id: int
    kind: str
    key: str
    arguments: dict[str, Any]
    queue: str
    priority: int = AWAITED


@dataclass(frozen=True)
class Job:
    id: int
    signal_id: int
    kind: str
    key: str
    arguments: dict[str, Any]
    queue: str
    status: Status
    attempts: int
    error: str | None
    worker: str | None
    lease: str | None
    due_at: datetime
    created_at: datetime
    finished_at: datetime | None
    priority: int

    @property
    def is_finished(self) -> bool:
        return self.status not in schema.ACTIVE


def _jobs(connection: sa.Connection, statement: sa.Executable) -> list[Job]:
    return [Job(**row) for row in connection.execute(statement).mappings()]


def enqueue(connection: sa.Connection, order: Order) -> Job:
    now = schema.now()
    insert = upsert(connection, schema.jobs).values(
        **order._asdict(), status="queued", attempts=0, due_at=now, created_at=now
    )
    sooner = {"priority": sa.case((_JOB.priority > order.priority, order.priority), else_=_JOB.priority)}
    joined = insert.on_conflict_do_update(index_elements=["key"], index_where=schema.IS_ACTIVE, set_=sooner)
    [job] = _jobs(connection, joined.returning(schema.jobs))
    if job.status == "waiting":
        needed = _JOB.id.in_(sa.select(_NEED.needs_id).where(_NEED.job_id == job.id))
        connection.execute(
            sa.update(schema.jobs).where(needed, _JOB.priority > job.priority).values(priority=job.priority)
        )
    return job


def get(connection: sa.Connection, job_id: int) -> Job | None:
    return next(iter(_jobs(connection, sa.select(schema.jobs).where(_JOB.id == job_id))), None)


def newest(connection: sa.Connection, key: str) -> Job | None:
    query = sa.select(schema.jobs).where(_JOB.key == key).order_by(_JOB.id.desc()).limit(1)
    return next(iter(_jobs(connection, query)), None)


def page(connection: sa.Connection, signal_id: int | None, status: Status | None, limit: int, offset: int) -> list[Job]:
    query = sa.select(schema.jobs).order_by(_JOB.id.desc()).limit(limit).offset(offset)
    query = query if signal_id is None else query.where(_JOB.signal_id == signal_id)
    return _jobs(connection, query if status is None else query.where(_JOB.status == status))


def needs(connection: sa.Connection, job_id: int) -> list[Job]:
    query = sa.select(schema.jobs).join(schema.job_needs, _NEED.needs_id == _JOB.id).where(_NEED.job_id == job_id)
    return _jobs(connection, query.order_by(_JOB.id))


def _is_ready(queue: str) -> sa.ColumnElement[bool]:
    """A waiting job is ready once its needs have ended. Deriving that leaves no hand-over to be lost."""
    unmet = sa.exists().where(
        _NEED.job_id == _JOB.id, _NEEDED.c.id == _NEED.needs_id, _NEEDED.c.status.in_(schema.ACTIVE)
    )
    return sa.and_(_JOB.queue == queue, _JOB.status.in_(("queued", "waiting")), _JOB.due_at <= schema.now(), ~unmet)


def count_ready(connection: sa.Connection, queue: str) -> int:
    return connection.scalar(sa.select(sa.func.count()).select_from(schema.jobs).where(_is_ready(queue))) or 0


def count_pending(connection: sa.Connection) -> int:
    """Unfinished jobs that someone asked for. The blocks that they fan out into are not counted."""
    query = sa.select(sa.func.count()).where(_JOB.status.in_(schema.ACTIVE), _JOB.kind.not_in(("fit", "predict")))
    return connection.scalar(query) or 0


def claim(connection: sa.Connection, queue: str, worker: str, lease: timedelta) -> Job | None:
    """Take the oldest of the most urgent jobs that are ready."""
    oldest = sa.select(_JOB.id).where(_is_ready(queue)).order_by(_JOB.priority, _JOB.id).limit(1)
    if (job_id := connection.scalar(oldest.with_for_update(skip_locked=True, key_share=True))) is None:
        return None
    taken = sa.update(schema.jobs).where(_JOB.id == job_id)
    taken = taken.values(status="running", worker=worker, lease=uuid4().hex, due_at=schema.now() + lease)
    return _jobs(connection, taken.returning(schema.jobs))[0]


def update(connection: sa.Connection, job: Job, **changes: Any) -> bool:
    """Change a running job, unless its lease has passed to someone else."""
    held = sa.update(schema.jobs).where(_JOB.id == job.id, _JOB.lease == job.lease, _JOB.status == "running")
    return connection.execute(held.values(changes)).rowcount == 1


def wait_for(connection: sa.Connection, job: Job, orders: Sequence[Order]) -> None:
    if update(connection, job, status="waiting", due_at=schema.now()):
        rows = [
            {"job_id": job.id, "needs_id": enqueue(connection, order._replace(priority=job.priority)).id}
            for order in orders
        ]
        if rows:
            connection.execute(upsert(connection, schema.job_needs).on_conflict_do_nothing(), rows)


def abandoned(connection: sa.Connection) -> list[Job]:
    """Running jobs whose worker has stopped renewing the lease."""
    query = sa.select(schema.jobs).where(_JOB.status == "running", _JOB.due_at < schema.now())
    return _jobs(connection, query.with_for_update(skip_locked=True, key_share=True))


def depths(connection: sa.Connection) -> list[tuple[Any, ...]]:
    """By queue and status: how many jobs there are, and when the oldest was made."""
    query = sa.select(_JOB.queue, _JOB.status, sa.func.count(), sa.func.min(_JOB.created_at))
    return [tuple(row) for row in connection.execute(query.group_by(_JOB.queue, _JOB.status))]


def forget(connection: sa.Connection, before: datetime) -> None:
    connection.execute(sa.delete(schema.jobs).where(_JOB.finished_at < before))
