"""Solving a level from few rows, once its neighbour is solved (Chernozhukov, Fernández-Val and Melly, 2022).

A row that lies far above the neighbour's fit will lie above this one too, so its loss is linear. All such rows can be
added up into one, and likewise those far below. If each does end up on its side, the solution is that of all rows.
"""

import math

import numpy as np

from lagcast.core.arrays import Floats, Ints
from lagcast.numerics.solver.linear_algebra import padded

WIDTH = 4.0  # standard errors of the move between two levels, within which a row is kept
ROUNDS = 4  # of putting back the rows that ended up on the wrong side
WORTHWHILE = 0.6  # of the rows. A problem that keeps more is solved whole.
SAMPLED = 200  # rows, whose residuals place the edges of the band


def leverage(x: Floats, factor: Floats) -> Floats:
    """(n,) the root of `x' (X'X)^-1 x`: how far each row's fit moves with the coefficients."""
    solved = x.copy()
    for j in range(len(x)):
        solved[j] = (x[j] - factor[j, :j] @ solved[:j]) * factor[j, j]
    return np.sqrt(np.einsum("ji,ji->i", solved, solved) + 1e-300)


def sides(x: Floats, y: Floats, rows: int, reach: Floats, b: Floats, solved: float, level: float) -> Floats:
    """(n,) 1 for a row that will lie above the fit, -1 for one below, and 0 for one that is kept, as penalties are."""
    distance, side = ((y - b @ x) / reach)[:rows], np.zeros(len(y))
    sample = np.sort(distance[:: rows // SAMPLED + 1])
    band = WIDTH * math.sqrt(abs(level - solved) * len(b) / rows)
    low, high = int((level - band) * len(sample)), int((level + band) * len(sample))
    rounding = 1e-6 * (sample[-1] - sample[0])  # Rows that lie on the fit, as unrevised ones do, are all kept or none.
    if low > 0:
        side[:rows] -= distance < sample[low] - rounding
    if high < len(sample):
        side[:rows] += distance > sample[high] + rounding
    return side


def reduced(x: Floats, y: Floats, tau: Floats, side: Floats, kept: Ints) -> tuple[Floats, Floats, Floats]:
    """The kept rows, then the sum of those below, and the sum of those above."""
    count, size, members = len(kept), padded(len(kept) + 2), np.array([side < 0, side > 0], float).T
    few_x, few_y, few_tau = np.zeros((len(x), size)), np.zeros(size), np.full(size, tau[0])
    few_x[:, :count], few_y[:count], few_tau[:count] = x.take(kept, axis=1), y[kept], tau[kept]
    few_x[:, count : count + 2], few_y[count : count + 2] = x @ members, y @ members
    return few_x, few_y, few_tau


def mend(x: Floats, y: Floats, b: Floats, side: Floats, tolerance: float) -> bool:
    """Whether the rows lie on their sides. Those that do not are kept from now on."""
    above_response = b @ x - y
    miss = np.maximum(side * above_response, 0)
    side[miss > 0] = 0
    return bool(miss.sum() <= 0.01 * tolerance * np.abs(above_response).sum())
