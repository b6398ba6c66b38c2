"""A random forest of the share of each value that is still missing, one for each series.

docs/methods/forest.md has the equations.
"""

import numpy as np

from lagcast.calibration import recalibration
from lagcast.core.arrays import Floats, Ints, nan_quantiles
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
SPLIT_ON = [0, *range(3, len(COVARIATES))]  # A split reads only the order, so the lag's powers are the lag again.
TREES, MIN_LEAF, MAX_LEAVES, MAX_ROWS = 25, 5, 200, 2000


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
        x = covariates(triangle.lags[k], triangle.reports[t, k], current[s, t, k])[:, SPLIT_ON]
        limits = {"min_samples_leaf": MIN_LEAF, "max_leaf_nodes": MAX_LEAVES, "max_samples": min(len(t), MAX_ROWS)}
        return grow(x, missing_share, growth, n_estimators=TREES, **limits)

    ready = np.flatnonzero((finished >= finished_dates_needed(settings)) & usable.any(axis=(1, 2)))
    grown = thread_map(fit_series, ready.tolist())
    arrays = {"finished": finished, "offset": offset}
    for s, (forest, _) in zip(ready, grown, strict=True):
        arrays |= {f"{s}.{name}": array for name, array in forest._asdict().items()}
    mean = np.zeros(len(COVARIATES))
    mean[SPLIT_ON] = np.mean([importances for _, importances in grown], axis=0) if grown else 0
    by_name = dict(zip(COVARIATES, mean.round(4).tolist(), strict=True)) if grown else {}
    return Model(triangle.series, arrays, {"trees": TREES, "importances": by_name})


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
            sample = forest.sample(covariates(triangle.lags[k], triangle.reports[t, k], values[s, t, k])[:, SPLIT_ON])
            reported = to_log(values[s, t, k], learned["offset"][positions[s]])
            quantiles[s] = reported[:, None] + nan_quantiles(sample, LEVELS)
        return quantiles

    if forests:
        result.quantiles[:] = recalibration.recalibrated(triangle, window, learned["offset"][positions], logs)
    return result
