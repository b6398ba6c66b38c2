"""A signal's places as GeoJSON. A map can be large, so all who are reading one share a single copy."""

from collections.abc import Generator
from dataclasses import dataclass
from weakref import WeakValueDictionary

import orjson

from app.services.runtime import Runtime
from app.store import places, signals
from lagcast.core.places import Place

PIECE_BYTES = 2**16


@dataclass(frozen=True)
class Map:
    tag: str
    features: list[tuple[Place, bytes]]  # each with its geometry as JSON

    def pieces(self) -> Generator[bytes]:
        """The document. The map is kept for as long as this is being read."""
        yield b'{"type":"FeatureCollection","features":['
        for number, (place, geometry) in enumerate(self.features):
            properties = orjson.dumps({name: value for name, value in place._asdict().items() if name != "geometry"})
            yield b'%s{"type":"Feature","properties":%s,"geometry":' % (b"," if number else b"", properties)
            for at in range(0, len(geometry), PIECE_BYTES):
                yield geometry[at : at + PIECE_BYTES]
            yield b"}"
        yield b"]}"


_being_read = WeakValueDictionary[str, Map]()  # by tag, which no two sets of places share


def tag(runtime: Runtime, name: str) -> str:
    with runtime.database.read() as connection:
        return places.tag(connection, name)


def get(runtime: Runtime, name: str) -> Map:
    with runtime.database.read() as connection:
        signal, current = signals.get(connection, name), places.tag(connection, name)
        if (shared := _being_read.get(current)) is None:
            shapes = dict(places.shapes_as_json(connection, signal))
            features = [(place, shapes.get(place.location, b"null")) for place in places.of(connection, signal)]
            shared = _being_read[current] = Map(current, features)
    return shared
