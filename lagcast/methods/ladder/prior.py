"""Hazards from the setting `delay_prior`, which stand in until a signal has shown its own. Arrays are (S, U, K)."""

import numpy as np

from lagcast.core.arrays import Floats, filled, nan_mean
from lagcast.core.delay_prior import DelayCurve, curves_for
from lagcast.core.triangle import Triangle
from lagcast.methods.ladder.development import MIN_SURVIVAL
from lagcast.methods.ladder.hazards import Increments

PRIOR_PERIODS = {"day": 7, "week": 2}  # Seen in this many, a lag's own hazard counts as much as the prior's.


def blended(baseline: Floats, tail: Floats, increments: Increments, part: str) -> tuple[Floats, Floats]:
    """The baseline hazards and their extrapolated tail, each moved toward the prior by its `weight`."""
    if not increments.triangle.leans_on_prior:
        return baseline, tail
    share = weight(increments)[-len(tail) :]
    return share * hazards(increments.triangle, part)[:, None] + (1 - share) * baseline, (1 - share) * tail


def weight(increments: Increments) -> Floats:
    """(U, K) it falls with the periods in which a lag has been seen, and to nothing within a target lag of vintages.

    Periods count and not cases: one day's revisions, however large, show only that weekday.
    """
    triangle, settings = increments.triangle, increments.triangle.settings
    seen = (increments.after.sum(axis=0) > 0).cumsum(axis=0)
    period_ends = triangle.references[-len(seen) :] + settings.min_lag + settings.step - 1
    time_left = np.maximum(1 - triangle.days_followed(period_ends) / settings.target_lag, 0)
    return time_left[:, None] * PRIOR_PERIODS[settings.cadence] / (PRIOR_PERIODS[settings.cadence] + seen)


def hazards(triangle: Triangle, part: str) -> Floats:
    """(S, K) of each series' mean curve. At lags of which that says nothing, the mean of all curves serves."""
    curves = triangle.settings.delay_prior or ()
    by_curve = {id(curve): shares(curve, triangle) for curve in curves}

    def mean_for(location: str, stratum: str) -> Floats:
        return nan_mean(np.array([by_curve[id(one)] for one in curves_for(curves, location, stratum, part)]), axis=0)

    own = np.array([mean_for(*key) for key in triangle.series])
    share = np.where(np.isnan(own), mean_for("", ""), own).clip(min=MIN_SURVIVAL)
    return np.pad(filled(1 - share[:, :-1] / share[:, 1:]), ((0, 0), (1, 0)))


def shares(curve: DelayCurve, triangle: Triangle) -> Floats:
    """(K,) linear between the curve's lags. One that stops short of the target lag is taken to reach 1 there.

    A report that comes up to a period before the first lag is like one at the first. Before that, it is NaN.
    """
    days, settings = triangle.lags, triangle.settings
    if clock := triangle.clock:
        days, settings = clock.lags(days), clock.settings
    lags, known = curve.lags, curve.shares
    if lags[-1] < settings.target_lag:
        lags, known = (*lags, settings.target_lag), (*known, 1)
    return np.where(days < lags[0] - settings.step, np.nan, np.interp(days, lags, known))
