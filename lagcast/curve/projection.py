"""Forecasting the dates that have not been published: the course of the curve, and the error of its start."""

import math
from typing import NamedTuple

import numpy as np

from lagcast.core.arrays import Floats, Ints, divide, filled
from lagcast.core.quantiles import LEVELS
from lagcast.curve import direction
from lagcast.curve.covariates import Covariates
from lagcast.curve.distribution import distribution
from lagcast.curve.model import CurveModel
from lagcast.curve.panel import Panel
from lagcast.curve.regression import Regression
from lagcast.curve.series import Curves
from lagcast.curve.steps import Steps, at
from lagcast.curve.trend import State
from lagcast.numerics.scale import to_log

ACTIVE_STEPS = 4  # A series that is further behind the newest has no say in where the forecasts start.


class Projection(NamedTuple):
    """For D dates. It is NaN before a series' first value."""

    quantiles: Floats  # (S, D, LEVELS)
    shares: Floats  # (S, D, 2) of the variance: what the nowcast's error gives, and what the epidemic's course does
    slopes: Floats  # (S, 3) around each series' newest value, with the fields of `Slope`

    @classmethod
    def empty(cls, series: int, dates: int) -> "Projection":
        quantiles = np.full((series, dates, len(LEVELS)), np.nan)
        return cls(quantiles, np.zeros((series, dates, 2)), np.full((series, 3), np.nan))

    def put(self, positions: Ints, part: "Projection") -> None:
        self.quantiles[positions], self.shares[positions], self.slopes[positions] = part


def project(model: CurveModel, curves: Curves, dates: Ints) -> Projection:
    """What the values of some sorted dates will be. They may also lie in a gap, before a series' newest value.

    A series that is behind most others is brought up to their newest date by the common curve, and goes on from there.
    One that has no value among the curves' dates has ended, whatever the model remembers of it.
    """
    origins, result = curves.origins, Projection.empty(len(curves.values), len(dates))
    if origins.max() < 0:
        return result
    active = np.sort(origins[origins >= max(origins.max() - ACTIVE_STEPS * curves.dates_in_a_step, 0)])
    starts = np.where(origins < 0, -1, np.maximum(origins, active[len(active) // 2]))
    for start in np.unique(starts[starts >= 0]).tolist():
        whole, some = _from_the_end(model, curves.up_to(start), dates), np.flatnonzero(starts == start)
        result.put(some, Projection(*(part[some] for part in whole)))
    return result


def _from_the_end(model: CurveModel, curves: Curves, dates: Ints) -> Projection:
    """The curve is forecast at whole steps, and each date lies between two."""
    steps = Steps.of(curves, model.pattern)
    values, position = model.with_past(steps.values, curves), steps.position(dates)
    if np.isnan(values).all():  # Its only days are ones that never have much.
        return Projection.empty(len(values), len(dates))
    panel = Panel.of(values, curves.are_counts, steps.paths)
    horizons, last = max(math.ceil(position.max(initial=0)), direction.HORIZONS), values.shape[1] - 1
    holidays = curves.holidays(1 - panel.logs.shape[1], horizons)
    covariates = Covariates.of(panel, model.processes, curves.steps_in_a_year, holidays)
    whole, errors = _course(model, panel, covariates, horizons), _start_errors(model, panel, steps.paths, horizons)
    newest = last + curves.steps_after(curves.dates[curves.origins])
    slopes = direction.slopes(panel, whole, covariates.own.innovation, errors, newest, model.common_share)
    if not len(dates):
        return Projection.empty(len(values), 0)._replace(slopes=slopes)
    start = np.pad(errors.std(axis=0), ((0, 0), (whole.median.shape[1] - errors.shape[2], 0)))
    median, course, start = (at(knots, position + last) for knots in (*whole, start))
    deviation = np.hypot(course, start)
    quantiles, curve_share = distribution(steps, panel, dates, median, deviation)
    if curves.settings.kind == "value" and not (
        filled(values).any() or filled(curves.values).any()
    ):  # Nothing shows what its unit is.
        quantiles *= 0
    shares = curve_share[..., None] * divide(np.stack([start, course], axis=-1) ** 2, deviation[..., None] ** 2, 0)
    return Projection(quantiles, filled(shares), slopes)


def _course(model: CurveModel, panel: Panel, covariates: Covariates, horizons: int) -> direction.Course:
    regression = Regression(model.coefficients, model.spread)
    medians, variances = zip(*(regression.predict(covariates, h) for h in range(1, horizons + 1)), strict=True)
    variance = np.column_stack([covariates.common.variance + covariates.own.variance, *variances])
    variance[:, -horizons - 1 :] = np.maximum.accumulate(variance[:, -horizons - 1 :], axis=1)
    known = np.flatnonzero(np.isfinite(panel.logs).any(axis=0))  # A gap in all series is bridged to the value after it.
    common = np.interp(np.arange(panel.logs.shape[1]), known, covariates.common.level[0, known])
    return direction.Course(
        np.column_stack([common + covariates.own.level - panel.adjustment, *medians]), np.sqrt(variance)
    )


def _start_errors(model: CurveModel, panel: Panel, paths: Floats | None, horizons: int) -> Floats:
    """(N, S, steps + H) the newest steps of each of the nowcast's paths, filtered and carried on, less their mean."""
    if paths is None:
        return np.zeros((1, len(panel.logs), horizons))
    logs = to_log(paths, panel.noise.offset)
    _, common, own = panel.filtered(model.processes, logs - logs.mean(axis=0) + panel.logs[:, -logs.shape[2] :])
    both = State(*map(np.add, common, own))
    trends = np.concatenate([both.level, *(both.projected(h)[..., -1:] for h in range(1, horizons + 1))], axis=2)
    return filled(trends - trends.mean(axis=0))
