from typing import Annotated

from fastapi import APIRouter, Path, Response
from pydantic import BaseModel

from app.api.parameters import Service
from app.api.problems import documented
from app.core.signal import NAME_PATTERN, Settings
from app.services import signals
from app.services.signals import SignalSummary, SignalView

router = APIRouter(tags=["signals"])
Name = Annotated[str, Path(pattern=NAME_PATTERN, examples=["simulated-cases"])]


class Signals(BaseModel):
    items: list[SignalSummary]


@router.put("/signals/{name}", responses={201: {"model": SignalView, "description": "Created"}, **documented(409)})
def put_signal(runtime: Service, name: Name, settings: Settings, response: Response) -> SignalView:
    """Create a signal, or replace its settings. `{}` takes the defaults."""
    view, created = signals.put(runtime, name, settings)
    response.status_code = 201 if created else 200
    return view


@router.get("/signals")
def list_signals(runtime: Service) -> Signals:
    """Every signal, with its settings and freshness."""
    return Signals(items=signals.every(runtime))


@router.get("/signals/{name}")
def get_signal(runtime: Service, name: Name) -> SignalView:
    """One signal, with its series and report dates."""
    return signals.get(runtime, name)
