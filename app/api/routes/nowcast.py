from collections.abc import Iterator
from datetime import date
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, ConfigDict, Field
from starlette.concurrency import run_in_threadpool

from app.api.answers import SeriesFlag, WhichNowcast, answer
from app.api.parameters import BEING_COMPUTED, Service
from app.api.streams import AS_FILES, json_list, started, table_file
from app.services import nowcasts
from app.services.runtime import Runtime
from lagcast.core.arrays import Floats
from lagcast.core.calendar import iso, iso_list, optional_date, optional_day
from lagcast.core.errors import Unavailable
from lagcast.core.nowcast import SeriesNowcast, Status, parse_levels
from lagcast.formats.hubverse import Export, HubOptions
from lagcast.formats.options import Date
from lagcast.formats.tables import nowcast_table, sample_table
from lagcast.methods.paths import MAX_SAMPLES

router = APIRouter(tags=["nowcasts"])


class NowcastOptions(HubOptions, WhichNowcast):
    quantiles: str | None = Field(None, description="Default: the 23 hub levels.", examples=["0.025,0.5,0.975"])
    samples: int | None = Field(None, ge=1, le=MAX_SAMPLES, description="Give this many joint paths, and no quantiles.")
    seed: int = Field(0, ge=0, lt=2**32, description="Of the paths. The same seed gives the same draws.")
    start: Date | None = Field(None, description="The first reference date.")
    end: Date | None = Field(None, description="The last reference date.")
    format: Literal["json", "csv", "parquet", "hubverse", "hubverse_parquet"] = "json"


class NowcastRow(BaseModel):
    reference_date: date
    lag: int
    reported: float | None
    values: list[float] = Field(description="One for each of `quantiles`, or for each of the `samples`.")


class SeriesTotal(BaseModel):
    parts: int = Field(description="How many series it is the sum of. It is 0 for one that is only adjusted.")
    remainder: float = Field(description="The share of its recent reports that is in none of them.")
    note: str


class NowcastSeries(BaseModel):
    location: str
    stratum: str
    method: str = Field(description="The method that really served this series.")
    status: Status
    reason: str | None = Field(description="Why the status is not `ok`.")
    flags: list[SeriesFlag] = Field(description="What is odd about the series' data.")
    trained_through: date | None
    total: SeriesTotal | None = Field(description="How it was made from other series, if it was.")
    rows: list[NowcastRow]


EXAMPLE: dict[str, Any] = {
    "signal": "simulated-cases",
    "as_of": "2025-03-10",
    "target_lag": 60,
    "window": 1,
    "quantiles": [0.025, 0.5, 0.975],
    "stale": False,
    "series": [
        {
            "location": "01",
            "stratum": "all",
            "method": "auto",
            "status": "ok",
            "reason": None,
            "flags": [],
            "trained_through": "2025-02-27",
            "total": None,
            "rows": [{"reference_date": "2025-03-09", "lag": 1, "reported": 41, "values": [131, 164, 203]}],
        }
    ],
}


class NowcastBody(BaseModel):
    model_config = ConfigDict(json_schema_extra={"examples": [EXAMPLE]})

    signal: str
    as_of: date
    target_lag: int
    window: int
    quantiles: list[float] = Field(description="Empty with `samples`.")
    samples: int | None = None
    stale: bool = Field(description="Newer data is in, and its nowcast is not ready yet.")
    series: list[NowcastSeries]


@router.get("/nowcast", response_model=NowcastBody, responses=AS_FILES | BEING_COMPUTED)
async def get_nowcast(runtime: Service, options: Annotated[NowcastOptions, Query()], request: Request) -> Response:
    """Quantiles of what each recent value will be at the target lag.

    `round`, `target`, `horizons`, `rounding`, `team`, `model` and `numeric_levels` shape the two hubverse formats.
    A `round` without `as_of` is nowcast from the newest vintage up to that date.
    """
    levels, is_for_hub = parse_levels(options.quantiles), options.format.startswith("hubverse")
    wanted = options.wanted(options.as_of or (options.round if is_for_hub else None))
    ready = await answer(runtime, request, options, wanted, may_be_stale=not is_for_hub)  # Never last week's to a hub.
    if isinstance(ready, Response):
        return ready
    as_of, samples, is_parquet = ready.as_of, options.samples, options.format.endswith("parquet")
    export = _export(options, ready.found, as_of) if is_for_hub else None
    chunks = await run_in_threadpool(started, _chunks(runtime, ready.found, options, levels))
    if options.format == "json":
        head = ready.head | ({"quantiles": [], "samples": samples} if samples else {"quantiles": levels.tolist()})
        series = ([_series(one, as_of) for one in chunk] for chunk in chunks)
        return json_list(head | {"stale": ready.found.is_stale}, "series", series, ready.headers)
    tables = (
        sample_table(chunk, as_of, samples) if samples else nowcast_table(chunk, as_of, levels) for chunk in chunks
    )
    if export:
        return table_file(map(export.of, tables), export.stem, is_parquet, ready.headers)
    return table_file(tables, f"{options.signal}-{iso(as_of)}", is_parquet, ready.headers)


def _chunks(
    runtime: Runtime, found: nowcasts.Found, options: NowcastOptions, levels: Floats
) -> Iterator[list[SeriesNowcast]]:
    dates = optional_day(options.start), optional_day(options.end)
    if options.samples:
        for chunk in nowcasts.sampled(runtime, found, options.samples, options.seed):
            yield [one.between(*dates) for one in chunk]
    else:
        for chunk in nowcasts.stored(runtime, found, "cells"):
            yield [one.between(*dates).at(levels) for one in chunk]


def _export(options: NowcastOptions, found: nowcasts.Found, as_of: int) -> Export:
    if found.is_stale:
        raise Unavailable(
            "The newest data has no nowcast, and none is being made.", "GET /jobs and GET /ready say why."
        )
    has_strata = options.stratum is None and any(key.stratum != "all" for key in found.keys)
    return Export(options, found.plan.signal.settings, options.signal, as_of, found.anchor, has_strata)


def _series(one: SeriesNowcast, as_of: int) -> dict[str, Any]:
    columns = iso_list(one.references), (as_of - one.references).tolist(), one.reported.tolist(), one.quantiles.tolist()
    return {
        **one.key._asdict(),
        **one.verdict._asdict(),
        "flags": [flag._asdict() for flag in one.flags],
        "trained_through": optional_date(one.trained_through),
        "total": one.total
        and {"parts": len(one.total.parts), "remainder": one.total.remainder, "note": one.total.note},
        "rows": [dict(zip(NowcastRow.model_fields, row, strict=True)) for row in zip(*columns, strict=True)],
    }
