"""What a push changes, counted in the terms of the person who sent it."""

from dataclasses import dataclass, replace

import numpy as np

from lagcast.core.arrays import Floats, same_rows
from lagcast.core.revisions.history import Rows
from lagcast.core.revisions.merge import Merged, find


@dataclass(frozen=True)
class Tally:
    """Each stated row is counted once, so `rows = added + changed + unchanged + withdrawn - omitted`."""

    rows: int
    added: int
    changed: int
    unchanged: int
    withdrawn: int  # values that are withdrawn, by a blank row or by a snapshot that leaves them out
    omitted: int  # those of them that the push has no row for
    zeroed: int  # counts that fell to 0, since a whole line list no longer has their cases
    implied_zeros: int  # dates without a row that became 0
    repeated: int  # rows that another push has stated for the same report date
    contradicted: Rows  # stored statements, as totals, to which the push gives another value,
    contradicting: Floats  # and those other values
    dropped: Rows  # stored statements, as totals, that a corrected file no longer has

    @classmethod
    def of(cls, merged: Merged, rows: int, overrules: bool) -> "Tally":
        """`rows` counts what the push states, on all of its report dates."""
        own, values = merged.own.rows, merged.value_of(merged.own)
        at, is_restated = find(merged.rivals.rows, own)
        rivals = merged.value_of(merged.rivals[at[is_restated]])
        clashes = is_restated.copy()
        clashes[is_restated] = ~same_rows(rivals, values[is_restated])

        deleted_at, is_deleted = find(merged.delete, own)
        is_new = clashes | ((find(merged.insert, own)[1] | is_deleted) & ~is_restated)
        before = merged.new.on(own.cells, own.report - 1)
        before[is_deleted] = merged.delete.values[deleted_at[is_deleted]]
        before[is_restated] = rivals
        is_blank, was_blank = np.isnan(values[:, 0]), np.isnan(before[:, 0])
        blanks = int((is_new & is_blank & ~was_blank).sum())
        added = int((is_new & ~is_blank & was_blank).sum())
        changed = int((is_new & ~is_blank & ~was_blank).sum())

        unstated = merged.insert[~find(own, merged.insert)[1]]
        is_zero, previous = (unstated.values == 0).all(axis=1), merged.new.on(unstated.cells, unstated.report - 1)
        omitted = int(np.isnan(unstated.values[:, 0]).sum())
        lost = merged.rivals.rows[~find(merged.stated, merged.rivals.rows)[1]] if overrules else own[:0]
        return cls(
            rows=rows,
            added=added,
            changed=changed,
            unchanged=rows - added - changed - blanks,
            withdrawn=blanks + omitted,
            omitted=omitted,
            zeroed=int((is_zero & ~np.isnan(previous[:, 0])).sum()),
            implied_zeros=int((is_zero & np.isnan(previous[:, 0])).sum()),
            repeated=int((is_restated & ~clashes).sum()),
            contradicted=replace(own[clashes], values=before[clashes]),
            contradicting=values[clashes],
            dropped=replace(lost, values=merged.old.on(lost.cells, lost.report)),
        )
