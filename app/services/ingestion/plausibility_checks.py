"""Signs that a well-formed push is the wrong file. Each compares it with what the signal held before."""

from collections.abc import Mapping, Sequence

import numpy as np

from lagcast.core.arrays import Bools, Floats, Ints, filled, is_nonzero, same_rows
from lagcast.core.calendar import FEW_VINTAGES, iso, long_gaps, today
from lagcast.core.errors import Conflict
from lagcast.core.limits import LARGE_SHARE
from lagcast.core.revisions.history import Rows
from lagcast.core.revisions.merge import Merged, find
from lagcast.core.revisions.push import Push
from lagcast.core.revisions.tally import Tally
from lagcast.core.signal import SeriesKey
from lagcast.formats.reading import plausibility
from lagcast.formats.reading.forms import COLLAPSED

RESCALED = 5  # times; a change of unit is 10 or more, and settled values hardly ever move this far together
BEYOND = 3  # times the largest recent value. A young count may grow a hundredfold, but only up to its neighbours.
OUT_OF_RANGE = 20  # times, for first reports, which have no earlier value of their own to be compared with
MIN_CELLS = 3  # values, to tell a pattern from a slip
ALIKE_CELLS = 10  # Sparse new cases agree with the report before in a few cells by chance.
ALIKE_SHARE = 0.75  # of that report's cells


def warnings(
    push: Push, merged: Merged, tally: Tally, vintages: Sequence[int], keys: Mapping[int, SeriesKey], step: int = 1
) -> list[str]:
    findings = (
        stray_report_date(push.vintages, np.array(vintages, dtype=np.int64), step),
        _withdraws_much(push, merged, keys),
        _drops_much(merged, tally),
        _on_another_scale(merged) or _lowers_most(push, merged),
        _lacks_earlier_cases(push, merged, tally),
        _is_passed_over(merged),
    )
    return [warning for warning in findings if warning]


def stray_report_date(pushed: Ints, stored: Ints, step: int = 1) -> str | None:
    """A few new report dates that lie far from all the others, before them or after."""
    every = np.union1d(pushed, stored)
    gaps, new = long_gaps(every, step), np.setdiff1d(pushed, stored)
    new = new[new <= today()]  # The reader warns of a date in the future.
    for start in gaps[::-1]:
        if len(every) - start <= FEW_VINTAGES and every[start] in new:
            days, side = every[start] - every[start - 1], f"after the one before, {iso(every[start - 1])}"
            return f"The report date {iso(every[start])} is {days} days {side}. Check its year and month."
    if len(gaps) and gaps[0] <= FEW_VINTAGES and every[gaps[0] - 1] in new and every[gaps[0]] in stored:
        day, first = every[gaps[0] - 1 : gaps[0] + 1]
        return f"The report date {iso(day)} is {first - day} days before the first, {iso(first)}. Check its year."
    return None


def _withdraws_much(push: Push, merged: Merged, keys: Mapping[int, SeriesKey]) -> str | None:
    """A snapshot that was cut off, or holds only some of the series. The day that loses most is judged."""
    edits = merged.insert[np.isin(merged.insert.report, push.vintages)]
    edits = edits[~find(merged.own.rows, edits)[1]]
    gone = edits[~is_nonzero(edits.values) & is_nonzero(merged.new.on(edits.cells, edits.report - 1))]
    if not (push.snapshots or push.export) or len(gone) < 2:
        return None
    days, counts = np.unique(gone.report, return_counts=True)
    day = int(days[counts.argmax()])
    gone, stood = gone[gone.report == day], merged.new.standing(day - 1)
    first, last = push.snapshots.get(day, (-np.inf, np.inf))
    stood = stood[is_nonzero(stood.values) & (first <= stood.reference) & (stood.reference <= last)]
    lost, had = (np.bincount(rows.series, minlength=stood.series.max(initial=0) + 1) for rows in (gone, stood))
    vanished = [keys[series] for series in np.flatnonzero((lost >= had) & (lost >= MIN_CELLS)).tolist()]
    if len(gone) <= LARGE_SHARE * len(stood) and not vanished:
        return None
    return (
        f"As a snapshot, the vintage of {iso(day)} {'sets to 0' if push.export else 'withdraws'} {len(gone):,} of the "
        f"{len(stood):,} values that stood{f', with all of those for {min(vanished)}' if vanished else ''}. "
        "Check that the file is whole. If it holds only a part of the data, set snapshot=false."
    )


def _drops_much(merged: Merged, tally: Tally) -> str | None:
    dropped, before = len(tally.dropped), len(merged.rivals)
    if dropped < 2 or dropped <= LARGE_SHARE * before:
        return None
    return f"As a correction, the file drops {dropped:,} of the {before:,} rows that were stored for its report dates."


