"""How far each member is trusted, by how mixtures of them have done on the checks."""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from lagcast.core.arrays import Bools, Floats, Ints, filled
from lagcast.numerics.compiled import compiled

GRID_STEPS = 4  # Mixtures are tried in quarters. Averaging the winners gives the shares in between.
BOOTSTRAP_DRAWS = 40
SERIES_SHARE = 0.4  # the share of a series' evidence that is its own. The rest is the block's.
LOSS_FLOOR = 0.03  # of the block's loss. A series' own losses below this are all as good as none.
IN_SAMPLE_SHARE = (
    0.2  # the share of the evidence that comes from finished dates. They are older, and the models have seen them.
)
PRIOR_PENALTY = (
    1.0  # the log loss that a mixture pays for its squared distance from the prior, over the number of series
)


class Evidence(NamedTuple):
    """Each is (checks,)."""

    dates: Ints
    weight: Floats
    is_in_sample: Bools


@cache
def weight_grid(members: int) -> Floats:
    """(mixtures, members) every way to share the weight."""
    return (
        np.array([parts for parts in product(range(GRID_STEPS + 1), repeat=members) if sum(parts) == GRID_STEPS])
        / GRID_STEPS
    )


def pinball_losses(quantiles: Floats, levels: Floats, outcomes: Floats) -> Floats:
    """(mixtures, S, checks) pinball losses, from members' (members, S, checks, levels). No outcome costs nothing."""
    misses = filled(np.moveaxis(quantiles - outcomes[..., None], 3, 0)).reshape(len(levels), len(quantiles), -1)
    shares = weight_grid(len(quantiles))
    return _pinball_of_mixtures(misses, shares, levels).reshape(len(shares), *outcomes.shape)


@compiled
def _pinball_of_mixtures(misses: Floats, shares: Floats, levels: Floats) -> Floats:
    """(mixtures, cells) from (levels, members, cells) quantiles less their outcomes."""
    total, mixed = np.zeros((len(shares), misses.shape[2])), np.empty(misses.shape[2])
    for q, level in enumerate(levels):
        for mixture, loss in enumerate(total):
            mixed[:] = 0.0
            for member in np.flatnonzero(shares[mixture]):
                share, miss = shares[mixture, member], misses[q, member]
                for cell in range(len(mixed)):
                    mixed[cell] += share * miss[cell]
            for cell in range(len(mixed)):
                loss[cell] += max(mixed[cell], 0.0) - level * mixed[cell]
    return total


def fit_weights(loss: Floats, evidence: Evidence, prior: Floats) -> Floats:
    """(S, members) the best mixture, averaged over random reweightings of the dates.

    A mixture that wins by luck wins only some of these, so weak evidence gives weights in between.
    """
    distinct, date = np.unique(evidence.dates, return_inverse=True)
    luck = evidence.weight[:, None] * np.random.default_rng(0).exponential(size=(len(distinct), BOOTSTRAP_DRAWS))[date]
    tried, is_in_sample = weight_grid(len(prior)), evidence.is_in_sample[:, None]
    score = (1 - IN_SAMPLE_SHARE) * _log_loss(loss @ (luck * ~is_in_sample)) + IN_SAMPLE_SHARE * _log_loss(
        loss @ (luck * is_in_sample)
    )
    score += PRIOR_PENALTY / loss.shape[1] * ((tried - prior) ** 2).sum(axis=1)[:, None, None]
    is_best = score <= score.min(axis=0) + 1e-7
    return np.tensordot((is_best / is_best.sum(axis=0)).mean(axis=2), tried, (0, 0))


def _log_loss(own: Floats) -> Floats:
    """(mixtures, S, draws). On the log scale, a series that is never revised can outvote a block that often is."""
    block = own.mean(axis=1, keepdims=True) + 1e-9
    return SERIES_SHARE * np.log(np.maximum(own, 0) + LOSS_FLOOR * block.min(axis=0)) + (1 - SERIES_SHARE) * np.log(
        block
    )
