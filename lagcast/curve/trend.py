"""Each curve's level and slope: a damped trend that all series share, plus one of its own. Both are Kalman filtered."""

from itertools import product
from typing import NamedTuple

import numpy as np

from lagcast.core.arrays import Floats, filled, nan_quantile, shifted
from lagcast.numerics.compiled import Floats2D, Floats3D, compiled

DAMPING = 0.85  # the share of a slope that is left a step later
OWN_MOVE = 0.1  # about how far a series' level moves in a step, apart from the others'
COMMON_NOISE = 0.03  # that does not average out over the series, such as a holiday's
OUTLYING = 4.0  # standard deviations, beyond which a value pulls the filter less
SLOPE_FACTORS, LEVEL_FACTORS = (0.25, 0.5, 1, 2), (0.25, 0.5, 1, 2, 4)  # of the prior's moves, that a fit tries
FACTOR_SPREAD = 0.5  # of the prior for those factors, on the log scale
JUDGED_HORIZONS = (1, 3)
OVERLAP = 4  # Forecasts from neighbouring steps share their errors, so this many count as one.
OWN_STEPS = 104  # the newest, by which the series' own moves are judged


class Process(NamedTuple):
    """`slope' = DAMPING * slope + a move`, and `level' = level + slope' + a move`. Moves are standard deviations."""

    slope_move: float
    level_move: float

    def variance(self, horizon: int) -> float:
        """What the moves add to the level's variance over so many steps."""
        carried = np.cumsum(DAMPING ** np.arange(horizon))  # how much of a move of the slope the level has by then
        return float(((self.slope_move * carried) ** 2).sum() + horizon * self.level_move**2)


COMMON, OWN = Process(0.08, 0.05), Process(0.04, 0.07)
"""The priors, for a week of an epidemic."""


class State(NamedTuple):
    """Each is (..., T), as known at each step. Before a series' first value it has no level."""

    level: Floats
    slope: Floats
    variance: Floats  # of the level
    innovation: Floats  # the one-step error, in standard deviations

    def projected(self, horizon: int) -> Floats:
        return self.level + self.slope * DAMPING * persistence(DAMPING, horizon)


def persistence(damping: float, horizon: int) -> float:
    """`1 + damping + ...`, with `horizon` terms: what a push that fades at that rate adds up to."""
    return (1 - damping**horizon) / (1 - damping)


def slope_allowance(horizon: int) -> float:
    """The factor by which the variance of a filtered level grows, since its slope is uncertain too."""
    return 1 + 0.4 * horizon


def split(logs: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """The common curve of (..., S, T) logs with (S, T) noise, and its noise, each (..., 1, T).

    It grows by the series' mean growth. The less noisy ones count for more, and none can pull it far from the median.
    """
    has_value = np.isfinite(logs).reshape(-1, logs.shape[-1]).any(axis=0)
    now = np.flatnonzero(has_value)  # A step that no series has is passed over.
    growth = np.diff(logs[..., now], prepend=np.nan)
    variance = noise[:, now] + shifted(noise[:, now], 1) + 2 * OWN_MOVE**2
    median, reach = nan_quantile(growth, 0.5, axis=-2)[..., None, :], 2 * np.sqrt(variance)
    weights = np.isfinite(logs[..., now]) * np.where(np.isnan(growth), 1e-9, 1 / variance)
    weights /= weights.sum(axis=-2, keepdims=True)

    common, common_noise = np.full((2, *logs.shape[:-2], 1, logs.shape[-1]), np.nan)
    common[..., 0, now] = filled(weights * np.clip(growth, median - reach, median + reach)).sum(axis=-2).cumsum(axis=-1)
    common_noise[..., 0, now] = (weights**2 * noise[:, now]).sum(axis=-2) + COMMON_NOISE**2
    return common, common_noise


def filtered(logs: Floats, noise: Floats, process: Process) -> State:
    rows = np.array(np.broadcast_arrays(logs, noise), float, order="C").reshape(2, -1, logs.shape[-1])
    _kalman(*rows, DAMPING, *map(float, process), states := np.empty((4, *rows.shape[1:])))
    return State(*states.reshape(4, *logs.shape))


def fitted(prior: Process, logs: Floats, noise: Floats) -> Process:
    """The moves that would have forecast those (S, T) logs best, by a Student likelihood and a log-normal prior."""

    def cost(factors: tuple[float, float]) -> float:
        process = Process(prior.slope_move * factors[0], prior.level_move * factors[1])
        state, total = filtered(logs, noise, process), 0.0
        for horizon in JUDGED_HORIZONS:
            error = shifted(logs, -horizon) - state.projected(horizon)
            variance = noise + state.variance * slope_allowance(horizon) + process.variance(horizon)
            total += filled(0.5 * np.log(variance) + 3 * np.log1p(error**2 / variance / 4))[:, 2:].sum()
        return float(total / OVERLAP / len(logs) ** 0.5 + (np.log(factors) ** 2).sum() / 2 / FACTOR_SPREAD**2)

    slope_factor, level_factor = min(product(SLOPE_FACTORS, LEVEL_FACTORS), key=cost)
    return Process(prior.slope_move * slope_factor, prior.level_move * level_factor)


@compiled
def _kalman(
    logs: Floats2D, noise: Floats2D, damping: float, slope_move: float, level_move: float, states: Floats3D
) -> None:
    """Fill the (4, rows, T) fields of `State`. `ll`, `ls` and `ss` are the covariances of the level and the slope."""
    for row in range(logs.shape[0]):
        level, slope, ll, ls, ss = np.nan, 0.0, np.nan, 0.0, 0.0
        for t in range(logs.shape[1]):
            slope *= damping
            level += slope
            ss = damping**2 * ss + slope_move**2
            ll += 2 * damping * ls + ss + level_move**2
            ls = damping * ls + ss
            error, variance = logs[row, t] - level, ll + noise[row, t]
            innovation = error / np.sqrt(variance)
            if np.isnan(level):
                level, ll, ls, ss = logs[row, t], noise[row, t], 0.0, slope_move**2 / (1 - damping**2)
            elif not np.isnan(error):
                variance *= max(abs(innovation) / OUTLYING, 1.0)
                level, slope = level + ll / variance * error, slope + ls / variance * error
                ll, ls, ss = ll - ll * ll / variance, ls - ll * ls / variance, ss - ls * ls / variance
            states[0, row, t], states[1, row, t], states[2, row, t], states[3, row, t] = level, slope, ll, innovation
