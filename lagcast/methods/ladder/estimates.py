"""The chain ladder's estimate for every report in a triangle, each using only what was known on its day."""

from dataclasses import dataclass

import numpy as np

from lagcast.core.arrays import Bools, Floats, divide, filled
from lagcast.core.offsets import crosses_zero
from lagcast.core.triangle import Triangle
from lagcast.methods.ladder import backlog, development, hazards
from lagcast.methods.ladder.checkpoint import Checkpoint, zero_padded
from lagcast.methods.ladder.schedule import Schedule, weekday_effects

RESPONSIVE_FILTER, SMOOTH_FILTER = (
    (0.012, 0.015),
    (0.003, 0.1),
)  # drift and jitter: the level follows the reports, or its own course


@dataclass(frozen=True)
class PointEstimates:
    """Each is (S, T, K) for the lags up to the target lag, summed over the window."""

    main: Floats
    steady: Floats  # from the usual hazards alone
    smooth: Floats  # leaning hard on earlier dates
    guessed: Floats  # (T, K) the log growth that rests on lags never seen
    denominator: Floats | None = None

    @classmethod
    def of(cls, triangle: Triangle, window: int, checkpoint: Checkpoint | None = None) -> "PointEstimates":
        """With a checkpoint, only of the dates that it records."""
        can_grow = ~crosses_zero(triangle)[:, None, None]  # Growth by a share means nothing across zero.
        checkpoint = checkpoint or Checkpoint()
        schedule = Schedule.of(recent := triangle.since(checkpoint.cut))
        top, *others = (
            _develop(recent, part, can_grow, schedule, window, checkpoint.named(name))
            for name, part in zip(triangle.settings.value_columns, recent.parts.copy(), strict=True)
        )
        if not others:
            return top
        [bottom] = others
        names = ("main", "steady", "smooth")
        ratios = (np.minimum(divide(getattr(top, name), getattr(bottom, name), 0), 1) for name in names)
        return cls(**dict(zip(names, ratios, strict=True)), guessed=bottom.guessed, denominator=bottom.main)


def _develop(
    triangle: Triangle, values: Floats, can_grow: Bools, schedule: Schedule, window: int, checkpoint: Checkpoint
) -> PointEstimates:
    """The manual's increments in order, for a count, a value or one part of a fraction."""
    settings, observed, periods = triangle.settings, triangle.observed, values.shape[1]
    step, target = settings.step, settings.target_lag - settings.min_lag
    teaching = np.where(can_grow & (values != 0), values, np.nan) if settings.kind == "value" else values
    increments = hazards.Increments.of(triangle, teaching, checkpoint.named("reported"))
    recent, tail = hazards.baseline(increments)
    hazard, seen = zero_padded(recent := recent * can_grow, periods), zero_padded(increments.seen, periods)
    if settings.kind == "count":
        values = values + backlog.outstanding(
            values, observed, hazard, schedule.released, schedule.holiday, step, checkpoint.named("backlog")
        )
        increments = hazards.Increments.of(triangle, values, checkpoint.named("with_backlog"))
    surprise, pattern = (
        zero_padded(hazards.recent_deviation(increments, recent), periods),
        weekday_effects(triangle, values, checkpoint),
    )
    checked, read = checkpoint.skips.estimates * step, checkpoint.skips.covariates * step  # first days

    def shares(lately: Floats, first_day: int) -> Floats:
        return development.reported_shares(
            hazard, lately, observed, schedule.expected, step, target, window, seen, first_day
        )

    def estimate(shares: Floats, level: tuple[float, float] | None, first_day: int) -> Floats:
        share = np.ascontiguousarray(shares[..., 0])
        if level is None:
            single = filled(values) / np.maximum(share, development.MIN_SHARE)
        else:
            single = development.kalman_estimates(values, share, observed, pattern, step, *level, first_day)
        return window_sums(single, shares, step, target)[:, checkpoint.skips.recorded :]

    loose = RESPONSIVE_FILTER if settings.kind == "count" else None
    steady = estimate(shares(np.zeros(surprise.shape), read), loose, read)
    main = estimate(expected := shares(surprise, checked), loose, checked)
    smooth = main if settings.kind == "value" else estimate(expected, SMOOTH_FILTER, read)
    guessed = guessed_growth(zero_padded(tail, periods), step, target)[checkpoint.skips.recorded :]
    return PointEstimates(main, steady, smooth, guessed)


def window_sums(single: Floats, shares: Floats, step: int, target: int) -> Floats:
    """(S, T, target + 1) a window's earlier periods are older by the time that it reaches its target, and so larger."""
    total = single[:, :, : target + 1] if shares.shape[3] == 1 else single[:, :, : target + 1].copy()
    for back in range(1, shares.shape[3]):
        older = np.s_[:, :-back, back * step : back * step + target + 1]
        total[:, back:] += single[older] * shares[..., 0][older] / shares[..., back][older]
    return total


def guessed_growth(tail: Floats, step: int, target: int) -> Floats:
    """(T, target + 1) for each report, the sum of the guessed hazards that still lay ahead of it on its day."""
    ahead = np.abs(tail[:, target::-1]).cumsum(axis=1)[:, ::-1] - np.abs(tail[:, : target + 1])
    k = np.arange(target + 1)
    period = np.minimum(np.arange(len(tail))[:, None] + k // step, len(tail) - 1)
    return ahead[period - (step > 1), k]  # A week's row is complete only once the week is over.
