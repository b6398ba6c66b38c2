"""The stage that adjusts a nowcast for what is no ordinary revision. Quantiles are (S, R, LEVELS).

A method takes today's vintage at face value. This stage then applies to every method alike.
"""

from functools import reduce

import numpy as np

from lagcast.core.arrays import Floats, are_whole, filled
from lagcast.core.quantiles import LEVELS, MASS, MEDIAN
from lagcast.pipeline.context import Context

NEGLIGIBLE_CHANCE = 0.05  # No interval makes room for what is less likely.
LOW_REPORT_SHARE = 0.8  # of the level. A report below this may still lack much, if reporting has slowed.
IS_OUTER = np.abs(LEVELS - 0.5) > 0.46  # the levels that make room for what is possible, but not expected


def allow_for_anomalies(quantiles: Floats, context: Context) -> Floats:
    """Each anomaly gives an alternative nowcast, which the outer levels must hold. A likely one is mixed in too."""
    is_whole = context.triangle.settings.kind == "count" and are_whole(quantiles)
    alternatives = (each(quantiles, context) for each in (if_backfilled, if_all_delay, if_reversed, if_repeated))
    backfilled, *unlikely = map(np.round, alternatives) if is_whole else alternatives
    result, chance = quantiles.copy(), context.anomalies.backfill_chance
    for s in np.flatnonzero(context.anomalies.last_active_vintage < context.triangle.as_of):
        result[s] = mixture(quantiles[s], backfilled[s], np.full(quantiles.shape[1], chance[s]))
    return reduce(envelope, unlikely, result)


def if_backfilled(quantiles: Floats, context: Context) -> Floats:
    """During an outage, the nowcast from before it, and the forecast from there."""
    is_silent, forecaster = context.anomalies.last_active_vintage < context.triangle.as_of, context.forecaster
    if not is_silent.any():
        return quantiles
    before = np.where(is_silent[:, None, None], context.before_outage, context.known(quantiles))
    continued = np.where(np.isnan(before), forecaster.project(before, forecaster.open_dates).quantiles, before)
    return np.where(np.isnan(continued), quantiles, continued)


def if_all_delay(quantiles: Floats, context: Context) -> Floats:
    """While reporting has slowed, a low report may be all delay, and the level still that of before."""
    from lagcast.anomalies.delay_shifts import RECENT_DATES  # It loads numba.

    triangle, forecaster, delay_ratio = context.triangle, context.forecaster, context.anomalies.delay_ratio
    if not (has_slowed := delay_ratio > 1).any() or not len(triangle.open):
        return quantiles
    dates = forecaster.open_dates
    before_shift = forecaster.task.settings.shifted(dates[-1], -2 * RECENT_DATES[triangle.settings.cadence])
    until = np.where(has_slowed, before_shift, dates[-1])
    former_level = forecaster.project(context.known(quantiles), dates, until).quantiles
    former_level = np.minimum(former_level, quantiles * delay_ratio[:, None, None] ** 2)
    is_low = filled(context.reported) < LOW_REPORT_SHARE * former_level[..., MEDIAN]
    is_in_doubt = has_slowed[:, None] & is_low & (dates > before_shift)
    return np.where(is_in_doubt[..., None], np.fmax(quantiles, former_level), quantiles)


def if_reversed(quantiles: Floats, context: Context) -> Floats:
    """A new level shift may be a slip, and a dump may not recur. These are the values without it."""
    return quantiles * context.anomalies.reversal_factor[:, None, None]


def if_repeated(quantiles: Floats, context: Context) -> Floats:
    """What today's level shift has added may be only the first part of it. These are the values with as much again."""
    anomalies = context.anomalies
    added = np.where(anomalies.is_new_shift, np.maximum(1 - anomalies.reversal_factor, 0), 0)
    return quantiles * (1 + added[:, None, None])


def mixture(first: Floats, second: Floats, chance: Floats) -> Floats:
    """(R, LEVELS) of a value that follows `second` with that (R,) chance, and `first` otherwise.

    The 95% interval holds both, unless the chance is negligible.
    """
    result = np.empty(first.shape)
    for row, share in enumerate(chance):
        points, mass = np.concatenate([first[row], second[row]]), np.concatenate([(1 - share) * MASS, share * MASS])
        order = np.argsort(points, kind="stable")
        result[row] = points[order][np.searchsorted(mass[order].cumsum(), LEVELS)]
    return np.where(chance[:, None] < NEGLIGIBLE_CHANCE, first, envelope(envelope(result, first), second))


def envelope(quantiles: Floats, other: Floats) -> Floats:
    """With outer levels that hold `other`'s too."""
    outermost = np.where(LEVELS < 0.5, np.fmin(quantiles, other), np.fmax(quantiles, other))
    return np.where(IS_OUTER, outermost, quantiles)
