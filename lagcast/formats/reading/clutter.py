"""Rows that are not data: empty ones, notes, units, totals, and the headers of files that were joined."""

import numpy as np

from lagcast.core.arrays import Bools, Ints
from lagcast.formats.cells import dates, numbers
from lagcast.formats.cells.grid import Grid, shortened
from lagcast.formats.columns import words
from lagcast.formats.containers import header

EXAMINED = 200  # More undated rows than this are faults, whatever they hold.
ROUNDING = 1e-6


def removed(grid: Grid, key: int, dated: bool = True) -> Grid:
    """Only a row that has no date, or no text at all, in the `key` column can be clutter."""
    column = grid[key]
    keep = column.map(dates.looks_like_a_date if dated else _is_a_name)
    if keep.all():
        return grid
    last = np.flatnonzero(keep).max(initial=-1) if dated else len(grid)
    rest = np.flatnonzero(~keep)[~grid.only(~keep).is_empty()]
    rest = rest[~column.map(lambda text: bool(text) and text == column.name)[rest]]
    sums = _sums(grid, keep, rest[:EXAMINED]) if dated else set()
    keep[rest] = True
    skipped, is_in_footer = [], False
    for row in rest[:EXAMINED].tolist():
        cells = [cell for cell in grid.row(row) if cell]
        is_in_footer |= bool(row > last >= 0) and header.is_note(cells)
        if is_in_footer or row in sums or _is_clutter(cells, is_first=row == 0):
            keep[row] = False
            skipped.append(f"{grid.unit} {grid.lines[row]} ({shortened(cells[0])!r})")
    if skipped:
        more = ", ..." if len(skipped) > 10 else ""
        grid.notes.warnings.append(f"Left out as notes or totals: {', '.join(skipped[:10])}{more}.")
    return grid.only(keep)


def _sums(grid: Grid, is_dated: Bools, undated: Ints) -> set[int]:
    """The undated rows that add up all the dated ones, or those since the last such row. So no language is needed.

    Rates do not add up, so half of a row's numbers are enough. The sum of one row is only a row that lost its date.
    """
    rows = [row for row in undated.tolist() if any(map(header.NUMBER.fullmatch, grid.row(row)))]
    if not rows or not is_dated.any():
        return set()
    ends = np.array(rows)
    starts, dated_before = np.append(0, ends[:-1]), np.append(0, is_dated.cumsum())
    filled, matching = np.zeros(len(rows)), np.zeros(len(rows))
    for column in (grid[j] for j in range(len(grid.names))):
        if not any(header.NUMBER.fullmatch(column[row]) for row in rows):
            continue
        values = numbers.both_ways(column)[column.codes]  # (rows, 2)
        running = np.vstack([[0, 0], np.nan_to_num(values * is_dated[:, None]).cumsum(axis=0)])
        own = np.where(values[ends] == 0, np.nan, values[ends])
        is_of_all = np.isclose(own, running[-1], ROUNDING).any(axis=1) & (dated_before[-1] > 1)
        is_of_group = np.isclose(own, running[ends] - running[starts], ROUNDING).any(axis=1)
        filled += np.isfinite(own).any(axis=1)
        matching += is_of_all | (is_of_group & (dated_before[ends] - dated_before[starts] > 1))
    return set(ends[(matching > 0) & (2 * matching >= filled)].tolist())


def _is_a_name(text: str) -> bool:
    return bool(text) and not words.is_total(text)


def _is_clutter(cells: list[str], is_first: bool) -> bool:
    if cells[0].startswith(("#", "```")) and cells[0].upper()[:4] not in ("#N/A", "#REF", "#VAL", "####"):
        return True
    if any(dates.looks_like_a_date(cell) and not cell.replace(".", "").isdigit() for cell in cells):
        return cells[0].endswith(":") and len(cells) == 2
    has_numbers = any(header.NUMBER.fullmatch(cell) for cell in cells)
    is_total = any(words.is_total(part) for cell in cells for part in (cell, *cell.split()[:2]))
    return is_total or (not has_numbers and (is_first or len(cells) <= 2))
