"""The ladder's track record: for every report, its estimate, signs of a bias, and the size of error to expect."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from lagcast.core.arrays import Bools, Floats, filled, in_quadrature
from lagcast.core.triangle import Triangle
from lagcast.methods.base import UNPUBLISHED_COUNT
from lagcast.methods.ladder import bias_covariates, noise
from lagcast.methods.ladder.checkpoint import Checkpoint
from lagcast.methods.ladder.estimates import PointEstimates
from lagcast.methods.ladder.noise import UNREPORTED_ERROR
from lagcast.numerics.compiled import compiled
from lagcast.numerics.scale import to_log

SPARSE_EVENTS = 0.5  # events still to come, below which most likely nothing will change
BURN_IN_VINTAGES = 3  # Their estimates rest on next to nothing, and say nothing of how later ones will move.
MIN_TIME_LEFT = 0.01  # of the target lag


@dataclass(frozen=True)
class TrackRecord:
    """Arrays are (S, T, K) for the lags up to the target lag, on the log scale."""

    triangle: Triangle  # summed over the window
    estimate: Floats
    covariates: dict[str, Floats]  # the signs of a bias
    scale: Floats
    is_sparse: Bools
    error: Floats  # NaN until the target is out, and where there was no report to correct
    guessed: Floats  # (T, K) the error that comes of lags and weekdays never seen

    @classmethod
    def of(cls, triangle: Triangle, window: int, offset: Floats, checkpoint: Checkpoint | None = None) -> "TrackRecord":
        """With a checkpoint, only of the dates that it records."""
        checkpoint = checkpoint or Checkpoint()
        found, triangle = (
            PointEstimates.of(triangle, window, checkpoint),
            triangle.since(checkpoint.cut + checkpoint.skips.recorded),
        )
        summed, settings = triangle.summed(window), triangle.settings
        young, offset = np.s_[..., : found.main.shape[2]], offset[:, None, None]
        checked, read = (
            partial(logs_since, offset=offset.ravel(), step=settings.step, first=first - checkpoint.skips.recorded)
            for first in (checkpoint.skips.estimates, checkpoint.skips.covariates)
        )
        estimate, reported = checked(found.main), filled(summed.values[young])
        growth, known = estimate - checked(reported), _is_correctable(triangle, found.main, window)
        known &= summed.reports[young] >= summed.reports[checkpoint.skips.estimates - checkpoint.skips.recorded, 0]
        latest = _carried_forward(np.where(known, estimate, np.nan))

        chance = _chance(summed, found, reported, growth, offset)
        scale, guessed = noise.expected_error(chance, growth), np.minimum(noise.GUESSED_ERROR * found.guessed, 1)
        is_informed = summed.reports[young] >= summed.vintages[: BURN_IN_VINTAGES + 1].max(initial=0)
        scale *= noise.recent_volatility(summed, latest, known & is_informed, scale, checkpoint)
        youth = noise.cold_start_error(triangle, growth.shape[2])
        others = [youth * np.tanh(np.abs(growth))] if youth.any() else []
        if settings.kind == "count":
            others.append(
                UNREPORTED_ERROR / window * triangle.trailing(np.isnan(triangle.values), window)[young] * chance.pending
            )
        scale = in_quadrature(scale, guessed, *others)

        week = 7 // settings.step
        level = read(found.main if window >= week else triangle.trailing(found.main, week) / week)
        covariates = {
            "steady": read(found.steady) - estimate,
            "smooth": read(found.smooth) - estimate,
            "trend": chance.pending * bias_covariates.trend(level, settings),
            "standout": chance.pending * bias_covariates.standout(estimate, level, window, settings.step),
            "last_error": bias_covariates.last_error(latest, settings.step),
        }
        error = np.where(known, to_log(summed.targets[:, :, None], offset) - estimate, np.nan)
        return cls(summed, estimate, covariates, scale, chance.events < SPARSE_EVENTS, error, np.hypot(guessed, youth))


def _is_correctable(triangle: Triangle, estimate: Floats, window: int) -> Bools:
    """Where a vintage had a report, or the lack of one that is a count of zero so far. The rest would be forecasts."""
    young = np.s_[..., : estimate.shape[2]]
    is_zero_so_far = (
        (triangle.settings.kind == "count") & (triangle.lags[young] >= 0) & (estimate < UNPUBLISHED_COUNT * window)
    )
    known = triangle.observed[young] & (np.isfinite(triangle.parts[0][young]) | is_zero_so_far)
    known[:, : window - 1] = False
    if triangle.settings.kind == "value":
        known &= triangle.values[young] != 0  # No factor takes a zero to its later value.
    return known


def _chance(summed: Triangle, found: PointEstimates, reported: Floats, growth: Floats, offset: Floats) -> noise.Noise:
    lags = growth.shape[2]
    time_left = np.maximum(1 - summed.lags[:lags] / summed.settings.target_lag, MIN_TIME_LEFT)
    if found.denominator is not None:
        return noise.of_fraction(found.main, found.denominator, np.nan_to_num(summed.parts[1, ..., :lags]), offset)
    if summed.settings.kind == "count":
        return noise.of_count(found.main, reported, growth, time_left)
    return noise.of_value(growth.shape, time_left)


@compiled
def logs_since(values: Floats, offset: Floats, step: int, first: int) -> Floats:
    """`to_log` of the reports from the period `first` on, and 0 for the rest, which are most of a nowcast's cells."""
    series, periods, lags = values.shape
    result = np.zeros(values.shape)
    for s in range(series):
        for t in range(periods):
            for k in range(max((first - t) * step, 0), lags):
                x = values[s, t, k]
                if x != 0:
                    result[s, t, k] = np.copysign(np.log1p(abs(x) / offset[s]), x)
    return result


@compiled
def _carried_forward(estimates: Floats) -> Floats:
    for series in estimates:
        for date in series:
            for k in range(1, len(date)):
                date[k] = date[k - 1] if np.isnan(date[k]) else date[k]
    return estimates
