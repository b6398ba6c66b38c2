"""The weekday Beta prior that steadies fractions with small denominators."""

import numpy as np
from scipy.optimize import least_squares
from scipy.special import betainc

from lagcast.core.arrays import Floats
from lagcast.core.calendar import weekday
from lagcast.core.triangle import Triangle
from lagcast.methods.quantile.covariates import calendar_columns, week_average
from lagcast.numerics.solver import Problem, solve

LEVELS = np.array([0.1, 0.25, 0.5, 0.75, 0.9])
FIRST_GUESS = 1, 100  # added to the numerator and the denominator, so that every fraction has a log
MIN_ROWS = 10


def fit(triangle: Triangle) -> Floats:
    """(S, 2, weekdays) alpha and alpha + beta. They are 0, which adds nothing, where there is no prior."""
    settings = triangle.settings
    pseudo_counts = np.zeros((len(triangle.series), 2, 7))
    if settings.kind != "fraction" or not settings.beta_prior:
        return pseudo_counts
    share = np.minimum((triangle.parts[0] + FIRST_GUESS[0]) / (triangle.parts[1] + FIRST_GUESS[1]), 0.999)
    average, targets = week_average(triangle, share), share[:, :, settings.target_lag - settings.min_lag]
    known = triangle.observed & np.isfinite(share + targets[:, :, None]) & (triangle.lags < settings.target_lag)
    for s, usable in enumerate(known):
        t, k = np.nonzero(usable & (usable.cumsum(axis=1) <= 7 // settings.step))  # each date's first week of reports
        if len(t) < MIN_ROWS:
            continue
        x = np.column_stack([calendar_columns(triangle, t, k), np.log(average[s, t, k])])
        problem = Problem.standardised(x, np.log(targets[s, t]), np.ones(len(t)), 0.1)
        predicted = x @ solve(problem, LEVELS, settings.solver).T
        days = weekday(triangle.references[t])
        typical = max(float(np.median(triangle.parts[1, s, t, settings.target_lag - settings.min_lag])), 1)
        for day in np.unique(days):
            alpha, beta = matching_beta(np.sort(np.exp(predicted[days == day].mean(axis=0))), LEVELS)
            # A prior that outweighed a finished date's own denominator would erase the signal.
            pseudo_counts[s, :, day] = np.array([alpha, alpha + beta]) * min(1, typical / (alpha + beta))
    return pseudo_counts


def matching_beta(quantiles: Floats, levels: Floats) -> tuple[float, float]:
    """The alpha and beta whose distribution function is closest to `levels` at `quantiles`."""
    quantiles = np.clip(quantiles, 1e-9, 1 - 1e-9)
    mean, spread = quantiles.mean(), max(quantiles.var(), 1e-12)
    size = np.clip(mean * (1 - mean) / spread, 1, 1e7)
    start = np.log([mean * size, (1 - mean) * size])
    solution = least_squares(lambda logs: betainc(*np.exp(logs), quantiles) - levels, start, bounds=(-25, 20))
    alpha, beta = np.exp(solution.x)
    return float(alpha), float(beta)
