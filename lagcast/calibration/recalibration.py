"""Honest intervals for the papers' methods: each level is moved outward until it holds its share of outcomes.

A regression is surer of the rows that it was fitted on than it should be of new ones, and reporting changes.
"""

from collections.abc import Callable

import numpy as np

from lagcast.calibration.retrospective import Retrospective
from lagcast.core.arrays import Floats, Ints
from lagcast.core.quantiles import LEVELS, MEDIAN, widen_tails
from lagcast.core.signal import Settings
from lagcast.core.triangle import Triangle
from lagcast.numerics.scale import from_log, to_log

TAIL_FACTOR = 1.5  # of the 95% interval. A retrospective nowcast cannot see the revisions that are still to come.
MIN_CELLS_PER_BAND = 30  # A band of lags with fewer borrows the others'.
MIN_WIDTH = 0.002  # on the log scale, so that an interval of no width can be widened too
TENTH, NINE_TENTHS = np.searchsorted(LEVELS, [0.1, 0.9])
EDGES = (1, 2, 4, 8, 15, 29)  # periods at which a band of lags begins


def bands(lags: Ints, settings: Settings) -> Ints:
    """Lags that are calibrated together. Each band is about twice as wide as the one before."""
    return np.searchsorted(EDGES, lags // settings.step, side="right")


def recalibrated(triangle: Triangle, window: int, offset: Floats, predict: Callable[[Ints, Ints], Floats]) -> Floats:
    """(S, R, LEVELS) for the open dates. `predict` gives any cells' (S, cells, LEVELS) on the log scale."""
    settings, lags = triangle.settings, triangle.open_lags
    today = np.sort(predict(triangle.open, lags - settings.min_lag))
    cells = None if settings.plain or not len(lags) else Retrospective.of(triangle)
    if cells is not None and len(cells.t):
        past = np.sort(predict(cells.t, cells.k))
        targets = to_log(triangle.summed(window).targets, offset[:, None])
        outcomes = cells.outcomes(triangle, targets, today[..., MEDIAN])
        today = shifted_outward(today, bands(lags, settings), past, bands(triangle.lags[cells.k], settings), outcomes)
    return from_log(today, offset[:, None, None])


def shifted_outward(today: Floats, band: Ints, past: Floats, past_band: Ints, outcomes: Floats) -> Floats:
    """`today`'s quantiles, with each level moved by the same quantile of `past`'s misses, and never inward.

    Misses count in widths, and one of a thousand narrow widths must not blow up a wide interval. So no level moves
    further than the largest miss itself. And a fall to zero is no evidence that a series can fall below it.
    """
    raw, result = outcomes[..., None] - past, today.copy()
    misses, outward = raw / _unit(past, past_band), np.sign(LEVELS - 0.5)
    is_scored, unit = np.isfinite(misses).all(axis=2), _unit(today, band)
    for each_band in np.unique(band) if is_scored.any() else ():
        alike = is_scored & (past_band == each_band)
        used = alike if alike.sum() >= MIN_CELLS_PER_BAND else is_scored
        shift = np.sort(misses[used], axis=0)[(LEVELS * used.sum()).astype(int), np.arange(len(LEVELS))]
        move = np.minimum(outward * shift * unit[:, band == each_band], (outward * raw[used]).max(axis=0))
        result[:, band == each_band] += outward * np.maximum(move, 0)
    lowest_outcome = np.fmin.reduce(outcomes, axis=1, initial=0)[:, None, None]
    return np.maximum(widen_tails(result, TAIL_FACTOR), np.minimum(widen_tails(today, TAIL_FACTOR), lowest_outcome))


def _unit(quantiles: Floats, band: Ints) -> Floats:
    """(S, cells, 1) a cell's own 80% width, steadied by the mean of its series' cells in the same band."""
    width = np.nan_to_num(quantiles[..., NINE_TENTHS] - quantiles[..., TENTH])
    is_in = band[:, None] == np.unique(band)
    return (width + (width @ is_in / is_in.sum(axis=0)) @ is_in.T + MIN_WIDTH)[..., None]
