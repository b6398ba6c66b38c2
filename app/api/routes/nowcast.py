from datetime import date
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Response
from fastapi.responses import JSONResponse, StreamingResponse
from pydantic import BaseModel, Field
from starlette.concurrency import run_in_threadpool

from app.api.parameters import Date, SeriesOptions, Service, Text, Wait, waited
from app.api.streams import attachment, json_chunks, started
from app.core.calendar import iso, iso_list, optional_date, optional_day
from app.core.nowcast import SeriesNowcast, Status, parse_levels
from app.core.signal import Window
from app.formats.tables import csv_chunks, nowcast_table
from app.services import nowcasts
from app.services.jobs import JobView

router = APIRouter(tags=["nowcasts"])


class NowcastOptions(SeriesOptions):
    as_of: Date | None = Field(None, description="Use only what was published by then. Default: the newest vintage.")
    method: Text | None = Field(None, description="Default: the first of the signal's `methods`.")
    window: Window | None = Field(None, description="Default: the first of the signal's `windows`.")
    quantiles: str | None = Field(None, description="Default: the 23 hub levels.", examples=["0.025,0.5,0.975"])
    start: Date | None = Field(None, description="The first reference date.")
    end: Date | None = Field(None, description="The last reference date.")
    format: Literal["json", "csv"] = "json"
    wait: Wait = 0


class NowcastRow(BaseModel):
    reference_date: date
    lag: int
    reported: float | None
    values: list[float] = Field(description="One for each of `quantiles`.")


class NowcastSeries(BaseModel):
    location: str
    stratum: str
    method: str = Field(description="The method that really served this series.")
    status: Status
    reason: str | None = Field(description="Why the status is not `ok`.")
    trained_through: date | None
    rows: list[NowcastRow]


class NowcastBody(BaseModel):
    signal: str
    as_of: date
    target_lag: int
    window: int
    quantiles: list[float]
    stale: bool = Field(description="Newer data is in, and its nowcast is not ready yet.")
    series: list[NowcastSeries]


class Accepted(BaseModel):
    job: JobView


@router.get(
    "/nowcast",
    response_model=NowcastBody,
    responses={200: {"content": {"text/csv": {}}}, 202: {"model": Accepted, "description": "Being computed"}},
)
async def get_nowcast(runtime: Service, options: Annotated[NowcastOptions, Query()]) -> Response:
    """Quantiles of what each recent value will be at the target lag."""
    levels = parse_levels(options.quantiles)
    wanted = nowcasts.Wanted(
        options.signal, options.method, options.window, optional_day(options.as_of), options.location, options.stratum
    )
    found = await run_in_threadpool(nowcasts.find, runtime, wanted)
    if found.job and options.wait:
        await waited(runtime, [found.job], options.wait)
        found = await run_in_threadpool(nowcasts.find, runtime, wanted)
    if (published := found.published) is None:
        assert found.job
        headers = {"Location": f"/jobs/{found.job.id}", "Retry-After": "2"}
        return JSONResponse(Accepted(job=found.job).model_dump(mode="json"), 202, headers)

    as_of, stale = published.as_of, found.job is not None
    dates = optional_day(options.start), optional_day(options.end)
    chunks = await run_in_threadpool(started, nowcasts.read(runtime, published.id, found.series, levels, *dates))
    headers = {"Lagcast-As-Of": iso(as_of), "Lagcast-Stale": str(stale).lower()}
    if options.format == "csv":
        headers |= attachment(f"{options.signal}-{iso(as_of)}.csv")
        tables = (nowcast_table(chunk, as_of, levels) for chunk in chunks)
        return StreamingResponse(csv_chunks(tables), 200, headers, "text/csv")
    head = {
        "signal": options.signal,
        "as_of": iso(as_of),
        "target_lag": published.target_lag,
        "window": found.plan.task.window,
        "quantiles": levels.tolist(),
        "stale": stale,
    }
    series = ([_series(one, as_of) for one in chunk] for chunk in chunks)
    return StreamingResponse(json_chunks(head, "series", series), 200, headers, "application/json")


def _series(one: SeriesNowcast, as_of: int) -> dict[str, Any]:
    columns = iso_list(one.references), (as_of - one.references).tolist(), one.reported.tolist(), one.quantiles.tolist()
    return {
        **one.key._asdict(),
        **one.verdict._asdict(),
        "trained_through": optional_date(one.trained_through),
        "rows": [dict(zip(NowcastRow.model_fields, row, strict=True)) for row in zip(*columns, strict=True)],
    }
