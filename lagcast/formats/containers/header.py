"""Finding the header among the first rows, and gathering the rows below it."""

import re
from collections.abc import Collection, Iterable, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from lagcast.core.arrays import Ints
from lagcast.core.errors import InvalidInput
from lagcast.core.limits import Limits, check_columns
from lagcast.formats.cells.grid import PADDING, simplified

SEARCHED = 50  # rows
SENTENCE = 5  # words
NOTE = re.compile(
    r"[#*\u2020\u2021\xa7]|---|(foot)?notes?\b|(data )?sources?\b|(data )?as of\b|\d\d?\. +\w+ \w", re.IGNORECASE
)
ONE_COLUMN = "If there is only one column, give it a usual name, or name it with the option `columns`."
NUMBER = re.compile(r"\s*[-+]?\d[\d.,\s]*")
Known = Collection[str]
Row = tuple[int, Sequence[str]]  # its line, and its cells


class Header(NamedTuple):
    """Of two candidates, the greater is the likelier."""

    recognised: int
    width: int
    earliness: int
    names: list[str]

    @property
    def position(self) -> int:
        return -self.earliness


def find(rows: Sequence[Row], known: Known) -> Header:
    """The row with the most known names, or failing two of those, the first of the widest."""
    candidates = [Header(0, 0, 0, [])]
    for position, (_, cells) in enumerate(rows):
        check_columns(len(cells))
        names = [cell.strip(PADDING) for cell in cells]
        recognised = len({name for name in map(simplified, names) if name in known})
        width = sum(map(bool, names[1:])) + 1 if any(names) else 0  # R leaves the first name empty.
        width = min(width, 1) if NOTE.match("".join(names[:1])) and " " in names[0] and recognised < 2 else width
        candidates.append(Header(recognised if recognised > 1 else 0, width, -position, names))
    return max(candidates)


def of_table(rows: Sequence[Row], known: Known) -> Header | None:
    """As `find`, if the rows are a table. Any text could be one column, so that needs a known name above it."""
    widest = find(rows, known)
    filled = [[cell for cell in cells if cell.strip(PADDING)] for _, cells in rows]
    first = next((n for n, cells in enumerate(filled) if any(simplified(cell) in known for cell in cells)), None)
    if not widest.recognised and first is not None and len(filled[first]) == 1:
        wide = sum(len(cells) > 1 and not is_note(cells) for cells in filled)
        if not wide or wide < sum(len(cells) == 1 for cells in filled[first + 1 :]):  # Or else it is a title.
            return Header(0, 1, -first, [cell.strip(PADDING) for cell in rows[first][1]])
    return widest if widest.width > 1 else None


def is_note(cells: Sequence[str]) -> bool:
    """A sentence or a footnote, whose commas may have cut it into any number of cells."""
    first = next((cell.strip(PADDING) for cell in cells if cell.strip(PADDING)), "")
    is_sentence = len(first.split()) >= SENTENCE and not NUMBER.fullmatch(cells[-1] if len(cells) > 1 else "")
    return is_sentence or bool(NOTE.match(first))


def is_overlong(cells: Sequence[str], width: int) -> bool:
    return len(cells) > width and any(cell.strip(PADDING) for cell in cells[width:]) and not is_note(cells)


def gather(names: Sequence[str], rows: Iterable[Row], unit: str, limits: Limits) -> tuple[pa.Table, Ints]:
    """A table and its lines. The cells that a short row lacks are null, and an empty row is dropped."""
    width, count = len(names), 0
    filled = (row for row in rows if any(row[1]))
    tables, lines = [pa.table([pa.array([], pa.string())] * width, names)], [np.empty(0, np.int64)]
    while batch := list(islice(filled, 200_000 // width + 1)):
        limits.check_rows(count := count + len(batch))
        limits.check_cells(count * width)
        for line, cells in batch:
            if is_overlong(cells, width):
                cause = f"{unit.title()} {line} has {len(cells)} cells, and the header has {width}."
                remedy = "Name every column, and put quotes around any cell that holds the separator."
                raise InvalidInput(cause, remedy, rows=[{"line": line, "problem": "has too many cells"}])
        padded = ([*cells[:width], *[None] * (width - len(cells))] for _, cells in batch)
        tables.append(pa.table([pa.array(column, pa.string()) for column in zip(*padded, strict=True)], names))
        lines.append(np.array([line for line, _ in batch]))
    return pa.concat_tables(tables), np.concatenate(lines)
