from fastapi import APIRouter
from fastapi.responses import PlainTextResponse
from prometheus_client import REGISTRY, CollectorRegistry, generate_latest
from pydantic import BaseModel

from app import __version__
from app.api.parameters import Service
from app.api.problems import documented
from app.services import readiness
from app.services.metrics import Gauges
from app.services.readiness import Readiness

router = APIRouter(tags=["operations"])


class Health(BaseModel):
    status: str = "ok"
    version: str = __version__


@router.get("/health")
async def health() -> Health:
    """The process is up. This touches nothing else."""
    return Health()


@router.get("/ready", responses=documented(503))
def ready(runtime: Service) -> Readiness:
    """The database answers and is migrated. Lists the live workers."""
    return readiness.check(runtime)


@router.get("/metrics", response_class=PlainTextResponse)
def metrics(runtime: Service) -> PlainTextResponse:
    """For Prometheus: the age of data and models, queue depths, live workers and request latency."""
    registry = CollectorRegistry(auto_describe=False)
    registry.register(Gauges(runtime))
    return PlainTextResponse(
        generate_latest(registry) + generate_latest(REGISTRY), media_type="text/plain; version=0.0.4"
    )
