"""What sample paths need beyond each series' quantiles. lagcast.sampling draws them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from lagcast.core.arrays import Floats, Ints
from lagcast.core.signal import SeriesKey

DECAY_RATES = (0.0, 0.5, 0.8, 0.95, 1.0)
"""An error is a sum of five AR(1) components. These are their correlations from one reference date to the next."""


class Dependence(NamedTuple):
    """How a series' errors go together, on the normal scale. The defaults serve until errors have been seen."""

    common: float = 0.3  # the share of their variance that all series have in common
    local: float = 0.3  # the share of the rest that the strata of its location have in common
    common_fades: tuple[float, ...] = (0.2, 0.2, 0.3, 0.2, 0.1)  # the common part's variance, by DECAY_RATES
    own_fades: tuple[float, ...] = (0.5, 0.2, 0.1, 0.1, 0.1)  # likewise the location's part, and the series' own

    @classmethod
    def of(cls, row: Floats) -> "Dependence":
        """From its twelve numbers in order."""
        common, local, *shares = row.tolist()
        return cls(common, local, tuple(shares[: len(DECAY_RATES)]), tuple(shares[len(DECAY_RATES) :]))


@dataclass(frozen=True)
class Onward:
    """How a series' paths run on after its `origin`, the newest date that has been published.

    On the normal scale, the error of a date `h` periods later has three independent parts. One is the path's own error
    in the week up to the origin. One is the course that the epidemic then takes, and the rest is that date's noise.
    """

    origin: int
    shares: Floats  # (H, 2) of the variance, for h = 1 to H: the share of the start, and that of the course
    common: float  # the share of the course's variance that all series have in common
    start_days: int = 7  # up to the origin, whose rows make the start. It is 1 if each row is a window's sum.


class Slope(NamedTuple):
    """Of the logs of a series' final values, over the five weeks around its newest. It follows Student's t(4)."""

    median: float
    common: float  # the scale of the error that all series share
    own: float  # and that of the rest

    @property
    def p_positive(self) -> float:
        t = self.median / max(math.hypot(self.common, self.own), 1e-12)
        return 0.5 + t * (t**2 + 6) / (2 * (t**2 + 4) ** 1.5)

    @classmethod
    def of_sum(cls, parts: Sequence["Slope"], shares: Floats) -> "Slope":
        """A sum grows at the mean of its parts' rates, weighted by their shares. Only their own errors average out."""
        medians, common, own = np.array(parts).T * shares
        return cls(float(medians.sum()), float(common.sum()), float(np.linalg.norm(own)))


@dataclass(frozen=True)
class Basis:
    """E settled dates come before a nowcast's R open ones, if a trend reaches back further than the target lag."""

    dependence: Dependence = field(default_factory=Dependence)
    settled_dates: Ints = field(default_factory=lambda: np.empty(0, np.int64))  # (E,)
    settled: Floats = field(default_factory=lambda: np.empty(0))  # (E,) their values
    denominators: Floats | None = None  # (2, E + R) of a fraction: as reported, and as expected at the target lag
    onward: Onward | None = None  # if it has rows, or a forecast, after its newest published date
    published: int | None = None  # that date. A sparse count may have no row for it, and mean zero.
    slope: Slope | None = None  # around it


@dataclass(frozen=True)
class Sum:
    """How a series' paths are made from other series'. Either it has `parts`, or it is `fitted_to` a total, or both."""

    parts: tuple[SeriesKey, ...] = ()
    rest: Floats = field(default_factory=lambda: np.empty(0))  # (E + R,) the mean remainder; NaN without all parts
    remainder: float = 0.0  # as a share of the total's reports: what is in none of the parts
    second_parts: tuple[SeriesKey, ...] = ()  # which divide the same total in another way
    adjusted: tuple[SeriesKey, ...] = ()  # those of the second parts that are moved, so that they add up too
    second_rest: Floats = field(default_factory=lambda: np.empty(0))  # (E + R,) the second parts' remainder
    fitted_to: SeriesKey | None = None  # the total among whose `adjusted` parts this series is
    note: str = ""  # how it was made, for users
    weeks: Floats | None = None  # (R, LEVELS) weekly sums of daily data, so that a chart need not draw the parts
