"""A random forest of the share of each value that is still missing, one for each series.

docs/methods/forest.md has the equations.
"""

import numpy as np

from lagcast.calibration import recalibration
from lagcast.core.arrays import Floats, Ints
from lagcast.core.calendar import WEEKDAYS, weekday
from lagcast.core.offsets import offsets
from lagcast.core.parallel import thread_map
from lagcast.core.quantiles import LEVELS
from lagcast.core.signal import Settings
from lagcast.core.triangle import Triangle
from lagcast.methods.base import Model, Prediction, finished_dates, finished_dates_needed, shortfall
from lagcast.numerics.scale import to_log
from lagcast.numerics.trees import Forest, grow

COVARIATES = ("lag", "lag_squared", "lag_cubed", "reported", *(day.lower() for day in WEEKDAYS))
TREES, MIN_LEAF, MAX_LEAVES, MAX_ROWS = 50, 5, 200, 3000


def memory(settings: Settings) -> int:
    return 120 if settings.cadence == "day" else 3 * 364


def covariates(lag: Ints, report: Ints, reported: Floats) -> Floats:
    """(cells, COVARIATES)."""
    return np.column_stack([lag, lag**2, lag**3, reported, weekday(report)[:, None] == np.arange(7)]).astype(float)


def fit(triangle: Triangle, window: int) -> Model:
    settings, finished, offset = triangle.settings, finished_dates(triangle), offsets(triangle)
    summed, young = triangle.summed(window), slice(settings.target_lag - settings.min_lag)
    current = summed.zero_filled[:, :, young]
    usable = triangle.observed[:, :, young] & np.isfinite(current + summed.targets[:, :, None])
    usable[:, : window - 1] = False

    def fit_series(s: int) -> tuple[Forest, Floats]:
        t, k = np.nonzero(usable[s])
        growth = to_log(summed.targets[s, t], offset[s]) - to_log(current[s, t, k], offset[s])
        missing_share = np.maximum(-np.expm1(-growth), -1)
        x = covariates(triangle.lags[k], triangle.reports[t, k], current[s, t, k])
        limits = {"min_samples_leaf": MIN_LEAF, "max_leaf_nodes": MAX_LEAVES, "max_samples": min(len(t), MAX_ROWS)}
        return grow(x, missing_share, growth, n_estimators=TREES, **limits)

    ready = np.flatnonzero((finished >= finished_dates_needed(settings)) & usable.any(axis=(1, 2)))
    grown = thread_map(fit_series, ready.tolist())
    arrays = {"finished": finished, "offset": offset}
    for s, (forest, _) in zip(ready, grown, strict=True):
        arrays |= {f"{s}.{name}": array for name, array in forest._asdict().items()}
    mean = np.mean([importances for _, importances in grown], axis=0).round(4).tolist() if grown else []
    return Model(triangle.series, arrays, {"trees": TREES, "importances": dict(zip(COVARIATES, mean, strict=False))})


def predict(model: Model, triangle: Triangle, window: int) -> Prediction:
    learned, positions, values = model.arrays, model.positions(triangle.series), triangle.summed(window).zero_filled
    result, forests = Prediction(np.full((len(positions), len(triangle.open), len(LEVELS)), np.nan)), {}
    for s, m in enumerate(positions):
        if f"{m}.roots" in learned:
            forests[s] = Forest(*(learned[f"{m}.{name}"] for name in Forest._fields))
        else:
            result.too_young[s] = shortfall(triangle.settings, learned["finished"][m] if m >= 0 else 0)

    def logs(t: Ints, k: Ints) -> Floats:
        quantiles = np.full((len(positions), len(t), len(LEVELS)), np.nan)
        for s, forest in forests.items():
            sample = forest.sample(covariates(triangle.lags[k], triangle.reports[t, k], values[s, t, k]))
            reported = to_log(values[s, t, k], learned["offset"][positions[s]])
            quantiles[s] = reported[:, None] + np.quantile(sample, LEVELS, 1).T
        return quantiles

    if forests:
        result.quantiles[:] = recalibration.recalibrated(triangle, window, learned["offset"][positions], logs)
    return result
