"""Another signal's history on this signal's reference dates, whatever its own cadence."""

from dataclasses import replace

import numpy as np

from lagcast.core.arrays import Ints, divide
from lagcast.core.revisions.history import History, Rows, pack
from lagcast.core.signal import Settings


def aligned(other: History, its: Settings, settings: Settings, anchor: int) -> History:
    """A longer period stands for each date in it. Shorter ones give the mean of those that had been reported."""
    rows = other.rows
    if its.step > settings.step:
        rows = _spread(rows, its, settings, anchor)
    elif its.step < settings.step:
        rows = _averaged(rows, _containing(rows.reference, settings, anchor))
    elif settings.cadence == "week":
        rows = replace(rows, reference=rows.reference + (anchor - rows.reference + 3) % 7 - 3)
    rows = replace(rows, report=np.maximum(rows.report, rows.reference + settings.min_lag)).sorted()
    return replace(other, anchor=anchor, rows=rows[np.diff(pack(rows.cells, rows.report), append=-1) != 0])


def _containing(days: Ints, settings: Settings, anchor: int) -> Ints:
    """Weeks are taken to be named by their last day, as most are."""
    return settings.shifted(days, 0) if settings.months else days + (anchor - days) % settings.step


def _spread(rows: Rows, its: Settings, settings: Settings, anchor: int) -> Rows:
    if not len(rows):
        return rows
    dates = settings.dates(anchor, int(rows.reference.min()) - its.step, int(rows.reference.max()) + its.step)
    periods = _containing(dates, its, int(rows.reference[0]))
    first, stop = (np.searchsorted(periods, rows.reference, side) for side in ("left", "right"))
    row = np.repeat(np.arange(len(rows)), stop - first)
    return replace(rows[row], reference=dates[first[row] + np.arange(len(row)) - np.searchsorted(row, row)])


def _averaged(rows: Rows, reference: Ints) -> Rows:
    sums = np.column_stack([np.nan_to_num(rows.values), np.isfinite(rows.values[:, 0])])
    changes = sums - np.where(np.diff(rows.cells, prepend=-1)[:, None] == 0, np.roll(sums, 1, axis=0), 0)
    merged = Rows(rows.series, reference, rows.report, changes).sorted()
    totals = merged.values.cumsum(axis=0)
    totals -= (totals - merged.values)[np.searchsorted(merged.cells, merged.cells)]
    return replace(merged, values=divide(totals[:, :-1], np.round(totals[:, -1:])))
