"""Triangles and track records that are written out as arrays, so that a test can work its answer out by hand."""

import numpy as np
import pytest

from lagcast.core.signal import SeriesKey, Settings
from lagcast.core.triangle import Triangle
from lagcast.methods.ladder.record import TrackRecord

MONDAY = 20_003  # 7 October 2024
CADENCES = {1: "day", 7: "week"}
both_steps = pytest.mark.parametrize("step", [1, 7], ids=["daily", "weekly"])


def exactly(expected):
    """Up to rounding error, and with NaN equal to NaN."""
    return pytest.approx(np.array(expected, dtype=float), rel=1e-9, abs=1e-11, nan_ok=True)


def report_days(periods, lags, step=1):
    """(T, K) counted from the first."""
    return np.arange(periods)[:, None] * step + np.arange(lags)


def triangle_of(values, step=1, vintages=None, first_reports=None, locations="abcdef", start=MONDAY, **settings):
    """From (S, T, K) values, or a fraction's (2, S, T, K), as known when the last period ends.

    `vintages` and `first_reports` are days from `start`, the first report date. By default each day has a vintage.
    A week's lags begin at -6, so its lag 0 is at position 6.
    """
    parts = np.array(values, dtype=float, ndmin=4)
    _, series, periods, lags = parts.shape
    settings = Settings(cadence=CADENCES[step], **settings)
    vintages = np.arange(periods * step) if vintages is None else np.array(vintages)
    first_reports = np.full(series, vintages[0]) if first_reports is None else np.array(first_reports)
    parts[:, :, report_days(periods, lags, step) >= periods * step] = np.nan
    keys = tuple(SeriesKey(locations[s], str(s)) for s in range(series))
    references = start - settings.min_lag + step * np.arange(periods)
    return Triangle(
        settings, start + periods * step - 1, keys, start + first_reports, start + vintages, references, parts
    )


def developing(curve, periods, lags, step=1):
    """(1, T, K) where every date takes the values of `curve`, a period for each, and then keeps the last."""
    by_lag = np.array(curve, dtype=float)[np.minimum(np.arange(lags) // step, len(curve) - 1)]
    return np.tile(by_lag, (1, periods, 1))


def record_of(error, step=1, covariates=None, estimate=0.0, scale=1.0, is_sparse=False, **options):
    """A track record with these (S, T, K) errors, whose last lag is the target lag."""
    shape, min_lag = error.shape, Settings(cadence=CADENCES[step]).min_lag
    triangle = triangle_of(np.ones(shape), step, target_lag=shape[2] - 1 + min_lag, **options)
    covariates = {name: np.full(shape, column) for name, column in (covariates or {"x": 0.0}).items()}
    estimate, scale, is_sparse = np.full(shape, estimate), np.full(shape, scale), np.full(shape, is_sparse)
    return TrackRecord(triangle, estimate, covariates, scale, is_sparse, error, np.zeros(shape[1:]))
