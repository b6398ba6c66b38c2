"""The range that a series' history supports. It is the last guard, and the methods should seldom need it."""

from typing import NamedTuple

import numpy as np

from lagcast.core.arrays import Bools, Floats
from lagcast.core.delay_prior import curves_for
from lagcast.core.triangle import Triangle

MAX_TIMES_LARGEST = 12
"""Times the largest value that a series has had. Growth that large would already show in its older dates."""


class Bounds(NamedTuple):
    """Each is (S,)."""

    low: Floats
    high: Floats
    only_rises: Bools  # a count that has never been revised down

    @classmethod
    def of(cls, triangle: Triangle, window: int) -> "Bounds":
        kind, values = triangle.settings.kind, triangle.values
        least, most = (end.reduce(values, axis=(1, 2), initial=0) for end in (np.fmin, np.fmax))
        high = MAX_TIMES_LARGEST * (window * np.maximum(most, -least) + (kind == "count"))
        has_fallen = np.asarray((values[:, :, 1:] < values[:, :, :-1]).any(axis=(1, 2)))
        if triangle.leans_on_prior:  # Its own record is too short to show that it never falls.
            prior = triangle.settings.delay_prior or ()
            has_fallen |= [any(curve.can_fall for curve in curves_for(prior, *key, "value")) for key in triangle.series]
        low = np.where(least < 0, -high, 0)  # A value that has never been negative is not predicted to be.
        return cls(low, np.ones(len(high)) if kind == "fraction" else high, ~has_fallen & (kind == "count"))

    def limits(self, reported: Floats) -> tuple[Floats, Floats]:
        """(S, cells, 1) the least and the most that (S, cells) reports can become."""
        low = np.where(self.only_rises[:, None], np.nan_to_num(reported), self.low[:, None])
        return low[..., None], np.maximum(self.high[:, None], low)[..., None]

    def is_reached(self, quantiles: Floats) -> Bools:
        """(S, cells) whether any of (S, cells, levels) is at the last bound, as rounded. A bound of 0 is no such."""
        high = self.high[:, None]
        return (np.abs(quantiles).max(axis=2) >= (1 - 1e-6) * high) & (high > 0)
