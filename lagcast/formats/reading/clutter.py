"""Rows that are not data: empty ones, notes, units, totals, and the headers of files that were joined."""

import re

import numpy as np

from lagcast.formats.cells import dates
from lagcast.formats.cells.grid import Grid, shortened, simplified
from lagcast.formats.containers import header

TOTAL = re.compile(r"(grand|sub)?(totals?|sum|summe|gesamt|insgesamt|totaal|totale|somme)")
EXAMINED = 200  # More undated rows than this are faults, whatever they hold.


def removed(grid: Grid, key: int, dated: bool = True) -> Grid:
    """Only a row that has no date, or no text at all, in the `key` column can be clutter."""
    column = grid[key]
    keep = column.map(dates.looks_like_a_date if dated else _is_a_name)
    if keep.all():
        return grid
    last = np.flatnonzero(keep).max(initial=-1) if dated else len(grid)
    rest = np.flatnonzero(~keep)[~grid.only(~keep).is_empty()]
    rest = rest[~column.map(lambda text: bool(text) and text == column.name)[rest]]
    keep[rest] = True
    skipped, is_in_footer = [], False
    for row in rest[:EXAMINED].tolist():
        cells = [cell for cell in grid.row(row) if cell]
        is_in_footer |= bool(row > last >= 0) and header.is_note(cells)
        if is_in_footer or _is_clutter(cells, is_first=row == 0):
            keep[row] = False
            skipped.append(f"{grid.unit} {grid.lines[row]} ({shortened(cells[0])!r})")
    if skipped:
        more = ", ..." if len(skipped) > 10 else ""
        grid.notes.warnings.append(f"Left out as notes or totals: {', '.join(skipped[:10])}{more}.")
    return grid.only(keep)


def _is_a_name(text: str) -> bool:
    return bool(text) and not TOTAL.fullmatch(simplified(text))


def _is_clutter(cells: list[str], is_first: bool) -> bool:
    if cells[0].startswith(("#", "```")) and cells[0].upper()[:4] not in ("#N/A", "#REF", "#VAL", "####"):
        return True
    if any(dates.looks_like_a_date(cell) and not cell.replace(".", "").isdigit() for cell in cells):
        return cells[0].endswith(":") and len(cells) == 2
    has_numbers = any(header.NUMBER.fullmatch(cell) for cell in cells)
    is_total = any(TOTAL.fullmatch(simplified(word)) for cell in cells for word in cell.split()[:2])
    return is_total or (not has_numbers and (is_first or len(cells) <= 2))
