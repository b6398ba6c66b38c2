from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import Field

from app.api import bulkheads
from app.api.parameters import SeriesOptions, Service
from app.services.reads import diagnostics, scores
from app.services.reads.scores import Scores
from lagcast.core.calendar import optional_day
from lagcast.core.signal import Window
from lagcast.evaluation.diagnostics.report import Diagnostics
from lagcast.formats.options import Date, Text

router = APIRouter(tags=["diagnostics and scores"])


class DiagnosticsOptions(SeriesOptions):
    as_of: Date | None = Field(None, description="Default: the newest vintage.")


class ScoreOptions(SeriesOptions):
    method: Text | None = Field(None, description="Default: every method with stored nowcasts.")
    window: Window | None = Field(None, description="Default: the first of the signal's `windows`.")
    start: Date | None = Field(
        None, description="The first `as_of`. Default: the target lag, and 60 days or 8 periods, before `end`."
    )
    end: Date | None = Field(None, description="The last `as_of`. Default: the newest vintage.")
    source: scores.Source = Field("all", description="Nowcasts that were served as current, replays, or both.")


@router.get("/diagnostics")
async def get_diagnostics(runtime: Service, options: Annotated[DiagnosticsOptions, Query()]) -> Diagnostics:
    """How the signal backfills, when it settles, and what went wrong with its reporting."""
    series = options.signal, options.location, options.stratum
    return await bulkheads.report(diagnostics.get, runtime, *series, optional_day(options.as_of))


@router.get("/scores")
async def get_scores(runtime: Service, options: Annotated[ScoreOptions, Query()]) -> Scores:
    """Stored nowcasts against the targets that have arrived, beside the uncorrected value."""
    dates = optional_day(options.start), optional_day(options.end)
    series = options.signal, options.location, options.stratum
    return await bulkheads.report(scores.get, runtime, *series, options.method, options.window, dates, options.source)
