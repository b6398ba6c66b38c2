from collections.abc import Iterator
from datetime import date
from functools import partial
from typing import Literal

import pyarrow as pa
from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, Field

from app.api.answers import Answer, Labelled, Named, SeriesFlag, WhichNowcast, answer, answer_from_memory, levels_of
from app.api.parameters import BEING_COMPUTED, described, parsed
from app.api.streams import AS_FILES, Stream, json_list, respond, table_file
from app.services.reads import nowcasts
from app.services.runtime import Runtime
from lagcast.core.arrays import Floats
from lagcast.core.calendar import iso
from lagcast.core.results.nowcast import SeriesNowcast, Status
from lagcast.core.results.trend import DEFAULT_LEVELS, Category, Direction, RtMethod
from lagcast.core.signal import Window
from lagcast.formats.writing import trends

router = APIRouter(tags=["nowcasts"])
Quantiles = list[float] | None


class TrendOptions(WhichNowcast):
    window: Window | None = Field(None, description="Default: 1 if the signal keeps it ready, and else its first.")
    quantiles: tuple[str, ...] = Field((DEFAULT_LEVELS,), description="Levels, separated by commas or repeated.")
    rt_by_date: bool = Field(True, description="With `false`, that list is left empty, which makes JSON much shorter.")
    details: bool = Field(
        False,
        description="Give a CSV or Parquet file the columns `name`, `status`, `flags`, `direction`, `p_growing`, "
        "`level`, `p_level` and `weeks_behind` too.",
    )
    format: Literal["json", "csv", "parquet"] = "json"


class RtRow(BaseModel):
    reference_date: date
    values: list[float]


class TrendSeries(Named):
    status: Status
    flags: list[SeriesFlag]
    start: date | None = Field(description="The first reference date of the newest week.")
    end: date | None = Field(description="Its last.")
    weeks_behind: int | None = Field(None, description="Whole weeks from its newest date to the signal's.")
    direction: Direction = Field("cannot_tell", description="`p_growing` in words.")
    p_growing: float | None = Field(
        None, description="The chance that the final values of the five weeks around the newest slope upward."
    )
    level: str | None = Field(None, description="The likeliest level of the newest week.")
    p_levels: dict[str, float] | None = Field(None, description="The chance of each, from the lowest up.")
    level_reason: str | None = Field(None, description="Why there is no level.")
    thresholds: dict[str, float] | None = Field(
        None, description="Where each level but the lowest begins, in the unit of `newest`."
    )
    seasons: int | None = Field(None, description="The past seasons that it has, if the thresholds come from them.")
    priority: float = Field(
        0, description="Its level's number from 0, plus up to 1 for growth or less up to 1 for decline."
    )
    category: Category = Field(description="`p_rising` in words.")
    reason: str | None = Field(description="Why the direction and the category are `cannot_tell`.")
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


class TrendBody(Labelled):
    as_of: date
    target_lag: int
    window: int
    quantiles: list[float]
    stale: bool = Field(description="Newer data is in, and its nowcast is not ready yet.")
    series: list[TrendSeries]


@router.get(
    "/trend", response_model=TrendBody, responses=AS_FILES | BEING_COMPUTED, openapi_extra=described(TrendOptions)
)
async def get_trend(request: Request) -> Response:
    """For each series, whether it is growing, how high it is, its newest week against the one before, and Rt."""
    runtime, options = request.app.state.runtime, parsed(TrendOptions, request)
    levels = _levels(options)
    ready = await answer(runtime, request, options, options.wanted(options.as_of, is_for_trend=True))
    if isinstance(ready, Response):
        return ready
    chunks = nowcasts.stored(runtime, ready.found, "trend")
    return await respond(partial(_stream, chunks, ready, options, levels), ready.turns())


def inline(runtime: Runtime, request: Request) -> Stream | None:
    options = parsed(TrendOptions, request)
    wanted = options.wanted(options.as_of, is_for_trend=True)
    if options.format != "json" or not (known := answer_from_memory(runtime, request, options, wanted, "trend")):
        return None
    return _stream(known[1], known[0], options, _levels(options))


def _levels(options: TrendOptions) -> Floats:
    return levels_of(options.quantiles if any(options.quantiles) else (DEFAULT_LEVELS,))


def _stream(chunks: Iterator[list[SeriesNowcast]], ready: Answer, options: TrendOptions, levels: Floats) -> Stream:
    def records(chunk: list[SeriesNowcast]) -> list[trends.Record]:
        return [trends.record(series, levels, options.rt_by_date, ready.found.signal_facts) for series in chunk]

    def table(chunk: list[SeriesNowcast]) -> pa.Table:
        return trends.table(records(chunk), ready.as_of, levels, options.details)

    if options.format == "json":
        head = ready.head | {"quantiles": levels.tolist(), "stale": ready.found.is_stale}
        return json_list(head, "series", map(records, chunks), ready.headers)
    stem = f"{options.signal}-trend-{iso(ready.as_of)}"
    return table_file(map(table, chunks), stem, options.format == "parquet", ready.headers)
