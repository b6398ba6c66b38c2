"""Triangles and track records that are written out as arrays, so that a test can work its answer out by hand."""

import numpy as np
import pytest

from lagcast.core.signal import Settings
from lagcast.methods.ladder.record import TrackRecord
from tests.harness.triangles import CADENCES, close, triangle_of

both_steps = pytest.mark.parametrize("step", [1, 7], ids=["daily", "weekly"])


def exactly(expected):
    """Up to rounding error, and with NaN equal to NaN."""
    return close(expected, rel=1e-9, abs=1e-11)


def developing(curve, periods, lags, step=1):
    """(1, T, K) where every date takes the values of `curve`, a period for each, and then keeps the last."""
    by_lag = np.array(curve, dtype=float)[np.minimum(np.arange(lags) // step, len(curve) - 1)]
    return np.tile(by_lag, (1, periods, 1))


def record_of(error, step=1, covariates=None, estimate=0.0, scale=1.0, **options):
    """A track record with these (S, T, K) errors, whose last lag is the target lag."""
    shape, min_lag = error.shape, Settings(cadence=CADENCES[step]).min_lag
    triangle = triangle_of(np.ones(shape), step, target_lag=shape[2] - 1 + min_lag, **options)
    covariates = {name: np.full(shape, column) for name, column in (covariates or {"x": 0.0}).items()}
    estimate, scale = np.full(shape, estimate), np.full(shape, scale)
    return TrackRecord(triangle, estimate, covariates, scale, error, np.zeros(shape[1:]))
