"""dBase tables, as Epi Info, DATASUS and mapping programs write them."""

import io
import struct
import warnings
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc
import shapefile

from lagcast.core.errors import InvalidInput, LagcastError
from lagcast.core.limits import Limits, check_columns
from lagcast.formats.cells.grid import Grid, Notes
from lagcast.formats.containers import header, text
from lagcast.formats.containers.parquet import with_fourth_decimal

LANGUAGE_DRIVER = 29  # the byte of the header that may name a code page
CODE_PAGES = {
    **{0x01: "cp437", 0x02: "cp850", 0x13: "cp932", 0x26: "cp866", 0x4D: "gbk", 0x4E: "cp949", 0x4F: "cp950"},
    **{0x64: "cp852", 0x65: "cp866", 0xC8: "cp1250", 0xC9: "cp1251", 0xCA: "cp1254", 0xCB: "cp1253"},
}
FOXPRO = b"\x30\x31\x32"
BETWEEN = "\x1e"

warnings.filterwarnings("ignore", module="shapefile")


def read(content: bytes, encoding: str | None, notes: Notes, limits: Limits) -> Grid:
    try:
        file = shapefile.DbfReader(io.BytesIO(content), encoding="latin-1")  # which keeps every byte, for now
        fields = list(file.data_fields)
        check_columns(len(fields))
        _check_records(content, sum(field.size for field in fields))
        limits.check_cells(len(file) * len(fields), costly=True)
        # As text, since the library makes a number that it cannot read a blank, and a blank withdraws a value.
        file.data_fields[:] = [field._replace(field_type="C") for field in fields]
        records = enumerate(file.iterRecords(deleted_as_None=True), 1)
        rows = ((number, list(map(str, record))) for number, record in records if record is not None)
        table, lines = header.gather([field.name for field in fields], rows, "row", limits)
    except LagcastError:
        raise
    except Exception:  # The library passes on whatever unpacking a damaged header raises.
        raise _unreadable(content) from None
    for position, field in enumerate(fields):
        if field.field_type in ("N", "F"):
            table = table.set_column(position, field.name, with_fourth_decimal(table.column(position)))
    notes.facts["container"] = "dbf"
    grid = Grid(table, lines, notes, "row", has_decimal_point=True)
    return _decoded(grid, encoding or CODE_PAGES.get(content[LANGUAGE_DRIVER]))


def _check_records(content: bytes, width: int) -> None:
    """The library reads on where fields and records do not line up, and stops at the count that the header gives.

    Each record begins with a byte that says whether it is deleted.
    """
    count, start, length = struct.unpack_from("<IHH", content, 4)
    flags = content[start::length]
    has_all = length == 1 + width and start + count * length <= len(content)
    if not has_all or flags[:count].strip(b" *\0") or flags[count : count + 1] in (b" ", b"*"):
        raise _unreadable(content)


def _unreadable(content: bytes) -> InvalidInput:
    if content[0] in FOXPRO:
        return InvalidInput("The file is Visual FoxPro's kind of dBase table.", "Export it as dBase III, or as CSV.")
    cause = "The dBase file is damaged or cut short, or is compressed as the .dbc files of DATASUS are."
    return InvalidInput(cause, "Save it again, or unpack it to a .dbf file.")


def _decoded(grid: Grid, encoding: str | None) -> Grid:
    """With the texts that are not ASCII in their own code page."""
    cells = pa.chunked_array([grid.names, *(chunk for column in grid.table.columns for chunk in column.chunks)])
    foreign = pc.unique(cells.filter(pc.invert(pc.string_is_ascii(cells))))
    if not len(foreign):
        return grid
    joined = BETWEEN.join(foreign.to_pylist()).encode("latin-1")
    decoded = pa.array(text.as_utf8(joined, encoding, grid.notes).decode().split(BETWEEN))
    if len(decoded) != len(foreign):
        raise InvalidInput("The dBase file's text cannot be decoded.", "Name its code page with the option `encoding`.")

    def mended(texts: pa.ChunkedArray) -> pa.ChunkedArray:
        return pc.coalesce(decoded.take(pc.index_in(texts, foreign)), texts)

    names = mended(pa.chunked_array([grid.names])).to_pylist()
    return replace(grid, table=pa.table(list(map(mended, grid.table.columns)), names))
