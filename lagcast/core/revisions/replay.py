"""From statements to revisions, one report date after another."""

from collections.abc import Iterable

import numpy as np

from lagcast.core.arrays import Bools, Floats, Ints, locate, same_rows
from lagcast.core.revisions.history import Rows, unpack
from lagcast.core.revisions.log import EffectivePage, Omits, Says, Statements


def outcome(said: Statements, before: Floats) -> Floats:
    """The values that statements give their cells. Sums are rounded, so that fractions add alike in any order."""
    is_total = said.says == Says.TOTAL
    if is_total.all():
        return said.rows.values
    return np.where(is_total[:, None], said.rows.values, np.round(np.nan_to_num(before) + said.rows.values, 9))


class Replay:
    """The standing value of each cell that has ever had one. It is NaN while the cell is withdrawn."""

    def __init__(self, standing: Rows) -> None:
        """`standing` is sorted, and has one row for each cell."""
        self.cells, self.values = standing.cells, standing.values.copy()

    def advance(self, day: int, said: Statements, pages: Iterable[EffectivePage]) -> Rows:
        """Apply a report date's resolved statements and its pages' omissions. Returns what changed."""
        if (is_implied := said.says == Says.IMPLIED_ZERO).any():
            said = said[~(is_implied & locate(self.cells, said.rows.cells)[1])]
        at, is_known = locate(self.cells, said.rows.cells)
        before = self._at(at, is_known)
        after = outcome(said, before)
        is_changed = ~same_rows(before, after)
        changes = [Rows(said.rows.series, said.rows.reference, said.rows.report, after)[is_changed]]

        covers = {(kept.page[1:], kept.entry.scope) for kept in pages if kept.page and kept.page.omits}
        for (first, last, omits), scope in sorted(covers, key=lambda cover: -cover[0][2]):  # withdrawals first
            is_omitted = self._holding(first, last, scope)
            is_omitted[at[is_known]] = False
            changes.append(self._empty(day, is_omitted, 0 if omits == Omits.ZERO else np.nan))

        self.values[at[is_known]] = after[is_known]
        if (is_new := is_changed & ~is_known).any():
            self.cells = np.insert(self.cells, at[is_new], said.rows.cells[is_new])
            self.values = np.insert(self.values, at[is_new], after[is_new], axis=0)
        return Rows.join(changes)

    def values_of(self, cells: Ints) -> Floats:
        return self._at(*locate(self.cells, cells))

    def _at(self, at: Ints, is_known: Bools) -> Floats:
        values = np.full((len(at), self.values.shape[1]), np.nan)
        values[is_known] = self.values[at[is_known]]
        return values

    def _holding(self, first: int, last: int, scope: frozenset[int] | None) -> Bools:
        """Which cells have a value, in a range of reference dates and among some series."""
        series, reference = unpack(self.cells)
        has_value = (first <= reference) & (reference <= last) & ~np.isnan(self.values[:, 0])
        return has_value if scope is None else has_value & np.isin(series, list(scope))

    def _empty(self, day: int, which: Bools, value: float) -> Rows:
        at = np.flatnonzero(which & (self.values != value).any(axis=1))
        self.values[at] = value
        return Rows(*unpack(self.cells[at]), np.full(len(at), day), self.values[at])
