"""Dynamic time warping: how far apart two sequences are, if either may pause while the other goes on."""

import numpy as np

from lagcast.core.arrays import Floats
from lagcast.numerics.compiled import compiled


@compiled
def distances(sequences: Floats) -> Floats:
    """(n, n) for (n, steps): the root of the least sum of squares along a path that never goes back."""
    count, steps = sequences.shape
    distance, across = np.zeros((count, count)), np.ascontiguousarray(sequences.T)
    cost, diagonal = np.empty((steps + 1, count)), np.empty(count)
    for a in range(count):  # against all earlier ones at once, so that the innermost loop is vectorised
        cost[:] = np.inf
        for i in range(steps):
            diagonal[:] = np.inf if i else 0.0
            for j in range(steps):
                for b in range(a):
                    least = min(diagonal[b], min(cost[j, b], cost[j + 1, b]))
                    diagonal[b] = cost[j + 1, b]
                    cost[j + 1, b] = least + (sequences[a, i] - across[j, b]) ** 2
        distance[a, :a] = distance[:a, a] = np.sqrt(cost[steps, :a])
    return distance
