"""The stages that adjust a nowcast for what is no ordinary revision. Quantiles are (S, R, LEVELS).

A method takes today's vintage at face value. These stages then apply to every method alike.
"""

import numpy as np

from lagcast.core.arrays import Floats, are_whole
from lagcast.core.quantiles import LEVELS, MASS, MEDIAN
from lagcast.core.triangle import Triangle
from lagcast.methods.base import UNPUBLISHED_COUNT
from lagcast.pipeline.context import Context
from lagcast.pipeline.extrapolation import Curves

RESUMPTION_CHANCE = 0.95  # that a series which has gone silent will ever report the dates that it has missed
NEGLIGIBLE_CHANCE = 0.05  # No interval makes room for what is less likely.
LOW_REPORT_SHARE = 0.8  # of the level. A report below this may still lack much, if reporting has slowed.
IS_OUTER = np.abs(LEVELS - 0.5) > 0.46  # the levels that make room for what is possible, but not expected


def extrapolate_unreported(quantiles: Floats, context: Context) -> Floats:
    """Dates after a count's last report have not been published, unless the count is small. They are forecast."""
    if context.triangle.settings.kind != "count":
        return quantiles
    result, curves = quantiles.copy(), context.curves
    for s in range(len(result)):
        last = curves.last_reported(s)
        is_unreported = context.triangle.open > last
        if is_unreported.any() and curves.last_median(s) >= UNPUBLISHED_COUNT * context.window:
            result[s, is_unreported] = curves.extrapolated(s, last, otherwise=quantiles[s])[is_unreported]
    return result


def allow_for_delay_shift(quantiles: Floats, context: Context) -> Floats:
    """While reporting has slowed, a low report may be all delay. So the interval reaches the level of before."""
    from lagcast.anomalies.delay_shifts import RECENT_DATES  # It loads numba.

    result, triangle, delay_ratio = quantiles.copy(), context.triangle, context.anomalies.delay_ratio
    before_shift = len(triangle.references) - 1 - 2 * RECENT_DATES[triangle.settings.cadence]
    for s in np.flatnonzero(delay_ratio > 1).tolist():
        former_level = context.curves.extrapolated(s, before_shift, otherwise=quantiles[s])
        former_level = np.minimum(former_level, quantiles[s] * delay_ratio[s] ** 2)
        is_low = np.nan_to_num(context.reported[s]) < LOW_REPORT_SHARE * former_level[:, MEDIAN]
        raised = np.maximum(quantiles[s], envelope(quantiles[s], former_level))
        result[s] = np.where((is_low & (triangle.open > before_shift))[:, None], raised, quantiles[s])
    return result


def allow_for_outage(quantiles: Floats, context: Context) -> Floats:
    """During an outage, mix in the nowcast from before it, by the chance that what is missing will be backfilled."""
    result, triangle, anomalies = quantiles.copy(), context.triangle, context.anomalies
    is_unreported, reported = ~triangle.has_report, np.nan_to_num(context.reported)
    last_active = anomalies.last_active_vintage
    for day in np.unique(last_active[last_active < triangle.as_of]).tolist():
        silent = np.flatnonzero(last_active == day)
        before = _curves_before_outage(anomalies.clean.only(silent).earlier(day), context)
        for position, s in enumerate(silent.tolist()):
            if_backfilled = before.extrapolated(position, before.last_reported(position), otherwise=quantiles[s])
            if_final = np.where(is_unreported[s, :, None], reported[s, :, None], quantiles[s])
            chance = np.where(is_unreported[s], RESUMPTION_CHANCE, anomalies.backfill_chance[s])
            result[s] = mixture(if_final, if_backfilled, chance)
    return result


def allow_for_reversal(quantiles: Floats, context: Context) -> Floats:
    """A new level shift may be a slip, and a dump may not recur. So the 95% interval holds the values without it."""
    return envelope(quantiles, quantiles * context.anomalies.reversal_factor[:, None, None])


def round_counts(quantiles: Floats, context: Context) -> Floats:
    """If the method gave whole numbers, so do the adjustments."""
    is_whole = context.triangle.settings.kind == "count" and are_whole(context.method_quantiles)
    return np.round(quantiles) if is_whole else quantiles


def _curves_before_outage(then: Triangle, context: Context) -> Curves:
    now, window = context.triangle, context.window
    if then.as_of > now.as_of - now.settings.target_lag:
        return Curves(then, context.predict(then), window, now)
    reports = then.open_diagonal(then.summed(window).values)  # None of these is still open, so none needs a nowcast.
    return Curves(then, reports[..., None].repeat(len(LEVELS), axis=2), window, now)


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
