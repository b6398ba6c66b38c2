from typing import Annotated, Any, cast

from fastapi import APIRouter, Path, Query, Response
from pydantic import BaseModel, Field, create_model

from app.api import bulkheads
from app.api.parameters import Options, Service
from app.api.problems import documented
from app.services import signals
from app.services.signals import Deleted, SignalSummary, SignalView
from lagcast.core.signal import NAME_PATTERN, Settings
from lagcast.formats.options import Text

router = APIRouter(tags=["signals"])
Name = Annotated[str, Path(pattern=NAME_PATTERN, examples=["simulated-cases"])]

_OPTIONAL: dict[str, Any] = {
    name: (field.rebuild_annotation() | None, Field(None, description=field.description))
    for name, field in Settings.model_fields.items()
}
SettingsChanges = create_model("SettingsChanges", __base__=Options, **_OPTIONAL)


class DeletionOptions(Options):
    confirm: Text | None = Field(None, description="The signal's name again.")


class Signals(BaseModel):
    items: list[SignalSummary]


@router.put("/signals/{name}", responses={201: {"model": SignalView, "description": "Created"}, **documented(409)})
async def put_signal(runtime: Service, name: Name, settings: Settings, response: Response) -> SignalView:
    """Create a signal, or replace its settings. `{}` takes the defaults."""
    view, created = await bulkheads.WRITES.run(signals.put, runtime, name, settings)
    response.status_code = 201 if created else 200
    return view


@router.patch("/signals/{name}", responses=documented(409))
async def patch_signal(runtime: Service, name: Name, changes: SettingsChanges) -> SignalView:
    """Change some settings, and keep the rest. `null` puts one back to its default."""
    return await bulkheads.WRITES.run(
        signals.patch, runtime, name, cast(BaseModel, changes).model_dump(exclude_unset=True)
    )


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
