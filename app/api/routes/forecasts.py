from datetime import date
from functools import partial
from typing import Annotated, Any, Literal

import pyarrow as pa
from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, Field

from app.api import bulkheads, uploads
from app.api.answers import find_or_wait
from app.api.parameters import BEING_COMPUTED, ResultOptions, SeriesOptions, Service, SignalName, Wait, waited
from app.api.problems import documented
from app.api.streams import AS_FILES, json_list, primed, table_file
from app.services import forecasts, refinement
from app.services.background.jobs import JobView
from app.services.forecasts import ForecastReceipt, Leaderboard
from app.services.reads import nowcasts
from lagcast.core.calendar import iso, optional_day
from lagcast.evaluation.leaderboard import By
from lagcast.evaluation.proposals import Source
from lagcast.evaluation.refinement import DUE_DAYS
from lagcast.evaluation.trust import Adjustment
from lagcast.formats.hubs import forecasts as files
from lagcast.formats.options import Date, Text

router = APIRouter(tags=["hub forecasts"])
EXAMPLE = (
    "model_id,reference_date,target,horizon,target_end_date,location,output_type,output_type_id,value\n"
    "team-model,2024-01-06,admissions,1,2024-01-13,06,quantile,0.5,120\n"
)


class PostOptions(files.ForecastOptions):
    signal: SignalName
    replace: bool = Field(False, description="Overrule a forecaster's stored round.")
    dry_run: bool = Field(False, description="Answer with the receipt, and store nothing.")
    wait: Wait = 0


class RefinedOptions(ResultOptions):
    signal: SignalName
    model: Text | None = Field(None, description="Default: every forecaster.")
    round: Date | None = Field(None, description="Default: the newest, unless there is a `start` or an `end`.")
    start: Date | None = Field(None, description="The first round.")
    end: Date | None = Field(None, description="The last round.")
    due_days: int = Field(DUE_DAYS, ge=0, le=60, description="A round sees the data of this many days before its date.")
    format: Literal["json", "csv", "parquet"] = "json"


class LeaderboardOptions(ResultOptions, SeriesOptions):
    as_of: Date | None = Field(None, description="Default: the newest vintage.")
    method: Text | None = Field(None, description="What rectifies. Default: the first of the signal's `methods`.")
    start: Date | None = Field(None, description="The first round.")
    end: Date | None = Field(None, description="The last round.")
    by: By | None = Field(None, description="Rank within each horizon or each location.")
    format: Literal["json", "csv"] = "json"


class RefinedForecast(BaseModel):
    model: str
    round: date
    factor: float = Field(ge=0, le=1, description="The largest of the `shares`.")
    reason: str | None = Field(description="Why the factor is 0.")
    rows: list[dict[str, Any]] = Field(description="In the forecaster's own columns.")
    shares: dict[Source, float] = Field({}, description="How much of each correction was made, by its past record.")


class RefinedBody(BaseModel):
    signal: str
    due_days: int
    forecasts: list[RefinedForecast]


@router.post("/forecasts", openapi_extra=uploads.documented(EXAMPLE), responses=documented(408, 409))
async def post_forecasts(
    runtime: Service, options: Annotated[PostOptions, Query()], request: Request
) -> ForecastReceipt:
    """Store a hub model-output file, of any number of forecasters and rounds."""
    switches = options.replace, options.dry_run
    receive = partial(forecasts.receive, runtime, options.signal)
    receipt = await uploads.handled(request, options, lambda file, read, limits: receive(file, read, *switches, limits))
    if receipt.job:
        [receipt.job] = await waited(runtime, [receipt.job], options.wait)
    return receipt


@router.get("/refined", response_model=RefinedBody, responses=AS_FILES | BEING_COMPUTED)
async def get_refined(runtime: Service, options: Annotated[RefinedOptions, Query()]) -> Response:
    """Forecasts in their own columns, corrected for backfill and bias, and combined with Lagcast's own."""
    dates = optional_day(options.round or options.start), optional_day(options.round or options.end)
    rounds = refinement.Rounds(options.signal, options.model, *dates, options.due_days)
    refined = await bulkheads.TABLES.run(refinement.ready, runtime, rounds)
    if isinstance(refined, JobView) and (options.wait or options.insists):
        await options.hold(runtime, refined)
        refined = await bulkheads.TABLES.run(refinement.ready, runtime, rounds)
    if isinstance(refined, JobView):
        return options.not_ready(refined)
    return await bulkheads.TABLES.run(_started, refined, options)


def _started(refined: refinement.Ready, options: RefinedOptions) -> Response:
    if options.format == "json":
        head = {"signal": options.signal, "due_days": options.due_days}
        return json_list(head, "forecasts", ([_forecast(*forecast)] for forecast in refined))
    is_parquet = options.format == "parquet"
    tables = files.aligned(lambda: (forecast[:2] for forecast in refined), is_typed=is_parquet)
    return table_file(primed(tables), f"{options.signal}-refined", is_parquet)


def _forecast(sent: files.ModelOutput, table: pa.Table, made: Adjustment) -> dict[str, Any]:
    about = {"model": sent.model, "round": iso(sent.round), "factor": made.factor, "shares": made.shares}
    return about | {"reason": made.reason, "rows": files.typed(table).to_pylist()}


@router.get("/leaderboard", response_model=Leaderboard, responses=AS_FILES | BEING_COMPUTED)
async def get_leaderboard(runtime: Service, options: Annotated[LeaderboardOptions, Query()]) -> Leaderboard | Response:
    """Each forecaster's errors against the reported values, and against what those are expected to become."""
    as_of = optional_day(options.as_of)
    wanted = nowcasts.Wanted(options.signal, options.method, 1, as_of, options.location, options.stratum)
    found = await find_or_wait(runtime, wanted, options)
    if found.job and found.published is None:
        return options.not_ready(found.job)
    rounds = optional_day(options.start), optional_day(options.end)
    board = await bulkheads.report(forecasts.ranked, runtime, found, *rounds, options.by)
    if options.format == "json":
        return board
    return table_file([forecasts.as_table(board, options.by)], f"{options.signal}-leaderboard", is_parquet=False)
