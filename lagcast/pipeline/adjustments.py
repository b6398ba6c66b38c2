"""The stages that adjust a nowcast for what is no ordinary revision. Quantiles are (S, R, LEVELS).

A method takes today's vintage at face value. These stages then apply to every method alike.
"""

import numpy as np

from lagcast.core.arrays import Floats, are_whole, filled
from lagcast.core.quantiles import LEVELS, MASS, MEDIAN
from lagcast.pipeline.context import Context

NEGLIGIBLE_CHANCE = 0.05  # No interval makes room for what is less likely.
LOW_REPORT_SHARE = 0.8  # of the level. A report below this may still lack much, if reporting has slowed.
IS_OUTER = np.abs(LEVELS - 0.5) > 0.46  # the levels that make room for what is possible, but not expected


def allow_for_delay_shift(quantiles: Floats, context: Context) -> Floats:
    """While reporting has slowed, a low report may be all delay. So the interval reaches the level of before."""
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
    raised = np.maximum(quantiles, envelope(quantiles, former_level))
    return np.where((has_slowed[:, None] & is_low & (dates > before_shift))[..., None], raised, quantiles)


def allow_for_outage(quantiles: Floats, context: Context) -> Floats:
    """During an outage, mix in the nowcast from before it, by the chance that what is missing will be backfilled."""
    anomalies, forecaster = context.anomalies, context.forecaster
    if not (is_silent := anomalies.last_active_vintage < context.triangle.as_of).any():
        return quantiles
    result = quantiles.copy()
    before = np.where(is_silent[:, None, None], context.before_outage, context.known(quantiles))
    if_backfilled = np.where(np.isnan(before), forecaster.project(before, forecaster.open_dates).quantiles, before)
    if_backfilled = np.where(np.isnan(if_backfilled), quantiles, if_backfilled)
    for s in np.flatnonzero(is_silent):
        result[s] = mixture(quantiles[s], if_backfilled[s], np.full(quantiles.shape[1], anomalies.backfill_chance[s]))
    return result


def allow_for_reversal(quantiles: Floats, context: Context) -> Floats:
    """A new level shift may be a slip, and a dump may not recur. So the 95% interval holds the values without it."""
    return envelope(quantiles, quantiles * context.anomalies.reversal_factor[:, None, None])


def round_counts(quantiles: Floats, context: Context) -> Floats:
    """If the method gave whole numbers, so do the adjustments."""
    is_whole = context.triangle.settings.kind == "count" and are_whole(context.method_quantiles)
    return np.round(quantiles) if is_whole else quantiles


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
