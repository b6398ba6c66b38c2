from fastapi import APIRouter, Request

from app.api import bulkheads, uploads
from app.api.parameters import Service
from app.api.routes.signals import Name
from app.services import hubs
from app.services.hubs import HubView
from lagcast.formats.options import FileOptions

router = APIRouter(tags=["signals"])
TASKS = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}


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
