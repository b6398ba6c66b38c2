"""The tasks.json of the hub that a signal is submitted to, as it was sent."""

import sqlalchemy as sa

from app.store import schema, signals
from app.store.signals import Signal

_HUB = schema.hubs.c


def replace(connection: sa.Connection, signal: Signal, tasks: bytes | None) -> None:
    connection.execute(sa.delete(schema.hubs).where(_HUB.signal_id == signal.id))
    if tasks:
        connection.execute(sa.insert(schema.hubs).values(signal_id=signal.id, tasks=tasks))
    signals.count_change(connection, signal.id)


def of(connection: sa.Connection, signal: Signal) -> bytes | None:
    return connection.scalar(sa.select(_HUB.tasks).where(_HUB.signal_id == signal.id))
