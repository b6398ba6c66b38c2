"""The ladder's track record: for every report, its estimate, bias covariates, and the size of error to expect."""

from dataclasses import dataclass

import numpy as np

from lagcast.core.arrays import Bools, Floats, filled, in_quadrature
from lagcast.core.triangle import Triangle
from lagcast.methods.ladder import bias_covariates, noise
from lagcast.methods.ladder.checkpoint import Checkpoint
from lagcast.methods.ladder.estimates import PointEstimates
from lagcast.methods.ladder.hazards import MAX_GROWTH_FROM_ZERO
from lagcast.numerics.compiled import Floats2D, compiled
from lagcast.numerics.scale import to_log

BURN_IN_VINTAGES = 3  # Their estimates rest on next to nothing, and say nothing of how later ones will move.
MIN_TIME_LEFT = 0.01  # of the target lag


@dataclass(frozen=True)
class TrackRecord:
    """Arrays are (S, T, K) for the lags up to the target lag, on the log scale."""

    triangle: Triangle  # summed over the window
    estimate: Floats
    covariates: dict[str, Floats]  # of the estimate's bias
    scale: Floats
    error: Floats  # NaN until the target is out, and where there was no report to correct
    guessed: Floats  # (T, K) the error that comes of lags and weekdays never seen

    @classmethod
    def of(cls, triangle: Triangle, window: int, offset: Floats, checkpoint: Checkpoint | None = None) -> "TrackRecord":
        """With a checkpoint, only of the dates that it records."""
        checkpoint = checkpoint or Checkpoint()
        estimates = PointEstimates.of(triangle, window, checkpoint)
        skips, triangle = checkpoint.skips, triangle.since(checkpoint.cut + checkpoint.skips.recorded)
        estimates_from, covariates_from = skips.estimates - skips.recorded, skips.covariates - skips.recorded
        summed, settings = triangle.summed(window), triangle.settings
        young, offset = np.s_[..., : estimates.main.shape[2]], offset[:, None, None]

        def logs(values: Floats, first: int) -> Floats:
            return logs_since(values, offset.ravel(), settings.step, first)

        estimate, reported = logs(estimates.main, estimates_from), filled(summed.values[young])
        growth = estimate - logs(reported, estimates_from)
        known = _is_correctable(triangle, estimates.main, window)
        known &= summed.reports[young] >= summed.reports[estimates_from, 0]
        _carry_forward(latest := np.where(known, estimate, np.nan).reshape(-1, known.shape[2]))

        sampling = _sampling_noise(summed, estimates, reported, growth, offset)
        scale = noise.expected_error(sampling, growth)
        is_informed = summed.reports[young] >= summed.vintages[: BURN_IN_VINTAGES + 1].max(initial=0)
        scale *= noise.recent_volatility(summed, latest.reshape(known.shape), known & is_informed, scale, checkpoint)
        tail_error = np.minimum(noise.GUESSED_ERROR * estimates.guessed, 1)
        cold_start = noise.cold_start_error(triangle, growth.shape[2])
        others = []
        if cold_start.any():  # That no growth has been seen yet does not show that none will come.
            others.append(cold_start * np.maximum(np.tanh(np.abs(growth)), noise.VALUE_PENDING * time_left(summed)))
        if estimates.if_spikes_grow is not None:  # That outcome then lies two scales away.
            others.append((logs(estimates.if_spikes_grow, estimates_from) - estimate) / 2)
        scale = in_quadrature(scale, tail_error, *others)

        week = 7 // settings.step
        weekly = estimates.main if window >= week else triangle.trailing(estimates.main, week) / week
        covariates = {
            "smooth": logs(estimates.smooth, covariates_from) - estimate,
            "trend": sampling.pending * bias_covariates.trend(logs(weekly, covariates_from), settings),
        }
        targets = np.where(summed.is_cut_short, np.nan, summed.targets)
        error = np.where(known, to_log(targets[:, :, None], offset) - estimate, np.nan)
        return cls(summed, estimate, covariates, scale, error, np.hypot(tail_error, cold_start))


def _is_correctable(triangle: Triangle, estimate: Floats, window: int) -> Bools:
    """Where a vintage had a report, or the lack of one that is a count of zero so far. The rest would be forecasts."""
    young = np.s_[..., : estimate.shape[2]]
    has_begun = triangle.lags[young] >= 0
    is_small = estimate < MAX_GROWTH_FROM_ZERO * window  # The hazards learn from such a one as from a zero.
    is_zero_so_far = (triangle.settings.kind == "count") & has_begun & is_small
    known = triangle.observed[young] & (np.isfinite(triangle.parts[0][young]) | is_zero_so_far)
    known[:, : window - 1] = False
    if triangle.settings.kind == "value":
        known &= triangle.values[young] != 0  # No factor takes a zero to its later value.
    return known


def _sampling_noise(
    summed: Triangle, estimates: PointEstimates, reported: Floats, growth: Floats, offset: Floats
) -> noise.Noise:
    lags = growth.shape[2]
    if estimates.denominator is not None:
        reported_denominator = np.nan_to_num(summed.parts[1, ..., :lags])
        return noise.of_fraction(estimates.main, estimates.denominator, reported_denominator, offset)
    if summed.settings.kind == "count":
        return noise.of_count(estimates.main, reported, growth, time_left(summed))
    return noise.of_value(growth.shape, time_left(summed))


def time_left(triangle: Triangle) -> Floats:
    """(lags up to the target lag,) the share of it that has not passed."""
    target_lag = triangle.settings.target_lag
    return np.maximum(1 - triangle.lags[triangle.lags <= target_lag] / target_lag, MIN_TIME_LEFT)


def logs_since(values: Floats, offset: Floats, step: int, first: int) -> Floats:
    """`to_log` of the reports from the period `first` on, and 0 for the rest, which are most of a nowcast's cells."""
    _, periods, lags = values.shape
    is_read = np.arange(periods)[:, None] * step + np.arange(lags) >= first * step
    logs, dates = np.zeros(values.shape), np.s_[:, max(first - (lags - 1) // step, 0) :]
    np.copyto(logs[dates], to_log(values[dates], offset[:, None, None]), where=is_read[None][dates])
    return logs


@compiled
def _carry_forward(estimates: Floats2D) -> None:
    for date in range(len(estimates)):
        for k in range(1, estimates.shape[1]):
            if np.isnan(estimates[date, k]):
                estimates[date, k] = estimates[date, k - 1]
