from typing import Annotated

from fastapi import APIRouter, Query, Request
from pydantic import Field
from starlette.concurrency import run_in_threadpool

from app.api.parameters import Date, Options, Service, SignalName, Wait, waited
from app.api.problems import documented
from app.core.calendar import optional_day
from app.formats import reader
from app.services import ingest, signals
from app.services.ingest import Receipt

router = APIRouter(tags=["history"])
FILE = {"requestBody": {"required": True, "content": {"text/csv": {"schema": {"type": "string"}}}}}


class IngestOptions(Options):
    signal: SignalName
    report_date: Date | None = Field(None, description="For a file that has none.")
    replace: bool = Field(False, description="Overrule stored values of the same report date.")
    dry_run: bool = Field(False, description="Answer with the receipt, and store nothing.")
    wait: Wait = 0


@router.post("/ingest", openapi_extra=FILE, responses=documented(409))
async def push(runtime: Service, options: Annotated[IngestOptions, Query()], request: Request) -> Receipt:
    """Store one vintage or a whole history, and start its nowcasts."""
    content = await request.body()

    def store() -> Receipt:
        signal = signals.stored(runtime, options.signal)
        pushed = reader.read(content, signal.settings, optional_day(options.report_date))
        return ingest.store(runtime, signal, pushed, overrule=options.replace, dry_run=options.dry_run)

    receipt = await run_in_threadpool(store)
    jobs = await waited(runtime, receipt.jobs, options.wait)
    return receipt.model_copy(update={"jobs": jobs, "job": jobs[0] if jobs else None})
