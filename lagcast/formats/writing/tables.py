"""Nowcasts and histories as tables, and tables as CSV and Parquet."""

import io
import re
from collections.abc import Generator, Iterable, Mapping, Sequence
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.csv

from lagcast.core.arrays import Floats, Ints
from lagcast.core.places import Place
from lagcast.core.results.nowcast import SeriesNowcast
from lagcast.core.revisions.history import Rows
from lagcast.core.signal import SeriesKey, Settings

FORMULA = re.compile(r"'*(?![-+]\d+(\.\d+)?([eE][-+]?\d+)?\Z)[-+=@\t\r]")
"""Text that a spreadsheet would run. CSV output puts an apostrophe before it, which the reader takes off."""


def dates(days: Ints) -> pa.Array:
    return pa.array(days.astype(np.int32), pa.date32())


def numbers(values: Floats) -> pa.Array:
    return pa.array(values, pa.float64(), from_pandas=True)


def _series_columns(keys: Sequence[SeriesKey], series: Ints) -> dict[str, pa.Array]:
    return {
        name: pa.array([key[part] for key in keys], pa.string()).take(series)
        for part, name in enumerate(SeriesKey._fields)
    }


def history_table(keys: Sequence[SeriesKey], rows: Rows, settings: Settings) -> pa.Table:
    """The canonical table. A withdrawal has an empty value."""
    values = {name: numbers(rows.values[:, part]) for part, name in enumerate(settings.value_columns)}
    when = {"reference_date": dates(rows.reference), "report_date": dates(rows.report)}
    return pa.table({**_series_columns(keys, rows.series), **when, **values})


def nowcast_table(nowcasts: Sequence[SeriesNowcast], as_of: int, levels: Floats) -> pa.Table:
    """A row for each series, reference date and level. The nowcasts must be at those levels."""
    return _long(nowcasts, as_of, "quantile", levels)


def sample_table(drawn: Sequence[SeriesNowcast], as_of: int, samples: int) -> pa.Table:
    """A row for each series, reference date and path, from 1. The nowcasts hold paths in place of quantiles."""
    return _long(drawn, as_of, "sample", np.arange(1, samples + 1))


def _long(nowcasts: Sequence[SeriesNowcast], as_of: int, name: str, ids: Floats | Ints) -> pa.Table:
    sizes = np.array([nowcast.quantiles.size for nowcast in nowcasts], dtype=np.int64)
    reference = np.concatenate([np.empty(0, np.int64), *(nowcast.references for nowcast in nowcasts)]).repeat(len(ids))
    return pa.table(
        {
            **_series_columns([nowcast.key for nowcast in nowcasts], np.arange(len(nowcasts)).repeat(sizes)),
            "reference_date": dates(reference),
            "as_of": dates(np.full(len(reference), as_of)),
            "lag": as_of - reference,
            "reported": numbers(np.concatenate([[], *(nowcast.reported for nowcast in nowcasts)]).repeat(len(ids))),
            name: np.tile(ids, len(reference) // len(ids)),
            "value": np.concatenate([[], *(nowcast.quantiles.ravel() for nowcast in nowcasts)]),
        }
    )


def with_details(
    table: pa.Table, nowcasts: Sequence[SeriesNowcast], rows: Sequence[int], places: Mapping[str, Place]
) -> pa.Table:
    """With each series' name, status and flags. It has that many `rows` of the table, in order."""
    series = np.arange(len(nowcasts)).repeat(np.array(rows, dtype=np.int64))
    columns = {
        "name": [place.name if place else None for place in (places.get(nowcast.key.location) for nowcast in nowcasts)],
        "status": [nowcast.verdict.status for nowcast in nowcasts],
        "flags": [" ".join(flag.code for flag in nowcast.flags) for nowcast in nowcasts],
    }
    for name, texts in columns.items():
        table = table.append_column(name, pa.array(texts, pa.string()).take(series))
    return table


def csv_chunks(tables: Iterable[pa.Table]) -> Generator[bytes]:
    """One CSV file from tables with the same columns."""
    for number, table in enumerate(tables):
        if number == 0:
            yield _header(tuple(table.column_names))
        yield _csv(table)


@lru_cache(32)
def _header(names: tuple[str, ...]) -> bytes:
    return _csv(pa.table([[name] for name in names], names))


def parquet_chunks(tables: Iterable[pa.Table]) -> Generator[bytes]:
    """One Parquet file from tables with the same columns, of which there must be one."""
    from pyarrow.parquet import ParquetWriter

    sink, writer = io.BytesIO(), None
    for table in tables:
        writer = writer or ParquetWriter(sink, table.schema)
        writer.write_table(table)
        yield _drained(sink)
    if writer:
        writer.close()
    yield _drained(sink)


def _drained(sink: io.BytesIO) -> bytes:
    content = sink.getvalue()
    sink.seek(0)
    sink.truncate()
    return content


def _are_counts(values: Floats) -> bool:
    return bool(((np.floor(values) == values) & ~np.signbit(values) & (values < 1e9)).all())


def _csv(table: pa.Table) -> bytes:
    needs_quotes = False
    for position, column in enumerate(table.columns):
        if pa.types.is_string(column.type) or pa.types.is_large_string(column.type):
            coded = column.combine_chunks().fill_null("").dictionary_encode()
            texts = ["'" + text if FORMULA.match(text) else text for text in coded.dictionary.to_pylist()]
            needs_quotes |= any(re.search(r'[,"\r\n]', text) for text in texts)
            guarded = pa.array(texts, pa.string()).take(coded.indices)
            table = table.set_column(position, table.column_names[position], guarded)
        elif pa.types.is_float64(column.type) and _are_counts(column.to_numpy()):  # The same text, several times sooner
            table = table.set_column(position, table.column_names[position], column.cast(pa.int64()))
    out = io.BytesIO()
    options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="needed" if needs_quotes else "none")
    pyarrow.csv.write_csv(table, out, options)
    return out.getvalue()
