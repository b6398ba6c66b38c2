"""Curves from plain arrays, and their forecasts."""

from datetime import date

import numpy as np

from lagcast.core.calendar import to_day, weekday
from lagcast.core.quantiles import MEDIAN
from lagcast.core.signal import Settings
from lagcast.curve.model import CurveModel
from lagcast.curve.projection import project
from lagcast.curve.series import Curves

SUNDAY = to_day(date(2024, 9, 1))  # It begins a month too.
LOW, HIGH = 1, -2  # the ends of the 95% interval, among the levels
WEEKDAYS = np.array([1.3, 1.2, 1.1, 1.1, 1.0, 0.7, 0.6])


def curves_of(values, cadence="week", kind="count", window=1, end=SUNDAY, paths=None, **settings):
    values, settings = np.atleast_2d(values).astype(float), Settings(cadence=cadence, kind=kind, **settings)
    return Curves(settings, window, settings.shifted(end, np.arange(1 - values.shape[1], 1)), values, paths)


def fitted(curves):
    return CurveModel.fit(curves, len(curves.dates) - 1)


def following(curves, count):
    return curves.settings.shifted(curves.dates[-1], np.arange(1, count + 1))


def forecast(values, cadence="week", ahead=None, **options):
    """(S, dates, LEVELS) for 28 days or 4 longer periods, by a model that is fitted on those values."""
    curves = curves_of(values, cadence, **options)
    return project(fitted(curves), curves, following(curves, ahead or 4 * curves.dates_in_a_step)).quantiles


def median(quantiles):
    return quantiles[..., MEDIAN]


def width(quantiles):
    return quantiles[..., HIGH] - quantiles[..., LOW]


def holds(quantiles, truth, low=LOW):
    return (quantiles[..., low] <= truth) & (truth <= quantiles[..., -1 - low])


def counts(mean, series=1, dates=None, seed=0):
    """(series, dates) from Poisson's distribution."""
    return np.random.default_rng(seed).poisson(mean, (series, dates or np.shape(mean)[-1])).astype(float)


def by_weekday(days, pattern=WEEKDAYS, end=SUNDAY):
    return np.asarray(pattern)[weekday(np.arange(end + 1 - days, end + 1))]


def trailing_sums(values, window):
    return np.lib.stride_tricks.sliding_window_view(values, window, axis=-1).sum(axis=-1)
