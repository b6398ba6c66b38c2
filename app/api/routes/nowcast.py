import json
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import date
from functools import partial
from typing import Any, Literal

import numpy as np
import orjson
import pyarrow as pa
from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, ConfigDict, Field
from starlette.concurrency import run_in_threadpool

from app.api.answers import Answer, Labelled, Named, SeriesFlag, WhichNowcast, answer, answer_from_memory, levels_of
from app.api.middleware.nowcast_cache import VERSION
from app.api.parameters import BEING_COMPUTED, described, parsed
from app.api.streams import AS_FILES, Stream, json_list, primed, respond, respond_with_paths, table_file
from app.services import hubs
from app.services.reads import charts, nowcasts
from app.services.runtime import Runtime
from lagcast.core.arrays import Floats
from lagcast.core.calendar import iso, optional_date, optional_day
from lagcast.core.errors import InvalidInput, Unavailable
from lagcast.core.quantiles import LEVELS, MEDIAN
from lagcast.core.results.nowcast import SeriesNowcast, Status
from lagcast.core.signal import Settings
from lagcast.formats.hubs import hub_files
from lagcast.formats.hubs.hub_tasks import Hub
from lagcast.formats.hubs.hubverse import HubOptions
from lagcast.formats.hubs.quantities import Source
from lagcast.formats.options import Date
from lagcast.formats.writing.tables import nowcast_table, sample_table, with_details
from lagcast.sampling.paths import MAX_SAMPLES, SUMMARY_SAMPLES
from lagcast.sampling.settled import MAX_PAST

router = APIRouter(tags=["nowcasts"])
Chunks = Iterator[list[SeriesNowcast]]
SMALL = 1500  # values of a series, which take too little time to hold up other requests
TABLE_ROWS = 100_000  # of one series, at a time
HUB_SAMPLES = 100  # about what a hub may demand unasked


class NowcastOptions(HubOptions, WhichNowcast):
    quantiles: tuple[str, ...] = Field((), description="Separated by commas, or repeated. Default: the 23 hub levels.")
    samples: int | None = Field(None, ge=1, le=MAX_SAMPLES, description="Give this many joint paths, and no quantiles.")
    seed: int = Field(0, ge=0, lt=2**32, description="Of the paths. The same seed gives the same draws.")
    start: Date | None = Field(None, description="The first reference date.")
    end: Date | None = Field(None, description="The last reference date.")
    past: int | None = Field(
        None, ge=0, le=100_000, description="Give the settled dates too, from this many days before `as_of`."
    )
    ahead: int = Field(
        0,
        ge=0,
        description="Give forecasts too, for the dates with no report up to this many days after `as_of`. "
        "At most 8 weeks, or 4 months or quarters.",
    )
    weekly: bool = Field(False, description="For daily data, give the week up to each date, as `/trend` has it.")
    format: Literal["json", "csv", "parquet", "hubverse", "hubverse_parquet"] = "json"

    @property
    def is_worked_out(self) -> bool:
        return bool(self.past or self.weekly or self.samples or self.format.startswith("hubverse"))

    def wanted(self, as_of: date | None, is_for_trend: bool = False) -> nowcasts.Wanted:
        wanted = super().wanted(as_of, is_for_trend)
        return replace(wanted, ahead=self.ahead) if self.ahead else wanted

    def check(self) -> None:
        if self.format.startswith("hubverse") and (self.past or self.weekly or self.details):
            raise InvalidInput("A hub's file has a fixed shape.", "Leave out `past`, `weekly` and `details`.")
        if self.weekly and self.samples:
            raise InvalidInput("Paths are not given by week.", "Leave out `weekly`, and add up each path's days.")


class NowcastRow(BaseModel):
    reference_date: date
    lag: int = Field(description="Days from the reference date to `as_of`. It is negative for a later date.")
    reported: float | None
    values: list[float] = Field(description="One for each of `quantiles`, or for each of the `samples`.")


class SeriesTotal(BaseModel):
    parts: int = Field(description="How many series it is the sum of. It is 0 for one that is only adjusted.")
    remainder: float = Field(description="The share of its recent reports that is in none of them.")
    note: str


class NowcastSeries(Named):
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


