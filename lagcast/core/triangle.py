"""The reporting triangle: every cell's standing value at every lag, as known on one date."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from lagcast.core.arrays import Bools, Floats, Ints, divide, filled
from lagcast.core.clock import Clock
from lagcast.core.revisions.history import History
from lagcast.core.signal import SeriesKey, Settings

STRAY_GAPS = 0.01  # of the dates. So few that were skipped are mishaps, and no way of saying zero.
LONGEST_FOLLOWED_GAP = 14  # days between vintages
REPORTED_SHARE = 0.2  # of the dates. Until so many have had a report by some lag, that lag is too early for one.


@dataclass(frozen=True)
class Triangle:
    """Shapes use S series, T reference dates and K lags.

    Lags are in days for weekly signals too, so a release that slips by a day needs no special case.
    A value is NaN when it is unreported, withdrawn, or would be published after `as_of`. That last
    rule is what keeps methods from looking ahead: the future is not in the array.

    For months and quarters, `settings` and all dates and lags are in the ticks of `lagcast.core.clock`.
    """

    settings: Settings
    as_of: int
    series: tuple[SeriesKey, ...]
    first_report: Ints  # (S,)
    vintages: Ints  # up to as_of
    references: Ints  # (T,)
    parts: Floats  # (1, S, T, K), or (2, S, T, K) for numerator and denominator
    companions: dict[str, "Triangle"] = field(default_factory=dict)  # for the methods that read them
    ignored: Bools | None = None  # (S, vintages) where a vintage is no evidence about a series
    clock: Clock | None = None  # if it is counted in ticks
    published: Mapping[int, int] = field(default_factory=dict)  # the day of each vintage that is counted in ticks

    @classmethod
    def build(cls, history: History, settings: Settings, as_of: int, days: int, max_lag: int) -> "Triangle":
        """The reference dates of the last `days` days, followed from their first lag to `max_lag`. Those are ticks."""
        if settings.months:
            clock, vintages = Clock(settings), history.vintages[history.vintages <= as_of]
            in_ticks = cls.build(clock.history(history, as_of), clock.inner, int(clock.ticks(as_of)), days, max_lag)
            published = dict(zip(clock.ticks(vintages).tolist(), vintages.tolist(), strict=True))
            return replace(in_ticks, clock=clock, published=published)
        step, min_lag = settings.step, settings.min_lag
        history = history.only(history.known_on(as_of))
        first = as_of - days + (history.anchor - as_of + days) % step
        references = np.arange(first, as_of - min_lag + 1, step)
        rows = history.rows
        lag = rows.report - rows.reference
        used = (rows.reference >= first) & (rows.report <= as_of) & (lag <= max_lag)
        shape = len(history.series), len(references), max_lag - min_lag + 1
        place = ((rows.series * shape[1] + (rows.reference - first) // step) * shape[2] + (lag - min_lag))[used]

        # Rows are sorted, so a running maximum of row numbers carries each value forward to the next.
        standing = np.full(shape, -1, dtype=np.int32)
        standing.reshape(-1)[place] = np.arange(len(place), dtype=np.int32)
        np.maximum.accumulate(standing, axis=2, out=standing)
        standing[:, references[:, None] + np.arange(min_lag, max_lag + 1) > as_of] = -1
        values = np.pad(rows.values.compress(used, axis=0).T, ((0, 0), (0, 1)), constant_values=np.nan)
        if settings.kind != "value":
            values = np.maximum(values, 0)
        vintages = history.vintages[history.vintages <= as_of]
        parts = values.take(standing, axis=1)
        return cls(settings, as_of, history.series, history.first_report, vintages, references, parts)

    @property
    def is_slow(self) -> bool:
        """Whether its periods are months or quarters."""
        return self.clock is not None

    def ticks(self, days: Ints) -> Ints:
        return self.clock.ticks(days) if self.clock else days

    def day_of(self, vintage: int) -> int:
        """By the calendar, for a message."""
        return self.published.get(int(vintage), int(vintage))

    @property
    def lags(self) -> Ints:
        return self.settings.min_lag + np.arange(self.parts.shape[3])

    @cached_property
    def reports(self) -> Ints:
        """(T, K) the report date of each position."""
        return self.references[:, None] + self.lags

    @cached_property
    def values(self) -> Floats:
        """(S, T, K) the signal itself. A fraction is capped at 1, and is NaN while its denominator is 0."""
        if self.settings.kind == "fraction":
            return np.minimum(divide(self.parts[0], self.parts[1]), 1)
        return np.asarray(self.parts[0])

    @cached_property
    def zero_filled(self) -> Floats:
        """(S, T, K) `values`, with an unreported count as zero so far."""
        if self.settings.kind != "count":
            return self.values
        return np.where(np.isnan(self.values) & (self.reports <= self.as_of), 0, self.values)

    @cached_property
    def observed(self) -> Bools:
        """(S, T, K) whether a vintage came out that day. Elsewhere an unchanged value is no evidence."""
        is_observed = np.isin(self.reports, self.vintages) & (self.reports >= self.first_report[:, None, None])
        if self.ignored is not None and self.ignored.any():
            some, vintage = self.ignored.any(axis=1), np.searchsorted(self.vintages, self.reports)
            is_observed[some] &= ~self.ignored[some].take(vintage, axis=1, mode="clip")
        return is_observed

    @property
    def watched(self) -> Bools:
        """(S, T) whether a reference date was followed from its first week. Older ones arrived part-grown."""
        return self.references > self.first_report[:, None] - 7

    @property
    def targets(self) -> Floats:
        """(S, T) NaN until the target lag has passed."""
        return self.values[:, :, self.settings.target_lag - self.settings.min_lag]

    @cached_property
    def is_cut_short(self) -> Bools:
        """(T,) the dates whose target lag passed when a release was over a week overdue.

        Such a target is only the last report before a pause. That it stood is no evidence that such reports stand.
        """
        usual_gap = np.median(np.diff(self.vintages)) if len(self.vintages) > 1 else 0
        due = self.references + self.settings.target_lag
        last_release = self.vintages[np.maximum(np.searchsorted(self.vintages, due, side="right") - 1, 0)]
        return (due <= self.as_of) & (due - last_release > usual_gap + 7)

    def days_followed(self, days: Ints) -> Ints:
        """For how long vintages had been coming by each day. A pause shows next to nothing of delays, and is cut."""
        vintages = self.vintages[self.vintages >= self.first_report.min()]
        followed = np.minimum(np.diff(vintages, prepend=vintages[0]), LONGEST_FOLLOWED_GAP).cumsum()
        return followed[np.maximum(np.searchsorted(vintages, days, side="right") - 1, 0)]

    @cached_property
    def leans_on_prior(self) -> bool:
        """Whether there is a `delay_prior`, and fewer than a target lag of vintages."""
        if not (self.settings.delay_prior and self.series):
            return False
        return bool(self.days_followed(np.array([self.as_of]))[0] < self.settings.target_lag)

    @cached_property
    def open(self) -> Ints:
        """(R,) positions of the reference dates that are younger than the target lag."""
        return np.flatnonzero(self.as_of - self.references < self.settings.target_lag)

    @property
    def open_lags(self) -> Ints:
        """(R,) their lags."""
        return self.as_of - self.references[self.open]

    @cached_property
    def has_report(self) -> Bools:
        """(S, R) whether each open date has a value today."""
        return np.isfinite(self.open_diagonal(self.parts[0]))

    @cached_property
    def has_row(self) -> Bools:
        """(S, R) the open dates that are nowcast: those with a report, and for a count all that have begun."""
        has_begun = (self.open_lags >= 0) & (self.settings.kind == "count")
        return self.has_report | has_begun

    @cached_property
    def leaves_out_zeros(self) -> bool:
        """Whether a count has no row while it is zero, as in a table that was tallied from cases.

        Such a table often has a date while it lacks the one before, and it seldom states a zero.
        """
        if self.settings.kind != "count":
            return False
        is_absent, step = np.isnan(self.parts[0]), self.settings.step
        has_begun = (~is_absent.all(axis=2)).cumsum(axis=1)[:, :-1] > 0
        skipped = ((is_absent[:, :-1, step:] & ~is_absent[:, 1:, :-step]).any(axis=2) & has_begun).sum()
        return bool(skipped > max((self.parts[0] == 0).any(axis=2).sum(), STRAY_GAPS * has_begun.sum()))

    @cached_property
    def absence_is_zero(self) -> Bools:
        """(K,) the lags at which a count with no report is zero so far. At the others, it has not been published."""
        if not self.leaves_out_zeros:
            return np.zeros(len(self.lags), bool)
        has_report = np.isfinite(self.parts[0]).any(axis=0)
        could_have = self.observed.any(axis=0) & has_report.any(axis=1, keepdims=True)
        share = divide((has_report & could_have).sum(axis=0), could_have.sum(axis=0), 0)
        return np.logical_or.accumulate(share >= REPORTED_SHARE) & (self.lags >= 0)

    def open_diagonal(self, array: Floats) -> Floats:
        """(..., R) what a (..., T, K) array holds today for the open reference dates."""
        return array[..., self.open, self.open_lags - self.settings.min_lag]

    def latest_diagonal(self, array: Floats) -> Floats:
        """(..., T) the same for every date. One that is older than the last lag has what it held then."""
        lags = np.minimum(self.as_of - self.references - self.settings.min_lag, array.shape[-1] - 1)
        return array[..., np.arange(len(lags)), lags]

    def trailing(self, array: Floats | Bools, periods: int) -> Floats:
        """Sum a (..., T, K) array over trailing reference periods, all from one vintage, with NaN as 0.

        An earlier period is at a later lag, so the last `(periods - 1) * step` lags come out short.
        """
        each = array if array.dtype == bool else filled(np.asarray(array, dtype=float))
        total = each.astype(float)
        for back in range(1, periods):
            shift = back * self.settings.step
            total[..., back:, :-shift] += each[..., :-back, shift:]
        return total

    def summed(self, window: int) -> "Triangle":
        """The triangle of trailing sums. A sum is NaN only while all of its periods are."""
        if window == 1:
            return self
        anything = self.trailing(np.isfinite(self.parts[0]), window) > 0
        parts = np.where(anything, self.trailing(self.parts, window), np.nan)
        return replace(self, parts=parts[..., : -(window - 1) * self.settings.step])

    def earlier(self, as_of: int) -> "Triangle":
        """What was known of the same series on an earlier date."""
        count = int((self.references <= as_of - self.settings.min_lag).sum())
        parts = np.where(self.reports[:count] <= as_of, self.parts[:, :, :count], np.nan)
        vintages = self.vintages[self.vintages <= as_of]
        ignored = None if self.ignored is None else self.ignored[:, : len(vintages)]
        then = replace(self, as_of=as_of, vintages=vintages, references=self.references[:count], parts=parts)
        companions = {name: other.earlier(as_of) for name, other in self.companions.items()}
        return replace(then, ignored=ignored, companions=companions)

    def since(self, position: int) -> "Triangle":
        """Without the dates before that one."""
        if not position:
            return self
        return replace(self, references=self.references[position:], parts=self.parts[:, :, position:])

    def only(self, positions: Ints) -> "Triangle":
        series = tuple(self.series[i] for i in positions)
        first_report, ignored = self.first_report[positions], None if self.ignored is None else self.ignored[positions]
        return replace(self, series=series, first_report=first_report, parts=self.parts[:, positions], ignored=ignored)
