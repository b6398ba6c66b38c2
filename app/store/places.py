"""A signal's places."""

import hashlib
import uuid
from collections.abc import Iterator, Sequence

import sqlalchemy as sa

from app.store import schema, signals
from app.store.signals import Filter, Signal
from lagcast.core.places import Place, parents_of

_PLACE = schema.places.c
_TAG = sa.select(schema.signals.c.places_tag).where(schema.signals.c.name == sa.bindparam("name"))
SHAPES_AT_A_TIME = 16


def replace(connection: sa.Connection, signal: Signal, places: Sequence[Place]) -> None:
    connection.execute(sa.delete(schema.places).where(_PLACE.signal_id == signal.id))
    if places:
        connection.execute(sa.insert(schema.places), [{"signal_id": signal.id, **place._asdict()} for place in places])
    parents = sorted(parents_of(places).items())
    digest = hashlib.sha256(repr(parents).encode()).hexdigest()[:16] if parents else None
    signals.update(connection, signal.id, hierarchy=digest, places_tag=uuid.uuid4().hex)
    signals.count_change(connection, signal.id)


def of(connection: sa.Connection, signal: Signal, with_shapes: bool = False, location: Filter = None) -> list[Place]:
    columns = [_PLACE[name] for name in Place._fields if with_shapes or name != "geometry"]
    wanted = signals.filtered(schema.places, location, None)
    rows = connection.execute(sa.select(*columns).where(_PLACE.signal_id == signal.id, *wanted))
    return sorted((Place(*row) for row in rows), key=lambda place: place.location)


def with_shapes(connection: sa.Connection, signal: Signal) -> int:
    return connection.scalar(sa.select(sa.func.count(_PLACE.geometry)).where(_PLACE.signal_id == signal.id)) or 0


def tag(connection: sa.Connection, name: str) -> str:
    """It changes whenever a signal's places do, and is empty while it has never had any."""
    if (current := connection.scalar(_TAG, {"name": name})) is None:
        signals.get(connection, name)  # It says so if there is no such signal.
    return current or ""


def shapes_as_json(connection: sa.Connection, signal: Signal) -> Iterator[tuple[str, bytes]]:
    """By location, as they are stored. Parsed, they would take eight times the memory."""
    query = sa.select(_PLACE.location, sa.cast(_PLACE.geometry, sa.Text)).where(_PLACE.signal_id == signal.id)
    query = query.where(_PLACE.geometry.is_not(None)).execution_options(yield_per=SHAPES_AT_A_TIME)
    for location, text in connection.execute(query):
        yield location, text.encode().replace(b" ", b"")  # A shape has no text of the user's.
