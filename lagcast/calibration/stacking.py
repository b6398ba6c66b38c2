"""Stacking: the weights whose quantile average of some members has done best on retrospective nowcasts.

Shapes use C candidates for the weights, S series, and the cells that were nowcast in retrospect.
"""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from lagcast.core.arrays import Bools, Floats, Ints, filled
from lagcast.numerics.compiled import compiled

GRID_STEPS = 4  # Weights are tried in quarters. Averaging the winners gives those in between.
BOOTSTRAP_DRAWS = 40
SERIES_SHARE = 0.3  # of a series' evidence, that is its own. The rest is the block's.
LOSS_FLOOR = 0.03  # of the block's loss. A series' own losses below this are all as good as none.
IN_SAMPLE_SHARE = 0.2  # of the evidence, that comes from finished dates. They are older, and the models have seen them.
PRIOR_PENALTY = 0.3  # on the squared distance from the prior weights, over the number of series


class Evidence(NamedTuple):
    """Each is (cells,)."""

    dates: Ints
    weight: Floats
    is_in_sample: Bools


@cache
def weight_grid(members: int) -> Floats:
    """(C, members) every way to share the weight."""
    every = product(range(GRID_STEPS + 1), repeat=members)
    return np.array([steps for steps in every if sum(steps) == GRID_STEPS]) / GRID_STEPS


def pinball_losses(quantiles: Floats, levels: Floats, outcomes: Floats) -> Floats:
    """(C, S, cells) summed over the levels, from (members, S, cells, levels). A cell with no outcome costs nothing."""
    misses = filled(np.moveaxis(quantiles - outcomes[..., None], 3, 0)).reshape(len(levels), len(quantiles), -1)
    grid = weight_grid(len(quantiles))
    return _pinball_of_averages(misses, grid, levels).reshape(len(grid), *outcomes.shape)


@compiled
def _pinball_of_averages(misses: Floats, grid: Floats, levels: Floats) -> Floats:
    """(C, cells) from (levels, members, cells) quantiles less their outcomes."""
    total, average = np.zeros((len(grid), misses.shape[2])), np.empty(misses.shape[2])
    for q, level in enumerate(levels):
        for candidate, loss in enumerate(total):
            average[:] = 0.0
            for member in np.flatnonzero(grid[candidate]):
                weight, miss = grid[candidate, member], misses[q, member]
                for cell in range(len(average)):
                    average[cell] += weight * miss[cell]
            for cell in range(len(average)):
                loss[cell] += max(average[cell], 0.0) - level * average[cell]
    return total


def fit_weights(loss: Floats, evidence: Evidence, prior: Floats) -> Floats:
    """(S, members) the best candidate, averaged over a Bayesian bootstrap of the dates (Rubin, 1981).

    One that wins by chance wins only some of the draws, so weak evidence gives weights in between.
    """
    distinct, date = np.unique(evidence.dates, return_inverse=True)
    bootstrap = np.random.default_rng(0).exponential(size=(len(distinct), BOOTSTRAP_DRAWS))
    cell_weights, is_in_sample = evidence.weight[:, None] * bootstrap[date], evidence.is_in_sample[:, None]
    out_of_sample = _log_pinball(loss @ (cell_weights * ~is_in_sample))
    in_sample = _log_pinball(loss @ (cell_weights * is_in_sample))
    grid = weight_grid(len(prior))
    penalty = PRIOR_PENALTY / loss.shape[1] * ((grid - prior) ** 2).sum(axis=1)
    score = (1 - IN_SAMPLE_SHARE) * out_of_sample + IN_SAMPLE_SHARE * in_sample + penalty[:, None, None]
    is_best = score <= score.min(axis=0) + 1e-7
    return np.tensordot((is_best / is_best.sum(axis=0)).mean(axis=2), grid, (0, 0))


def _log_pinball(own: Floats) -> Floats:
    """(C, S, draws). On the log scale, a series that is never revised can outvote a block that often is."""
    block = own.mean(axis=1, keepdims=True) + 1e-9
    floored = np.maximum(own, 0) + LOSS_FLOOR * block.min(axis=0)
    return SERIES_SHARE * np.log(floored) + (1 - SERIES_SHARE) * np.log(block)
