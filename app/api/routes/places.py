from functools import partial
from typing import Annotated, Literal

import orjson
import pyarrow as pa
from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel

from app.api import uploads
from app.api.parameters import Options, Service
from app.api.routes.signals import Name
from app.api.streams import table_file
from app.services import places
from app.services.places import PlacesStored
from lagcast.formats.places import PlaceOptions

router = APIRouter(tags=["signals"])
EXAMPLE = "location,name,population,parent\n06,California,39000000,US\n"
COLUMNS = pa.schema({"location": pa.string(), "name": pa.string(), "population": pa.float64(), "parent": pa.string()})
GEOJSON = "application/geo+json"


class PlacesOptions(Options):
    format: Literal["json", "csv", "geojson"] = "json"


class PlaceView(BaseModel):
    location: str
    name: str | None
    population: float | None
    parent: str | None


class Places(BaseModel):
    items: list[PlaceView]


@router.put("/signals/{name}/places", openapi_extra=uploads.documented(EXAMPLE))
async def put_places(
    runtime: Service, name: Name, options: Annotated[PlaceOptions, Query()], request: Request
) -> PlacesStored:
    """Replace the signal's places with those of a table, or of GeoJSON's properties. A header alone removes them."""
    return await uploads.handled(request, options, partial(places.put, runtime, name))


@router.get(
    "/signals/{name}/places", response_model=Places, responses={200: {"content": {"text/csv": {}, GEOJSON: {}}}}
)
def get_places(runtime: Service, name: Name, options: Annotated[PlacesOptions, Query()]) -> Response:
    """Only `geojson` has the shapes."""
    found = places.get(runtime, name, options.format == "geojson")
    items = [dict(zip(COLUMNS.names, one, strict=False)) for one in found]
    if options.format == "csv":
        return table_file([pa.Table.from_pylist(items, COLUMNS)], f"{name}-places", False)
    if options.format == "json":
        return Response(orjson.dumps({"items": items}), media_type="application/json")
    features = [
        {"type": "Feature", "properties": item, "geometry": one.geometry}
        for item, one in zip(items, found, strict=True)
    ]
    return Response(orjson.dumps({"type": "FeatureCollection", "features": features}), media_type=GEOJSON)
