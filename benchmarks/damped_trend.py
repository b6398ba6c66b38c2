"""A peer for the forecasts: Holt's damped trend on log(x + 1), with additive weekdays.

That is ETS(A,Ad,A) in Hyndman and Athanasopoulos, Forecasting: Principles and Practice, chapter 8.
"""

from itertools import product

import numpy as np

from lagcast.core.arrays import Floats
from lagcast.core.quantiles import LEVELS

ALPHAS, BETAS = (0.05, 0.1, 0.2, 0.35, 0.5, 0.75, 1), (0, 0.03, 0.1, 0.2, 0.4)  # A beta is a share of its alpha.
WEEKLY_PHIS, GAMMAS = (0.5, 0.7, 0.8, 0.9), (0.05, 0.15)


def forecast(values: Floats, horizons: int, cycle: int) -> Floats:
    """(S, horizons, LEVELS) after the (S, T) counts. `cycle` is 7 for days, and 1 for weeks.

    Each series takes the parameters with the least absolute error over its own past, at all of those horizons. Its
    quantiles are those of its errors at each horizon, with either sign.
    """
    logs, (count, periods) = np.log1p(values), values.shape
    grid = product(ALPHAS, BETAS, np.power(WEEKLY_PHIS, 1 / cycle), GAMMAS if cycle > 1 else [0])
    alpha, beta, phi, gamma = np.array(list(grid)).T[..., None]  # (G, 1)
    start, steps = logs[:, : 2 * cycle], np.arange(1, horizons + 1)
    level, slope = np.tile(start.mean(axis=1), (len(alpha), 1)), np.zeros((len(alpha), count))  # (G, S)
    season = np.tile((start[:, :cycle] + start[:, cycle:]) / 2 - level[0, :, None], (len(alpha), 1, 1))
    damping = np.cumsum(phi**steps, axis=1)[:, None]  # (G, 1, H)
    made = np.empty((periods, len(alpha), count, horizons), np.float32)  # the forecasts from each date
    for t in range(periods):
        error = logs[:, t] - (level + phi * slope + season[..., t % cycle])
        level, slope = level + phi * slope + alpha * error, phi * slope + alpha * beta * error
        season[..., t % cycle] += gamma * (1 - alpha) * error
        made[t] = level[..., None] + damping * slope[..., None] + season[..., (t + steps) % cycle]

    def errors(h: int) -> Floats:
        """(origins, G, S) without those that the start has seen."""
        return np.asarray(logs.T[2 * cycle + h :, None] - made[2 * cycle : -h, ..., h - 1])

    best = np.argmin(np.sum([np.abs(errors(h)).mean(axis=0) for h in steps.tolist()], axis=0), axis=0), np.arange(count)
    own = (errors(h)[:, best[0], best[1]] for h in steps.tolist())
    spread = np.array([np.quantile(np.vstack([one, -one]), LEVELS, axis=0) for one in own]).transpose(2, 0, 1)
    return np.asarray(np.maximum(np.expm1(made[-1][best][..., None] + spread), 0))
