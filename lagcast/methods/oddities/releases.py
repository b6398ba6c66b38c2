"""A triangle seen release by release: what each vintage did to each date."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lagcast.core.arrays import Bools, Floats, Ints
from lagcast.core.triangle import Triangle


@dataclass(frozen=True)
class Releases:
    """Arrays are (S, V, A): by series, vintage, and the date's age in periods. NaN is no value."""

    triangle: Triangle
    days: Ints  # (V,) the vintages since the triangle's first date
    t: Ints  # (V, A) positions in the triangle
    k: Ints
    before: Floats  # as the vintage before had it
    after: Floats

    @classmethod
    def of(cls, triangle: Triangle, values: Floats) -> "Releases":
        step, lags = triangle.settings.step, values.shape[2]
        days = triangle.vintages[triangle.vintages >= triangle.reports[0, 0]]
        previous = np.append(triangle.vintages[:1] - lags, triangle.vintages[:-1])[len(triangle.vintages) - len(days) :]
        t = (days[:, None] - triangle.reports[0, 0]) // step - np.arange(-(-lags // step))
        k = days[:, None] - triangle.reports[0, 0] - t * step
        earlier = k - (days - previous)[:, None]
        inside = (t >= 0) & (k < lags)
        t, k = np.where(inside, t, 0), np.where(inside, k, 0)
        after = np.where(inside, values[:, t, k], np.nan)
        before = np.where(inside & (earlier >= 0), values[:, t, np.clip(earlier, 0, lags - 1)], np.nan)
        return cls(triangle, days, t, k, before, after)

    @cached_property
    def is_followed(self) -> Bools:
        """(S, V) whether the series had a vintage before. Its first brings a whole past, which is no news."""
        return self.days > self.triangle.first_report[:, None]

    @cached_property
    def moved(self) -> Floats:
        """(S, V) how much each vintage changed, up or down, first reports included."""
        return np.abs(np.nan_to_num(self.after) - np.nan_to_num(self.before)).sum(axis=2)

    @property
    def recent(self) -> Bools:
        """(V,) the vintages whose oddities are still worth a flag: the last week's, and at least the last two."""
        return (self.days > self.days[-1] - 7) | (self.days >= self.days[-2:][0])


def quantile_of(values: Floats, level: float, axis: int = -1) -> Floats:
    """Of those that are not NaN, and NaN if all are. NumPy's own takes a Python call for each row."""
    ordered, count = np.sort(values, axis), np.isfinite(values).sum(axis, keepdims=True)
    place = level * np.maximum(count - 1, 0)
    low, high = (np.take_along_axis(ordered, end(place).astype(int), axis) for end in (np.floor, np.ceil))
    return np.squeeze(low + (high - low) * (place % 1), axis)
