"""How high a week is: named levels, and the chance of each. docs/levels.md has the definitions."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from lagcast.core.arrays import Floats, significant
from lagcast.core.quantiles import LEVELS

LOWEST_NAMES = ("low", "baseline")  # for what lies under the first stated threshold: the first that is not taken


class Thresholds(NamedTuple):
    """Each level but the lowest begins at a bound, in the unit of a trend's newest week."""

    names: tuple[str, ...] = ()  # from the lowest up; none if there is a `reason`
    bounds: tuple[float, ...] = ()  # one fewer
    per: float | None = None  # people, if the bounds are rates
    seasons: int | None = None  # how many past ones they come from, unless they were stated
    reason: str | None = None

    @classmethod
    def stated(cls, bounds: Mapping[str, float], per: float | None, is_signed: bool) -> "Thresholds":
        """From ascending bounds. One of zero names the lowest level, unless the values can be below that."""
        names, values = tuple(bounds), tuple(bounds.values())
        if values[0] == 0 and not is_signed:
            return cls(names, values[1:], per)
        lowest = next((name for name in LOWEST_NAMES if name not in map(str.lower, names)), f"below {names[0]}")
        return cls((lowest, *names), values, per)

    def times(self, factor: float) -> "Thresholds":
        return self._replace(bounds=tuple(significant(factor * np.array(self.bounds), 6).tolist()))

    def for_population(self, people: float | None) -> "Thresholds":
        """With rates as counts."""
        if self.per is None:
            return self
        if not people:
            return Thresholds(reason="The thresholds are rates, and the signal's places give it no population.")
        return self.times(people / self.per)._replace(per=None)

    def chances(self, quantiles: Floats, are_counts: bool) -> Floats:
        """(names,) for a week with those (LEVELS,) quantiles. As in the paths, none lies beyond the outermost two.

        A week that is exactly at a bound is in the level that begins there.
        """
        bounds = np.array(self.bounds)
        just_under = np.ceil(bounds) - 0.5 if are_counts else bounds - 1e-9 * np.abs(bounds) - 1e-12
        return np.diff([0, *np.interp(just_under, quantiles, LEVELS, left=0, right=1), 1])
