"""A triangle seen release by release: what each vintage did to each date."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lagcast.core.arrays import Bools, Floats, Ints
from lagcast.core.triangle import Triangle
from lagcast.methods.compiled import compiled


class Tallies(NamedTuple):
    """Each is (S, V). A date has a value if that is neither missing nor zero."""

    had: Floats  # dates with a value before the vintage
    has: Floats  # and after it
    lost: Floats  # dates whose value it took
    shrunk: Floats  # dates whose value it more than halved
    new: Floats  # dates that it is the first to state, even as zero
    first_reports: Floats  # the sum of what it gave to dates that had no value
    moved: Floats  # the sum of its changes, up or down, first reports included


@dataclass(frozen=True)
class Releases:
    """Shapes use S series, V vintages and A ages of a date, in periods. NaN is no value."""

    triangle: Triangle
    values: Floats  # (S, T, K)
    days: Ints  # (V,) the vintages since the triangle's first date
    t: Ints  # (V, A) positions in the triangle
    k: Ints  # (V, A) negative where the date lies outside it
    earlier: Ints  # (V, A) the same for the vintage before

    @classmethod
    def of(cls, triangle: Triangle, values: Floats) -> "Releases":
        step, lags = triangle.settings.step, values.shape[2]
        days = triangle.vintages[triangle.vintages >= triangle.reports[0, 0]]
        previous = np.append(triangle.vintages[:1] - lags, triangle.vintages[:-1])[len(triangle.vintages) - len(days) :]
        t = (days[:, None] - triangle.reports[0, 0]) // step - np.arange(-(-lags // step))
        k = days[:, None] - triangle.reports[0, 0] - t * step
        k = np.where((t >= 0) & (k < lags), k, -1)
        earlier = np.maximum(k - (days - previous)[:, None], -1)
        return cls(triangle, np.ascontiguousarray(values), days, np.maximum(t, 0), k, earlier)

    def at(self, s: Ints | int, v: Ints | int) -> tuple[Floats, Floats]:
        """(..., A) the values of some series before and after some vintages."""
        series, t = np.asarray(s)[..., None], self.t[v]
        before, after = (np.where(k >= 0, self.values[series, t, k], np.nan) for k in (self.earlier[v], self.k[v]))
        return before, after

    @cached_property
    def tallies(self) -> Tallies:
        return Tallies(*_tallied(self.values, self.t, self.k, self.earlier))

    @cached_property
    def is_followed(self) -> Bools:
        """(S, V) whether the series had a vintage before. Its first brings a whole past, which is no news."""
        return self.days > self.triangle.first_report[:, None]

    @property
    def recent(self) -> Bools:
        """(V,) the vintages whose oddities are still worth a flag: the last week's, and at least the last two."""
        return (self.days > self.days[-1] - 7) | (self.days >= self.days[-2:][0])


@compiled
def gather(values: Floats, t: Ints, k: Ints, out: Floats) -> None:
    """Fill (A,) `out` from one series' (T, K) values."""
    for age in range(len(out)):
        out[age] = values[t[age], k[age]] if k[age] >= 0 else np.nan


@compiled
def _tallied(values: Floats, t: Ints, k: Ints, earlier: Ints) -> Floats:
    found, befores, afters = np.empty((7, len(values), len(t))), np.empty(t.shape[1]), np.empty(t.shape[1])
    for s in range(len(values)):
        for v in range(len(t)):
            gather(values[s], t[v], earlier[v], befores)
            gather(values[s], t[v], k[v], afters)
            had = has = lost = shrunk = new = first_reports = moved = 0.0
            for age in range(len(afters)):
                was_out, is_out = not np.isnan(befores[age]), not np.isnan(afters[age])
                before, after = befores[age] if was_out else 0.0, afters[age] if is_out else 0.0
                had, has, lost = had + (before != 0), has + (after != 0), lost + ((before != 0) & (after == 0))
                shrunk, new = shrunk + (abs(afters[age]) < abs(before) / 2), new + (is_out > was_out)
                first_reports, moved = first_reports + abs(after) * (before == 0), moved + abs(after - before)
            for number, total in enumerate((had, has, lost, shrunk, new, first_reports, moved)):
                found[number, s, v] = total
    return found


def quantile_of(values: Floats, level: float, axis: int = -1) -> Floats:
    """Of those that are not NaN, and NaN if all are. NumPy's own takes a Python call for each row."""
    ordered, count = np.sort(values, axis), np.isfinite(values).sum(axis, keepdims=True)
    place = level * np.maximum(count - 1, 0)
    low, high = (np.take_along_axis(ordered, end(place).astype(int), axis) for end in (np.floor, np.ceil))
    return np.squeeze(low + (high - low) * (place % 1), axis)
