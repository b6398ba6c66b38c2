"""A covariate of an estimate's bias, whose slope the calibration fits. Arrays are (S, T, K), on the log scale."""

import numpy as np

from lagcast.core.arrays import Floats
from lagcast.core.signal import Settings

MAX_CHANGE = 0.7  # Beyond this a tendency becomes an incident, which a slope should not extrapolate to.


def trend(level: Floats, settings: Settings) -> Floats:
    """(1, T, K) the growth of all series over a week, or two for weekly data. Reporting slows as a wave rises."""
    is_count = settings.kind == "count"  # Only counts can be added up.
    pooled = np.log(np.exp(level).sum(axis=0, keepdims=True)) if is_count else level.mean(axis=0, keepdims=True)
    return change(pooled, max(7 // settings.step, 2), settings.step)


def change(level: Floats, periods: int, step: int) -> Floats:
    """Since that many periods earlier, in the same vintage."""
    result, days = np.zeros(level.shape), periods * step
    result[:, periods:, :-days] = level[:, periods:, :-days] - level[:, :-periods, days:]
    return np.clip(result, -MAX_CHANGE, MAX_CHANGE)
