"""Weighing a nowcast against the curve. Quantiles are (S, cells, LEVELS) on the log scale."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from lagcast.calibration import distributions
from lagcast.calibration.stacking import weight_grid
from lagcast.core.arrays import Bools, Floats, filled, in_quadrature, pinball
from lagcast.core.quantiles import LEVELS, MEDIAN, QUARTILES
from lagcast.methods.auto.curve_prior import CurvePrior
from lagcast.methods.auto.weighting import SCORED_LEVELS, Cells
from lagcast.methods.ladder.calibration import scaled

DEGREES_OF_FREEDOM = 4  # of the prior, which is Student's t, since a curve can turn
SHAPE = stdtrit(DEGREES_OF_FREEDOM, LEVELS)
PRIOR_WEIGHT = 0.3  # The members know part of the same evidence, so the prior's density seldom counts in full.
OUTLIER_SHARE = 0.02  # of all reports, that are out of line for whatever reason
RETURN_CHANCES = {"under": 0.5, "over": 0.1}  # that a young one returns to the curve, before any such has been seen
OLD_RETURN_SHARE = 0.2  # of that chance, for an older one
PRIOR_OUTLIERS = 2  # that those chances count for


def weight(quantiles: Floats, prior: CurvePrior, cells: Cells, outcomes: Floats) -> Floats:
    """(S, cells) the power of the prior's density, from 0 to 1. It is learned as the members' weights are."""
    past, density = quantiles[:, cells.past], _density(quantiles, prior)[:, cells.past]
    powers, levels = weight_grid(2)[:, 1].tolist(), LEVELS[SCORED_LEVELS]
    tried = distributions.reweighted(past, np.array([density**power for power in powers]), levels)
    loss = filled(pinball(tried, levels, outcomes).sum(axis=-1))
    return cells.stacked(loss, outcomes, np.array([1 - PRIOR_WEIGHT, PRIOR_WEIGHT]))[..., 1]


def posterior(quantiles: Floats, prior: CurvePrior, power: Floats) -> Floats:
    """The nowcast times the prior. Where the nowcast is narrow, the prior is flat across it and changes nothing."""
    weighed = distributions.reweighted(quantiles, _density(quantiles, prior) ** power[..., None])
    return no_wider_than_a_forecast(weighed, prior)


def no_wider_than_a_forecast(quantiles: Floats, prior: CurvePrior) -> Floats:
    """A report cannot leave more doubt than there would be without it. So a tail ends where the prior's would.

    The members learn their outer levels from a few incidents, often of far smaller values. Here the prior is moved out
    to the nowcast's median and widened by its quartiles, so that only such a tail is cut, and never a surprise.
    """
    low, high = (quantiles[..., level] for level in QUARTILES)
    reach = scaled(SHAPE[MEDIAN + 1 :], in_quadrature(prior.spread, high - low)[..., None])
    median, centre = quantiles[..., MEDIAN, None], prior.centre[..., None]
    least, most = np.minimum(median, centre) - reach[..., ::-1], np.maximum(median, centre) + reach
    return np.concatenate(
        [np.maximum(quantiles[..., :MEDIAN], least), median, np.minimum(quantiles[..., MEDIAN + 1 :], most)], axis=-1
    )


def _density(quantiles: Floats, prior: CurvePrior) -> Floats:
    z = (distributions.midpoints(quantiles) - prior.centre[..., None]) / prior.spread[..., None]
    return (1 + z**2 / DEGREES_OF_FREEDOM) ** (-(DEGREES_OF_FREEDOM + 1) / 2)


class Departures(NamedTuple):
    """How far each nowcast lies from the curve. Each is (S, cells)."""

    gap: Floats  # its median less the prior's centre
    outlier_chance: Floats  # that this is more than the noise of both

    @classmethod
    def of(cls, quantiles: Floats, prior: CurvePrior, is_judged: Bools) -> "Departures":
        """An outlier's gap is taken to be exponential with a mean of 1, and any other to be normal."""
        gap = quantiles[..., MEDIAN] - prior.centre
        spread = np.where(is_judged, in_quadrature(prior.spread, distributions.spread(quantiles)), np.inf)
        as_outlier = OUTLIER_SHARE * np.exp(-np.abs(gap)) / 2 * np.isfinite(spread)
        as_noise = (1 - OUTLIER_SHARE) * np.exp(-((gap / spread) ** 2) / 2) / spread / np.sqrt(2 * np.pi)
        return cls(gap, as_outlier / (as_outlier + as_noise + 1e-300))


def return_chance(departures: Departures, prior: CurvePrior, cells: Cells, reports: Floats, outcomes: Floats) -> Floats:
    """(S, cells) that a report is an outlier, and will be revised most of the way back to the curve.

    It is how often earlier outliers of its age and side did, in its block and then in its series. The prior fades where
    reports are hardly ever revised.
    """
    past, chance = np.s_[:, cells.past], np.zeros(reports.shape)
    has_returned = np.abs(outcomes - prior.centre[past]) < np.abs(departures.gap[past]) / 2
    has_returned |= (outcomes - prior.centre[past]) * departures.gap[past] < 0
    for is_age, age_share in zip(cells.ages, (1, OLD_RETURN_SHARE), strict=True):
        is_scored = np.isfinite(outcomes) & is_age[cells.past]
        revised = ((np.abs(outcomes - reports[past]) > 1e-6)[is_scored].sum() + 0.5) / (is_scored.sum() + 1)
        for side, is_side in {"under": departures.gap < 0, "over": departures.gap > 0}.items():
            outliers = departures.outlier_chance[past] * (is_scored & is_side[past])
            seen, returned = outliers.sum(axis=1), (outliers * has_returned).sum(axis=1)
            at_first = RETURN_CHANCES[side] * age_share * min(2 * revised, 1)
            of_block = (returned.sum() + PRIOR_OUTLIERS * at_first) / (seen.sum() + PRIOR_OUTLIERS)
            of_series = (returned + PRIOR_OUTLIERS * of_block) / (seen + PRIOR_OUTLIERS)
            chance += departures.outlier_chance * of_series[:, None] * (is_age & is_side)
    return chance


def with_returns(quantiles: Floats, prior: CurvePrior, departures: Departures, chance: Floats) -> Floats:
    """Mixed, by that chance, with what the curve alone would say. A return never takes a value further from it."""
    some, result = chance > LEVELS[0] / 10, quantiles.copy()  # A smaller chance hardly moves even the outermost level.
    own, is_under = quantiles[some], departures.gap[some, None] < 0
    of_curve = prior.centre[some, None] + scaled(SHAPE, prior.spread[some, None])
    if some.any():
        returned = np.where(is_under, np.maximum(of_curve, own), np.minimum(of_curve, own))
        result[some] = distributions.mixture(own, returned, chance[some])
    return result
