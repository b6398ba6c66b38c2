"""The regression of a curve's change, and of its error's size, pooled over series and horizons and held by priors."""

from typing import NamedTuple

import numpy as np

from lagcast.core.arrays import Bools, Floats, Ints, filled
from lagcast.curve.covariates import MEAN_ABSOLUTE_SCORE, TERMS, Covariates
from lagcast.curve.panel import Panel
from lagcast.curve.trend import OVERLAP, slope_allowance

TRAINING_HORIZONS = (1, 2, 3, 6)
WARM_UP = 2  # steps, before which the filter has no slope
CORRELATION = 0.1  # between the errors of two series at one step. It keeps many series from counting as many seasons.
HUBER = 1.5  # mean absolute errors, beyond which an error counts by its size and not by its square
LARGEST_ERROR = 5  # times the expected one. A larger one widens the intervals no more.
ROUNDS = 3
SPREAD_TERMS = {"constant": (0.05, 0.3), "horizon": (-0.2, 0.1), "volatility": (0.45, 0.05), "rise": (0.8, 0.05)}
"""The mean and the standard deviation of each one's prior."""


class Regression(NamedTuple):
    coefficients: Floats  # by TERMS
    spread: Floats  # by SPREAD_TERMS

    @classmethod
    def prior(cls) -> "Regression":
        return cls(np.array([term.mean for term in TERMS.values()]), np.array([*SPREAD_TERMS.values()])[:, 0])

    @classmethod
    def fit(cls, panel: Panel, covariates: Covariates) -> "Regression":
        """One phase of one wave says little of the next. So with under a year, the coefficients stay near the prior."""
        rows = _Rows.of(panel, covariates)
        if not rows.is_known.any():
            return cls.prior()
        coefficients = _fit_change(rows, cls.prior())
        coefficients += covariates.youth[-1] * (cls.prior().coefficients - coefficients)
        return cls(
            coefficients, _fit_spread(rows, np.abs(rows.change - rows.design @ coefficients), cls.prior().spread)
        )

    def predict(self, covariates: Covariates, horizon: int) -> tuple[Floats, Floats]:
        """(S,) from the newest step: the median of the curve's log, and its variance without the noise of one value.

        A few quiet months say little of how far a signal can move. So the variance starts at twice what they suggest.
        """
        t = np.array([covariates.own.level.shape[1] - 1])
        median = covariates.level[:, t] + covariates.design(t, horizon) @ self.coefficients
        variance, spread_design = _course(covariates, t, horizon)
        variance *= np.exp(2 * spread_design @ self.spread) * (1 + covariates.youth[-1])
        return median[:, 0], variance[:, 0]


class _Rows(NamedTuple):
    """Arrays are (S, cases, ...), where a case is an origin and a horizon. Unknown rows hold zeros and ones."""

    is_known: Bools
    change: Floats
    design: Floats
    noise: Floats
    course: Floats
    spread_design: Floats

    @classmethod
    def of(cls, panel: Panel, covariates: Covariates) -> "_Rows":
        def at(horizon: int) -> tuple[Floats, ...]:
            has_begun = np.isfinite(panel.logs).cumsum(axis=1) > WARM_UP
            change = np.where(has_begun & np.isfinite(panel.logs), -covariates.level, np.nan)[:, :-horizon]
            change += panel.logs[:, horizon:]
            t = np.flatnonzero(np.isfinite(change).any(axis=0))
            return change[:, t], covariates.design(t, horizon), panel.chance[:, t], *_course(covariates, t, horizon)

        change, design, noise, course, spread_design = (
            np.concatenate(parts, axis=1) for parts in zip(*map(at, TRAINING_HORIZONS), strict=True)
        )
        is_known = np.isfinite(change)
        return cls(is_known, filled(change), design, noise, np.where(is_known, course, 1), filled(spread_design))

    def variance(self, spread: Floats) -> Floats:
        return self.noise + self.course * np.exp(2 * self.spread_design @ spread)


def _course(covariates: Covariates, t: Ints, horizon: int) -> tuple[Floats, Floats]:
    """(S, origins) the variance that the filters expect of the curve, and the SPREAD_TERMS that scale it."""
    of_level = (covariates.common.variance[:, t] + covariates.own.variance[:, t]) * slope_allowance(horizon)
    variance = of_level + sum(process.variance(horizon) for process in covariates.processes)
    terms = 1, np.log(horizon), np.log(covariates.volatility[:, t]), np.maximum(covariates.common.slope[:, t], 0)
    return variance, np.stack([np.broadcast_to(term, variance.shape) for term in terms], axis=-1)


def _fit_change(rows: _Rows, prior: Regression) -> Floats:
    """The posterior mode under Huber's loss, by reweighted least squares, with a random effect for each case."""
    deviation = np.sqrt(rows.variance(prior.spread))
    x, y = rows.design / deviation[..., None], rows.change / deviation
    precision = np.diag([term.deviation**-2 for term in TERMS.values()])
    coefficients = prior.coefficients
    for _ in range(ROUNDS):
        errors = np.abs(y - x @ coefficients)
        typical = (errors[rows.is_known].sum() + MEAN_ABSOLUTE_SCORE * OVERLAP) / (rows.is_known.sum() + OVERLAP)
        weights = rows.is_known * HUBER * typical / np.maximum(errors, HUBER * typical) / OVERLAP
        weighted = x * weights[..., None]
        sums, shared = weighted.sum(axis=0), CORRELATION / (1 - CORRELATION + CORRELATION * weights.sum(axis=0))
        xx = np.tensordot(weighted, x, axes=([0, 1], [0, 1])) - (sums.T * shared) @ sums
        xy = np.tensordot(weighted, y, axes=([0, 1], [0, 1])) - (sums.T * shared) @ (weights * y).sum(axis=0)
        variance = (1 - CORRELATION) * (typical / MEAN_ABSOLUTE_SCORE) ** 2
        coefficients = np.linalg.solve(xx / variance + precision, xy / variance + precision @ prior.coefficients)
    return np.asarray(coefficients)


def _fit_spread(rows: _Rows, errors: Floats, prior: Floats) -> Floats:
    """A gamma regression of the absolute errors, by Fisher's scoring."""
    precision, spread = np.diag([deviation**-2 for _, deviation in SPREAD_TERMS.values()]), prior
    weights = rows.is_known / (1 + CORRELATION * np.maximum(rows.is_known.sum(axis=0) - 1, 0)) / (OVERLAP / 2)
    for _ in range(ROUNDS):
        variance = rows.variance(spread)
        gradient = (rows.spread_design * (1 - rows.noise / variance)[..., None]).reshape(-1, len(prior))
        ratios = np.minimum(errors / np.sqrt(variance) / MEAN_ABSOLUTE_SCORE, LARGEST_ERROR)
        weighted = gradient.T * weights.ravel()
        score = weighted @ (ratios.ravel() - 1) - precision @ (spread - prior)
        spread = spread + np.linalg.solve(weighted @ gradient + precision, score)
    return spread
