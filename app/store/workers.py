"""Which workers are alive."""

from datetime import datetime, timedelta
from typing import NamedTuple

import sqlalchemy as sa

from app.store import schema
from app.store.connection.database import insert_or_update

HEARTBEAT_TIMEOUT = timedelta(seconds=60)
"""A worker that has sent no heartbeat for this long counts as gone."""


class Worker(NamedTuple):
    name: str
    queue: str
    device: str
    seen_at: datetime


def announce(connection: sa.Connection, name: str, queue: str, device: str) -> None:
    insert_or_update(connection, schema.workers, [Worker(name, queue, device, schema.now())._asdict()])


def retire(connection: sa.Connection, name: str) -> None:
    connection.execute(sa.delete(schema.workers).where(schema.workers.c.name == name))


def alive(connection: sa.Connection) -> list[Worker]:
    query = sa.select(schema.workers).where(schema.workers.c.seen_at > schema.now() - HEARTBEAT_TIMEOUT)
    return [Worker(*row) for row in connection.execute(query.order_by(schema.workers.c.name))]


def serve(connection: sa.Connection, queue: str) -> bool:
    return any(worker.queue == queue for worker in alive(connection))


def forget(connection: sa.Connection, before: datetime) -> None:
    connection.execute(sa.delete(schema.workers).where(schema.workers.c.seen_at < before))
