from dataclasses import replace
from typing import Annotated, Any

from fastapi import APIRouter, Query, Response
from fastapi.responses import HTMLResponse, PlainTextResponse
from pydantic import Field
from starlette.concurrency import run_in_threadpool

from app.api import bulkheads
from app.api.answers import find_or_wait
from app.api.parameters import BEING_COMPUTED, ResultOptions, SeriesOptions, Service
from app.services.reads import briefings
from app.services.reads.nowcasts import Wanted
from lagcast import briefing
from lagcast.briefing.page import POLICY
from lagcast.core.calendar import iso, optional_day, read_on
from lagcast.core.signal import Window
from lagcast.formats.options import Date, Text

router = APIRouter(tags=["nowcasts"])
AS_A_PAGE: dict[int | str, dict[str, Any]] = {
    200: {"content": {media: {"schema": {"type": "string"}} for media in ("text/html", "text/plain")}}
}


class BriefingOptions(ResultOptions, SeriesOptions):
    as_of: Date | None = Field(None, description="Use only what was published by then. Default: the newest vintage.")
    method: Text | None = Field(None, description="Default: the first of the signal's `methods`.")
    window: Window | None = Field(None, description="Default: 1 if the signal keeps it ready, and else its first.")
    format: briefing.Format = "html"


@router.get("/briefing", responses=BEING_COMPUTED | AS_A_PAGE)
async def get_briefing(runtime: Service, options: Annotated[BriefingOptions, Query()]) -> Response:
    """One self-contained page, or its text: where it is growing, how high it is, what changed, and what is odd."""
    as_of, series = optional_day(options.as_of), (options.location, options.stratum)
    wanted = Wanted(options.signal, options.method, options.window, as_of, *series, is_for_trend=True)
    found = await find_or_wait(runtime, wanted, options)
    if found.published is None:
        assert found.job
        return options.not_ready(found.job)
    vintages, earlier = await run_in_threadpool(briefings.report_dates, runtime, found), None
    if len(vintages) > 1 and any(one.first_report <= vintages[-2] for one in found.catalogue.matching()):
        earlier = await find_or_wait(runtime, replace(wanted, as_of=vintages[-2], location=None, stratum=None), options)
        if earlier.published is None:
            assert earlier.job
            return options.not_ready(earlier.job)
    content = await bulkheads.report(briefings.get, runtime, found, earlier, vintages, read_on(as_of), options.format)
    headers = {"Lagcast-As-Of": iso(vintages[-1]), "Lagcast-Stale": str(found.is_stale).lower()}
    if options.format == "text":
        return PlainTextResponse(content, headers=headers | {"X-Content-Type-Options": "nosniff"})
    return HTMLResponse(content, headers=headers | {"Content-Security-Policy": POLICY})
