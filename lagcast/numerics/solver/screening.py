"""Solving a level from few rows, once its neighbour is solved (Chernozhukov, Fernández-Val and Melly, 2022).

A row that lies far above the neighbour's fit will lie above this one too, so its loss is linear. All such rows can be
added up into one, and likewise those far below. If each does end up on its side, the solution is that of all rows.
"""

import numpy as np

from lagcast.core.arrays import Floats, Ints
from lagcast.numerics.compiled import compiled
from lagcast.numerics.solver.linear_algebra import padded, times, transposed_times

WIDTH = 4.0  # standard errors of the move between two levels, within which a row is kept
ROUNDS = 4  # of putting back the rows that ended up on the wrong side
WORTHWHILE = 0.6  # of the rows. A problem that keeps more is solved whole.
SAMPLED = 200  # rows, whose residuals place the edges of the band


@compiled
def leverage(x: Floats, factor: Floats) -> Floats:
    """(n,) the root of `x' (X'X)^-1 x`: how far each row's fit moves with the coefficients."""
    solved, total = x.copy(), np.full(x.shape[1], 1e-300)
    for j in range(len(x)):
        row = solved[j]
        for k in range(j):
            earlier, share = solved[k], factor[j, k]
            for i in range(len(row)):
                row[i] -= share * earlier[i]
        for i in range(len(row)):
            row[i] *= factor[j, j]
            total[i] += row[i] ** 2
    return np.sqrt(total)


@compiled
def sides(x: Floats, y: Floats, rows: int, reach: Floats, b: Floats, solved: float, level: float) -> Floats:
    """(n,) 1 for a row that will lie above the fit, -1 for one below, and 0 for one that is kept, as penalties are."""
    distance, side = np.empty(len(y)), np.zeros(len(y))
    times(x, b, distance)
    for i in range(rows):
        distance[i] = (y[i] - distance[i]) / reach[i]
    sample = np.sort(distance[: rows : rows // SAMPLED + 1])
    band = WIDTH * np.sqrt(abs(level - solved) * len(b) / rows)
    low, high = int((level - band) * len(sample)), int((level + band) * len(sample))
    rounding = 1e-6 * (sample[-1] - sample[0])  # Rows that lie on the fit, as unrevised ones do, are all kept or none.
    lowest = sample[low] - rounding if low > 0 else -np.inf
    highest = sample[high] + rounding if high < len(sample) else np.inf
    for i in range(rows):
        side[i] = (distance[i] > highest) - (distance[i] < lowest)
    return side


@compiled
def reduced(x: Floats, y: Floats, tau: Floats, side: Floats, kept: Ints) -> tuple[Floats, Floats, Floats]:
    """The kept rows, then the sum of those below, and the sum of those above."""
    size = padded(len(kept) + 2)
    few_x, few_y, few_tau = np.zeros((len(x), size)), np.zeros(size), np.full(size, tau[0])
    member, total = np.empty(len(y)), np.empty(len(x))
    for n, i in enumerate(kept):
        few_y[n], few_tau[n] = y[i], tau[i]
    for j in range(len(x)):
        for n, i in enumerate(kept):
            few_x[j, n] = x[j, i]
    for n, sign in ((len(kept), -1), (len(kept) + 1, 1)):
        response = 0.0
        for i in range(len(y)):
            member[i] = side[i] == sign
            response += member[i] * y[i]
        transposed_times(x, member, total)
        for j in range(len(x)):
            few_x[j, n] = total[j]
        few_y[n] = response
    return few_x, few_y, few_tau


@compiled
def mend(x: Floats, y: Floats, b: Floats, side: Floats, tolerance: float) -> bool:
    """Whether the rows lie on their sides. Those that do not are kept from now on."""
    fit, wrong, size = np.empty(len(y)), 0.0, 0.0
    times(x, b, fit)
    for i in range(len(y)):
        miss = max(side[i] * (fit[i] - y[i]), 0.0)
        wrong, size = wrong + miss, size + abs(fit[i] - y[i])
        side[i] = 0.0 if miss > 0 else side[i]
    return wrong <= 0.01 * tolerance * size
