"""Dates with no report yet. Nothing can be corrected there, so the series is carried forward from its last dates."""

import numpy as np
from scipy.special import stdtrit

from lagcast.core.arrays import Floats
from lagcast.core.nowcast import LEVELS, MEDIAN
from lagcast.core.signal import Settings

UNPUBLISHED = 10  # A count of this size with no report has not been published. A smaller one may be zero so far.
REMEMBERED = {"day": 56, "week": 20}  # periods whose changes say how far the series can move
WEEKLY_CHANGE, PRIOR_PERIODS = 0.2, 3  # on the log scale, what a series is taken to move by until it shows otherwise
WIDEST = 0.5  # the largest typical change. Beyond it, an interval says nothing more by being wider.
SHAPE = 1.1 * stdtrit(5, LEVELS)  # of a change, in units of the mean absolute one


def carried_forward(logs: Floats, last: int, settings: Settings, window: int) -> Floats:
    """(T, LEVELS) `logs` of one series, with the dates after position `last` foretold from those up to it.

    A day follows the last of its weekday. The interval adds how far the series has lately moved over that distance.
    """
    result, known = logs.copy(), logs[: last + 1, MEDIAN]
    period = 7 if settings.cadence == "day" and window < 7 and np.isfinite(known[-7:]).sum() == 7 else 1
    for t in range(last + 1, len(logs)):
        distance = period * -(-(t - last) // period)
        changes = np.abs(known[distance:] - known[:-distance])[-REMEMBERED[settings.cadence] :]
        prior = WEEKLY_CHANGE * np.sqrt(distance * settings.step / 7)
        typical = (np.nansum(changes) + PRIOR_PERIODS * prior) / (np.isfinite(changes).sum() + PRIOR_PERIODS)
        base = logs[t - distance]
        result[t] = base[MEDIAN] + np.sign(SHAPE) * np.hypot(base - base[MEDIAN], min(typical, WIDEST) * SHAPE)
    return result
