"""Signs that a feed does not suit its signal's settings. They show only over several releases, and then they last."""

from collections.abc import Iterable, Sequence
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np

from lagcast.anomalies import cadence
from lagcast.anomalies.cadence import WeeklyTotals
from lagcast.core.arrays import Floats, Ints, divide, locate, same_rows
from lagcast.core.revisions.history import Rows
from lagcast.core.revisions.log import EVER
from lagcast.core.signal import Settings
from lagcast.formats.reading.plausibility import Keys

DAYS = 7 * cadence.WEEKS  # of reference dates, that are read for weekly totals
MIN_RELEASES = 8  # A daily feed may restate its whole past once a week.
MAX_RELEASES = 15  # that are read. Two weeks of a daily feed are enough for small counts.
MAX_SHORT = 2  # of those, that may begin later than the window does, as when its oldest date has no row
MIN_CHANGES = 3  # at the last lag shown, to tell growth from a stray correction
UNSEEN = 0.01  # of a value: so much change between the last lag shown and the target lag is worth a warning
LEFT_OUT = 0.1  # of the values within a release's dates. A file that lacks more holds only the rows that changed.


class Misfit(NamedTuple):
    warning: str
    phrase: str  # that every warning of the same thing has
    since: int = EVER[0]  # A warning from before this report date was of something else.


def may_be_weekly(revisions: Rows, last: int, as_of: int, settings: Settings) -> Ints:
    """The series that are not plainly daily, from sorted revisions of only their newest dates up to `last`."""
    series, weekly = _weekly(revisions, last, as_of, settings)
    return series[weekly.is_possible]


def weekly_totals(revisions: Rows, last: int, as_of: int, keys: Keys, settings: Settings) -> Misfit | None:
    """For a daily signal, from the sorted revisions of the `DAYS` up to `last`."""
    series, weekly = _weekly(revisions, last, as_of, settings)
    if not len(positions := np.flatnonzero(weekly.is_weekly)):
        return None
    turned = np.where(weekly.was_daily, weekly.since, EVER[0])
    s = int(positions[turned[positions].argmax()])
    phrase, how = "The signal's cadence is day, but", "has turned weekly" if weekly.was_daily[s] else "is weekly"
    others = f" So it is with {len(positions) - 1:,} more series." if len(positions) > 1 else ""
    warning = (
        f"{phrase} {keys[series[s]]} {how}: {weekly.described(s)}.{others} "
        f"Nowcasts of its single days will mislead. {cadence.REMEDY}"
    )
    # A run is recognised only with its last needed total, so a warning before that was of another series.
    return Misfit(warning, phrase, int(turned[s]) + 7 * (cadence.MIN_TOTALS - 1))


def _weekly(revisions: Rows, last: int, as_of: int, settings: Settings) -> tuple[Ints, WeeklyTotals]:
    rows = revisions[np.flatnonzero((revisions.reference > last - DAYS) & (revisions.reference <= last))]
    rows = rows.standing(as_of)
    series, s = np.unique(rows.series, return_inverse=True)
    values = np.zeros((len(series), DAYS))
    values[s, rows.reference - last - 1] = rows.values[:, -1]
    return series, WeeklyTotals.of(values, last, settings.kind)


