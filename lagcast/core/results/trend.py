"""Which way a series is going, and how high it is. docs/trends.md has the definitions."""

from dataclasses import dataclass, field
from typing import Literal, get_args

import numpy as np

from lagcast.core.arrays import Floats, Ints
from lagcast.core.results.levels import Thresholds

Category = Literal["rising", "likely_rising", "no_clear_change", "likely_falling", "falling", "cannot_tell"]
Direction = Literal["growing", "likely_growing", "not_changing", "likely_declining", "declining", "cannot_tell"]
RtMethod = Literal["renewal", "growth_rate"]

QUANTITIES = ("newest", "before", "change", "growth_rate")
SURE, LIKELY = 0.9, 0.75  # chances of a direction
DEFAULT_LEVELS = "0.025,0.25,0.5,0.75,0.975"


def grade(chance: float | None) -> int:
    """The position, in `Category` and in `Direction`, of the words for a chance of going up."""
    if chance is None:
        return 5
    against = round(1 - chance, 6)
    return 2 - (chance >= SURE) - (chance >= LIKELY) + (against >= LIKELY) + (against >= SURE)


@dataclass(frozen=True)
class Trend:
    start: int | None = None  # the first and the last reference date of the newest week; None if there are no two
    end: int | None = None
    reported: tuple[float, float] = (np.nan, np.nan)  # the newest week and the one before
    quantiles: Floats | None = None  # (QUANTITIES, LEVELS); the growth rate is for a day, and NaN across zero
    p_rising: float | None = None
    reason: str | None = None  # why there is no `p_rising` and no `p_growing`
    rt_method: RtMethod | None = None
    rt_dates: Ints = field(default_factory=lambda: np.empty(0, np.int64))  # (D,) the last is `end`
    rt: Floats = field(default_factory=lambda: np.empty((0, 0)))  # (D, LEVELS)
    p_growing: float | None = None
    published: int | None = None  # the series' newest date, also if that is too long ago for a trend
    thresholds: Thresholds | None = None  # if the signal has any

    @property
    def category(self) -> Category:
        return get_args(Category)[grade(self.p_rising)]

    @property
    def direction(self) -> Direction:
        return get_args(Direction)[grade(self.p_growing)]

    def days_to(self, factor: float) -> float | None:
        """Until it would have grown or shrunk that many times at its median rate, if that is its likely direction."""
        if self.quantiles is None or self.category in ("cannot_tell", "no_clear_change"):
            return None
        rate = self.quantiles[-1, self.quantiles.shape[1] // 2]
        return round(float(np.log(factor) / rate), 1) if rate * np.log(factor) > 0 else None
