"""The ladder, corrected by other signals: the number of sites that reported, or a faster feed of the same cases.

A companion's change over the last weeks is a covariate of the ladder's error. So are the ladder's own change and its
own correction, which lets a slope stand for a share of sites as well as for a gap between two feeds. A companion is
used in a band of lags only if it lowers the error on dates that the slopes were not fitted on.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from lagcast.calibration.recalibration import MIN_CELLS_PER_BAND, bands
from lagcast.core.arrays import Bools, Floats, Ints, filled
from lagcast.core.offsets import offsets
from lagcast.core.quantiles import LEVELS, MEDIAN
from lagcast.core.triangle import Triangle
from lagcast.methods.auto.features import Features
from lagcast.methods.auto.weighting import PRIOR_DATES, Cells
from lagcast.methods.base import Model
from lagcast.methods.ladder.calibration import huber_ridge, scaled
from lagcast.numerics.scale import to_log

FOLDS = 4  # Each date is predicted from the slopes of the dates in the other folds.
MIN_T_STATISTIC = 3  # of a companion's gain over the dates. One of many that are mere noise seldom reaches it.


class Corrected(NamedTuple):
    quantiles: Floats  # (S, cells, LEVELS) on the log scale; the ladder's own wherever no companion is used
    used: list[str]


def corrected(ladder: Floats, features: Features, cells: Cells, outcomes: Floats) -> Corrected:
    """`ladder` is (S, cells, LEVELS), and `outcomes` are the earlier cells'."""
    triangle, t, k = cells.triangle, cells.t, cells.k
    centre, scale = ladder[..., MEDIAN], features.record.scale[:, t, k]
    week = 7 // triangle.settings.step
    before = features.curve(t, k, 2 * week + 1)[0][..., week::week].mean(axis=-1)
    own = np.stack([np.ones(centre.shape), centre - features.logs[:, t, k], centre - before], axis=-1)
    changes = {name: _change(other, triangle, t, k) for name, other in triangle.companions.items()}
    errors = np.pad(outcomes, ((0, 0), (0, len(triangle.open))), constant_values=np.nan) - centre

    result, used, band = ladder.copy(), set[str](), bands(triangle.lags[k], triangle.settings)
    for is_in_band in band == np.unique(band)[:, None]:
        x, dates = np.where(is_in_band[:, None], own, np.nan), np.broadcast_to(t, centre.shape)
        for name, change in changes.items():
            wider = np.concatenate([x, change[..., None]], axis=-1)
            rows = np.isfinite(wider).all(axis=-1)
            sample = _Sample(errors[rows] / scale[rows], dates[rows])
            if not sample.is_enough:
                continue
            without, shift = (sample.cross_fitted(some[rows] / scale[rows, None]) for some in (x, wider))
            if sample.is_better(shift, without) and sample.is_better(shift, np.zeros(len(shift))):
                mean_miss = np.nanmean(np.abs(sample.errors - shift))
                spread, unit = mean_miss * stdtrit(4, LEVELS), scale[rows, None]  # That t has a mean size of 1.
                result[rows] = centre[rows, None] + unit * shift[:, None] + scaled(spread, unit)
                x = wider
                used.add(name)
    return Corrected(result, sorted(used))


class _Sample(NamedTuple):
    """Each is (rows,). An error is NaN where it is not known, as for today's reports."""

    errors: Floats
    dates: Ints

    @property
    def is_known(self) -> Bools:
        return np.isfinite(self.errors)

    @property
    def is_enough(self) -> bool:
        return bool(
            self.is_known.sum() >= MIN_CELLS_PER_BAND and len(np.unique(self.dates[self.is_known])) >= PRIOR_DATES
        )

    def cross_fitted(self, x: Floats) -> Floats:
        """The errors that the (rows, covariates) predict, each with slopes that have not seen its date."""
        fold = np.where(self.is_known, np.unique(self.dates, return_inverse=True)[1] % FOLDS, FOLDS)
        predicted = np.empty(len(x))
        for held_out in np.unique(fold):
            fitted_on = self.is_known & (fold != held_out)
            slopes = huber_ridge(x[fitted_on], self.errors[fitted_on], 0.1 / max(fitted_on.sum(), 1))
            predicted[fold == held_out] = x[fold == held_out] @ slopes
        return predicted

    def is_better(self, predicted: Floats, other: Floats) -> bool:
        """By a paired t-test on each date's absolute errors, since the series of one date miss together."""
        gains = filled(np.abs(self.errors - other) - np.abs(self.errors - predicted))[self.is_known]
        by_date = np.bincount(np.unique(self.dates[self.is_known], return_inverse=True)[1], gains)
        return bool(by_date.mean() * np.sqrt(len(by_date)) > MIN_T_STATISTIC * by_date.std(ddof=1) + 1e-9)


def _change(companion: Triangle, triangle: Triangle, t: Ints, k: Ints) -> Floats:
    """(S, cells) of each series' counterpart, against one and two weeks earlier in the same vintage. Or NaN."""
    weeks, step = np.arange(3), triangle.settings.step
    dates = t[:, None] + (triangle.references[0] - companion.references[0]) // step - weeks * (7 // step)
    lags = np.minimum(k[:, None] + 7 * weeks, len(companion.lags) - 1)
    values = np.where(dates >= 0, companion.values[:, np.maximum(dates, 0), lags], np.nan)
    logs = to_log(values, offsets(companion)[:, None, None])
    positions = Model(companion.series).positions(triangle.series)
    return np.where(positions[:, None] >= 0, (logs[..., 0] - logs[..., 1:].mean(axis=-1))[positions], np.nan)
