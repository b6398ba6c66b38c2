"""Triangles that are written out by hand, for tests whose results can be worked out by hand."""

import numpy as np

from lagcast.core.calendar import cutoff
from lagcast.core.quantiles import LEVELS
from lagcast.core.signal import SeriesKey, Settings
from lagcast.core.triangle import Triangle

CUTOFF = cutoff(20_000, 14)
TODAY = CUTOFF + 3


def by_hand(values, denominators=None, newest_lag=0, **settings):
    """From (S, T, K) values, of which those after today are hidden. Every day has a vintage."""
    settings, parts = (
        Settings(**settings),
        np.array([values] if denominators is None else [values, denominators], float),
    )
    _, series, dates, lags = parts.shape
    references = TODAY - newest_lag - settings.step * np.arange(dates)[::-1]
    parts[:, :, references[:, None] + settings.min_lag + np.arange(lags) > TODAY] = np.nan
    keys, first = tuple(SeriesKey(f"{s}", "all") for s in range(series)), references[0] + settings.min_lag
    return Triangle(settings, TODAY, keys, np.full(series, first), np.arange(first, TODAY + 1), references, parts)


def never_revised(values, lags=20, **settings):
    """From (S, T) values."""
    return by_hand(np.array(values, float)[..., None].repeat(lags, axis=2), **settings)


def certain(values):
    """(..., LEVELS) with that value at every level."""
    return np.array(values, float)[..., None].repeat(len(LEVELS), axis=-1)
