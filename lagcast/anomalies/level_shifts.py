"""Level shifts: vintages that moved a series' past far more than usual, as a dump, a rescaling or a slip does."""

from dataclasses import dataclass

import numpy as np

from lagcast.anomalies.releases import Cells, Releases, gather
from lagcast.core.arrays import Bools, Floats, divide, filled, nan_quantile
from lagcast.core.offsets import crosses_zero
from lagcast.numerics.compiled import Bools1D, Bools2D, Floats1D, Floats2D, Floats3D, Ints2D, compiled, subroutine
from lagcast.numerics.scale import from_log, to_log

BASELINE_QUANTILE = 0.85  # of the sizes of a series' vintages. It is so high that a weekly rhythm is ordinary.
MIN_TIMES_BASELINE = 5  # A shift is this many times larger,
MIN_PERIODS_WORTH = 0.5  # and amounts to this many periods' worth of values,
MIN_Z_SCORE = 16  # and for counts to this many times the chance noise of one date,
MIN_DATES = 3  # spread over at least this many dates,
MIN_SINGLE_DATE_FACTOR = 5  # or changing one this many times. Less is a correction, which intervals must allow for.
MIN_VINTAGES = 6  # Until there are this many, nothing is known of the baseline.
MAX_REVERSAL = 3  # times. A bound far above all of today's values would only hide the chart, and the flag must do.
REPAIRED_WITHIN = 3  # vintages
MIN_REBASING = 0.15  # Months and quarters are revised wholesale every year, so their past must be resized this much.
SIGNED_MULTIPLE = 4  # times that, for changes and growth rates, which no new base resizes
RESCALING_SHARE = 0.75  # of the dates must move alike, for a shift to be a rescaling and not late reports


@dataclass(frozen=True)
class LevelShifts:
    is_shift: Bools  # (S, V)
    excess: Floats  # (shifts, A) the change beyond the usual, on the log scale, in the order of `is_shift`
    is_dump: Bools  # (S, V) it added cases to recent dates, and did not move the whole past
    change: Floats  # (S, V) of the values' sum, as a share of what they were; 0 where there is no shift

    @classmethod
    def of(cls, releases: Releases, offset: Floats, is_ignored: Bools) -> "LevelShifts":
        triangle, are_counts = releases.triangle, releases.triangle.settings.kind != "value"
        cells = releases.flat, releases.cells, releases.is_followed & ~is_ignored, offset
        usual, sums = usual_growth(*cells), np.zeros((6, *is_ignored.shape))
        _sum_surpluses(*cells, usual, np.empty(releases.cells.shape[1:]), sums)
        dates, total_before, total_after, kept_before, kept_after, beyond = sums
        gaps = np.diff(releases.days, prepend=releases.days[0] - 1)
        stretch = np.maximum(gaps / np.median(gaps), 1)  # After skipped days, more is to be expected.
        level = divide(np.maximum(total_before, total_after), dates, 0)
        size = divide(beyond, level * stretch)
        baseline = np.fmax(nan_quantile(size, BASELINE_QUANTILE), nan_quantile(size.reshape(1, -1), 0.5))[:, None]
        baseline = np.maximum(baseline, np.abs(running_median(filled(size) * np.sign(kept_after - kept_before))))
        is_shift = size > np.maximum(MIN_TIMES_BASELINE * baseline, MIN_PERIODS_WORTH)
        is_shift &= np.isfinite(size).sum(axis=1, keepdims=True) >= MIN_VINTAGES
        if triangle.is_slow:
            least = MIN_REBASING * np.where(crosses_zero(triangle), SIGNED_MULTIPLE, 1)[:, None]
            is_shift &= np.abs(kept_after - kept_before) > least * kept_before
        if are_counts:
            is_shift &= beyond > MIN_Z_SCORE * np.sqrt(level + 1)

        s, v = np.nonzero(is_shift)  # Only these few are looked at date by date.
        (before, after), offset = releases.at(s, v), offset[s, None]
        moved = to_log(after, offset) - to_log(before, offset) - np.log(usual[s])
        excess = filled(moved)
        surplus = filled(after - from_log(to_log(after, offset) - excess, offset))
        is_moved = np.abs(surplus) > 0.1 * np.abs(surplus).max(axis=1, keepdims=True)
        is_slip = np.abs(excess).max(axis=1) > np.log(MIN_SINGLE_DATE_FACTOR)
        is_confirmed = is_shift[s, v] = (is_moved.sum(axis=1) >= MIN_DATES) | is_slip
        middle = nan_quantile(moved, 0.5)[:, None]
        alike = (np.abs(excess - middle) < np.abs(middle) / 2).sum(axis=1)
        is_dump, change = np.zeros(is_shift.shape, bool), np.zeros(is_shift.shape)
        is_dump[s, v] = is_confirmed & are_counts & (surplus.sum(axis=1) > 0) & (alike < RESCALING_SHARE * dates[s, v])
        without = np.abs(filled(after) - surplus) * np.isfinite(moved)  # A first report cannot show the shift.
        change[s, v] = is_confirmed * divide(surplus.sum(axis=1), without.sum(axis=1), 0)
        return cls(is_shift, excess[is_confirmed], is_dump, change)

    def repaired(self, s: int, v: int) -> int | None:
        """The vintage whose shift this one takes back, if there is one."""
        for earlier in range(v - 1, max(v - 1 - REPAIRED_WITHIN, -1), -1):
            there, back = np.log(np.maximum(1 + self.change[s, [earlier, v]], 1e-9))
            if self.is_shift[s, v] and self.is_shift[s, earlier] and abs(there + back) < abs(there) / 3:
                return earlier
        return None

    def reversal_factor(self, is_recent: Bools) -> Floats:
        """(S,) the factor that takes back a recent dump, or today's rescaling, and 1 where there is neither.

        New dates may not be given a dump's surplus, and a rescaling may be a slip that tomorrow repairs.
        """
        newest = self.is_shift.shape[1] - 1
        is_new = [self.is_shift[s, -1] and self.repaired(s, newest) is None for s in range(len(self.is_shift))]
        in_doubt = self.is_dump & is_recent
        in_doubt[:, -1] = is_new
        factor = 1 / np.maximum(1 + self.change * in_doubt, 1e-6).prod(axis=1)
        return np.where(factor > MAX_REVERSAL, 1, factor)

    def back_adjusted(self, releases: Releases, offset: Floats) -> Floats:
        """(S, T, K) each shift is carried back into the vintages before it, as if the values had always been so.

        Today's values stay as they are, and the steps between vintages become ordinary ones.
        """
        series, vintages = np.nonzero(self.is_shift)
        values = releases.values.copy() if len(series) else releases.values
        for s in np.unique(series):
            shift, v = np.zeros(values.shape[1:]), vintages[series == s]
            np.add.at(shift.reshape(-1), releases.cells[v, 1], self.excess[series == s])
            later = shift[:, ::-1].cumsum(axis=1)[:, ::-1] - shift
            is_earlier = np.abs(later) > 1e-9
            moved = from_log(to_log(values[s][is_earlier], offset[s]) + later[is_earlier], offset[s])
            values[s][is_earlier] = moved if (values[s] < 0).any() else np.maximum(moved, 0)
        return values


