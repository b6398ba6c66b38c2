"""A block's series as the model is given them: date by date, corrected where they are still open."""

from dataclasses import dataclass, replace

import numpy as np

from lagcast.core.arrays import Floats, Ints, last_true
from lagcast.core.calendar import holidays, weekday
from lagcast.core.signal import Settings
from lagcast.curve.weekdays import WEEK

WEEKS_IN_A_YEAR = 365.2425 / WEEK


@dataclass(frozen=True)
class Curves:
    """The values of D consecutive dates, each summed over the window."""

    settings: Settings
    window: int
    dates: Ints  # (D,)
    values: Floats  # (S, D) NaN where nothing has been published. An open date has its nowcast's median.
    paths: Floats | None = None  # (N, S, R) of the newest R dates

    @property
    def origins(self) -> Ints:
        """(S,) the position of each series' newest value, or -1."""
        return last_true(np.isfinite(self.values))

    @property
    def are_counts(self) -> bool:
        return self.settings.kind == "count"

    @property
    def dates_in_a_step(self) -> int:
        return WEEK if self.settings.cadence == "day" else 1

    @property
    def has_weekdays(self) -> bool:
        """Otherwise each value stands for a whole step, as a sum over seven days does."""
        return self.window < self.dates_in_a_step

    @property
    def steps_in_a_year(self) -> float:
        return 12 / self.settings.months if self.settings.months else WEEKS_IN_A_YEAR

    def up_to(self, position: int) -> "Curves":
        """Without the dates after that one."""
        dropped = len(self.dates) - 1 - position
        kept = 0 if self.paths is None else self.paths.shape[-1] - dropped
        paths = self.paths[..., :kept] if self.paths is not None and kept > 0 else None
        return replace(self, dates=self.dates[: position + 1], values=self.values[:, : position + 1], paths=paths)

    def only(self, positions: Ints) -> "Curves":
        paths = None if self.paths is None else self.paths[:, positions]
        return replace(self, values=self.values[positions], paths=paths)

    def steps_after(self, dates: Ints) -> Floats:
        """How far each date lies after its last one."""
        return (self.settings.periods(dates) - self.settings.periods(self.dates[-1])) / self.dates_in_a_step

    def kinds_of_day(self, dates: Ints) -> Floats:
        """(8, D) each date's share of each weekday, and last that of holidays among the days of its window."""
        days = dates[:, None] - np.arange(self.window)
        holiday = np.isin(days, holidays(self.settings.country, days.min(), days.max())).mean(axis=1)
        return np.vstack([(weekday(dates) == np.arange(WEEK)[:, None]) * (1 - holiday), holiday])

    def holidays(self, first: int, last: int) -> Floats:
        """The public holidays in each week, where week 0 ends on its last date. Weekdays have a pattern instead."""
        ends = self.dates[-1] + WEEK * np.arange(first - 1, last + 1)
        country = None if self.has_weekdays or self.settings.months else self.settings.country
        days = np.sort(holidays(country, int(ends[0]), int(ends[-1])))
        return np.diff(np.searchsorted(days, ends, side="right")).astype(float)
