from typing import Annotated

from fastapi import APIRouter, Path, Query
from pydantic import Field

from app.api import bulkheads
from app.api.parameters import Options, Page, PageOptions, Service, SignalName, Wait, with_jobs_waited
from app.api.problems import documented
from app.services.ingestion import pushes
from app.services.ingestion.pushes import Outcome, PushView
from lagcast.core.calendar import optional_day
from lagcast.formats.options import Date, Text

router = APIRouter(tags=["history"])
Id = Annotated[int, Path(ge=1, le=2**31 - 1, description="The receipt's `push`.")]


class UndoOptions(Options):
    dry_run: bool = Field(False, description="Say what would change, and change nothing.")
    wait: Wait = 0


class RemovalOptions(UndoOptions):
    signal: SignalName
    location: Text | None = None
    stratum: Text | None = None
    report_date: Date | None = Field(None, description="The vintage to remove.")


@router.get("/pushes", dependencies=bulkheads.AS_A_DESCRIPTION)
def list_pushes(runtime: Service, options: Annotated[PageOptions, Query()]) -> Page[PushView]:
    """The log of pushes and removals, newest first."""
    return Page[PushView].of(pushes.page(runtime, options.signal, options.limit + 1, options.offset), options)


@router.get("/pushes/{id}")
def get_push(runtime: Service, id: Id) -> PushView:
    """One entry of the log."""
    return pushes.get(runtime, id)


@router.delete("/pushes/{id}", responses=documented(409))
async def undo_push(runtime: Service, id: Id, options: Annotated[UndoOptions, Query()]) -> Outcome:
    """Take a push or a removal back. The history becomes what it would be had that never been sent."""
    outcome = await bulkheads.WRITES.run(pushes.undo, runtime, id, options.dry_run)
    return await with_jobs_waited(runtime, outcome, options.wait)


@router.delete("/history")
async def remove_history(runtime: Service, options: Annotated[RemovalOptions, Query()]) -> Outcome:
    """Remove a vintage, some series, or those series' part of one vintage. It is logged, and can be taken back."""
    named = optional_day(options.report_date), options.location, options.stratum
    outcome = await bulkheads.WRITES.run(pushes.remove, runtime, options.signal, *named, options.dry_run)
    return await with_jobs_waited(runtime, outcome, options.wait)
