"""CSV and its kin. Arrow reads a regular file; anything else goes row by row, which keeps line numbers exact."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.csv

from lagcast.core.errors import InvalidInput
from lagcast.core.limits import MAX_COLUMNS, Limits, check_columns
from lagcast.formats.cells.grid import Grid, Notes, are_few, shortened
from lagcast.formats.containers import header, two_rows
from lagcast.formats.containers.buffers import arrow_reader
from lagcast.formats.containers.header import Known, Row

DELIMITERS = "\t;|,"  # A tie goes to the earlier, since a comma may be a decimal mark.
HEAD_BYTES = 2**21
QUOTED_AND_SPACED = re.compile(rb'(?=")[^\n]*?" "|"[^"\n]*+"\r?\n"1" ')  # by R's write.table; or its one column


def read(content: bytes, known: Known, notes: Notes, limits: Limits, forgiving: bool = False) -> Grid:
    line_count = content.count(b"\n") + (content.count(b"\r") - content.count(b"\r\n") if b"\r" in content else 0)
    line_count += 0 if content[-1:] in b"\r\n" else 1
    limits.check_rows(line_count - 1)
    delimiter, head = _delimiter(content, known)
    best = header.of_table(head, known)
    if best and best.position == 1 and not best.recognised and _has_row_names(head[0][1], head[1:]):
        best = header.of_table(head[:1], known)
    if best is None:
        first = shortened(content[:100].decode(errors="ignore").strip().partition("\n")[0])
        cause = f"No table was found in the file, which starts with {first!r}."
        remedy = f"Send a header and rows, separated by commas, semicolons or tabs. {header.ONE_COLUMN}"
        raise InvalidInput(cause, remedy)
    best = two_rows.joined(head, best, known)
    names, below = best.names, head[best.position + 1 :]
    if _has_row_names(names, below):
        names = ["", *names]
    notes.facts |= {"container": "csv", "delimiter": delimiter, "header_line": head[best.position][0]}

    limits.check_cells(content.count(delimiter.encode()))
    skipped = below[0][0] - 1 if below else line_count
    table, lines = _regular(content, delimiter, len(names), skipped), np.arange(skipped, line_count) + 1
    if table is None or len(table) != len(lines):
        rows: Iterator[Row] = islice(_rows(content, delimiter), best.position + 1, None)
        rows = _without_overlong(rows, len(names), line_count - skipped, notes) if forgiving else rows
        table, lines = header.gather(names, rows, "line", limits)
    grid = Grid(table.rename_columns(names), lines, notes, has_decimal_point=delimiter in ", ")
    return grid.only(grid[0].map(bool)) if len(names) == 1 else grid  # To Arrow, an empty line is then a whole row.


def _without_overlong(rows: Iterator[Row], width: int, count: int, notes: Notes) -> Iterator[Row]:
    """Those past the first few are passed on, to be refused."""
    skipped, first = 0, 0
    for line, cells in rows:
        if header.is_overlong(cells, width) and are_few(skipped + 1, count) and 2 * (skipped + 1) < count:
            skipped, first = skipped + 1, first or line
        else:
            yield line, cells
    if skipped:
        notes.warnings.append(
            f"{skipped} of the rows have too many cells, and were left out. The first is line {first}."
        )


def _delimiter(content: bytes, known: Known) -> tuple[str, list[Row]]:
    """The likeliest, and the first rows as it splits them."""
    heads = {delimiter: _head(content, delimiter) for delimiter in DELIMITERS}
    headers = {delimiter: header.find(rows, known) for delimiter, rows in heads.items()}
    delimiter = max(DELIMITERS, key=lambda candidate: headers[candidate][:3])
    if not headers[delimiter].recognised and QUOTED_AND_SPACED.match(content):
        return " ", _head(content, " ")
    if headers[delimiter].width < 2:  # A sheet may end each line of its one column with a separator.
        delimiter = max(reversed(DELIMITERS), key=lambda candidate: sum(len(cells) for _, cells in heads[candidate]))
    return delimiter, heads[delimiter]


def _has_row_names(names: Sequence[str], below: list[Row]) -> bool:
    """R's write.table starts each row with a name of its own, and gives that column no header."""
    rows = [cells for _, cells in below if any(cells)]
    is_one_more = bool(names and rows) and all(len(cells) == len(names) + 1 for cells in rows)
    is_numbered = is_one_more and all(cells[0] == str(number) for number, cells in enumerate(rows, 1))
    is_named = is_one_more and len({cells[0] for cells in rows}) == len(rows) and all(row[-1] for row in rows)
    return is_numbered or (is_named and len(names) > 1)  # Under one name, `Austin, TX` is a cell that lacks quotes.


def _head(content: bytes, delimiter: str) -> list[Row]:
    rows: list[Row] = []
    with suppress(InvalidInput):  # The wrong delimiter, or the cut, can break a quoted cell.
        rows.extend(islice(_rows(content[:HEAD_BYTES], delimiter), header.SEARCHED))
    return rows


def _rows(content: bytes, delimiter: str) -> Iterator[Row]:
    stream = io.TextIOWrapper(io.BytesIO(content), "utf-8", "ignore", newline="")

    def lines() -> Iterator[str]:
        while line := stream.readline(HEAD_BYTES):
            if len(line) == HEAD_BYTES:
                check_columns(line.count(delimiter))
                raise csv.Error("it is too long")
            yield line
        yield "\0end\n"  # It ends up inside the last cell if a quote was left open.

    reader, start = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True), 1
    try:
        for cells in reader:
            if cells == ["\0end"]:
                return
            if cells and cells[-1].endswith("\0end\n"):
                raise csv.Error("a quote is never closed")
            yield start, cells[: MAX_COLUMNS + 1]
            start = reader.line_num + 1
    except csv.Error as error:
        raise InvalidInput(f"Line {start} cannot be read: {error}.", "Check its quotes.") from None


def _regular(content: bytes, delimiter: str, width: int, skipped: int) -> pa.Table | None:
    has_quotes = b'"' in content
    if has_quotes and (content.count(b'"') % 2 or re.search(re.escape(delimiter).encode() + b' +"', content)):
        return None
    names = list(map(str, range(width)))
    try:
        return pyarrow.csv.read_csv(
            arrow_reader(content),
            pyarrow.csv.ReadOptions(column_names=names, skip_rows=skipped, block_size=2 * HEAD_BYTES),
            pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values=has_quotes, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
