"""GraphGen: join each node to those whose backfill sequences have been most like its own, and to its companions."""

import numpy as np

from lagcast.core.arrays import Floats, Ints, divide
from lagcast.methods.b2f.panel import Panel, partners
from lagcast.numerics import dtw

EDGES_PER_NODE = 3  # the paper's c
DATES, MIN_STEPS = 16, 5
UNRELATED = 2.0  # the distance of two nodes that never had a sequence on the same date. All others are at most 1.


def edges(panel: Panel) -> Ints:
    """(2, edges) each pair once.

    The paper takes the closest pairs overall, which leaves most nodes with none. Here each node picks its own.
    """
    count = len(panel.nodes)
    if count < 2:
        return np.empty((2, 0), np.int64)
    apart = distances(panel)
    np.fill_diagonal(apart, np.inf)
    in_turn = (np.arange(count)[:, None] + np.arange(count)) % count  # so that ties do not all go to the first node
    order = np.argsort(np.take_along_axis(apart, in_turn, axis=1), kind="stable")[:, : min(EDGES_PER_NODE, count - 1)]
    nearest = np.take_along_axis(in_turn, order, axis=1)
    alike = np.array([np.arange(count).repeat(nearest.shape[1]), nearest.ravel()])
    return np.unique(np.sort(np.hstack([alike, partners(panel.nodes)]), axis=0), axis=1)


def distances(panel: Panel) -> Floats:
    """(N, N) summed over the dates on which both have a sequence, and divided by how much the two were revised.

    Otherwise the series that are revised least would be everyone's neighbours.
    """
    count, triangle, steps = len(panel.nodes), panel.triangle, panel.scaling.steps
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
            total[np.ix_(present, present)] += dtw.distances(revisions)
            size[np.ix_(present, present)] += np.add.outer(*[np.linalg.norm(revisions, axis=1)] * 2) + 1e-12
    return divide(total, size, UNRELATED).round(6)
