"""Dynamic time warping: how far apart two sequences are, if either may pause while the other goes on."""

import numpy as np

from lagcast.core.arrays import Floats
from lagcast.numerics.compiled import Floats1D, Floats2D, compiled


def distances(sequences: Floats) -> Floats:
    """(n, n) for (n, steps): the root of the least sum of squares along a path that never goes back."""
    count, steps = sequences.shape
    squares, across = np.zeros((count, count)), np.array(sequences.T, float, order="C")
    _warp(across, np.empty((steps + 1, count)), np.empty(count), squares)
    return np.sqrt(squares + squares.T)


@compiled
def _warp(across: Floats2D, cost: Floats2D, diagonal: Floats1D, squares: Floats2D) -> None:
    """Fill the lower triangle of `squares`, from (steps, n) sequences."""
    steps, count = across.shape
    for a in range(count):  # against all earlier ones at once, so that the innermost loop is vectorised
        for j in range(steps + 1):
            for b in range(a):
                cost[j, b] = np.inf
        for i in range(steps):
            own = across[i, a]
            for b in range(a):
                diagonal[b] = np.inf if i else 0.0
            for j in range(steps):
                for b in range(a):
                    least = min(diagonal[b], min(cost[j, b], cost[j + 1, b]))
                    diagonal[b] = cost[j + 1, b]
                    cost[j + 1, b] = least + (own - across[j, b]) ** 2
        for b in range(a):
            squares[a, b] = cost[steps, b]
