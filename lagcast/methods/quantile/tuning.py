"""Choosing c, lambda and gamma by rolling-origin validation, from what was known at the cut-off."""

from functools import cache
from typing import NamedTuple

import numpy as np

from lagcast.core.arrays import Floats, Ints, pinball
from lagcast.core.offsets import offsets
from lagcast.core.parallel import thread_map
from lagcast.core.triangle import Triangle
from lagcast.methods.base import finished_dates, finished_dates_needed
from lagcast.methods.quantile import prior
from lagcast.methods.quantile.covariates import Covariates
from lagcast.methods.quantile.regression import Hyperparameters, SeriesRegression
from lagcast.numerics.scale import to_log

LEVELS = np.array([0.1, 0.5, 0.9])
ORIGINS, MAX_SERIES = 3, 8


class _Fold(NamedTuple):
    then: Covariates  # as known at the origin
    now: Covariates
    t: Ints  # the reports that a model fitted at the origin would have served
    k: Ints

    def losses(self, hyperparameters: Hyperparameters) -> Floats:
        predicted = np.sort(SeriesRegression.fit(self.then, hyperparameters, LEVELS).predict(self.now, self.t, self.k))
        return pinball(predicted, LEVELS, to_log(self.now.targets[self.t], self.now.offset)).mean(axis=1)


def choose(triangle: Triangle, window: int) -> Hyperparameters | None:
    """The best value of each hyperparameter in turn, or None if the history is too short to try any."""
    folds = _folds(triangle.only(np.arange(0, len(triangle.series), len(triangle.series) // MAX_SERIES + 1)), window)
    if not folds:
        return None

    @cache
    def loss(hyperparameters: Hyperparameters) -> float:
        return float(np.nansum(np.concatenate(thread_map(lambda fold: fold.losses(hyperparameters), folds))))

    best = Hyperparameters()
    best = min([best, *(best._replace(penalty=penalty) for penalty in (0.01, 1, 10))], key=loss)
    best = min([best, *(best._replace(pad=pad) for pad in (0, 2))], key=loss)
    return min([best, *(best._replace(focus=focus) for focus in (0, 1, 10))], key=loss)


def _folds(triangle: Triangle, window: int) -> list[_Fold]:
    settings, folds = triangle.settings, []
    stretch = 14 if settings.cadence == "day" else 56
    for turn in range(1, ORIGINS + 1):
        origin = triangle.as_of - settings.target_lag - turn * stretch
        past = triangle.earlier(origin)
        ready = finished_dates(past) >= finished_dates_needed(settings)
        if not ready.any():
            break
        learned = offsets(past), prior.fit(past)
        pairs = zip(Covariates.of(past, window, *learned), Covariates.of(triangle, window, *learned), strict=True)
        for (then, now), is_ready in zip(pairs, ready, strict=True):
            t, k = now.training_cells()
            served = (triangle.reports[t, k] > origin) & (triangle.reports[t, k] <= origin + stretch)
            if is_ready and served.any():
                folds.append(_Fold(then, now, t[served], k[served]))
    return folds
