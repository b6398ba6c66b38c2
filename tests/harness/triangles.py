"""Triangles that are written out by hand, for tests whose results can be worked out by hand."""

from dataclasses import replace

import numpy as np
import pytest

from lagcast.core.calendar import cutoff
from lagcast.core.quantiles import LEVELS
from lagcast.core.signal import SeriesKey, Settings
from lagcast.core.triangle import Triangle

MONDAY = 20_003  # 7 October 2024
CADENCES = {1: "day", 7: "week"}
CUTOFF = cutoff(20_000, 14)
TODAY = CUTOFF + 3


def report_days(periods, lags, step=1):
    """(T, K) counted from the first."""
    return np.arange(periods)[:, None] * step + np.arange(lags)


def triangle_of(
    values, step=1, vintages=None, first_reports=None, locations="abcdef", start=MONDAY, later=0, **settings
):
    """From (S, T, K) values, or a fraction's (2, S, T, K), as known `later` days after the last period ends.

    `vintages` and `first_reports` are days from `start`, the first report date. By default each day has a vintage.
    A week's lags begin at -6, so its lag 0 is at position 6.
    """
    parts = np.array(values, dtype=float, ndmin=4)
    _, series, periods, lags = parts.shape
    settings = Settings(cadence=CADENCES[step], **settings)
    days = periods * step + later
    vintages = np.arange(days) if vintages is None else np.array(vintages)
    first_reports = np.full(series, vintages[0]) if first_reports is None else np.array(first_reports)
    parts[:, :, report_days(periods, lags, step) >= days] = np.nan
    keys = tuple(SeriesKey(locations[s], str(s)) for s in range(series))
    references = start - settings.min_lag + step * np.arange(periods)
    return Triangle(settings, start + days - 1, keys, start + first_reports, start + vintages, references, parts)


def by_hand(values, denominators=None, newest_lag=0, cadence="day", **settings):
    """The same as of `TODAY`, with the series' numbers as their locations."""
    parts, step = [values] if denominators is None else [values, denominators], Settings(cadence=cadence).step
    start = TODAY + 1 - newest_lag - step * len(values[0])
    triangle = triangle_of(parts, step, locations="a" * len(values), start=start, later=newest_lag, **settings)
    return replace(triangle, series=tuple(SeriesKey(key.stratum, "all") for key in triangle.series))


def never_revised(values, lags=20, **settings):
    """From (S, T) values."""
    return by_hand(np.array(values, float)[..., None].repeat(lags, axis=2), **settings)


def certain(values):
    """(..., LEVELS) with that value at every level."""
    return np.array(values, float)[..., None].repeat(len(LEVELS), axis=-1)


def close(expected, **tolerance):
    """Equal but for rounding, in shape too. NaN equals NaN."""
    return pytest.approx(np.array(expected, float), nan_ok=True, **(tolerance or {"rel": 1e-9, "abs": 1e-12}))
