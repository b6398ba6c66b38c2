"""Arithmetic on distributions that are given by their quantiles, (..., LEVELS), and are uniform between them.

Equal quantiles are a point mass, as at a report that will probably stand. Every function here keeps that.
"""

import numpy as np

from lagcast.core.arrays import Floats
from lagcast.core.quantiles import LEVELS
from lagcast.numerics.compiled import Floats2D, compiled

EDGES = np.array([0, *LEVELS, 1])  # the levels of `_knots`
MASS_BELOW = np.triu(np.diff(EDGES)[:, None] * np.ones(len(EDGES)), 1)  # of each stretch, that lies below each knot


def _knots(quantiles: Floats) -> Floats:
    """(..., EDGES) with ends. The outermost 1% on each side is spread twice as far as the 1.5% before it."""
    ends = 3 * quantiles[..., [0, -1]] - 2 * quantiles[..., [1, -2]]
    return np.concatenate([ends[..., :1], quantiles, ends[..., 1:]], axis=-1)


def _rows(array: Floats, shape: tuple[int, ...]) -> Floats:
    """As (rows, last axis), to be repeated in turn until they fill `shape`, as broadcasting would."""
    if array.shape[:-1] != shape[len(shape) + 1 - array.ndim :]:
        array = np.broadcast_to(array, (*shape, array.shape[-1]))
    return np.require(array, float, ("C", "W")).reshape(-1, array.shape[-1])


def spread(quantiles: Floats) -> Floats:
    """(...) the standard deviation of a normal distribution with the same 90% interval."""
    return (quantiles[..., -3] - quantiles[..., 2]) / 3.3


def midpoints(quantiles: Floats) -> Floats:
    """(..., LEVELS + 1) of the stretches between the quantiles, and beyond them."""
    knots = _knots(quantiles)
    return (knots[..., 1:] + knots[..., :-1]) / 2


def reweighted(quantiles: Floats, weights: Floats, levels: Floats = LEVELS) -> Floats:
    """The distribution times a density, whose values at the `midpoints` are `weights`."""
    mass = np.tensordot(weights, MASS_BELOW, 1)
    return _interpolated(levels, mass / mass[..., -1:], _knots(quantiles))


def at(quantiles: Floats, levels: Floats) -> Floats:
    """(..., n) the quantiles at those (..., n) levels."""
    return _interpolated(levels, EDGES, _knots(quantiles))


def cdf(quantiles: Floats, x: Floats) -> Floats:
    """(..., n) the chance of at most `x`."""
    return _interpolated(x, _knots(quantiles), EDGES, is_right_continuous=True)


def mixture(first: Floats, second: Floats, chance: Floats) -> Floats:
    """Of a value that follows `second` with that (...) chance, and `first` otherwise."""
    parts = _knots(first), _knots(second)
    knots = np.sort(np.concatenate(parts, axis=-1))
    points = knots.repeat(2, axis=-1)
    cumulative = np.empty(points.shape)
    for side in (0, 1):  # just before each knot and at it, in case it is a point mass
        of_first, of_second = (_interpolated(knots, part, EDGES, bool(side)) for part in parts)
        cumulative[..., side::2] = (1 - chance[..., None]) * of_first + chance[..., None] * of_second
    return _interpolated(LEVELS, np.maximum.accumulate(cumulative, axis=-1), points)


def with_point_mass(quantiles: Floats, point: Floats, chance: float) -> Floats:
    """The `mixture` of a value that follows `quantiles` with that chance, and otherwise is the (..., 1) `point`."""
    is_low, is_high = chance >= LEVELS, 1 - chance < LEVELS
    below, above = at(quantiles, LEVELS[is_low] / chance), at(quantiles, (LEVELS[is_high] - (1 - chance)) / chance)
    result = point.repeat(len(LEVELS), axis=-1)
    result[..., is_low] = np.minimum(point, below)
    result[..., is_high] = np.maximum(result[..., is_high], above)
    return result


def _interpolated(wanted: Floats, x: Floats, y: Floats, is_right_continuous: bool = False) -> Floats:
    """`np.interp` along the last axis, where `x` may repeat."""
    shape = np.broadcast_shapes(wanted.shape[:-1], x.shape[:-1], y.shape[:-1])
    result = np.empty((*shape, wanted.shape[-1]))
    _interpolate(*(_rows(array, shape) for array in (wanted, x, y)), is_right_continuous, _rows(result, shape))
    return result


@compiled
def _interpolate(all_wanted: Floats2D, xs: Floats2D, ys: Floats2D, is_right_continuous: bool, result: Floats2D) -> None:
    last = xs.shape[1] - 1
    for row in range(len(result)):
        wanted, x, y, above = all_wanted[row % len(all_wanted)], xs[row % len(xs)], ys[row % len(ys)], 0
        for n in range(len(wanted)):
            point = wanted[n]
            above = above if n and point >= wanted[n - 1] else 0
            while above <= last and (x[above] < point or (is_right_continuous and x[above] == point)):
                above += 1
            if above == 0 or above > last:
                result[row, n] = y[min(above, last)]
            else:
                share = (point - x[above - 1]) / (x[above] - x[above - 1])
                result[row, n] = y[above - 1] + share * (y[above] - y[above - 1])
