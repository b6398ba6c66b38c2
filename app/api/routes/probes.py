import asyncio

from fastapi import APIRouter, Request
from fastapi.responses import PlainTextResponse
from prometheus_client import REGISTRY, CollectorRegistry, generate_latest
from pydantic import BaseModel

from app import __version__
from app.api import bulkheads
from app.api.parameters import Service
from app.api.problems import documented
from app.services.operations import readiness
from app.services.operations.metrics import Gauges
from app.services.operations.readiness import Readiness

router = APIRouter(tags=["operations"])


class Health(BaseModel):
    status: str = "ok"
    version: str = __version__


@router.get("/health")
async def health() -> Health:
    """The process is up. This touches nothing else."""
    return Health()


@router.get("/ready", name="ready", responses=documented(503))
async def shared_ready(runtime: Service, request: Request) -> Readiness:
    """The database answers, is migrated and can be written. Lists the live workers."""
    state = request.app.state  # Requests share the check that is under way, so a flood of them makes no queue.
    if not hasattr(state, "check") or state.check.done():
        state.check = asyncio.create_task(bulkheads.PROBES.run(readiness.check, runtime))
    return await asyncio.shield(state.check)


@router.get("/metrics", response_class=PlainTextResponse)
def metrics(runtime: Service) -> PlainTextResponse:
    """For Prometheus: the age of data and models, series that need a look, queues, workers and request latency."""
    registry = CollectorRegistry(auto_describe=False)
    registry.register(Gauges(runtime))
    text = generate_latest(registry) + generate_latest(REGISTRY)
    return PlainTextResponse(text, media_type="text/plain; version=0.0.4")
