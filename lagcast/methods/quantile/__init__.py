"""Quantile regression of the target on the newest report, one model for each series and lag group.

docs/methods/quantile.md has the equations.
"""

import numpy as np

from lagcast.calibration import recalibration
from lagcast.core.arrays import Floats, Ints
from lagcast.core.offsets import offsets
from lagcast.core.parallel import thread_map
from lagcast.core.quantiles import LEVELS, interpolate
from lagcast.core.triangle import Triangle
from lagcast.methods.base import Model, Prediction, finished_dates, finished_dates_needed, shortfall, usual_memory
from lagcast.methods.quantile import prior, tuning
from lagcast.methods.quantile.covariates import Covariates
from lagcast.methods.quantile.regression import Hyperparameters, SeriesRegression

memory = usual_memory

FITTED_LEVELS = np.array([0.01, 0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975, 0.99])
"""The paper's. The other levels lie between them, as in a normal distribution."""
MAX_ROWS, MAX_ROUGH_ROWS = 2000, 800  # of a lag group


def fit(triangle: Triangle, window: int, is_rough: bool = False) -> Model:
    settings, finished, offset = triangle.settings, finished_dates(triangle), offsets(triangle)
    pseudo_counts = prior.fit(triangle)
    inputs = Covariates.of(triangle, window, offset, pseudo_counts)
    ready = finished >= finished_dates_needed(settings)
    tuned = tuning.choose(triangle.only(np.flatnonzero(ready)), window) if settings.tune else None
    rows = MAX_ROUGH_ROWS if is_rough else None if settings.plain else MAX_ROWS
    hyperparameters = (tuned or Hyperparameters())._replace(rows=rows)
    fits = thread_map(lambda series: SeriesRegression.fit(series, hyperparameters, FITTED_LEVELS), inputs)
    arrays = {
        "finished": finished,
        "offset": offset,
        "pseudo_counts": pseudo_counts,
        **{name: np.array([getattr(fitted, name) for fitted in fits]) for name in SeriesRegression._fields},
    }
    by_level = arrays["coefficients"].swapaxes(2, 3)
    arrays["coefficients"] = interpolate(by_level, FITTED_LEVELS, LEVELS).swapaxes(2, 3).copy()
    arrays["bounds"][~ready] = np.nan
    pad, penalty, focus, _ = hyperparameters
    summary = {"c": pad, "lambda": penalty, "gamma": focus, "tuned": tuned is not None}
    return Model(triangle.series, arrays, summary)


def predict(model: Model, triangle: Triangle, window: int) -> Prediction:
    settings, learned = triangle.settings, model.arrays
    result = Prediction(np.full((len(triangle.series), len(triangle.open), len(LEVELS)), np.nan))
    positions = model.positions(triangle.series)
    for s, m in enumerate(positions):
        if m < 0 or np.isnan(learned["bounds"][m]).any():
            result.too_young[s] = shortfall(settings, learned["finished"][m] if m >= 0 else 0)
    if model.series:
        inputs = Covariates.of(triangle, window, learned["offset"][positions], learned["pseudo_counts"][positions])
        fits = [SeriesRegression(*(learned[name][m] for name in SeriesRegression._fields)) for m in positions]

        def logs(t: Ints, k: Ints) -> Floats:
            quantiles = np.array([own.predict(series, t, k) for own, series in zip(fits, inputs, strict=True)])
            quantiles[list(result.too_young)] = np.nan
            return quantiles

        result.quantiles[:] = recalibration.recalibrated(triangle, window, learned["offset"][positions], logs)
    return result
