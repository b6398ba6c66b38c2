"""Calibrating each level: it is served from the level that has held its share of the earlier reports' outcomes."""

import numpy as np
from scipy.special import ndtr

from lagcast.calibration import distributions
from lagcast.core.arrays import Bools, Floats, filled
from lagcast.core.quantiles import LEVELS, MEDIAN, normal_scores, widen_tails
from lagcast.methods.auto.weighting import Cells
from lagcast.methods.ladder.calibration import DEFAULT_WIDTH
from lagcast.methods.ladder.noise import COLD_START_DAYS
from lagcast.numerics.scale import from_log, to_log

TAIL_FACTOR = 1.15  # of the 95% interval. Few of the rare, late revisions have yet been seen.


def calibrated(quantiles: Floats, cells: Cells) -> Floats:
    """(S, R, LEVELS) for today, from (S, cells, LEVELS) on the log scale.

    In a history's first days the members allow for the cold start themselves, and their earlier misses are not typical.
    """
    if cells.triangle.as_of - cells.triangle.first_report.min() < COLD_START_DAYS:
        return cells.of_today(quantiles)
    past, random, median = quantiles[:, cells.past], np.random.default_rng(0), quantiles[..., MEDIAN, None]
    # An open date's median would make its earlier nowcasts look better than they are. A draw does not.
    outcomes = cells.outcomes(distributions.at(quantiles, random.random(median.shape))[:, cells.today, 0])
    ranks = randomised_pit(past, filled(outcomes), cells, random)
    # A wide interval has more at stake.
    weight = (distributions.spread(past) + 1e-9) * cells.earlier.sampling_weight

    def levels_by(is_used: Bools, default: Floats) -> Floats:
        learned = holding_levels(ranks[is_used], weight[is_used]) if is_used.any() else LEVELS
        odds = cells.evidence(is_used)
        return (default + odds * learned) / (1 + odds)

    unchecked = ndtr(DEFAULT_WIDTH * normal_scores(LEVELS))  # Lack of evidence widens.
    # On this scale a long tail is stretched by a factor, and not raised to a power.
    today = cells.of_today(np.sinh(quantiles - median))
    for is_age in cells.ages:
        # The members have seen the targets that are in sample. Those can show an interval too narrow, but not too wide.
        is_used, rows = np.isfinite(outcomes) & is_age[cells.past], is_age[cells.today]
        both = levels_by(is_used, unchecked), levels_by(is_used & ~cells.is_in_sample, LEVELS)
        today[:, rows] = distributions.at(today[:, rows], np.where(LEVELS < 0.5, np.minimum(*both), np.maximum(*both)))
    return cells.of_today(median) + np.arcsinh(widen_tails(today, TAIL_FACTOR))


def randomised_pit(quantiles: Floats, outcomes: Floats, cells: Cells, random: np.random.Generator) -> Floats:
    """(S, cells) the level at which each outcome fell. A tie is broken at random (Czado, Gneiting and Held, 2009).

    A count ties with all that rounds to it. Otherwise a report that stands would count as inside every interval.
    """
    ends = outcomes[..., None] + np.array([-1e-6, 1e-6])
    if cells.triangle.settings.kind == "count":
        offset = cells.offset[:, None, None]
        ends = to_log(np.round(from_log(outcomes[..., None], offset)) + np.array([-0.5, 0.5]), offset)
    low, high = np.moveaxis(distributions.cdf(quantiles, ends), -1, 0)
    return np.asarray(low + random.random(low.shape) * (high - low))


def holding_levels(ranks: Floats, weight: Floats) -> Floats:
    """(LEVELS,) the weighted quantiles of the ranks, made symmetric.

    So only the width changes. The members have already learned from the same misses which way to move.
    """
    order = np.argsort(ranks)
    below = (weight[order].cumsum() - weight[order] / 2) / weight.sum()
    levels = np.interp(LEVELS, below, ranks[order])
    return (levels + 1 - levels[::-1]) / 2
