"""Covariates of an estimate's bias, whose slopes the calibration fits. Arrays are (S, T, K), on the log scale."""

import numpy as np

from lagcast.core.arrays import Floats, filled
from lagcast.core.signal import Settings

# Each is clipped where it stops being a tendency and becomes an incident, which a slope should not extrapolate to.
MAX_CHANGE, MAX_STANDOUT, MAX_ERROR = 0.7, 1.0, 0.5


def trend(level: Floats, settings: Settings) -> Floats:
    """(1, T, K) the growth of all series over a week, or two for weekly data. Reporting slows as a wave rises."""
    is_count = settings.kind == "count"  # Only counts can be added up.
    pooled = np.log(np.exp(level).sum(axis=0, keepdims=True)) if is_count else level.mean(axis=0, keepdims=True)
    return _change(pooled, max(7 // settings.step, 2), settings.step)


def standout(estimate: Floats, level: Floats, window: int, step: int) -> Floats:
    """How far a date stands out from its week, or a week from the one before. Part of that is mere timing."""
    if window * step < 7:
        return np.clip(estimate - level, -MAX_STANDOUT, MAX_STANDOUT)
    return _change(level, 1, step)


def last_error(latest: Floats, step: int) -> Floats:
    """How far the estimate made a week ago, at the same lag, has moved since."""
    revision, week = np.zeros(latest.shape), 7 // step
    revision[:, week:, :-7] = filled(latest[:, :-week, 7:] - latest[:, :-week, :-7])
    return np.clip(revision, -MAX_ERROR, MAX_ERROR)


def _change(level: Floats, periods: int, step: int) -> Floats:
    """Since that many periods earlier, in the same vintage."""
    change, days = np.zeros(level.shape), periods * step
    change[:, periods:, :-days] = level[:, periods:, :-days] - level[:, :-periods, days:]
    return np.clip(change, -MAX_CHANGE, MAX_CHANGE)
