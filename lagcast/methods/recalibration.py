"""Honest intervals for the papers' methods: each level is moved outward until it holds its share of the checks.

A regression is surer of the rows that it was fitted on than it should be of new ones, and reporting changes.
"""

from collections.abc import Callable

import numpy as np

from lagcast.core.arrays import Floats, Ints
from lagcast.core.nowcast import LEVELS, MEDIAN
from lagcast.core.triangle import Triangle
from lagcast.methods.checks import Checks
from lagcast.methods.ladder.calibration import bands
from lagcast.methods.scale import from_log, to_log

MARGIN = 1.5  # A check cannot see the revisions that are still to come, and the future differs from the past.
FEW_CHECKS = 30  # A band of lags with fewer borrows the others'.
LEAST_UNIT = 0.002  # on the log scale, so that an interval of no width can be widened too
TENTH, NINE_TENTHS = np.searchsorted(LEVELS, [0.1, 0.9])


def nowcast(triangle: Triangle, window: int, offset: Floats, predict: Callable[[Ints, Ints], Floats]) -> Floats:
    """(S, R, LEVELS) for the open dates. `predict` gives any cells' (S, cells, LEVELS) on the log scale."""
    settings, lags = triangle.settings, triangle.open_lags
    today = np.sort(predict(triangle.open, lags - settings.min_lag))
    if not settings.plain and len(lags) and len((checks := Checks.of(triangle)).t):
        past = np.sort(predict(checks.t, checks.k))
        targets = to_log(triangle.summed(window).targets, offset[:, None])
        outcomes = checks.outcomes(triangle, targets, today[..., MEDIAN])
        today = widened(today, bands(lags, settings), past, bands(triangle.lags[checks.k], settings), outcomes)
    return from_log(today, offset[:, None, None])


def widened(today: Floats, band: Ints, past: Floats, past_band: Ints, outcomes: Floats) -> Floats:
    """`today`'s quantiles, with each level moved by the same quantile of `past`'s misses, and never inward."""
    misses, result = (outcomes[..., None] - past) / _unit(past, past_band), today.copy()
    is_checked, unit = np.isfinite(misses).all(axis=2), _unit(today, band)
    for one in np.unique(band) if is_checked.any() else ():
        alike = is_checked & (past_band == one)
        found = np.sort(misses[alike if alike.sum() >= FEW_CHECKS else is_checked], axis=0)
        shift = found[(LEVELS * len(found)).astype(int), np.arange(len(LEVELS))]
        outward = np.sign(LEVELS - 0.5)
        result[:, band == one] += outward * np.maximum(outward * shift, 0) * unit[:, band == one]
    return result[..., MEDIAN, None] + MARGIN * (result - result[..., MEDIAN, None])


def _unit(quantiles: Floats, band: Ints) -> Floats:
    """(S, cells, 1) a cell's own 80% width, steadied by the mean of its series' cells in the same band."""
    width = np.nan_to_num(quantiles[..., NINE_TENTHS] - quantiles[..., TENTH])
    is_in = band[:, None] == np.unique(band)
    return (width + (width @ is_in / is_in.sum(axis=0)) @ is_in.T + LEAST_UNIT)[..., None]
