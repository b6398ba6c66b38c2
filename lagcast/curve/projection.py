"""The distribution of the dates that have not been published."""

import math
from typing import NamedTuple

import numpy as np

from lagcast.core.arrays import Floats, Ints, divide, filled
from lagcast.core.quantiles import LEVELS
from lagcast.curve.covariates import MEAN_ABSOLUTE_SCORE, Covariates
from lagcast.curve.model import CurveModel
from lagcast.curve.panel import Panel
from lagcast.curve.regression import Regression
from lagcast.curve.series import Curves
from lagcast.curve.steps import Steps, at
from lagcast.curve.trend import State
from lagcast.numerics.scale import from_log, to_log

ACTIVE_STEPS = 4  # A series that is further behind the newest has no say in where the forecasts start.
SKEW, SKEW_BEYOND_RECORD, LEAST_SKEW = 0.08, -0.5, -0.6
SLOWING = 0.5  # 0 would leave growth exponential, and 1 would make it linear
LEAST_RECORD = 0.5  # of the offset, which is one case


def student_4(levels: Floats) -> Floats:
    """The quantiles of Student's t with 4 degrees of freedom (Shaw, 2006). Its mean absolute value is 1."""
    root = np.sqrt(4 * levels * (1 - levels))
    return np.sign(levels - 0.5) * 2 * np.sqrt(np.maximum(np.cos(np.arccos(root) / 3) / root - 1, 0))


SCORES = MEAN_ABSOLUTE_SCORE * student_4(LEVELS)


class Projection(NamedTuple):
    """For D dates. It is NaN before a series' first value."""

    quantiles: Floats  # (S, D, LEVELS)
    shares: Floats  # (S, D, 2) of the variance: what the nowcast's error gives, and what the epidemic's course does

    @classmethod
    def empty(cls, series: int, dates: int) -> "Projection":
        return cls(np.full((series, dates, len(LEVELS)), np.nan), np.zeros((series, dates, 2)))

    def put(self, positions: Ints, part: "Projection") -> None:
        self.quantiles[positions], self.shares[positions] = part


