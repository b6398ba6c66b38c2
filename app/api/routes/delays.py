from datetime import date
from typing import Annotated, Any, Literal

import orjson
from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, Field

from app.api import bulkheads
from app.api.parameters import SeriesOptions, Service
from app.api.streams import PARQUET, table_file
from app.services.reads import delays
from lagcast.core.calendar import optional_day
from lagcast.core.delay_prior import Part
from lagcast.formats.options import Date

router = APIRouter(tags=["diagnostics and scores"])
PICTURES = {"png": "image/png", "svg": "image/svg+xml"}
AS_FILES: dict[int | str, dict[str, Any]] = {
    200: {"content": {media: {} for media in ("text/csv", PARQUET, *PICTURES.values())}}
}


class DelayOptions(SeriesOptions):
    as_of: Date | None = Field(None, description="Default: the newest vintage.")
    format: Literal["json", "csv", "parquet", "png", "svg"] = Field("json", description="A plot shows 12 series.")


class DelayRow(BaseModel):
    location: str
    stratum: str
    part: Part = Field(description="A fraction has a curve for each of its two.")
    lag: int = Field(description="In days.")
    share: float = Field(description="Of its value at the target lag, that a report of this lag has.")
    low_95: float = Field(description="Of that mean share. Single dates vary more.")
    high_95: float
    added: float = Field(description="The share that has come since the lag before.")
    revised_down: float = Field(description="The share of this lag's reports that were lowered later.")


class Delays(BaseModel):
    signal: str
    as_of: date
    target_lag: int
    warnings: list[str]
    rows: list[DelayRow]


@router.get("/delays", response_model=Delays, responses=AS_FILES)
async def get_delays(runtime: Service, options: Annotated[DelayOptions, Query()]) -> Response:
    """Each series' current delay distribution, corrected for truncation. The setting `delay_prior` takes the answer."""
    series = options.signal, options.location, options.stratum
    result = await bulkheads.report(delays.get, runtime, *series, optional_day(options.as_of))
    return await bulkheads.TABLES.run(_written, result, options)


def _written(result: delays.SignalDelays, options: DelayOptions) -> Response:
    estimate, headers = result.estimate, {"Lagcast-As-Of": result.as_of.isoformat()}
    if options.format in PICTURES:
        return Response(delays.drawn(result, options.format), media_type=PICTURES[options.format], headers=headers)
    if options.format != "json":
        return table_file(
            [estimate.table], f"{options.signal}-delays-{result.as_of}", options.format == "parquet", headers
        )
    head = {"signal": options.signal, "as_of": result.as_of, "target_lag": result.target_lag}
    body = orjson.dumps(head | {"warnings": estimate.warnings, "rows": estimate.table.to_pylist()})
    return Response(body, media_type="application/json", headers=headers)