def _on_another_scale(merged: Merged) -> str | None:
    """Another unit, or another signal's file. Only the first report date that brings news is judged."""
    own = merged.own.rows
    is_news = find(merged.insert, own)[1] if len(merged.old) else np.zeros(len(own), dtype=bool)
    if not is_news.any():
        return None
    own = own[own.report == own.report[is_news].min()]
    befores, afters = (np.abs(rows.on(own.cells, own.report)) for rows in (merged.old, merged.new))
    for part, (before, after) in enumerate(zip(befores.T, afters.T, strict=True)):
        smallest, largest = (bound[own.series] for bound in _sizes(merged.old, part, int(own.series.max()) + 1))
        is_restated, is_first = (before > 0) & (after > 0), np.isnan(before) & (after > 0) & (largest > 0)
        if is_restated.sum() >= MIN_CELLS:
            ratios = after[is_restated] / before[is_restated]
            is_beyond = np.median(after[is_restated] / largest[is_restated]) > BEYOND or _agree(ratios)
            is_odd = _mostly(ratios < 1 / RESCALED) or (_mostly(ratios > RESCALED) and is_beyond)
        else:
            is_above, is_below = after > OUT_OF_RANGE * largest, after * OUT_OF_RANGE < smallest
            is_first |= is_restated | ((before == 0) & is_above & (largest > 0))
            ratios = after[is_first] / np.sqrt(smallest * largest)[is_first]
            is_odd = len(merged.old) >= MIN_CELLS and (_mostly(is_above[is_first]) or _mostly(is_below[is_first]))
        if is_odd:
            factor = float(np.median(ratios))
            size = f"{_rounded(factor):,} times" if factor > 1 else f"1/{_rounded(1 / factor):,} of"
            return f"The values of {iso(own.report[0])} are about {size} those before. Check the unit, and the signal."
    return None


def _lowers_most(push: Push, merged: Merged) -> str | None:
    """One day's increments, sent as totals. Nothing in such a file gives it away."""
    own = merged.own.rows
    before = merged.old.on(own.cells, own.report - 1)[:, -1]
    is_restated = (before > 0) & (before % 1 == 0) & np.isfinite(own.values[:, -1])
    is_lower = own.values[is_restated, -1] <= COLLAPSED * before[is_restated]
    if push.additive or len(push.vintages) > 1 or is_lower.sum() < MIN_CELLS or is_lower.mean() <= 0.5:
        return None
    return (
        f"The file lowers {is_lower.sum():,} of {len(is_lower):,} values by much. For increments, set form=increments."
    )


def _sizes(rows: Rows, part: int, count: int) -> tuple[Floats, Floats]:
    """By series id, the smallest and the largest size that is not zero."""
    sizes = np.abs(rows.values[:, part])
    smallest, largest = np.full(count, np.inf), np.zeros(count)
    counted = (sizes > 0) & (rows.series < count)
    np.minimum.at(smallest, rows.series[counted], sizes[counted])
    np.maximum.at(largest, rows.series[counted], sizes[counted])
    return np.minimum(smallest, largest), largest


def _mostly(marks: Bools) -> bool:
    return bool(len(marks) and marks.mean() >= 0.75)


def _agree(ratios: Floats) -> bool:
    """Late reports never scale all values alike."""
    low, high = np.quantile(ratios, [0.1, 0.9])
    return bool(high < 1.2 * low)


def _rounded(factor: float) -> int:
    return int(float(f"{factor:.2g}"))


def _lacks_earlier_cases(push: Push, merged: Merged, tally: Tally) -> str | None:
    """A new export in which a case has moved, stored beside the old one as if it were another laboratory's."""
    if not push.is_line_list or not tally.repeated or len(tally.dropped) or not (tally.added or tally.changed):
        return None
    others = merged.rivals.rows.nonzero()
    others = others[~find(merged.own.rows, others)[1]]
    if not len(others):
        return None
    return (
        f"The file repeats cases that are stored, and lacks {others.values.sum():,.0f} others of its report dates, "
        "which still count. If it is a corrected export, send it with replace=true."
    )


def _is_passed_over(merged: Merged) -> str | None:
    """Rows that contradict nothing, and yet do not come to stand."""
    if not len(merged.rivals):
        return None
    own = merged.own.rows
    ignored = own[~same_rows(merged.value_of(merged.own), merged.new.on(own.cells, own.report))]
    if not len(ignored):
        return None
    return (
        f"{len(ignored):,} of the rows do not count, because another push has told of {iso(ignored.report[0])} or "
        "corrected this file. To put the file in that push's place, send it with replace=true."
    )


def check_holds_new_cases(push: Push, merged: Merged) -> None:
    """For a line list with no report dates and no word on `snapshot`. A whole one would count every case again."""
    if plausibility.are_held_again(*plausibility.added_to_standing(merged.new, int(push.vintages[0]))):
        cause = "The line list seems to hold every case that is stored, and they would all be counted again."
        raise Conflict(cause, "Set snapshot=true if it has every case so far, or snapshot=false if all are new.")


def stamped_whole_list(merged: Merged, day: int, earlier: Rows) -> list[str]:
    """For new cases that all have one report date, which may be the day of a whole list's export.

    Once such a list has been stored twice, the next holds less than what stands, but still the `earlier` report.
    """
    again = filled(merged.own.rows.on(earlier.cells, np.full(len(earlier), day)))
    least_equal = max(ALIKE_CELLS, ALIKE_SHARE * len(earlier))
    holds_the_last = plausibility.are_held_again(earlier.values[:, 0], again[:, 0], least_equal)
    return [plausibility.COUNTED_AGAIN] if holds_the_last or plausibility.counts_cases_again(merged.new, day) else []