def project(model: CurveModel, curves: Curves, dates: Ints) -> Projection:
    """What the values of some sorted dates will be. They may also lie in a gap, before a series' newest value.

    A series that is behind most others is brought up to their newest date by the common curve, and goes on from there.
    One that has no value among the curves' dates has ended, whatever the model remembers of it.
    """
    origins, result = curves.origins, Projection.empty(len(curves.values), len(dates))
    if origins.max() < 0 or not len(dates):
        return result
    active = np.sort(origins[origins >= max(origins.max() - ACTIVE_STEPS * curves.dates_in_a_step, 0)])
    starts = np.where(origins < 0, -1, np.maximum(origins, active[len(active) // 2]))
    for start in np.unique(starts[starts >= 0]).tolist():
        whole, some = _from_the_end(model, curves.up_to(start), dates), np.flatnonzero(starts == start)
        result.put(some, Projection(whole.quantiles[some], whole.shares[some]))
    return result


def _from_the_end(model: CurveModel, curves: Curves, dates: Ints) -> Projection:
    """The curve is forecast at whole steps, and each date lies between two. Then the date's own noise is added."""
    steps = Steps.of(curves, model.pattern)
    values, position = model.with_past(steps.values, curves), steps.position(dates)
    panel, horizons = Panel.of(values, curves.are_counts, steps.paths), max(math.ceil(position.max()), 1)
    knots = *_course(model, panel, curves, horizons), _start_deviation(model, panel, steps.paths, horizons)
    median, course, start = (at(knot, position + values.shape[1] - 1) for knot in knots)
    offset, record = (
        panel.noise.offset[..., None],
        filled(np.fmax.reduce(np.abs(panel.logs - panel.adjustment), axis=1)),
    )
    record_value = np.maximum(np.expm1(record), LEAST_RECORD)[:, None, None] * offset

    def on_dates(logs: Floats) -> Floats:
        of_steps = slowed(from_log(logs, offset), record_value)
        return steps.on_dates(of_steps if (values < 0).any() else np.maximum(of_steps, 0), dates)

    noise, new_share, deviation = steps.noise_of_a_day or panel.noise, steps.new_share(dates), np.hypot(course, start)
    lower, centre, upper = np.moveaxis(on_dates(median[..., None] + deviation[..., None] * [-1, 0, 1]), -1, 0)
    of_curve, of_noise = ((upper - lower) / 2) ** 2, new_share * noise.deviation(centre) ** 2
    curve_share = divide(of_curve, of_curve + of_noise, 0)

    # Two independent errors reach a level together if each goes the root of its share of the way.
    errors = (deviation * np.sqrt(curve_share))[..., None] * skewed_scores(median - record[:, None])
    quantiles = on_dates(median[..., None] + with_room_for(panel.undecided, errors))
    noisy = noise.added(quantiles, centre, np.sqrt(new_share * (1 - curve_share))[..., None] * SCORES)
    largest = np.fmax(np.fmax.reduce(np.abs(curves.values), axis=1, keepdims=True), LEAST_RECORD * noise.offset)
    quantiles = slowed(noisy, np.maximum(np.abs(quantiles), largest[..., None]))  # Nor does noise blow up.
    if curves.settings.kind == "value" and not filled(values).any():  # Nothing shows what its unit is.
        quantiles *= 0
    shares = curve_share[..., None] * divide(np.stack([start, course], axis=-1) ** 2, deviation[..., None] ** 2, 0)
    return Projection(quantiles, filled(shares))


def _course(model: CurveModel, panel: Panel, curves: Curves, horizons: int) -> tuple[Floats, Floats]:
    """(S, T + H) the median and the standard deviation of the curve's log: filtered up to today, and then forecast."""
    holidays = curves.holidays(1 - panel.logs.shape[1], horizons)
    covariates = Covariates.of(panel, model.processes, curves.steps_in_a_year, holidays)
    regression = Regression(model.coefficients, model.spread)
    medians, variances = zip(*(regression.predict(covariates, h) for h in range(1, horizons + 1)), strict=True)
    variance = np.column_stack([covariates.common.variance + covariates.own.variance, *variances])
    return np.column_stack([covariates.level - panel.adjustment, *medians]), np.sqrt(variance)


def _start_deviation(model: CurveModel, panel: Panel, paths: Floats | None, horizons: int) -> Floats:
    """(S, T + H) each of the nowcast's paths is filtered and carried on. This is how far apart they end up."""
    deviation = np.zeros((len(panel.logs), panel.logs.shape[1] + horizons))
    if paths is not None:
        logs = to_log(paths, panel.noise.offset)
        _, common, own = panel.filtered(model.processes, logs - logs.mean(axis=0) + panel.logs[:, -logs.shape[2] :])
        both = State(*map(np.add, common, own))
        trends = np.concatenate([both.level, *(both.projected(h)[..., -1:] for h in range(1, horizons + 1))], axis=2)
        deviation[:, -trends.shape[2] :] = filled(trends.std(axis=0))
    return deviation


def skewed_scores(beyond_record: Floats) -> Floats:
    """(..., LEVELS) an epidemic overshoots by more than it falls short, until it is expected to pass its record."""
    skew = np.maximum(SKEW + SKEW_BEYOND_RECORD * np.maximum(beyond_record, 0), LEAST_SKEW)
    return np.asarray(SCORES + skew[..., None] * np.abs(SCORES))


def slowed(values: Floats, record: Floats) -> Floats:
    """Beyond a series' record, growth turns from exponential to polynomial (Viboud, Simonsen and Chowell, 2016)."""
    beyond = np.log(np.maximum(np.abs(values) / record, 1))
    return np.asarray(values * np.exp(-beyond) * (1 + SLOWING * beyond) ** (1 / SLOWING))


def with_room_for(jumps: Floats, errors: Floats) -> Floats:
    """(S, D, LEVELS) errors of the logs, whose 95% interval still holds if the (S,) jumps prove lasting."""
    room = (jumps[:, None] * np.clip(np.sign(jumps)[:, None] * SCORES / SCORES[-2], 0, 1))[:, None]
    return np.where(np.abs(room) > np.abs(errors), room, errors)
