from collections.abc import Iterable
from datetime import date, datetime
from functools import partial
from typing import Annotated, Any, Literal

import pyarrow as pa
from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, Field
from starlette.concurrency import run_in_threadpool

from app.api import bulkheads
from app.api.middleware import etags
from app.api.parameters import SeriesOptions, Service
from app.api.streams import AS_FILES, Stream, json_list, primed, table_file
from app.services import signals
from app.services.reads import history
from app.store.signals import Signal
from lagcast.core.calendar import optional_day
from lagcast.core.errors import InvalidInput, Unavailable
from lagcast.formats.options import Date

router = APIRouter(tags=["history"])
MAX_PAGE = 1_000_000
HELD_ROWS = 50_000  # A longer page is read twice, first to see whether it is the last, and is never held whole.


class HistoryOptions(SeriesOptions):
    as_of: Date | None = Field(None, description="Give each cell's standing row on this date, not every revision.")
    start: Date | None = Field(None, description="The first reference date.")
    end: Date | None = Field(None, description="The last reference date.")
    report_start: Date | None = Field(None, description="The first report date.")
    report_end: Date | None = Field(None, description="The last report date.")
    limit: int | None = Field(None, ge=1, le=MAX_PAGE, description="The rows in a page. Default: all, in one answer.")
    offset: int = Field(0, ge=0, le=10**12, description="The rows to skip. It needs a `limit`.")
    replaced: bool = Field(False, description="Give the rows that `replace=true` overruled.")
    format: Literal["json", "csv", "parquet"] = "json"


class HistoryRow(BaseModel):
    location: str
    stratum: str
    reference_date: date
    report_date: date
    value: float | None = Field(None, description="Null for a withdrawal. Fractions have the next two instead.")
    numerator: float | None = None
    denominator: float | None = None
    replaced_at: datetime | None = None


class HistoryBody(BaseModel):
    signal: str
    as_of: date | None
    next_offset: int | None = Field(None, description="With `limit`: that of the next page, or null on the last.")
    rows: list[HistoryRow]


@router.get("/history", response_model=HistoryBody, responses=AS_FILES)
async def get_history(runtime: Service, options: Annotated[HistoryOptions, Query()], request: Request) -> Response:
    """Every revision, or the data as it stood on a date."""
    if options.offset and not options.limit:
        raise InvalidInput("The option `offset` needs a `limit`.", f"Add one of up to {MAX_PAGE:,} rows.")
    signal = await run_in_threadpool(signals.stored, runtime, options.signal)
    if unchanged := etags.not_modified(request.headers, etags.etag(signal, options)):
        return unchanged
    return await bulkheads.TABLES.run(_started, runtime, options, request)


def _started(runtime: Service, options: HistoryOptions, request: Request) -> Stream:
    reports = optional_day(options.report_start), optional_day(options.report_end)
    references = optional_day(options.start), optional_day(options.end)
    as_of = optional_day(options.as_of)
    read: list[Signal] = []  # The tag must be of the very edition that is sent, and a push may land in between.
    series = options.signal, options.location, options.stratum
    pieces = partial(history.tables, runtime, *series, references, as_of, options.replaced, read.append, reports)
    head: dict[str, Any] = {"signal": options.signal, "as_of": options.as_of}
    tables: Iterable[pa.Table]
    if not options.limit:
        tables = primed(pieces())
    elif options.limit <= HELD_ROWS:
        page, head["next_offset"] = history.page(pieces(), options.offset, options.limit)
        tables = [page]
    else:
        end = options.offset + options.limit
        head["next_offset"] = end if any(map(len, history.rows_from(pieces(), end, 1))) else None
        tables = primed(history.rows_from(pieces(), options.offset, options.limit))
        if read[0].edition != read[1].edition:
            raise Unavailable(f"The history of {options.signal} was changed while it was being read.", "Ask again.")
    headers = etags.tagged(etags.etag(read[-1], options))
    if head.get("next_offset"):
        headers["Link"] = f'<?{request.url.include_query_params(offset=head["next_offset"]).query}>; rel="next"'
    if options.format != "json":
        return table_file(tables, f"{options.signal}-history", options.format == "parquet", headers)
    rows = (batch.to_pylist() for table in tables for batch in table.to_batches(2_000))
    return json_list(head, "rows", rows, headers)
