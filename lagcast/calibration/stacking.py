"""Stacking: the weights whose quantile average of some members has done best on retrospective nowcasts.

Shapes use C candidates for the weights, S series, and the cells that were nowcast in retrospect.
"""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from lagcast.core.arrays import Bools, Floats, Ints, filled, last_true
from lagcast.numerics.compiled import Floats1D, Floats2D, Floats3D, compiled, contiguous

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
    losses = np.zeros((len(grid), outcomes.size))
    _add_pinball_of_averages(*contiguous(misses, grid, levels), np.empty(outcomes.size), losses)
    return losses.reshape(len(grid), *outcomes.shape)


@compiled
def _add_pinball_of_averages(
    misses: Floats3D, grid: Floats2D, levels: Floats1D, average: Floats1D, losses: Floats2D
) -> None:
    """To (C, cells) `losses`, from (levels, members, cells) quantiles less their outcomes."""
    for q in range(len(levels)):
        for candidate in range(len(grid)):
            level, loss = levels[q], losses[candidate]
            for cell in range(len(average)):
                average[cell] = 0.0
            for member in range(grid.shape[1]):
                weight, miss = grid[candidate, member], misses[q, member]
                for cell in range(len(average) if weight else 0):
                    average[cell] += weight * miss[cell]
            for cell in range(len(average)):
                loss[cell] += max(average[cell], 0.0) - level * average[cell]


def fit_weights(loss: Floats, evidence: Evidence, prior: Floats) -> Floats:
    """(S, members) the best candidate, averaged over a Bayesian bootstrap of the dates (Rubin, 1981).

    One that wins by chance wins only some of the draws, so weak evidence gives weights in between.
    """
    distinct, date = np.unique(evidence.dates, return_inverse=True)
    bootstrap = np.random.default_rng(0).exponential(size=(len(distinct), BOOTSTRAP_DRAWS))
    cell_weights = evidence.weight[:, None] * bootstrap[date]

    def scored(is_used: Bools) -> Floats:
        used = slice(is_used.argmax(), last_true(is_used) + 1) if is_used.any() else slice(0)  # Dates are in order.
        sums = loss.reshape(len(loss) * loss.shape[1], -1)[:, used] @ (cell_weights * is_used[:, None])[used]
        return _log_pinball(sums.reshape(*loss.shape[:2], BOOTSTRAP_DRAWS))

    out_of_sample, in_sample = scored(~evidence.is_in_sample), scored(evidence.is_in_sample)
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
