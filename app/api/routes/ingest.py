from contextlib import suppress
from functools import partial
from typing import Annotated

from fastapi import APIRouter, Query, Request
from pydantic import Field

from app.api import uploads
from app.api.parameters import Service, SignalName, Wait, with_jobs_waited
from app.api.problems import documented
from app.services.ingestion import ingest
from app.services.ingestion.ingest import Receipt
from lagcast.core.errors import Unavailable
from lagcast.formats.options import FileOptions, ReadOptions
from lagcast.formats.reading import preview

router = APIRouter(tags=["history"])
EXAMPLE = "location,reference_date,report_date,value\n06,2024-01-01,2024-01-02,17\n"


class IngestOptions(ReadOptions):
    signal: SignalName
    replace: bool = Field(
        False,
        description="Overrule stored values of the same report date. "
        "A snapshot or line list takes the place of the earlier one.",
    )
    dry_run: bool = Field(False, description="Answer with the receipt, and store nothing.")
    strict: bool = Field(False, description="Refuse a push that would draw a warning, with 409.")
    remember: bool = Field(False, description="Keep these reading options for the signal's later pushes.")
    defer: bool = Field(False, description="Start no nowcast, since more vintages are about to follow.")
    wait: Wait = 0


@router.post("/ingest", openapi_extra=uploads.documented(EXAMPLE), responses=documented(408, 409))
async def push(runtime: Service, options: Annotated[IngestOptions, Query()], request: Request) -> Receipt:
    """Store one vintage or a whole history, and start its nowcasts."""
    switches = options.replace, options.dry_run, options.strict, options.remember
    receive = partial(ingest.receive, runtime, options.signal, defer=options.defer)
    receipt = await uploads.handled(request, options, lambda file, read, limits: receive(file, read, *switches, limits))
    with suppress(Unavailable):  # It is stored, whatever becomes of the wait.
        receipt = await with_jobs_waited(runtime, receipt, options.wait)
    return receipt


@router.post("/preview", openapi_extra=uploads.documented(EXAMPLE))
async def preview_file(runtime: Service, options: Annotated[FileOptions, Query()], request: Request) -> preview.Preview:
    """A file's columns and first rows. It needs no signal, and stores nothing."""
    return await uploads.handled(request, options, preview.of)
