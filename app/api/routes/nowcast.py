from datetime import date
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, ConfigDict, Field
from starlette.concurrency import run_in_threadpool

from app.api.middleware import etags
from app.api.parameters import BEING_COMPUTED, Accepted, SeriesOptions, Service, Wait, awaited_nowcast
from app.api.streams import AS_FILES, json_list, started, table_file
from app.services import nowcasts
from lagcast.core.calendar import iso, iso_list, optional_date, optional_day
from lagcast.core.errors import Unavailable
from lagcast.core.nowcast import FlagCode, SeriesNowcast, Status, parse_levels
from lagcast.core.signal import Window
from lagcast.formats.hubverse import Export, HubOptions
from lagcast.formats.options import Date, Text
from lagcast.formats.tables import nowcast_table

router = APIRouter(tags=["nowcasts"])


class NowcastOptions(HubOptions, SeriesOptions):
    as_of: Date | None = Field(None, description="Use only what was published by then. Default: the newest vintage.")
    method: Text | None = Field(None, description="Default: the first of the signal's `methods`.")
    window: Window | None = Field(None, description="Default: the first of the signal's `windows`.")
    quantiles: str | None = Field(None, description="Default: the 23 hub levels.", examples=["0.025,0.5,0.975"])
    start: Date | None = Field(None, description="The first reference date.")
    end: Date | None = Field(None, description="The last reference date.")
    served: bool = Field(
        False, description="Give the nowcast as it was served while `as_of` was the newest vintage, and not a replay."
    )
    version: int | None = Field(
        None,
        ge=1,
        le=10**6,
        description="With `served`, if pushes changed that day's: 1 is the first. Default: the last.",
    )
    format: Literal["json", "csv", "parquet", "hubverse", "hubverse_parquet"] = "json"
    wait: Wait = 0


class NowcastRow(BaseModel):
    reference_date: date
    lag: int
    reported: float | None
    values: list[float] = Field(description="One for each of `quantiles`.")


class SeriesFlag(BaseModel):
    code: FlagCode
    reason: str


class NowcastSeries(BaseModel):
    location: str
    stratum: str
    method: str = Field(description="The method that really served this series.")
    status: Status
    reason: str | None = Field(description="Why the status is not `ok`.")
    flags: list[SeriesFlag] = Field(description="What is odd about the series' data.")
    trained_through: date | None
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
    quantiles: list[float]
    stale: bool = Field(description="Newer data is in, and its nowcast is not ready yet.")
    series: list[NowcastSeries]


@router.get("/nowcast", response_model=NowcastBody, responses=AS_FILES | BEING_COMPUTED)
async def get_nowcast(runtime: Service, options: Annotated[NowcastOptions, Query()], request: Request) -> Response:
    """Quantiles of what each recent value will be at the target lag.

    `round`, `target`, `horizons`, `rounding`, `team`, `model` and `numeric_levels` shape the two hubverse formats.
    A `round` without `as_of` is nowcast from the newest vintage up to that date.
    """
    levels, is_for_hub = parse_levels(options.quantiles), options.format.startswith("hubverse")
    day = optional_day(options.as_of or (options.round if is_for_hub else None))
    served = (options.version or 0) - 1 if options.served or options.version else None
    wanted = nowcasts.Wanted(
        options.signal, options.method, options.window, day, options.location, options.stratum, served
    )
    found = await awaited_nowcast(runtime, wanted, options.wait)
    if found.job and (found.published is None or is_for_hub):  # A hub must never be sent last week's numbers.
        return Accepted(job=found.job).response()
    published = found.published
    assert published

    series_ids = [one.id for one in found.series]  # A removal takes a series out of a stale nowcast at once.
    tag = etags.etag(
        published.id, published.published_at, found.is_stale, series_ids, options.model_dump(exclude={"wait"})
    )
    if unchanged := etags.not_modified(request.headers, tag):
        return unchanged
    as_of, is_parquet = published.as_of, options.format.endswith("parquet")
    headers = {"Lagcast-As-Of": iso(as_of), "Lagcast-Stale": str(found.is_stale).lower(), **etags.tagged(tag)}
    export = _export(options, found, as_of) if is_for_hub else None
    dates = optional_day(options.start), optional_day(options.end)
    chunks = await run_in_threadpool(started, nowcasts.read(runtime, published.id, found.series, levels, *dates))
    if export:
        return table_file((export.table(chunk, levels) for chunk in chunks), export.stem, is_parquet, headers)
    if options.format != "json":
        tables = (nowcast_table(chunk, as_of, levels) for chunk in chunks)
        return table_file(tables, f"{options.signal}-{iso(as_of)}", is_parquet, headers)
    head = {
        "signal": options.signal,
        "as_of": iso(as_of),
        "target_lag": published.target_lag,
        "window": found.plan.task.window,
        "quantiles": levels.tolist(),
        "stale": found.is_stale,
    }
    series = ([_series(one, as_of) for one in chunk] for chunk in chunks)
    return json_list(head, "series", series, headers)


def _export(options: NowcastOptions, found: nowcasts.Found, as_of: int) -> Export:
    if found.is_stale:
        raise Unavailable(
            "The newest data has no nowcast, and none is being made.", "GET /jobs and GET /ready say why."
        )
    has_strata = options.stratum is None and any(one.key.stratum != "all" for one in found.series)
    return Export(
        options, found.plan.signal.settings, options.signal, as_of, found.series[0].first_reference, has_strata
    )


def _series(one: SeriesNowcast, as_of: int) -> dict[str, Any]:
    columns = iso_list(one.references), (as_of - one.references).tolist(), one.reported.tolist(), one.quantiles.tolist()
    return {
        **one.key._asdict(),
        **one.verdict._asdict(),
        "flags": [flag._asdict() for flag in one.flags],
        "trained_through": optional_date(one.trained_through),
        "rows": [dict(zip(NowcastRow.model_fields, row, strict=True)) for row in zip(*columns, strict=True)],
    }
