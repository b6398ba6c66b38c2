"""Which way a series is going: its newest week against the one before. docs/trends.md has the definitions."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from lagcast.core.arrays import Floats, Ints

Category = Literal["rising", "likely_rising", "no_clear_change", "likely_falling", "falling", "cannot_tell"]
RtMethod = Literal["renewal", "growth_rate"]

QUANTITIES = ("newest", "before", "change", "growth_rate")
SURE, LIKELY = 0.9, 0.75  # chances of a direction
DEFAULT_LEVELS = "0.025,0.25,0.5,0.75,0.975"


@dataclass(frozen=True)
class Trend:
    start: int | None = None  # the first and the last reference date of the newest week; None if there are no two
    end: int | None = None
    reported: tuple[float, float] = (np.nan, np.nan)  # the newest week and the one before
    quantiles: Floats | None = None  # (QUANTITIES, LEVELS); the growth rate is for a day, and NaN across zero
    p_rising: float | None = None
    reason: str | None = None  # why there is no `p_rising`
    rt_method: RtMethod | None = None
    rt_dates: Ints = field(default_factory=lambda: np.empty(0, np.int64))  # (D,) the last is `end`
    rt: Floats = field(default_factory=lambda: np.empty((0, 0)))  # (D, LEVELS)

    @property
    def category(self) -> Category:
        if (chance := self.p_rising) is None:
            return "cannot_tell"
        if (confidence := max(chance, round(1 - chance, 6))) < LIKELY:
            return "no_clear_change"
        if chance > 0.5:
            return "rising" if confidence >= SURE else "likely_rising"
        return "falling" if confidence >= SURE else "likely_falling"

    def days_to(self, factor: float) -> float | None:
        """Until it would have grown or shrunk that many times at its median rate, if that is its likely direction."""
        if self.quantiles is None or self.category in ("cannot_tell", "no_clear_change"):
            return None
        rate = self.quantiles[-1, self.quantiles.shape[1] // 2]
        return round(float(np.log(factor) / rate), 1) if rate * np.log(factor) > 0 else None
