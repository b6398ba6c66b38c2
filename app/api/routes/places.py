from functools import partial
from typing import Annotated, Literal

import orjson
import pyarrow as pa
from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel
from starlette.concurrency import run_in_threadpool

from app.api import bulkheads, uploads
from app.api.middleware import etags
from app.api.parameters import Options, Service
from app.api.routes.signals import Name
from app.api.streams import Stream, table_file, whole_if_short
from app.services import places
from app.services.places import PlacesStored
from app.services.reads import maps
from lagcast.formats.reading.places import PlaceOptions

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
    "/signals/{name}/places",
    name="get_places",
    response_model=Places,
    responses={200: {"content": {"text/csv": {}, GEOJSON: {}}}},
)
async def read_places(
    runtime: Service, name: Name, options: Annotated[PlacesOptions, Query()], request: Request
) -> Response:
    """Only `geojson` has the shapes."""
    if options.format != "geojson":
        return await bulkheads.DESCRIPTIONS.run(get_places, runtime, name, options)
    if unchanged := etags.not_modified(request.headers, etags.etag(await run_in_threadpool(maps.tag, runtime, name))):
        return unchanged
    return await bulkheads.MAPS.run(get_places, runtime, name, options)


def get_places(runtime: Service, name: Name, options: PlacesOptions) -> Response:
    if options.format == "geojson":
        shapes = maps.get(runtime, name)
        return whole_if_short(Stream(shapes.pieces(), GEOJSON, etags.tagged(etags.etag(shapes.tag))))
    items = [dict(zip(COLUMNS.names, place, strict=False)) for place in places.get(runtime, name)]
    if options.format == "csv":
        return table_file([pa.Table.from_pylist(items, COLUMNS)], f"{name}-places", False)
    return Response(orjson.dumps({"items": items}), media_type="application/json")
