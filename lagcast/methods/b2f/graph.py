"""GraphGen: join the nodes whose backfill sequences have been most alike."""

import numpy as np
from dtaidistance import dtw

from lagcast.core.arrays import Ints
from lagcast.methods.b2f.panel import Panel

EDGES_PER_NODE = 3  # the paper's c
DATES, MIN_STEPS = 16, 5


def edges(panel: Panel) -> Ints:
    """(2, edges) each pair once.

    A pair's distance is summed over the dates on which both have a sequence, and divided by how much the two were
    revised on them. Otherwise the series that are revised least would take every edge.
    """
    count, triangle, steps = len(panel.nodes), panel.triangle, panel.scaling.steps
    if count < 2:
        return np.empty((2, 0), np.int64)
    reached = (triangle.reports[:, steps] <= triangle.as_of).sum(axis=1)
    long_enough = np.flatnonzero(reached >= min(MIN_STEPS, len(steps)))
    total, size = np.zeros((2, count, count))
    for t in long_enough[:: -1 if triangle.settings.step > 1 else -3][:DATES]:
        sequences = panel.logs[:, t, steps[: reached[t]]].astype(float)
        sequences[np.nan_to_num(sequences).cumsum(axis=1) == 0] = np.nan  # Growth from 0 only tells the size.
        present = np.flatnonzero(np.isfinite(sequences[:, -1]) & (np.isfinite(sequences).sum(axis=1) > 1))
        if len(present) > 1:
            sequences = sequences[present]
            first = np.take_along_axis(sequences, np.isfinite(sequences).argmax(axis=1)[:, None], axis=1)
            revisions = np.where(np.isnan(sequences), first, sequences) - sequences[:, -1:]
            total[np.ix_(present, present)] += dtw.distance_matrix(revisions, use_c=True, parallel=False)
            size[np.ix_(present, present)] += np.add.outer(*[np.linalg.norm(revisions, axis=1)] * 2)
    a, b = np.nonzero(np.triu(size, 1))
    closest = np.argsort(total[a, b] / size[a, b], kind="stable")[: EDGES_PER_NODE * count]
    return np.array([a[closest], b[closest]])
