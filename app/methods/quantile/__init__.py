"""Quantile regression of the target on the newest report, one model for each series and lag group.

docs/methods/quantile.md has the equations.
"""

from dataclasses import dataclass

import numpy as np

from app.core.arrays import Bools, Floats, Ints
from app.core.nowcast import LEVELS
from app.core.parallel import thread_map
from app.core.signal import Settings
from app.core.triangle import Triangle
from app.methods import lag_groups
from app.methods.base import Model, Prediction, finished_dates, finished_dates_needed, shortfall
from app.methods.quantile.covariates import Covariates, week_average
from app.methods.scale import from_log, offsets, to_log
from app.methods.solver import Problem, solve

PAD, PENALTY, FOCUS = 1, 0.1, 0.1
MIN_ROWS = 5


def memory(settings: Settings) -> int:
    return 270 if settings.cadence == "day" else 3 * 364


def fit(triangle: Triangle, window: int) -> Model:
    finished = finished_dates(triangle)
    offset = offsets(triangle)
    targets = triangle.summed(window).targets
    inputs = _covariates(triangle, window, offset)
    fits = thread_map(
        lambda s: _fit_series(inputs[s], targets[s], triangle.observed[s], finished[s]), range(len(inputs))
    )
    arrays = {
        "finished": finished,
        "offset": offset,
        "top": np.array([fit.top for fit in fits]),
        "coefficients": np.array([fit.coefficients for fit in fits]),
        "bounds": np.array([fit.bounds for fit in fits]),
    }
    return Model(triangle.series, arrays, {"c": PAD, "lambda": PENALTY, "gamma": FOCUS})


def predict(model: Model, triangle: Triangle, window: int) -> Prediction:
    settings, learned = triangle.settings, model.arrays
    positions = model.positions(triangle.series)
    offset = np.array([learned["offset"][m] if m >= 0 else 1.0 for m in positions])
    t, k = triangle.open, triangle.open_lags - settings.min_lag
    group = lag_groups.group_of(triangle.open_lags, settings)
    quantiles = np.full((len(positions), len(t), len(LEVELS)), np.nan)
    too_young = {}
    for s, (m, inputs) in enumerate(zip(positions, _covariates(triangle, window, offset), strict=True)):
        if m < 0 or np.isnan(learned["bounds"][m]).any():
            too_young[s] = shortfall(settings, learned["finished"][m] if m >= 0 else 0)
            continue
        x = inputs.matrix(t, k, learned["top"][m])
        growth = np.einsum("rp,rqp->rq", x, learned["coefficients"][m, group])
        growth = np.clip(growth, *learned["bounds"][m, group].T[:, :, None])
        quantiles[s] = from_log(to_log(inputs.current[t, k], inputs.offset)[:, None] + growth, inputs.offset)
    return Prediction(quantiles, too_young)


def _covariates(triangle: Triangle, window: int, offset: Floats) -> list[Covariates]:
    values, current = triangle.values, triangle.summed(window).values
    if triangle.settings.kind == "count":
        values, current = np.nan_to_num(values), np.nan_to_num(current)
    average = week_average(triangle, values)
    return [Covariates(triangle, *series) for series in zip(current, average, offset, strict=True)]


@dataclass(frozen=True)
class _SeriesFit:
    top: float
    coefficients: Floats  # (groups, levels, columns)
    bounds: Floats  # (groups, 2) limits on the predicted log growth; NaN if nothing was fitted


def _fit_series(inputs: Covariates, targets: Floats, observed: Bools, finished: int) -> _SeriesFit:
    settings = inputs.triangle.settings
    edges = lag_groups.edges(settings) - settings.min_lag
    usable = (observed[:, : edges[-1]] & np.isfinite(inputs.current[:, : edges[-1]] + targets[:, None])).T
    usable[:, : 14 // settings.step] = False  # Their averages would reach back past the triangle.
    k, t = np.nonzero(usable)
    top = float(np.abs(inputs.current[t, k]).max(initial=0))
    x = inputs.matrix(t, k, top)
    growth = to_log(targets[t], inputs.offset) - to_log(inputs.current[t, k], inputs.offset)

    coefficients = np.zeros((len(edges) - 1, len(LEVELS), x.shape[1]))
    bounds = np.full((len(edges) - 1, 2), np.nan)
    starts, stops = np.searchsorted(k, edges[:-1] - PAD), np.searchsorted(k, edges[1:] + PAD)
    fitted = np.flatnonzero(np.diff(np.searchsorted(k, edges)) >= MIN_ROWS)
    if finished < finished_dates_needed(settings) or not len(fitted):
        return _SeriesFit(top, coefficients, bounds)
    for g in fitted:
        rows = slice(starts[g], stops[g])
        weights = _weights(inputs, t[rows], k[rows])
        problem = Problem.standardised(x[rows], growth[rows], weights, PENALTY)
        coefficients[g] = solve(problem, LEVELS, settings.solver)
        low, high = growth[rows].min(), growth[rows].max()
        bounds[g] = low - (high - low) / 2, high + (high - low) / 2
    # A lag that training never saw, as when a release moves to another weekday, takes the nearest group's model.
    nearest = fitted[np.abs(np.arange(len(bounds))[:, None] - fitted).argmin(axis=1)]
    return _SeriesFit(top, coefficients[nearest], bounds[nearest])


def _weights(inputs: Covariates, t: Ints, k: Ints) -> Floats:
    """`exp(-gamma * D_s * D_y)`: a row counts for less when it is both old and unlike the newest report."""
    triangle = inputs.triangle
    newest = triangle.newest(inputs.average)
    newest = newest[triangle.newest(np.nan_to_num(inputs.current)) != 0]
    age = triangle.as_of - triangle.reports[t, k]
    distance = np.abs(inputs.average[t, k] - (newest[-1] if len(newest) else 0))
    return np.asarray(np.exp(-FOCUS * age / age.max() * distance / max(distance.max(), 1e-300)))
