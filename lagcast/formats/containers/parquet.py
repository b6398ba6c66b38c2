"""Parquet, batch by batch, since a few bytes of it can stand for any amount of text."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lagcast.core.errors import InvalidInput
from lagcast.core.limits import Limits, check_columns
from lagcast.formats.cells import zones
from lagcast.formats.cells.grid import Grid, Notes
from lagcast.formats.containers.buffers import arrow_reader


def read(content: bytes, notes: Notes, limits: Limits) -> Grid:
    from pyarrow.parquet import ParquetFile

    notes.facts["container"] = "parquet"
    try:
        file = ParquetFile(source := arrow_reader(content))
        check_columns(file.metadata.num_columns)
        groups = [file.metadata.row_group(number) for number in range(file.metadata.num_row_groups)]
        limits.check_bytes(sum(group.total_byte_size for group in groups))
        limits.check_rows(rows := sum(group.num_rows for group in groups))
        limits.check_cells(rows * file.metadata.num_columns)
        names = [field.name for field in file.schema_arrow if not pa.types.is_nested(field.type)]
        file = ParquetFile(source, read_dictionary=names)
        batches, size = [pa.record_batch([pa.array([], pa.string())] * len(names), names)], 0
        for batch in file.iter_batches(columns=names):
            limits.check_bytes(size := size + sum(map(_text_bytes, batch.columns)))
            batches.append(pa.record_batch(list(map(as_text, batch.columns)), batch.schema.names))
        table = pa.Table.from_batches(batches)
        table.validate(full=True)
    except (pa.ArrowException, OSError, ValueError) as error:
        detail = ascii(str(error).partition("\n")[0][:100])
        raise InvalidInput(f"The Parquet file is damaged or cut short: {detail}.", "Write it again.") from None
    return Grid(table, np.arange(len(table)) + 1, notes, "row", has_decimal_point=True)


def _text_bytes(column: pa.Array) -> int:
    if pa.types.is_dictionary(column.type):
        return pc.sum(pc.binary_length(column.dictionary.cast(pa.string())).take(column.indices)).as_py() or 0
    return int(column.nbytes)


def as_text(column: pa.Array) -> pa.Array:
    has_zone = pa.types.is_timestamp(column.type) and column.type.tz
    text = (zones.as_text(column) if has_zone else column.cast(pa.string())).fill_null("")
    if pa.types.is_floating(column.type) or pa.types.is_decimal(column.type):
        return with_fourth_decimal(text)
    return text


def with_fourth_decimal(numbers: pa.Array) -> pa.Array:
    """So that the point in 1.234 cannot be taken for a thousands separator."""
    return pc.replace_substring_regex(numbers, r"(\.\d{3})$", r"\10")
