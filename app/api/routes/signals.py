from functools import partial
from typing import Annotated, Any, Literal, cast

import orjson
import pyarrow as pa
from fastapi import APIRouter, Path, Query, Request, Response
from pydantic import BaseModel, Field, create_model
from starlette.concurrency import run_in_threadpool

from app.api import bulkheads, uploads
from app.api.middleware import etags
from app.api.parameters import Options, Service
from app.api.problems import documented
from app.api.streams import Stream, table_file, whole_if_short
from app.services import hubs, places, signals
from app.services.hubs import HubView
from app.services.places import PlacesStored
from app.services.signals import Deleted, SignalSummary, SignalView
from lagcast.core.delay_prior import DelayTable
from lagcast.core.signal import NAME_PATTERN, Settings, StatedThresholds
from lagcast.formats.options import FileOptions, Text
from lagcast.formats.reading.places import PlaceOptions

router = APIRouter(tags=["signals"])
Name = Annotated[str, Path(pattern=NAME_PATTERN, examples=["simulated-cases"])]
EXAMPLE = "location,name,population,parent\n06,California,39000000,US\n"
COLUMNS = pa.schema({"location": pa.string(), "name": pa.string(), "population": pa.float64(), "parent": pa.string()})
GEOJSON = "application/geo+json"
TASKS = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}

_OPTIONAL: dict[str, Any] = {
    name: (field.rebuild_annotation() | None, Field(None, description=field.description))
    for name, field in Settings.model_fields.items()
}
_OPTIONAL["thresholds"] = (StatedThresholds | Text | None, _OPTIONAL["thresholds"][1])  # `Settings` reads the text.
_OPTIONAL["delay_prior"] = (DelayTable | None, _OPTIONAL["delay_prior"][1])
SettingsChanges = create_model("SettingsChanges", __base__=Options, **_OPTIONAL)


class DeletionOptions(Options):
    confirm: Text | None = Field(None, description="The signal's name again.")


class Signals(BaseModel):
    items: list[SignalSummary]


class PlacesOptions(Options):
    format: Literal["json", "csv", "geojson"] = "json"


class PlaceView(BaseModel):
    location: str
    name: str | None
    population: float | None
    parent: str | None


class Places(BaseModel):
    items: list[PlaceView]


@router.put("/signals/{name}", responses={201: {"model": SignalView, "description": "Created"}, **documented(409)})
async def put_signal(runtime: Service, name: Name, settings: Settings, response: Response) -> SignalView:
    """Create a signal, or replace its settings. `{}` takes the defaults."""
    view, created = await bulkheads.WRITES.run(signals.put, runtime, name, settings)
    response.status_code = 201 if created else 200
    return view


@router.patch("/signals/{name}", responses=documented(409))
async def patch_signal(runtime: Service, name: Name, changes: SettingsChanges) -> SignalView:
    """Change some settings, and keep the rest. `null` puts one back to its default."""
    given = cast(BaseModel, changes).model_dump(exclude_unset=True)
    return await bulkheads.WRITES.run(signals.patch, runtime, name, given)


@router.delete("/signals/{name}")
async def delete_signal(runtime: Service, name: Name, options: Annotated[DeletionOptions, Query()]) -> Deleted:
    """Remove a signal with all that belongs to it. This cannot be taken back."""
    return await bulkheads.WRITES.run(signals.delete, runtime, name, options.confirm)


@router.get("/signals")
def list_signals(runtime: Service) -> Signals:
    """Every signal, with its settings and freshness."""
    return Signals(items=signals.every(runtime))


@router.get("/signals/{name}", dependencies=bulkheads.AS_A_DESCRIPTION)
def get_signal(runtime: Service, name: Name) -> SignalView:
    """One signal, with its series and report dates."""
    return signals.get(runtime, name)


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
    if unchanged := etags.not_modified(
        request.headers, etags.etag(await run_in_threadpool(places.map_tag, runtime, name))
    ):
        return unchanged
    return await bulkheads.MAPS.run(get_places, runtime, name, options)


def get_places(runtime: Service, name: Name, options: PlacesOptions) -> Response:
    if options.format == "geojson":
        shapes = places.get_map(runtime, name)
        return whole_if_short(Stream(shapes.pieces(), GEOJSON, etags.tagged(etags.etag(shapes.tag))))
    items = [dict(zip(COLUMNS.names, place, strict=False)) for place in places.get(runtime, name)]
    if options.format == "csv":
        return table_file([pa.Table.from_pylist(items, COLUMNS)], f"{name}-places", is_parquet=False)
    return Response(orjson.dumps({"items": items}), media_type="application/json")


@router.put("/signals/{name}/hub", openapi_extra={"requestBody": {"required": True, "content": TASKS}})
async def put_hub(runtime: Service, name: Name, request: Request) -> HubView:
    """Keep a hub's `tasks.json`. The signal's hubverse files then have its columns, levels, horizons and types."""
    return await uploads.handled(request, FileOptions(), lambda content, *_: hubs.put(runtime, name, content))


@router.get("/signals/{name}/hub")
def get_hub(runtime: Service, name: Name) -> HubView:
    return hubs.get(runtime, name)


@router.delete("/signals/{name}/hub")
async def delete_hub(runtime: Service, name: Name) -> HubView:
    return await bulkheads.WRITES.run(hubs.delete, runtime, name)
