"""Reading a file without the rows at fault, where that leaves it the file that it was."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from lagcast.core.errors import InvalidInput
from lagcast.formats.cells.grid import Grid, are_few
from lagcast.formats.options import ReadOptions
from lagcast.formats.reading.roles import Roles

Read = TypeVar("Read")
PASSES = 4  # Each check sees only the rows that passed those before it.


def forgiven(read: Callable[[Grid], Read], grid: Grid, roles: Roles, options: ReadOptions) -> Read:
    """A line list loses a few cases, whatever their faults. With `skip_undated`, any file loses its undated rows."""
    dating = {roles.names[j] for role in ("reference_date", "report_date", "delay") for j in roles.candidates[role]}
    is_kept, is_forgiven, causes = np.ones(len(grid), dtype=bool), np.zeros(len(grid), dtype=bool), list[str]()
    for passes_left in reversed(range(PASSES)):
        notes = grid.notes.fresh()
        if causes:
            notes.warnings.append(f"{(~is_kept).sum():,} of the rows are at fault, and were left out. {causes[0]}")
        try:
            return read(replace(grid.only(is_kept), notes=notes))
        except InvalidInput as error:
            if not notes.faulty_lines or "rows" not in error.details or not passes_left:
                raise
            for name, lines in notes.faulty_lines:
                is_faulty = np.isin(grid.lines, lines)
                is_kept &= ~is_faulty
                is_forgiven |= is_faulty & (bool(options.skip_undated) and name in dating)
            others = int((~is_kept & ~is_forgiven).sum())
            is_list = options.form == "line_list" and are_few(others, len(grid)) and others < is_kept.sum()
            if not is_kept.any() or (others and not is_list):
                raise
            causes.append(error.cause)
    raise AssertionError
