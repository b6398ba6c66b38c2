"""xlsx workbooks, with each cell as the text that it stands for."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import date
from itertools import islice
from typing import Any

import openpyxl

from lagcast.core.errors import InvalidInput, LagcastError
from lagcast.core.limits import Limits
from lagcast.formats.cells.grid import Grid, Notes, listed
from lagcast.formats.containers import header, two_rows
from lagcast.formats.containers.header import Header, Known, Row
from lagcast.formats.containers.records import unambiguous

LAST_ROW = 2**20  # Excel's own
XML_COST = 4  # openpyxl holds a workbook's texts in several times their size

warnings.filterwarnings("ignore", module="openpyxl")  # They concern styles and extensions, which are not read.


def read(content: bytes, sheet: str | None, known: Known, notes: Notes, limits: Limits) -> Grid:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            limits.check_bytes(XML_COST * sum(member.file_size for member in archive.infolist()))
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
        sheets = {worksheet.title: worksheet for worksheet in book.worksheets}
        heads = {name: list(islice(_rows(worksheet, limits), header.SEARCHED)) for name, worksheet in sheets.items()}
        headers = {name: header.of_table(rows, known) for name, rows in heads.items()}
        visible = [name for name in sheets if sheets[name].sheet_state == "visible"]
        name, best = _chosen(sheet, headers, visible)
        best = two_rows.joined(heads[name], best, known)
        position, width = best.position, max(len(cells) for _, cells in heads[name])
        names = best.names + [""] * (width - len(best.names))
        rows = islice(_rows(sheets[name], limits), position + 1, None)
        table, lines = header.gather(names, ((n, [*cells, *[""] * width][:width]) for n, cells in rows), "row", limits)
    except LagcastError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip, XML and number parsers raise.
        cause = f"The workbook is damaged or cut short ({type(error).__name__})."
        raise InvalidInput(cause, "Save it again as xlsx, or as CSV.") from None
    notes.facts |= {"container": "xlsx", "sheet": name, "header_line": heads[name][position][0]}
    return Grid(table, lines, notes, "row")


def _chosen(asked: str | None, headers: dict[str, Header | None], visible: list[str]) -> tuple[str, Header]:
    tables = {name: head for name in (visible if asked is None else [asked]) if (head := headers.get(name))}
    if not tables:
        where = "the workbook" if asked is None else f"a sheet {asked!r}"
        remedy = f"Its sheets are {listed(list(headers))}. {header.ONE_COLUMN}"
        raise InvalidInput(f"No table was found in {where}.", remedy)
    best = max(head[:2] for head in tables.values())
    names = [name for name, head in tables.items() if head[:2] == best or head.recognised == best[0] > 0]
    if len(names) > 1:
        raise InvalidInput(f"The sheets {listed(names)} each hold a table.", "Pick one with the option `sheet`.")
    return names[0], tables[names[0]]


def _rows(sheet: Any, limits: Limits) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some writers state a wrong size, which would cut the table short.
    count = 0
    for number, cells in enumerate(islice(sheet.iter_rows(), LAST_ROW), 1):
        limits.check_cells(count := count + len(cells), costly=True)
        texts = list(map(_text, cells))
        while texts and not texts[-1]:
            texts.pop()
        if texts:
            yield number, texts


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, date):
        return value.isoformat().removesuffix("T00:00:00")
    if type(value) not in (int, float):
        return "" if value is None else str(value)
    if re.fullmatch("0{2,12}", cell.number_format or "") and value == int(value):
        return str(int(value)).zfill(len(cell.number_format))  # How a sheet shows the FIPS code 06.
    return unambiguous(repr(value))