def rolling_window(releases: Iterable[Rows], settings: Settings) -> Misfit | None:
    """Releases that drop each date before the target lag, while it is still being revised.

    Each of `releases` has the totals that one report date spells out, sorted. They come newest first, and are read
    only for as long as they look like a window.
    """
    recent = _of_one_length(releases, settings)
    needed = MAX_RELEASES if settings.months else MIN_RELEASES  # Months and quarters are restated once a year.
    if len(recent) < needed or recent[0].reference.min() <= recent[needed - 1].reference.min():
        return None
    last_lag = max(_last_lag(release) for release in recent)
    revised = _Revised.of(recent)
    if revised.left_out > LEFT_OUT * (revised.unchanged + revised.changes.sum()):
        return None
    # Where every value changes, a file of changed rows looks like a window. But its changes have died away by its last
    # lag, so less is to come than half of what the average lag has brought.
    lags = len(np.unique(recent[0].reference))
    least = UNSEEN if revised.unchanged > revised.left_out else max(UNSEEN, 1 / lags / 2)
    if revised.extrapolated(settings.target_lag - last_lag) < least:
        return None
    phrase = f"the target_lag of {settings.target_lag} days is never seen"
    warning = (
        f"The last {len(recent)} releases show no date beyond a lag of {last_lag} days, where values still change, so "
        f"{phrase}. Nowcasts will miss the later revisions. Ask the source for releases that reach further back, or "
        f"set target_lag to {max(last_lag, 1)}."
    )
    return Misfit(warning, phrase)


def _last_lag(release: Rows) -> int:
    return int(release.report[0] - release.reference.min())


def _of_one_length(releases: Iterable[Rows], settings: Settings) -> list[Rows]:
    """While they end short of the target lag, and reach as far back from their own date, or from their newest one."""
    taken, lags, spans = list[Rows](), list[int](), list[int]()
    for release in islice(filter(len, releases), MAX_RELEASES):
        lags.append(_last_lag(release))
        spans.append(int(np.ptp(release.reference)))
        short = sum(lag <= max(lags) - settings.step for lag in lags), sum(span < max(spans) for span in spans)
        if lags[-1] + settings.step > settings.target_lag or min(short) > MAX_SHORT:
            break
        taken.append(release)
    return taken


class _Revised(NamedTuple):
    """What releases did to the values of the release before. A is a date's distance from their oldest, in days."""

    rates: Floats  # (A, parts) the change in a day, up or down, as a share of the values
    changes: Ints  # (A,) values that changed
    unchanged: int  # values that were stated again as they were
    left_out: int  # values that were not stated again, although the release has their date and their series

    @classmethod
    def of(cls, releases: Sequence[Rows]) -> "_Revised":
        shape = max(int(np.ptp(release.reference)) for release in releases) + 1, releases[0].values.shape[1]
        moved, exposure, changes = np.zeros(shape), np.zeros(shape), np.zeros(shape[0], np.int64)
        unchanged = left_out = 0
        for later, earlier in pairwise(releases):
            oldest, days = later.reference.min(), later.report[0] - earlier.report[0]
            at, is_restated = locate(later.cells, earlier.cells)
            is_covered = (earlier.reference >= oldest) & locate(later.series, earlier.series)[1]
            left_out += int((is_covered & ~is_restated).sum())
            before, after = earlier.values[is_restated], later.values[at[is_restated]]
            is_same, distance = same_rows(before, after), earlier.reference[is_restated] - oldest
            unchanged += int(is_same.sum())
            changes += np.bincount(distance[~is_same], minlength=shape[0])
            for part in range(shape[1]):
                moved[:, part] += np.bincount(distance, np.nan_to_num(np.abs(after - before)[:, part]), shape[0])
                exposure[:, part] += np.bincount(distance, np.nan_to_num(np.abs(after[:, part])) * days, shape[0])
        return cls(divide(moved, exposure), changes, unchanged, left_out)

    def extrapolated(self, days: int) -> float:
        """The share by which a value would change in so many more days.

        That is `rate * (decay + decay^2 + ... + decay^days)`, with the rate at the last lag shown, and its daily decay
        since the middle of the window.
        """
        if self.changes[0] < MIN_CHANGES:
            return 0
        distances = np.flatnonzero(np.isfinite(self.rates).any(axis=1))
        middle = distances[len(distances) // 2] if len(distances) else 0
        if not middle and not self.unchanged:  # A date's only revision may well be its last.
            return 0
        decay = np.minimum(divide(self.rates[0], self.rates[middle], 1), 1) ** (1 / max(middle, 1))
        return float(np.nan_to_num(self.rates[0] * (decay ** np.arange(1, days + 1)[:, None]).sum(axis=0)).max())
