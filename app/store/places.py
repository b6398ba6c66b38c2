"""A signal's places."""

import hashlib
from collections.abc import Sequence

import sqlalchemy as sa

from app.store import schema, signals
from app.store.signals import Filter, Signal
from lagcast.core.places import Place, parents_of

_PLACE = schema.places.c


def replace(connection: sa.Connection, signal: Signal, places: Sequence[Place]) -> None:
    connection.execute(sa.delete(schema.places).where(_PLACE.signal_id == signal.id))
    if places:
        connection.execute(sa.insert(schema.places), [{"signal_id": signal.id, **one._asdict()} for one in places])
    parents = sorted(parents_of(places).items())
    digest = hashlib.sha256(repr(parents).encode()).hexdigest()[:16] if parents else None
    connection.execute(sa.update(schema.signals).where(schema.signals.c.id == signal.id).values(hierarchy=digest))
    signals.count_change(connection, signal.id)


def of(connection: sa.Connection, signal: Signal, with_shapes: bool = False, location: Filter = None) -> list[Place]:
    columns = [_PLACE[name] for name in Place._fields if with_shapes or name != "geometry"]
    wanted = signals.filtered(schema.places, location, None)
    rows = connection.execute(sa.select(*columns).where(_PLACE.signal_id == signal.id, *wanted))
    return sorted((Place(*row) for row in rows), key=lambda place: place.location)


def with_shapes(connection: sa.Connection, signal: Signal) -> int:
    return connection.scalar(sa.select(sa.func.count(_PLACE.geometry)).where(_PLACE.signal_id == signal.id)) or 0
