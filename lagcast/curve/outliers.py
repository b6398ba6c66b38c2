"""Keeping spikes, outages and changes of definition from bending a curve. Arrays are (S, T), on the log scale."""

import numpy as np

from lagcast.core.arrays import Bools, Floats, carried_forward, last_true, shifted

MIN_JUMP = np.log(2)  # beyond the growth around it. Epidemics themselves make smaller ones.
JUMP_IN_DEVIATIONS = 4
NEW_UNIT = 50  # times. The log scale must be chosen before jumps can be found on it, and such a one would spoil that.
RETURN_STEPS = 8  # within which a jump may be the end of an outage or of a run of spikes


def begins_a_level(logs: Floats, limit: Floats | float, before: int) -> Bools:
    """Where a value and the next one both lie far above, or far below, all of the so many before them."""
    earlier, later = (np.array([shifted(logs, k) for k in steps]) for steps in (range(1, before + 1), (0, -1)))
    rise, fall = later.min(axis=0) - earlier.max(axis=0), earlier.min(axis=0) - later.max(axis=0)
    return np.asarray(np.maximum(rise, fall) > limit)


def in_newest_unit(values: Floats) -> Floats:
    """Values that are never negative, with the past rescaled wherever they changed their unit and kept the new one."""
    positive = np.where(values > 0, values, np.nan)
    is_change = begins_a_level(np.log(positive), np.log(NEW_UNIT), before=4)
    factors = np.where(is_change, positive / shifted(positive, 1), 1)
    return np.asarray(values * factors[:, ::-1].cumprod(axis=1)[:, ::-1] / factors)


def jump_limit(variance: Floats) -> Floats:
    """The largest change from one value to the next that is no outlier, for values with that noise."""
    return np.hypot(MIN_JUMP, JUMP_IN_DEVIATIONS * np.sqrt(2 * variance))


def without_spikes(logs: Floats, limit: Floats, newest_too: bool = False) -> Floats:
    """With no value where one lay far above, or far below, both of its neighbours. The newest has only one."""
    before, after = shifted(carried_forward(logs), 1), shifted(logs, -1)
    after = np.where(np.isnan(after) & newest_too, before, after)
    is_spike = (logs - np.maximum(before, after) > limit) | (np.minimum(before, after) - logs > limit)
    return np.where(is_spike, np.nan, logs)


def without_jumps(logs: Floats, limit: Floats) -> tuple[Floats, Floats]:
    """The logs, back-adjusted so that they join up with the newest, and (S,) the size of a jump into the newest.

    That one is left in, since it is too early to tell a spike from a new level. But if it ends an outage, it goes too.
    """
    growth = logs - shifted(carried_forward(logs), 1)
    direction = np.sign(growth)
    beside = np.fmax(direction * shifted(growth, 1), direction * shifted(growth, -1))
    excess = np.abs(growth) - np.fmax(beside, 0)  # In a surge, the steps beside it go the same way.
    jumps = np.where(excess > limit, direction * excess, 0)

    series, newest = np.arange(len(logs)), last_true(np.isfinite(logs))
    last = jumps[series, newest]
    lately = (jumps * (np.arange(logs.shape[1]) >= newest[:, None] - RETURN_STEPS)).sum(axis=1)
    undecided = np.where(np.abs(lately) < np.abs(last) / 2, 0, last)
    jumps[series, newest] -= undecided
    later_jumps = jumps[:, ::-1].cumsum(axis=1)[:, ::-1] - jumps
    return logs + later_jumps, undecided
