"""Arithmetic on distributions that are given by their quantiles, (..., LEVELS), and are uniform between them.

Equal quantiles are a point mass, as at a report that will probably stand. Every function here keeps that.
"""

import numpy as np

from lagcast.core.arrays import Floats
from lagcast.core.quantiles import LEVELS
from lagcast.numerics.compiled import compiled

EDGES = np.array([0, *LEVELS, 1])  # the levels of `_knots`


def _knots(quantiles: Floats) -> Floats:
    """(..., EDGES) with ends. The outermost 1% on each side is spread twice as far as the 1.5% before it."""
    ends = 3 * quantiles[..., [0, -1]] - 2 * quantiles[..., [1, -2]]
    return np.concatenate([ends[..., :1], quantiles, ends[..., 1:]], axis=-1)


def _rows(*arrays: Floats) -> list[Floats]:
    """Each as (rows, last axis), after broadcasting the other axes."""
    shape = np.broadcast_shapes(*(array.shape[:-1] for array in arrays))
    whole = (np.broadcast_to(array, (*shape, array.shape[-1])) for array in arrays)
    return [np.array(array, dtype=float, order="C").reshape(-1, array.shape[-1]) for array in whole]


def spread(quantiles: Floats) -> Floats:
    """(...) the standard deviation of a normal distribution with the same 90% interval."""
    return (quantiles[..., -3] - quantiles[..., 2]) / 3.3


def midpoints(quantiles: Floats) -> Floats:
    """(..., LEVELS + 1) of the stretches between the quantiles, and beyond them."""
    knots = _knots(quantiles)
    return (knots[..., 1:] + knots[..., :-1]) / 2


def reweighted(quantiles: Floats, weights: Floats) -> Floats:
    """The distribution times a density, whose values at the `midpoints` are `weights`."""
    mass = (np.diff(EDGES) * weights).cumsum(axis=-1)
    cumulative = np.concatenate([np.zeros_like(mass[..., :1]), mass / mass[..., -1:]], axis=-1)
    return _interpolated(*_rows(LEVELS, cumulative, _knots(quantiles)), False).reshape(quantiles.shape)


def at(quantiles: Floats, levels: Floats) -> Floats:
    """(..., n) the quantiles at those (..., n) levels."""
    return _interpolated(*_rows(levels, EDGES, _knots(quantiles)), False).reshape(
        *quantiles.shape[:-1], levels.shape[-1]
    )


def cdf(quantiles: Floats, x: Floats) -> Floats:
    """(..., n) the chance of at most `x`."""
    return _interpolated(*_rows(x, _knots(quantiles), EDGES), True).reshape(x.shape)


def mixture(first: Floats, second: Floats, chance: Floats) -> Floats:
    """Of a value that follows `second` with that (...) chance, and `first` otherwise."""
    knots = np.sort(np.concatenate([_knots(first), _knots(second)], axis=-1))
    points = knots.repeat(2, axis=-1)
    points[..., ::2] = np.nextafter(knots, -np.inf)  # just before each, in case it is a point mass
    cumulative = (1 - chance[..., None]) * cdf(first, points) + chance[..., None] * cdf(second, points)
    rising = np.maximum.accumulate(cumulative, axis=-1)
    return _interpolated(*_rows(LEVELS, rising, knots.repeat(2, axis=-1)), False).reshape(first.shape)


@compiled
def _interpolated(wanted: Floats, x: Floats, y: Floats, is_right_continuous: bool) -> Floats:
    """`np.interp` for each row, where `x` may repeat."""
    result, last = np.empty(wanted.shape), x.shape[1] - 1
    for row in range(len(wanted)):
        above = 0
        for n, point in enumerate(wanted[row]):
            above = above if n and point >= wanted[row, n - 1] else 0
            while above <= last and (x[row, above] < point or (is_right_continuous and x[row, above] == point)):
                above += 1
            if above == 0 or above > last:
                result[row, n] = y[row, min(above, last)]
            else:
                share = (point - x[row, above - 1]) / (x[row, above] - x[row, above - 1])
                result[row, n] = y[row, above - 1] + share * (y[row, above] - y[row, above - 1])
    return result
