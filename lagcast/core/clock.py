"""Months and quarters, as the methods see them: weeks of seven ticks.

A triangle needs periods of equal length. So each month or quarter is cut into seven ticks, which take the place of
days, and every method then treats it as it treats a week. For days and weeks, a tick is a day.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lagcast.core.arrays import Ints
from lagcast.core.calendar import month_start
from lagcast.core.revisions.history import History, Rows, pack
from lagcast.core.signal import Settings

TICKS = 7
MEAN_MONTH = 365.25 / 12


@dataclass(frozen=True)
class Clock:
    settings: Settings

    @cached_property
    def inner(self) -> Settings:
        """The settings in ticks. Its target lag is the shortest at which every open date is still open."""
        if not (settings := self.settings).months:
            return settings
        starts = month_start(settings.months * np.arange(48))
        target_lag = int((self.ticks(starts + settings.target_lag - 1) - self.ticks(starts)).max()) + 1
        retrain = max(round(settings.retrain_days / self.days_in_a_tick), 1)
        changes = {"cadence": "week", "target_lag": target_lag, "retrain_days": retrain, "country": None}
        return settings.model_copy(update=changes)

    @property
    def days_in_a_tick(self) -> float:
        return self.settings.months * MEAN_MONTH / TICKS if self.settings.months else 1

    def ticks(self, days: Ints | int) -> Ints:
        if not self.settings.months:
            return np.asarray(days)
        start, end = self.settings.shifted(days, 0), self.settings.shifted(days, 1)
        return TICKS * self.settings.periods(days) + TICKS * (days - start) // (end - start)

    def days(self, ticks: Ints | int) -> Ints:
        """The first day of each tick, which for a reference date is that date."""
        if not self.settings.months:
            return np.asarray(ticks)
        period, part = np.divmod(ticks, TICKS)
        start, end = self.settings.shifted(0, period), self.settings.shifted(0, period + 1)
        return np.asarray(start - (start - end) * part // TICKS)

    def span(self, ticks: int) -> int:
        """The most days that so many ticks can reach back from any day."""
        return (ticks + 1) * self.settings.step // TICKS + 1 if self.settings.months else ticks

    def lags(self, ticks: Ints | int) -> Ints:
        """The typical lags, in days, of reports that are so many ticks old."""
        return np.floor((np.asarray(ticks) + 0.5) * self.days_in_a_tick).astype(np.int64)

    def history(self, history: History, as_of: int) -> History:
        """What was out by a day, in ticks. Of several vintages in one tick, the last stands."""
        if not self.settings.months:
            return history
        history = history.only(history.known_on(as_of))
        rows = history.rows[history.rows.report <= as_of]
        reference, report = self.ticks(rows.reference), self.ticks(rows.report)
        # The target lag ends somewhere within a tick. What came after it is put into the next, so targets are exact.
        after_target = np.minimum(reference + self.inner.target_lag + 1, self.ticks(as_of))
        is_late = rows.report - rows.reference > self.settings.target_lag
        rows = Rows(rows.series, reference, np.where(is_late, np.maximum(report, after_target), report), rows.values)
        return replace(
            history,
            first_report=self.ticks(history.first_report),
            vintages=np.unique(self.ticks(history.vintages[history.vintages <= as_of])),
            anchor=0,
            rows=rows[np.diff(pack(rows.cells, rows.report), append=-1) != 0],
        )
