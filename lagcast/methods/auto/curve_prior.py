"""What the dates before, and the other series, lead one to expect of a date. Its own report has no part in that.

Everything is on the log scale, and is read from the ladder's estimates in the report's own vintage.
"""

from typing import NamedTuple

import numpy as np

from lagcast.core.arrays import Floats, Ints, divide, filled, in_quadrature, nan_quantile, nan_quantiles
from lagcast.methods.auto.features import Features
from lagcast.methods.auto.weighting import PRIOR_DATES
from lagcast.methods.ladder.calibration import huber_ridge

WEEKS_BACK = 3  # that show the growth, and the weekday's effect. The median of three is not misled by one.
USUAL_MOVE = 0.15  # of an epidemic in a week, beyond what was to be expected, until the curve has shown its own


class CurvePrior(NamedTuple):
    """Each is (S, cells)."""

    centre: Floats
    spread: Floats  # infinite where nothing is known of the dates before

    @classmethod
    def of(cls, features: Features, t: Ints, k: Ints) -> "CurvePrior":
        """For those reports. The slopes and the spreads are learned from today's curve, as far back as they go."""
        triangle = features.record.triangle
        dates = np.arange(t.min(), len(triangle.references))
        lags = np.minimum(
            triangle.as_of - triangle.references[dates] - triangle.settings.min_lag, len(triangle.lags) - 1
        )
        today, asked = _Steps.of(features, dates, lags), _Steps.of(features, t, k)
        unit = in_quadrature(today.unit, today.noise)
        is_known = np.isfinite(today.change)
        x, y = today.covariates[is_known] / unit[is_known, None], (today.change / unit)[is_known]
        slopes = huber_ridge(x, y, PRIOR_DATES / len(y)) if len(y) else np.zeros(x.shape[1])
        misses = np.abs(today.change - today.covariates @ slopes) / unit
        spread = _typical_miss(misses)[:, None] * asked.unit
        centre = asked.level + asked.covariates @ slopes
        spread = in_quadrature(spread, asked.last_surprise / 2)  # Last week's jump may be undone, as a spike is.
        return cls(filled(centre), np.where(np.isnan(centre), np.inf, spread))


class _Steps(NamedTuple):
    """Each is (S, cells)."""

    level: Floats  # of the week before, with the weekday's effect
    change: Floats  # from that to the date's estimate
    noise: Floats  # the scale of that estimate
    covariates: Floats  # (S, cells, 3) its usual change, the other series' change, and their usual one
    unit: Floats  # about how far the change may be from what they say
    last_surprise: Floats  # how much the date a week earlier moved the level, beyond what the other series did

    @classmethod
    def of(cls, features: Features, t: Ints, k: Ints) -> "_Steps":
        settings = features.record.triangle.settings
        week = 7 // settings.step
        curve, scale = features.curve(t, k, (WEEKS_BACK + 1) * week + 1)
        levels = _winsorised_mean(curve[..., 1:].reshape(*curve.shape[:2], WEEKS_BACK + 1, week))
        changes = curve[..., ::week][..., :-1] - levels
        poisson = np.exp(-np.abs(filled(levels[..., 0]))) * (1 + 1 / week) * (settings.kind == "count")
        unit = np.sqrt(USUAL_MOVE**2 + poisson + _mean(scale[..., 1 : week + 1] ** 2))
        usual = filled(nan_quantile(changes[..., 1:], 0.5))
        others = _of_others(changes[..., 0], in_quadrature(unit, scale[..., 0]))
        covariates = np.stack([usual, others, _of_others(usual, unit)], axis=-1)
        surprise = filled(changes[..., 1] - _of_others(changes[..., 1], unit)) / week
        of_weekday = usual * (week > 1)  # That part is expected in full, and is not shrunk with the slopes.
        return cls(levels[..., 0] + of_weekday, changes[..., 0] - of_weekday, scale[..., 0], covariates, unit, surprise)


def _mean(x: Floats) -> Floats:
    return divide(filled(x).sum(axis=-1), np.isfinite(x).sum(axis=-1))


def _winsorised_mean(x: Floats) -> Floats:
    """Of a week's days, so that one spike or one holiday does not become the level."""
    return _mean(np.clip(x, *np.split(nan_quantiles(x, (1 / 6, 5 / 6)), 2, axis=-1)))


def _of_others(x: Floats, noise: Floats) -> Floats:
    """(S, cells) the other series' mean. The less noisy count for more, and none can pull it far from the median."""
    median, weight = nan_quantile(x, 0.5, axis=0), np.isfinite(x) / noise**2
    weighted = filled(weight * np.clip(x, median - 2 * noise, median + 2 * noise))
    return (weighted.sum(axis=0) - weighted) / (weight.sum(axis=0) - weight + 1 / USUAL_MOVE**2)


def _typical_miss(misses: Floats) -> Floats:
    """(S,) as a standard deviation, from (S, dates) sizes. Each is shrunk toward its block's, and that toward 1.

    An outlier counts as five median misses, or it would hide the next. A normal deviation is 1.25 mean misses.
    """
    if (is_known := np.isfinite(misses)).any():
        misses = np.minimum(misses, 5 * np.median(misses[is_known]) + 1e-3)
    total, count = 1.25 * filled(misses).sum(axis=1), is_known.sum(axis=1)
    of_block = (total.sum() + PRIOR_DATES) / (count.sum() + PRIOR_DATES)
    return (total + PRIOR_DATES * of_block) / (count + PRIOR_DATES)
