"""Giving a signal's locations their names, populations, parents and shapes, and reading those back."""

from collections.abc import Generator
from dataclasses import dataclass
from weakref import WeakValueDictionary

import orjson
from pydantic import BaseModel, Field

from app.services.background import plans
from app.services.runtime import Runtime
from app.store import places, signals
from lagcast.core.limits import Limits
from lagcast.core.places import Place, parents_of
from lagcast.formats.cells.grid import listed
from lagcast.formats.reading import places as files
from lagcast.sampling import hierarchy

PIECE_BYTES = 2**16


class PlacesStored(BaseModel):
    signal: str
    places: int
    with_shapes: int
    with_parents: int
    warnings: list[str] = Field(description="Such as locations of the history that the file does not name.")


def put(
    runtime: Runtime, name: str, content: bytes, options: files.PlaceOptions, limits: Limits | None = None
) -> PlacesStored:
    """In place of those that it had."""
    given = files.read(content, options, limits or runtime.config.limits)
    parents = parents_of(given)
    with runtime.database.write() as connection:
        places.replace(connection, signals.get(connection, name, lock=True), given)
        signal = signals.get(connection, name)
        locations = {series.key.location for series in signals.series(connection, signal)}
        started = plans.follow_settings(connection, signal)
    runtime.announce(started)
    unnamed = sorted(locations - {place.location for place in given})
    warnings = [f"The file does not name the locations {listed(unnamed)}."] if unnamed and given else []
    if parents and not hierarchy.applies(signal.settings, True):
        warnings.append("A value may be a rate, so it is summed over parents only once the setting `totals` is given.")
    shapes = sum(place.geometry is not None for place in given)
    counts = {"places": len(given), "with_shapes": shapes, "with_parents": len(parents)}
    return PlacesStored(signal=name, **counts, warnings=warnings)


def get(runtime: Runtime, name: str, with_shapes: bool = False) -> list[Place]:
    with runtime.database.read() as connection:
        return places.of(connection, signals.get(connection, name), with_shapes)


@dataclass(frozen=True)
class Map:
    """A signal's places as GeoJSON. It can be large, so all who are reading one share a single copy."""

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


def map_tag(runtime: Runtime, name: str) -> str:
    with runtime.database.read() as connection:
        return places.tag(connection, name)


def get_map(runtime: Runtime, name: str) -> Map:
    with runtime.database.read() as connection:
        signal, current = signals.get(connection, name), places.tag(connection, name)
        if (shared := _being_read.get(current)) is None:
            shapes = dict(places.shapes_as_json(connection, signal))
            features = [(place, shapes.get(place.location, b"null")) for place in places.of(connection, signal)]
            shared = _being_read[current] = Map(current, features)
    return shared
