"""Totals, increments and line lists: telling them apart, and what each leaves unsaid."""

from dataclasses import replace

import numpy as np

from lagcast.core.limits import Limits
from lagcast.core.revisions.history import Rows, pack, unpack
from lagcast.core.revisions.push import Push, Snapshots
from lagcast.core.signal import Settings
from lagcast.formats.cells.grid import Notes
from lagcast.formats.options import Form, doubt
from lagcast.formats.reading.roles import Roles

ENOUGH_PAIRS, RARELY = 20, 0.1
FEW, OFTEN = 3, 0.25
COLLAPSED, SMALL = 2 / 3, 2  # of a value's peak; and cases


def falls(rows: Rows) -> tuple[int, int]:
    """How often a positive value is lower in its cell's next report, and how often it has one. Rows are sorted."""
    before, after = rows.values[:-1, -1], rows.values[1:, -1]
    followed = (np.diff(rows.cells) == 0) & (before > 0) & ~np.isnan(after)
    return int((followed & (after < before)).sum()), int(followed.sum())


def look_like_increments(rows: Rows) -> str | None:
    """Why sorted rows seem to be what each report added. Totals seldom collapse, and do not skip reports to repeat."""
    fallen, pairs = falls(rows)
    if pairs >= FEW and fallen > pairs / 2:
        return f"Most values fall in the next report ({fallen} of {pairs})."
    values, starts = np.nan_to_num(rows.values[:, -1]), np.flatnonzero(np.diff(rows.cells, prepend=-1))
    ends = np.append(starts[1:], len(rows)) - 1
    peak = np.maximum.reduceat(values, starts)
    is_followed = (ends > starts) & (peak > 0) & ~np.isnan(rows.values[ends, -1])
    collapsed = int((values[ends] <= COLLAPSED * peak)[is_followed].sum())
    if collapsed >= max(FEW, OFTEN * is_followed.sum()):
        return f"{collapsed} of {is_followed.sum()} values end well below an earlier report."
    vintage, is_pair = np.unique(rows.report, return_inverse=True)[1], np.diff(rows.cells) == 0
    repeated = int((is_pair & (np.diff(vintage) > 1) & (np.diff(values) == 0) & (values[1:] > 0)).sum())
    if repeated >= max(FEW, OFTEN * is_pair.sum()) and np.median(values) <= SMALL:
        return f"{repeated} small values are repeated after reports that skip them."
    return None


def are_surely_totals(rows: Rows) -> bool:
    """Sorted counts that rise far more often than they fall. If none is stated again, both forms mean the same."""
    fallen, pairs = falls(rows)
    before, after = rows.values[:-1, -1], rows.values[1:, -1]
    risen = ((np.diff(rows.cells) == 0) & (before > 0) & (after > before)).sum()
    return not pairs or (pairs >= ENOUGH_PAIRS and fallen < RARELY * risen and not look_like_increments(rows))


def inferred(rows: Rows, named: Roles, is_one_vintage: bool, notes: Notes) -> Form:
    """Totals, unless the column is a `count`, which some tools fill with increments and others with totals."""
    if named.name("value") not in ("count", "counts", "n") or is_one_vintage:
        return "totals"
    fallen, pairs = falls(rows.sorted())
    if pairs >= ENOUGH_PAIRS and fallen <= RARELY * pairs:
        notes.warnings.append("The counts hardly ever fall, so they were read as totals. If not, set form=increments.")
        return "totals"
    if named.name("delay") == "delay":
        notes.warnings.append("Counts by delay were read as increments. If they are totals, set form=totals.")
        return "increments"
    cause = "The counts could be totals so far, or increments that each report added."
    raise doubt(cause, "form", "totals", "increments")


def summed(cases: Rows) -> Rows:
    """Sorted, with one row for each cell and report date."""
    cases = cases.sorted()
    starts = np.flatnonzero(np.diff(pack(cases.cells, cases.report), prepend=-1))
    return replace(cases[starts], values=np.add.reduceat(cases.values, starts))


def spans_covered(rows: Rows) -> Snapshots:
    """For each report date, the first and the last reference date that it states."""
    report, reference = unpack(np.sort(pack(rows.report, rows.reference)))
    days, starts = np.unique(report, return_index=True)
    first, last = reference[starts], np.maximum.reduceat(reference, starts)
    return dict(zip(days.tolist(), zip(first.tolist(), last.tolist(), strict=True), strict=True))


def with_implied_zeros(push: Push, settings: Settings, limits: Limits) -> Push:
    """Each date in the file's range is 0 from the first report that could have mentioned it, until one does."""
    rows, vintages, start = push.rows, push.vintages, int(push.rows.reference.min())
    dates = settings.dates(start, start, int(rows.reference.max()))
    limits.check_rows(len(push.series) * len(dates))
    series, reference = np.arange(len(push.series)).repeat(len(dates)), np.tile(dates, len(push.series))
    first = np.searchsorted(vintages, np.maximum(reference, push.extent(rows.report)[0][series]))
    zeros = Rows(series, reference, np.append(vintages, 0)[first], np.zeros((len(series), rows.values.shape[1])))
    earliest = np.minimum(np.searchsorted(rows.cells, zeros.cells), len(rows) - 1)
    is_mentioned = (rows.cells[earliest] == zeros.cells) & (rows.report[earliest] <= zeros.report)
    return replace(push, zeros=zeros[~is_mentioned & (first < len(vintages))])
