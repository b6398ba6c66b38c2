from datetime import date
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, Field
from starlette.concurrency import run_in_threadpool

from app.api.answers import SeriesFlag, WhichNowcast, answer
from app.api.parameters import BEING_COMPUTED, Service
from app.api.streams import AS_FILES, json_list, started, table_file
from app.services import nowcasts
from lagcast.core.calendar import iso
from lagcast.core.nowcast import Status, parse_levels
from lagcast.core.signal import Window
from lagcast.core.trend import DEFAULT_LEVELS, Category, RtMethod
from lagcast.formats import trends

router = APIRouter(tags=["nowcasts"])
Quantiles = list[float] | None


class TrendOptions(WhichNowcast):
    window: Window | None = Field(None, description="Default: 1 if the signal keeps it ready, and else its first.")
    quantiles: str = Field(DEFAULT_LEVELS, description="Levels, separated by commas.")
    format: Literal["json", "csv", "parquet"] = "json"


class RtRow(BaseModel):
    reference_date: date
    values: list[float]


class TrendSeries(BaseModel):
    location: str
    stratum: str
    status: Status
    flags: list[SeriesFlag]
    start: date | None = Field(description="The first reference date of the newest week.")
    end: date | None = Field(description="Its last.")
    category: Category
    reason: str | None = Field(description="Why the category is `cannot_tell`.")
    p_rising: float | None = Field(description="The chance that the newest week ends up above the one before.")
    doubling_days: float | None
    halving_days: float | None
    reported_newest: float | None
    reported_before: float | None
    newest: Quantiles = Field(description="The week's sum for a count, and its mean otherwise.")
    before: Quantiles
    change: Quantiles
    growth_rate: Quantiles = Field(description="Exponential, for one day.")
    rt: Quantiles = Field(description="For the newest week, if the signal has a `generation_time`.")
    rt_method: RtMethod | None
    rt_by_date: list[RtRow] = Field(description="For the weeks that end on the newest reference dates.")


class TrendBody(BaseModel):
    signal: str
    as_of: date
    target_lag: int
    window: int
    quantiles: list[float]
    stale: bool = Field(description="Newer data is in, and its nowcast is not ready yet.")
    series: list[TrendSeries]


@router.get("/trend", response_model=TrendBody, responses=AS_FILES | BEING_COMPUTED)
async def get_trend(runtime: Service, options: Annotated[TrendOptions, Query()], request: Request) -> Response:
    """For each series, the newest week against the one before, the chance that it is rising, and Rt."""
    levels = parse_levels(options.quantiles or DEFAULT_LEVELS)
    ready = await answer(runtime, request, options, options.wanted(options.as_of, is_for_trend=True))
    if isinstance(ready, Response):
        return ready
    chunks = await run_in_threadpool(started, nowcasts.stored(runtime, ready.found, "trend"))
    records = ([trends.record(one, levels) for one in chunk] for chunk in chunks)
    if options.format == "json":
        head = ready.head | {"quantiles": levels.tolist(), "stale": ready.found.is_stale}
        return json_list(head, "series", records, ready.headers)
    tables = (trends.table(some, ready.as_of, levels) for some in records)
    return table_file(tables, f"{options.signal}-trend-{iso(ready.as_of)}", options.format == "parquet", ready.headers)
