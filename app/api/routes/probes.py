from fastapi import APIRouter
from pydantic import BaseModel

from app import __version__
from app.api.parameters import Service
from app.api.problems import documented
from app.services import readiness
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
