"""The chain ladder's estimate for every report in a triangle, each using only what was known on its day."""

from dataclasses import dataclass

import numpy as np

from lagcast.core.arrays import Bools, Floats, divide, filled
from lagcast.core.offsets import crosses_zero
from lagcast.core.triangle import Triangle
from lagcast.methods.ladder import development, hazards, prior, spikes
from lagcast.methods.ladder.checkpoint import Checkpoint, zero_padded
from lagcast.methods.ladder.schedule import Schedule, weekday_effects

# The Kalman filter's state variance and share variance:
RESPONSIVE_FILTER = 0.012, 0.015  # The level follows the reports,
SMOOTH_FILTER = 0.003, 0.1  # or its own course.


@dataclass(frozen=True)
class PointEstimates:
    """Each is (S, T, K) for the lags up to the target lag, summed over the window."""

    main: Floats
    smooth: Floats  # leaning hard on earlier dates
    guessed: Floats  # (T, K) the log growth that is extrapolated, at lags never seen
    denominator: Floats | None = None
    if_spikes_grow: Floats | None = None  # `main`, if spikes grow as other reports do. None if there are no spikes.

    @classmethod
    def of(cls, triangle: Triangle, window: int, checkpoint: Checkpoint | None = None) -> "PointEstimates":
        """With a checkpoint, only of the dates that it records."""
        can_grow = ~crosses_zero(triangle)[:, None, None]  # Growth by a share means nothing across zero.
        checkpoint = checkpoint or Checkpoint()
        recent = triangle.since(checkpoint.cut)
        schedule = Schedule.of(recent)
        parts = [
            _develop(recent, name, values, can_grow, schedule, window, checkpoint.named(name))
            for name, values in zip(triangle.settings.value_columns, recent.parts.copy(), strict=True)
        ]
        if len(parts) == 1:
            return parts[0]
        top, bottom = parts
        return cls(_fraction(top.main, bottom.main), _fraction(top.smooth, bottom.smooth), bottom.guessed, bottom.main)


def _fraction(numerator: Floats, denominator: Floats) -> Floats:
    return np.minimum(divide(numerator, denominator, 0), 1)


def _develop(
    triangle: Triangle,
    part: str,
    values: Floats,
    can_grow: Bools,
    schedule: Schedule,
    window: int,
    checkpoint: Checkpoint,
) -> PointEstimates:
    """The manual's steps in order, for a count, a value or one part of a fraction."""
    settings, observed, periods = triangle.settings, triangle.observed, values.shape[1]
    step, target = settings.step, settings.target_lag - settings.min_lag
    excess = spikes.excess(values, observed, step) if settings.kind == "count" else np.zeros(1)
    if has_spikes := excess.any():
        values = values - excess
    informative = np.where(can_grow & (values != 0), values, np.nan) if settings.kind == "value" else values
    increments = hazards.Increments.of(triangle, informative, checkpoint.named("reported"))
    baseline, tail = prior.blended(*hazards.baseline(increments), increments, part)
    baseline = baseline * can_grow
    hazard, seen = zero_padded(baseline, periods), zero_padded(increments.events, periods)
    if settings.kind == "count" and settings.country:
        from lagcast.methods.ladder import backlog  # A first run compiles the loops that are imported.

        values = values + backlog.outstanding(
            values, observed, hazard, schedule.released, schedule.holiday, step, checkpoint.named("backlog")
        )
        increments = hazards.Increments.of(triangle, values, checkpoint.named("with_backlog"))
    deviation = zero_padded(hazards.recent_deviation(increments, baseline), periods)
    pattern = weekday_effects(triangle, values, checkpoint)
    estimates_from, covariates_from = checkpoint.skips.estimates * step, checkpoint.skips.covariates * step  # days

    shares = development.reported_shares(
        hazard, deviation, observed, schedule.expected, step, target, window, seen, estimates_from
    )
    share = np.ascontiguousarray(shares[..., 0])

    def estimate(variances: tuple[float, float] | None, first_day: int) -> Floats:
        if variances is None:
            single = filled(values) / np.maximum(share, development.MIN_SHARE)
        else:
            single = development.kalman_estimates(values, share, observed, pattern, step, *variances, first_day)
        return window_sums(single, shares, step, target)[:, checkpoint.skips.recorded :]

    main = estimate(RESPONSIVE_FILTER if settings.kind == "count" else None, estimates_from)
    smooth = main if settings.kind == "value" else estimate(SMOOTH_FILTER, covariates_from)
    guessed = guessed_growth(zero_padded(tail, periods), step, target)[checkpoint.skips.recorded :]
    if not has_spikes:
        return PointEstimates(main, smooth, guessed)
    standing = triangle.trailing(excess, window)[:, checkpoint.skips.recorded :, : target + 1]
    grown = window_sums(excess / np.maximum(share, development.MIN_SHARE), shares, step, target)
    grown = main + grown[:, checkpoint.skips.recorded :]
    return PointEstimates(main + standing, smooth + standing, guessed, if_spikes_grow=grown)


def window_sums(single: Floats, shares: Floats, step: int, target: int) -> Floats:
    """(S, T, target + 1) a window's earlier periods are older by the time that it reaches its target, and so larger."""
    total = single[:, :, : target + 1] if shares.shape[3] == 1 else single[:, :, : target + 1].copy()
    for back in range(1, shares.shape[3]):
        older = np.s_[:, :-back, back * step : back * step + target + 1]
        total[:, back:] += single[older] * shares[..., 0][older] / shares[..., back][older]
    return total


def guessed_growth(tail: Floats, step: int, target: int) -> Floats:
    """(T, target + 1) for each report, the sum of the extrapolated hazards that still lay ahead of it on its day."""
    ahead = np.abs(tail[:, target::-1]).cumsum(axis=1)[:, ::-1] - np.abs(tail[:, : target + 1])
    k = np.arange(target + 1)
    period = np.minimum(np.arange(len(tail))[:, None] + k // step, len(tail) - 1)
    return ahead[period if step == 1 else period - 1, k]  # A week's row is complete only once the week is over.