def running_median(sizes: Floats) -> Floats:
    """(S, V) of the signed sizes of the seven vintages nearest to each.

    What most of them do is how the series is reported now, as when it wakes after a quiet year, and so is no shift.
    Slips and their repairs cancel out.
    """
    count = sizes.shape[1]
    span = min(MIN_VINTAGES + 1, count)
    first = np.clip(np.arange(count) - span // 2, 0, count - span)
    return np.sort(sizes[:, first[:, None] + np.arange(span)])[..., (span - 1) // 2]


def usual_growth(values: Floats, cells: Cells, counted: Bools, offset: Floats) -> Floats:
    """(S, A) the median, over the counted vintages, of the factor by which one moves a date of that age."""
    factors, usual = np.empty((cells.shape[2], len(cells))), np.ones((len(values), cells.shape[2]))
    for s in range(len(values)):  # One at a time stays in the cache.
        counts, rises, falls = tallies = np.zeros((3, len(factors)), np.int64)
        _fill_factors(values[s], cells, counted[s], offset[s], np.empty(cells.shape[1:]), factors, tallies)
        ages = np.flatnonzero(2 * np.maximum(rises, falls) >= np.maximum(counts, 1))  # At the others the median is 1.
        ordered, rows = np.sort(factors[ages]), np.arange(len(ages))
        usual[s, ages] = np.sqrt(ordered[rows, (counts[ages] - 1) // 2] * ordered[rows, counts[ages] // 2])
    return usual


@subroutine
def _size(x: float, offset: float) -> float:
    """`exp(to_log(x))`, so that changes on the log scale are ratios of these, and need no logarithm."""
    return 1 + x / offset if x >= 0 else offset / (offset - x)


@compiled
def _fill_factors(
    values: Floats1D, cells: Cells, counted: Bools1D, offset: float, pair: Floats2D, out: Floats2D, tallies: Ints2D
) -> None:
    """Fill (A, V) `out` for one series, with infinity where there is no factor.

    (3, A) `tallies` gain how many each age has, and how many of those are rises and falls.
    """
    counts, rises, falls = tallies[0], tallies[1], tallies[2]
    before, after = pair[0], pair[1]
    for v in range(len(cells)):
        gather(values, cells[v], pair)
        for age in range(len(out)):
            factor = _size(after[age], offset) / _size(before[age], offset)
            is_given = counted[v] & (not np.isnan(factor))
            after[age] = factor if is_given else np.inf
            counts[age] += is_given
            rises[age] += is_given & (factor > 1)
            falls[age] += is_given & (factor < 1)
        for age in range(len(out)):
            out[age, v] = after[age]


@compiled
def _sum_surpluses(
    values: Floats2D, cells: Cells, counted: Bools2D, offset: Floats1D, usual: Floats2D, pair: Floats2D, sums: Floats3D
) -> None:
    """Fill (6, S, V) `sums` over the dates of each counted vintage.

    They are: the dates that it could revise; the sizes of all values before and after it; the same of those dates only;
    and how far those ended from where the usual growth would have taken them.
    """
    befores, afters = pair[0], pair[1]
    for s in range(len(values)):
        unit, growth = offset[s], usual[s]
        for v in range(len(cells)):
            if not counted[s, v]:
                continue
            gather(values[s], cells[v], pair)
            dates = total_before = total_after = kept_before = kept_after = beyond = 0.0
            for age in range(len(afters)):
                before, after, is_kept = befores[age], afters[age], not np.isnan(befores[age] + afters[age])
                size = _size(before, unit) * growth[age]
                expected = unit * (size - 1 if size >= 1 else 1 - 1 / size)
                dates, beyond = dates + is_kept, beyond + (abs(after - expected) if is_kept else 0.0)
                before, after = 0.0 if np.isnan(before) else abs(before), 0.0 if np.isnan(after) else abs(after)
                total_before, total_after = total_before + before, total_after + after
                kept_before, kept_after = kept_before + is_kept * before, kept_after + is_kept * after
            sums[0, s, v], sums[1, s, v], sums[2, s, v] = dates, total_before, total_after
            sums[3, s, v], sums[4, s, v], sums[5, s, v] = kept_before, kept_after, beyond
