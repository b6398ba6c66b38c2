"""The regressions of one series: one for each lag group and level."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lagcast.core.arrays import Floats, Ints, filled
from lagcast.methods.quantile import lag_groups
from lagcast.methods.quantile.covariates import Covariates
from lagcast.numerics.scale import to_log
from lagcast.numerics.solver import Problem, solve

MIN_ROWS = 5


class Hyperparameters(NamedTuple):
    pad: int = 1  # c: the periods on either side that a group also trains on
    penalty: float = 0.1  # lambda
    focus: float = 0.1  # gamma
    rows: int | None = None  # the most that a group trains on


class SeriesRegression(NamedTuple):
    top: float  # the largest training value
    coefficients: Floats  # (groups, levels, columns)
    bounds: Floats  # (groups, 2) limits on the predicted log growth; NaN if nothing was fitted

    @classmethod
    def fit(cls, inputs: Covariates, hyperparameters: Hyperparameters, levels: Floats) -> "SeriesRegression":
        settings = inputs.triangle.settings
        edges = lag_groups.edges(settings) - settings.min_lag
        t, k = inputs.training_cells()
        top = float(np.abs(inputs.current[t, k]).max(initial=0))
        columns = inputs.matrix(t, k, top).T
        growth = to_log(inputs.targets[t], inputs.offset) - to_log(inputs.current[t, k], inputs.offset)

        coefficients = np.zeros((len(edges) - 1, len(levels), len(columns)))
        bounds = np.full((len(edges) - 1, 2), np.nan)
        pad = hyperparameters.pad * settings.step
        starts, stops = np.searchsorted(k, edges[:-1] - pad), np.searchsorted(k, edges[1:] + pad)
        fitted = np.flatnonzero(np.diff(np.searchsorted(k, edges)) >= MIN_ROWS)
        if not len(fitted):
            return cls(top, coefficients, bounds)
        age, distance = inputs.triangle.as_of - inputs.triangle.reports[t, k], _distances(inputs, t, k)
        for g in fitted:
            rows = slice(starts[g], stops[g])
            used, weights = _thinned(
                rows, _weights(age[rows], distance[rows], hyperparameters.focus), hyperparameters.rows
            )
            problem = Problem.standardised(columns.take(used, axis=1).T, growth[used], weights, hyperparameters.penalty)
            coefficients[g] = solve(problem, levels, settings.solver)
            low, high = growth[rows].min(), growth[rows].max()
            bounds[g] = low - (high - low) / 2, high + (high - low) / 2
        # A lag that training never saw, as when a release moves to another weekday, takes the nearest group's model.
        nearest = fitted[np.abs(np.arange(len(bounds))[:, None] - fitted).argmin(axis=1)]
        return cls(top, coefficients[nearest], bounds[nearest])

    def predict(self, inputs: Covariates, t: Ints, k: Ints) -> Floats:
        """(cells, levels) on the log scale."""
        group = lag_groups.group_of(inputs.triangle.lags[k], inputs.triangle.settings)
        growth = np.einsum("rp,rqp->rq", inputs.matrix(t, k, self.top), self.coefficients[group])
        growth = np.clip(growth, *self.bounds[group].T[:, :, None])
        return to_log(inputs.current[t, k], inputs.offset)[:, None] + growth


def _distances(inputs: Covariates, t: Ints, k: Ints) -> Floats:
    """Of each report's weekly average from the newest one's."""
    triangle = inputs.triangle
    newest = triangle.open_diagonal(inputs.average)[filled(triangle.open_diagonal(inputs.current)) != 0]
    return np.abs(inputs.average[t, k] - (newest[-1] if len(newest) else 0))


def _weights(age: Ints, distance: Floats, focus: float) -> Floats:
    """`exp(-gamma * D_s * D_y)`: a row counts for less when it is both old and unlike the newest report."""
    return np.exp(-focus * age / age.max() * distance / max(distance.max(), 1e-300))


def _thinned(rows: slice, weights: Floats, most: int | None) -> tuple[Ints, Floats]:
    """A sample that weighs as much as all. A wide group has each date at many lags, which say nearly the same."""
    if most is None or len(weights) <= most:
        return np.arange(rows.start, rows.stop), weights
    chosen = _sample(len(weights), most)
    return rows.start + chosen, weights[chosen] * len(weights) / most


@lru_cache(64)
def _sample(count: int, most: int) -> Ints:
    return np.sort(np.random.default_rng(0).choice(count, most, replace=False))
