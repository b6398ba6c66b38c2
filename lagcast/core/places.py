"""What is known about a signal's locations, apart from their data."""

from collections.abc import Iterable
from typing import Any, NamedTuple


class Place(NamedTuple):
    location: str
    name: str | None = None
    population: float | None = None
    parent: str | None = None  # the location that it is a part of
    geometry: dict[str, Any] | None = None  # a GeoJSON Polygon or MultiPolygon


def parents_of(places: Iterable[Place]) -> dict[str, str]:
    return {place.location: place.parent for place in places if place.parent}
