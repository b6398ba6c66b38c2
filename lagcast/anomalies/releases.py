"""A triangle seen release by release: what each vintage did to each date."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lagcast.core.arrays import Bools, Floats, Ints
from lagcast.core.triangle import Triangle
from lagcast.numerics.compiled import Floats2D, Floats3D, compiled, subroutine

Cells = Annotated[NDArray[np.uint32], 3]
"""(V, 2, A) where in a series' flattened values each date is, before the vintage and after. Unsigned is quicker.

A date outside the triangle has the last place, which is always NaN, since it lies in the future.
"""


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
    t: Ints  # (V, A) the dates' positions in the triangle
    cells: Cells

    @classmethod
    def of(cls, triangle: Triangle, values: Floats) -> "Releases":
        step, lags = triangle.settings.step, values.shape[2]
        days = triangle.vintages[triangle.vintages >= triangle.reports[0, 0]]
        previous = np.append(triangle.vintages[:1] - lags, triangle.vintages[:-1])[len(triangle.vintages) - len(days) :]
        t = (days[:, None] - triangle.reports[0, 0]) // step - np.arange(math.ceil(lags / step))
        k = days[:, None] - triangle.reports[0, 0] - t * step
        both = np.stack([k - (days - previous)[:, None], k], axis=1)
        is_inside = ((t >= 0) & (k < lags))[:, None] & (both >= 0)
        cells = np.where(is_inside, t[:, None] * lags + both, values[0].size - 1).astype(np.uint32, order="C")
        return cls(triangle, values, days, np.maximum(t, 0), cells)

    @property
    def flat(self) -> Floats:
        """(S, T * K)"""
        return np.ascontiguousarray(self.values).reshape(len(self.values), -1)

    def at(self, s: Ints | int, v: Ints | int) -> tuple[Floats, Floats]:
        """(..., A) the values of some series before and after some vintages."""
        pairs = self.flat[np.asarray(s)[..., None, None], self.cells[v]]
        return pairs[..., 0, :], pairs[..., 1, :]

    @cached_property
    def tallies(self) -> Tallies:
        tallies = np.empty((len(Tallies._fields), len(self.values), len(self.days)))
        _tally(self.flat, self.cells, np.empty(self.cells.shape[1:]), tallies)
        return Tallies(*tallies)

    @cached_property
    def is_followed(self) -> Bools:
        """(S, V) whether the series had a vintage before. Its first brings a whole past, which is no news."""
        return self.days > self.triangle.first_report[:, None]

    @property
    def recent(self) -> Bools:
        """(V,) the vintages whose anomalies are still worth a flag: the last week's, and at least the last two."""
        return (self.days > self.days[-1] - 7) | (self.days >= self.days[-2:][0])


@subroutine
def gather(values: Floats, cells: Cells, out: Floats) -> None:
    """Fill (2, A) `out` with what one series' flattened values were before and after one vintage."""
    for when in range(2):
        for age in range(out.shape[1]):
            out[when, age] = values[cells[when, age]]


@compiled
def _tally(values: Floats2D, cells: Cells, pair: Floats2D, out: Floats3D) -> None:
    """Fill the fields of `Tallies`. `pair` is room for what `gather` gives."""
    befores, afters = pair[0], pair[1]
    for s in range(len(values)):
        for v in range(len(cells)):
            gather(values[s], cells[v], pair)
            had = has = lost = shrunk = new = first_reports = moved = 0.0
            for age in range(len(afters)):
                was_out, is_out = not np.isnan(befores[age]), not np.isnan(afters[age])
                before, after = befores[age] if was_out else 0.0, afters[age] if is_out else 0.0
                had, has, lost = had + (before != 0), has + (after != 0), lost + ((before != 0) & (after == 0))
                shrunk, new = shrunk + (abs(afters[age]) < abs(before) / 2), new + (is_out > was_out)
                first_reports, moved = first_reports + abs(after) * (before == 0), moved + abs(after - before)
            out[0, s, v], out[1, s, v], out[2, s, v], out[3, s, v] = had, has, lost, shrunk
            out[4, s, v], out[5, s, v], out[6, s, v] = new, first_reports, moved