class NowcastBody(Labelled):
    model_config = ConfigDict(json_schema_extra={"examples": [EXAMPLE]})

    as_of: date
    target_lag: int
    window: int
    quantiles: list[float] = Field(description="Empty with `samples`.")
    samples: int | None = None
    stale: bool = Field(description="Newer data is in, and its nowcast is not ready yet.")
    series: list[NowcastSeries]


@router.get(
    "/nowcast",
    name="get_nowcast",
    response_model=NowcastBody,
    responses=AS_FILES | BEING_COMPUTED,
    openapi_extra=described(NowcastOptions),
)
async def nowcast(request: Request) -> Response:
    """Quantiles of what each recent value will be at the target lag, and with `ahead` each coming one.

    The options from `round` to `keep_silent` shape the two hubverse formats. A `round` without `as_of` is nowcast from
    the newest vintage that was out by its due date. If the signal has a hub, the file goes as far ahead as its horizons
    do, and is checked against its tasks.json. The header `Lagcast-Warnings` lists what was left out or assumed.
    """
    return await get_nowcast(request.app.state.runtime, parsed(NowcastOptions, request), request)


async def get_nowcast(runtime: Runtime, options: NowcastOptions, request: Request) -> Response:
    options.check()
    levels = levels_of(options.quantiles)
    if options.format.startswith("hubverse"):
        return await _for_a_hub(runtime, options, request)
    ready = await answer(runtime, request, options, options.wanted(options.as_of, is_for_trend=options.weekly))
    if isinstance(ready, Response):
        return ready
    chunks = _chunks(runtime, ready.found, options, levels, options.samples)
    return await _sent(partial(_stream, chunks, ready, options, levels), ready, options, options.samples)


def inline(runtime: Runtime, request: Request) -> Stream | None:
    options = parsed(NowcastOptions, request)
    if options.is_worked_out or options.format == "parquet":
        return None
    if not (known := answer_from_memory(runtime, request, options, options.wanted(options.as_of), "cells")):
        return None
    (ready, cached), levels = known, levels_of(options.quantiles)
    if (ready.head["target_lag"] + options.ahead) * len(levels) > SMALL:
        return None
    return _stream(_chunks(runtime, ready.found, options, levels, None, cached), ready, options, levels)


async def _sent(stream: Callable[[], Stream], ready: Answer, options: NowcastOptions, samples: int | None) -> Response:
    if not samples:
        return await respond(stream, ready.turns(adds_up=bool(options.past or options.weekly)))
    days = max(ready.head["target_lag"], options.past or 0) + options.ahead
    dates = days // ready.found.plan.signal.settings.step + 1
    return await respond_with_paths(stream, len(ready.found.keys) * dates * samples)


def _stream(chunks: Chunks, ready: Answer, options: NowcastOptions, levels: Floats) -> Stream:
    as_of, samples = ready.as_of, options.samples
    if options.format == "json":
        head = ready.head | ({"quantiles": [], "samples": samples} if samples else {"quantiles": levels.tolist()})
        pieces = ([_series(series, ready) for series in chunk] for chunk in chunks)
        return json_list(head | {"stale": ready.found.is_stale}, "series", pieces, ready.headers)

    def table(chunk: list[SeriesNowcast]) -> pa.Table:
        plain = sample_table(chunk, as_of, samples) if samples else nowcast_table(chunk, as_of, levels)
        rows = [series.quantiles.size for series in chunk]
        return with_details(plain, chunk, rows, ready.found.places) if options.details else plain

    stem = f"{options.signal}-{iso(as_of)}"
    return table_file(map(table, _by_dates(chunks)), stem, options.format == "parquet", ready.headers)


async def _for_a_hub(runtime: Runtime, options: NowcastOptions, request: Request) -> Response:
    version = request.scope.get(VERSION)
    settings, hub, digest, _, _ = await run_in_threadpool(hubs.destination, runtime, options.signal, version)
    as_of, ahead = await run_in_threadpool(
        hubs.vintage_and_reach, runtime, options.signal, options, options.as_of, version
    )
    if "ahead" not in options.model_fields_set:
        options = options.model_copy(update={"ahead": ahead})
    ready = await answer(runtime, request, options, options.wanted(as_of), digest)
    if isinstance(ready, Response):
        return ready
    if ready.found.is_stale:
        cause = "The newest data has no nowcast, and none is being made."
        raise Unavailable(cause, "GET /jobs and GET /ready say why.")
    levels = levels_of(options.quantiles) if any(options.quantiles) else None

    def stream() -> Stream:
        file = hub_files.make(_source(runtime, ready, options, settings), options, hub, levels, options.samples)
        remarks = {"Lagcast-Warnings": json.dumps(file.warnings)} if file.warnings else {}
        return table_file(file.tables, file.stem, options.format.endswith("parquet"), ready.headers | remarks)

    return await _sent(stream, ready, options, _paths_needed(hub, options))


