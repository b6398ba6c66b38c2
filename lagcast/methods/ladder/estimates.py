"""The chain ladder's estimate for every report in a triangle, each using only what was known on its day."""

from dataclasses import dataclass

import numpy as np

from lagcast.core.arrays import Bools, Floats, divide, filled
from lagcast.core.triangle import Triangle
from lagcast.methods.ladder import backlog, development, hazards
from lagcast.methods.ladder.carry import Carry, led_by_zeros
from lagcast.methods.ladder.schedule import Schedule, weekday_pattern
from lagcast.methods.scale import crosses_zero

LOOSE, STIFF = (0.012, 0.015), (0.003, 0.1)  # drift and jitter: the level follows the reports, or its own course


@dataclass(frozen=True)
class Estimates:
    """Each is (S, T, K) for the lags up to the target lag, summed over the window."""

    main: Floats
    steady: Floats  # from the usual hazards alone
    smooth: Floats  # leaning hard on earlier dates
    guessed: Floats  # (T, K) the log growth that rests on lags never seen
    denominator: Floats | None = None

    @classmethod
    def of(cls, triangle: Triangle, window: int, carry: Carry | None = None) -> "Estimates":
        """With a carry, only of the dates that it records."""
        can_grow = ~crosses_zero(triangle)[:, None, None]  # Growth by a share means nothing across zero.
        carry = carry or Carry()
        schedule = Schedule.of(recent := triangle.since(carry.cut))
        top, *others = (_develop(recent, part, can_grow, schedule, window, carry) for part in recent.parts.copy())
        if not others:
            return top
        [bottom] = others
        names = ("main", "steady", "smooth")
        ratios = (np.minimum(divide(getattr(top, name), getattr(bottom, name), 0), 1) for name in names)
        return cls(**dict(zip(names, ratios, strict=True)), guessed=bottom.guessed, denominator=bottom.main)


def _develop(
    triangle: Triangle, values: Floats, can_grow: Bools, schedule: Schedule, window: int, carry: Carry
) -> Estimates:
    """The manual's steps in order, for a count, a value or one part of a fraction."""
    settings, observed, periods = triangle.settings, triangle.observed, values.shape[1]
    step, target = settings.step, settings.target_lag - settings.min_lag
    teaching = np.where(can_grow & (values != 0), values, np.nan) if settings.kind == "value" else values
    steps = hazards.Steps.of(triangle, teaching, carry)
    recent, tail = hazards.usual(steps)
    hazard, seen = led_by_zeros(recent := recent * can_grow, periods), led_by_zeros(steps.seen, periods)
    if settings.kind == "count":
        values = values + backlog.hold_ups(values, observed, hazard, schedule.released, schedule.holiday, step, carry)
        steps = hazards.Steps.of(triangle, values, carry)
    surprise, pattern = led_by_zeros(hazards.surprise(steps, recent), periods), weekday_pattern(triangle, values, carry)
    checked, read = carry.skips.estimates * step, carry.skips.signs * step  # first days

    def shares(lately: Floats, first_day: int) -> Floats:
        return development.shares(hazard, lately, observed, schedule.expected, step, target, window, seen, first_day)

    def estimate(shares: Floats, level: tuple[float, float] | None, first_day: int) -> Floats:
        share = np.ascontiguousarray(shares[..., 0])
        if level is None:
            single = filled(values) / np.maximum(share, development.LEAST_SHARE)
        else:
            single = development.kalman_level(values, share, observed, pattern, step, *level, first_day)
        return window_sums(single, shares, step, target)[:, carry.skips.recorded :]

    loose = LOOSE if settings.kind == "count" else None
    steady = estimate(shares(np.zeros(surprise.shape), read), loose, read)
    main = estimate(expected := shares(surprise, checked), loose, checked)
    smooth = main if settings.kind == "value" else estimate(expected, STIFF, read)
    guessed = guessed_growth(led_by_zeros(tail, periods), step, target)[carry.skips.recorded :]
    return Estimates(main, steady, smooth, guessed)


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
