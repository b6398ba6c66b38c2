"""Another signal's history on this signal's reference dates, whatever its own cadence."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lagcast.core.arrays import Ints, divide
from lagcast.core.revisions.history import History, Rows, pack
from lagcast.core.signal import SeriesKey, Settings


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


def counterparts(series: Sequence[SeriesKey], other: History) -> History:
    """For each of those series that has one, its counterpart in another signal, under its own name.

    That is the series of the same name, or else the only one of its location, or else the only one of all.
    """
    by_name, by_location = {key: n for n, key in enumerate(other.series)}, dict[str, int]()
    for key, number in by_name.items():
        by_location[key.location] = -1 if key.location in by_location else number
    otherwise = 0 if len(by_name) == 1 else -1
    found = np.array([by_name.get(key, by_location.get(key.location, otherwise)) for key in series], dtype=np.int64)
    numbers, names = found[found >= 0], tuple(key for key, number in zip(series, found, strict=True) if number >= 0)
    first, stop = (np.searchsorted(other.rows.series, numbers, side) for side in ("left", "right"))
    owner, rows = _ranges(first, stop)
    return replace(
        other, series=names, first_report=other.first_report[numbers], rows=replace(other.rows[rows], series=owner)
    )


def _ranges(first: Ints, stop: Ints) -> tuple[Ints, Ints]:
    """For each number in each of those ranges: which range it is in, and the number."""
    owner = np.repeat(np.arange(len(first)), stop - first)
    return owner, first[owner] + np.arange(len(owner)) - np.searchsorted(owner, owner)


def _containing(days: Ints, settings: Settings, anchor: int) -> Ints:
    """Weeks are taken to be named by their last day, as most are."""
    return settings.shifted(days, 0) if settings.months else days + (anchor - days) % settings.step


def _spread(rows: Rows, its: Settings, settings: Settings, anchor: int) -> Rows:
    if not len(rows):
        return rows
    dates = settings.dates(anchor, int(rows.reference.min()) - its.step, int(rows.reference.max()) + its.step)
    periods = _containing(dates, its, int(rows.reference[0]))
    first, stop = (np.searchsorted(periods, rows.reference, side) for side in ("left", "right"))
    row, date = _ranges(first, stop)
    return replace(rows[row], reference=dates[date])


def _averaged(rows: Rows, reference: Ints) -> Rows:
    sums = np.column_stack([np.nan_to_num(rows.values), np.isfinite(rows.values[:, 0])])
    changes = sums - np.where(np.diff(rows.cells, prepend=-1)[:, None] == 0, np.roll(sums, 1, axis=0), 0)
    merged = Rows(rows.series, reference, rows.report, changes).sorted()
    totals = merged.values.cumsum(axis=0)
    totals -= (totals - merged.values)[np.searchsorted(merged.cells, merged.cells)]
    return replace(merged, values=divide(totals[:, :-1], np.round(totals[:, -1:])))