def _paths_needed(hub: Hub | None, options: NowcastOptions) -> int | None:
    """About how many a hub's file may take."""
    if hub and (options.changes or options.sum_from or not all(terms.task.is_dated for terms in hub.every())):
        return max(options.samples or 0, SUMMARY_SAMPLES)
    may_draw = hub is not None and any(output.output_type_id_params for output in hub.outputs)
    return options.samples or (HUB_SAMPLES if may_draw else None)


def _source(runtime: Runtime, ready: Answer, options: NowcastOptions, settings: Settings) -> Source:
    found, as_of = ready.found, ready.as_of

    def quantiles(levels: Floats, asked: NowcastOptions = options) -> Iterator[pa.Table]:
        return (nowcast_table(chunk, as_of, levels) for chunk in _chunks(runtime, found, asked, levels, None))

    def samples(count: int) -> Iterator[pa.Table]:
        return (sample_table(chunk, as_of, count) for chunk in primed(_chunks(runtime, found, options, LEVELS, count)))

    return Source(
        options.signal,
        settings.model_copy(update={"ahead": options.ahead}),
        found.plan.task.window,
        as_of,
        found.anchor,
        found.keys,
        quantiles,
        samples,
        partial(quantiles, LEVELS[[MEDIAN]], options.model_copy(update={"past": MAX_PAST})),
        {series.key: series.flags for chunk in nowcasts.stored(runtime, found) for series in chunk},
        found.places,
    )


def _chunks(
    runtime: Runtime,
    found: nowcasts.Found,
    options: NowcastOptions,
    levels: Floats,
    samples: int | None,
    cached: Chunks | None = None,
) -> Chunks:
    start, end = optional_day(options.start), optional_day(options.end)
    weekly = options.weekly and charts.is_daily(found)
    blobs = ("cells", "basis", "trend") if weekly else ("cells",)
    if samples:
        chunks = nowcasts.sampled(runtime, found, samples, options.seed)
    else:
        chunks = cached or nowcasts.stored(runtime, found, *blobs)
    if weekly or options.past:
        chunks = charts.Chart(runtime, found, options.past, start, weekly).extended(chunks)
    for chunk in chunks:
        yield [series.between(start, end) if samples else series.between(start, end).at(levels) for series in chunk]


def _by_dates(chunks: Chunks) -> Chunks:
    """A series with many paths is cut up, because a table takes ten times the memory of its values."""
    for chunk in chunks:
        if all(series.quantiles.size <= TABLE_ROWS for series in chunk):
            yield chunk
            continue
        for series in chunk:
            step = max(TABLE_ROWS // series.quantiles.shape[1], 1)
            for at in range(0, len(series.references), step):
                yield [series.between(*series.references[at : at + step][[0, -1]])]


def _series(series: SeriesNowcast, ready: Answer) -> orjson.Fragment:
    """As text already, which takes far less memory than the objects."""
    dates, lags = series.references.astype("datetime64[D]").tolist(), (ready.as_of - series.references).tolist()
    is_wide = series.quantiles.shape[1] > len(LEVELS)
    values = np.ascontiguousarray(series.quantiles) if is_wide else series.quantiles.tolist()
    fields = {
        **series.key._asdict(),
        **ready.place(series.key.location),
        **series.verdict._asdict(),
        "flags": [flag._asdict() for flag in series.flags],
        "trained_through": optional_date(series.trained_through),
        "total": series.total
        and {"parts": len(series.total.parts), "remainder": series.total.remainder, "note": series.total.note},
        "rows": [
            {"reference_date": day, "lag": lag, "reported": reported, "values": row}
            for day, lag, reported, row in zip(dates, lags, series.reported.tolist(), values, strict=True)
        ],
    }
    return orjson.Fragment(orjson.dumps(fields, option=orjson.OPT_SERIALIZE_NUMPY))
