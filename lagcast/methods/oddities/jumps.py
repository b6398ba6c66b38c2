"""Vintages that moved a series' past far more than its vintages do: a dump, a rescaling, or a slip and its repair."""

from dataclasses import dataclass

import numpy as np

from lagcast.core.arrays import Bools, Floats, divide
from lagcast.methods.oddities.releases import Releases, quantile_of
from lagcast.methods.scale import crosses_zero, from_log, to_log

HABIT = 0.85  # The size of a series' ordinary vintages is this quantile, so that a weekly rhythm is ordinary.
TIMES_HABIT = 5  # A jump is this many times larger,
MATERIAL = 0.5  # and amounts to this many periods' worth of values,
DEVIATIONS = 16  # and for counts to this many times the chance noise of one date,
FEW_DATES = 3  # spread over at least this many dates,
SLIP = 5  # or changing one this many times. Less is a correction, which intervals must allow for.
FEW_VINTAGES = 6  # Until there are this many, nothing is known of a habit.
LARGEST_UNDOING = 3  # times. A bound far above all of today's values would only hide the chart, and the flag must do.
REPAIRED_WITHIN = 3  # vintages
REBASED = 0.15  # Months and quarters are revised wholesale every year. A jump must also resize their past by this much.
SIGNED = 4  # times that, for changes and growth rates, which no new base resizes
WHOLE_PAST = 0.75  # of the dates must move alike, for a jump to be a rescaling and not late reports


@dataclass(frozen=True)
class Jumps:
    found: Bools  # (S, V)
    excess: Floats  # (S, V, A) the change beyond the usual, on the log scale; 0 in other vintages
    is_dump: Bools  # (S, V) it added cases to recent dates, and did not move the whole past
    change: Floats  # (S, V) of the values' sum, as a share of what they were

    @classmethod
    def of(cls, releases: Releases, offset: Floats, is_ignored: Bools) -> "Jumps":
        offset, are_counts = offset[:, None, None], releases.triangle.settings.kind != "value"
        counted = releases.is_followed & ~is_ignored
        moved = np.where(counted[:, :, None], to_log(releases.after, offset) - to_log(releases.before, offset), np.nan)
        gaps = np.diff(releases.days, prepend=releases.days[0] - 1)[:, None]
        stretch = np.maximum(gaps / np.median(gaps), 1)  # After skipped days, more is to be expected.
        excess = np.nan_to_num(moved - quantile_of(moved, 0.5, axis=1)[:, None])
        surplus = np.nan_to_num(releases.after - from_log(to_log(releases.after, offset) - excess, offset))

        sizes = np.abs(np.nan_to_num([releases.before, releases.after]))
        dates = np.isfinite(moved).sum(axis=2)
        level = divide(sizes.sum(axis=3).max(axis=0), dates, 0)
        size = divide(np.abs(surplus).sum(axis=2), level * stretch[:, 0])
        own = quantile_of(size, HABIT)
        habit = np.fmax(own, quantile_of(size.reshape(1, -1), 0.5))[:, None]
        is_moved = np.abs(surplus) > 0.1 * np.abs(surplus).max(axis=2, keepdims=True)
        is_more_than_a_correction = (is_moved.sum(axis=2) >= FEW_DATES) | (np.abs(excess).max(axis=2) > np.log(SLIP))
        found = (size > np.maximum(TIMES_HABIT * habit, MATERIAL)) & is_more_than_a_correction
        found &= np.isfinite(size).sum(axis=1, keepdims=True) >= FEW_VINTAGES
        if releases.triangle.is_slow:
            before, after = (np.where(np.isfinite(moved), one, 0).sum(axis=2) for one in sizes)
            least = REBASED * np.where(crosses_zero(releases.triangle), SIGNED, 1)[:, None]
            found &= np.abs(after - before) > least * before
        if are_counts:
            found &= np.abs(surplus).sum(axis=2) > DEVIATIONS * np.sqrt(level + 1)

        middle = quantile_of(np.where(np.isfinite(moved), excess, np.nan), 0.5)[:, :, None]
        alike = (np.abs(excess - middle) < np.abs(middle) / 2).sum(axis=2)
        is_dump = found & are_counts & (surplus.sum(axis=2) > 0) & (alike < WHOLE_PAST * dates)
        change = divide(surplus.sum(axis=2), np.abs(np.nan_to_num(releases.after) - surplus).sum(axis=2), 0)
        return cls(found, excess * found[:, :, None], is_dump, change)

    def repaired(self, s: int, v: int) -> int | None:
        """The vintage whose jump this one takes back, if there is one."""
        for earlier in range(v - 1, max(v - 1 - REPAIRED_WITHIN, -1), -1):
            there, back = np.log(np.maximum(1 + self.change[s, [earlier, v]], 1e-9))
            if self.found[s, v] and self.found[s, earlier] and abs(there + back) < abs(there) / 3:
                return earlier
        return None

    def undoing(self, is_recent: Bools) -> Floats:
        """(S,) the factor that takes back a recent dump, or today's rescaling, and 1 where there is neither.

        New dates may not be given a dump's surplus, and a rescaling may be a slip that tomorrow repairs.
        """
        newest = self.found.shape[1] - 1
        is_new = [self.repaired(s, newest) is None for s in range(len(self.found))]
        in_doubt = self.is_dump & is_recent
        in_doubt[:, -1] = self.found[:, -1] & is_new
        factor = 1 / np.maximum(1 + self.change * in_doubt, 1e-6).prod(axis=1)
        return np.where(factor > LARGEST_UNDOING, 1, factor)

    def spliced(self, releases: Releases, values: Floats, offset: Floats) -> Floats:
        """(S, T, K) each jump is carried back into the vintages before it, as if the values had always been so.

        Today's values stay as they are, and the steps between vintages become ordinary ones.
        """
        values = values.copy()
        for s in np.flatnonzero(self.found.any(axis=1)):
            shift = np.zeros(values.shape[1:])
            v, age = np.nonzero(self.excess[s])
            np.add.at(shift, (releases.t[v, age], releases.k[v, age]), self.excess[s, v, age])
            later = shift[:, ::-1].cumsum(axis=1)[:, ::-1] - shift
            moved = from_log(to_log(values[s], offset[s]) + later, offset[s])
            moved = moved if (values[s] < 0).any() else np.maximum(moved, 0)
            values[s] = np.where(np.abs(later) > 1e-9, moved, values[s])
        return values
