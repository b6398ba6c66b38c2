"""Places' names, populations, parents and shapes, from a table or from GeoJSON."""

from typing import Any

import numpy as np
import orjson
from pydantic import Field

from lagcast.core.errors import InvalidInput
from lagcast.core.limits import Limits
from lagcast.core.places import Place
from lagcast.formats import pairs
from lagcast.formats.cells import numbers
from lagcast.formats.cells.grid import PADDING, Column, Grid, listed
from lagcast.formats.containers import open_grid, packed, records
from lagcast.formats.options import FileOptions, LongText
from lagcast.formats.reading import roles
from lagcast.formats.reading.roles import Roles

VOCABULARY = {
    "location": ("location", "geo_value location_code", "geoid fips code", "id", "feature_id"),
    "name": ("name", "location_name", "label title"),
    "population": ("population", "pop"),
    "parent": ("parent", "parent_location"),
}
DEEPEST = 8  # levels of parents
DEGREE_DIGITS = 5  # about a metre


class PlaceOptions(FileOptions):
    columns: LongText | None = Field(None, description="Roles for columns or properties, such as `location:GEOID`.")


def read(content: bytes, options: PlaceOptions, limits: Limits) -> list[Place]:
    """Sorted by location."""
    mapped = dict(pairs.parsed(options.columns, "columns", "location:GEOID,name:NAME"))
    content, shapes = _without_shapes(packed.inflated(content, limits), limits)
    grid = open_grid(content, options, roles.known_names(VOCABULARY, mapped), limits)
    if not shapes:  # The line that closes a block of Markdown would pass for a location.
        grid = grid.only(~grid.is_empty(f"{PADDING}`"))
    if not len(grid):
        return []
    limits.check_series(len(grid) // 2)
    named = Roles(grid, VOCABULARY, mapped)
    column = grid[named.require("location")]
    names, codes = grid.labels(column)
    is_again = np.ones(len(grid), dtype=bool)
    is_again[np.unique(codes, return_index=True)[1]] = False
    grid.fault(is_again, column, "is given twice", "Keep one row for each location.")
    name, parent = (_texts(grid, named.get(role)) for role in ("name", "parent"))
    population = _populations(grid, named.get("population"), options)
    grid.check()
    rows = zip([names[code] for code in codes], name, population, parent, shapes or [None] * len(grid), strict=True)
    places = sorted((Place(*row) for row in rows), key=lambda place: place.location)
    _check_parents({place.location: place.parent for place in places})
    return places


def _texts(grid: Grid, position: int | None) -> list[str | None]:
    if position is None:
        return [None] * len(grid)
    names, codes = grid.labels(grid[position], blank="")
    return [names[code] or None for code in codes]


def _populations(grid: Grid, position: int | None, options: FileOptions) -> list[float | None]:
    if position is None:
        return [None] * len(grid)
    given = grid[position]
    column = Column(given.name, given.distinct.fill_null(""), given.codes)
    values = numbers.parse(grid, [column], options, are_counts=True)[0][:, 0]
    grid.fault(values < 0, column, "is below zero", "Correct it, or leave it empty.")
    return [value if value > 0 else None for value in values.tolist()]


def _check_parents(parents: dict[str, str | None]) -> None:
    for location in parents:
        lineage = [location]
        while parent := parents.get(lineage[-1]):
            if parent in lineage:
                cause = f"The parents go round in a circle: {listed([*lineage, parent])}."
                raise InvalidInput(cause, "Leave the parent of the top location empty.")
            lineage.append(parent)
            if len(lineage) > DEEPEST:
                raise InvalidInput(f"{location!r} lies more than {DEEPEST} levels deep.", "Leave some levels out.")


def _without_shapes(content: bytes, limits: Limits) -> tuple[bytes, list[dict[str, Any] | None] | None]:
    """GeoJSON as a JSON table of its properties, and its geometries. Anything else stays as it is."""
    text = content.removeprefix(b"\xef\xbb\xbf").lstrip()
    if not (text.startswith(b"{") and b'"FeatureCollection"' in text):
        return content, None
    records.check_size(text, limits)
    try:
        features = orjson.loads(text)["features"]
        rows = [{"feature_id": feature.get("id"), **(feature.get("properties") or {})} for feature in features]
        return orjson.dumps(rows), [_geometry(feature.get("geometry"), n) for n, feature in enumerate(features, 1)]
    except (ValueError, KeyError, TypeError, AttributeError):
        remedy = "Send a FeatureCollection in UTF-8, with a feature for each location."
        raise InvalidInput("The GeoJSON is damaged or cut short.", remedy) from None


def _geometry(given: Any, number: int) -> dict[str, Any] | None:
    """Nothing but numbers is kept. A point or a line has no area to colour."""
    if not given or given["type"] not in ("Polygon", "MultiPolygon"):
        return None
    polygons = [given["coordinates"]] if given["type"] == "Polygon" else given["coordinates"]
    rings = [
        [np.array([point[:2] for point in ring], dtype=float).reshape(-1, 2) for ring in part] for part in polygons
    ]
    if not all((np.abs(ring) <= (360, 90)).all() for part in rings for ring in part):
        remedy = "Export it in WGS 84 (EPSG:4326), as GeoJSON requires."
        raise InvalidInput(f"The coordinates of feature {number} are not longitudes and latitudes.", remedy)
    kept = [[ring.round(DEGREE_DIGITS).tolist() for ring in part if len(ring) > 2] for part in rings]
    return {"type": "MultiPolygon", "coordinates": list(filter(None, kept))} if any(kept) else None
