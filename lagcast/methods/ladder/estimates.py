"""The chain ladder's estimate for every report in a triangle, each using only what was known on its day."""

from dataclasses import dataclass

import numpy as np

from lagcast.core.arrays import Floats, divide
from lagcast.core.triangle import Triangle
from lagcast.methods.ladder import backlog, development, hazards
from lagcast.methods.ladder.schedule import Schedule, weekday_pattern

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
    def of(cls, triangle: Triangle, window: int) -> "Estimates":
        schedule = Schedule.of(triangle)
        top, *others = (_develop(triangle, part, schedule, window) for part in triangle.parts)
        if not others:
            return top
        [bottom] = others
        names = ("main", "steady", "smooth")
        ratios = (np.minimum(divide(getattr(top, name), getattr(bottom, name), 0), 1) for name in names)
        return cls(**dict(zip(names, ratios, strict=True)), guessed=bottom.guessed, denominator=bottom.main)


def _develop(triangle: Triangle, values: Floats, schedule: Schedule, window: int) -> Estimates:
    settings, observed = triangle.settings, triangle.observed
    step, target = settings.step, settings.target_lag - settings.min_lag
    steps = hazards.Steps.of(triangle, values)
    hazard, tail = hazards.usual(steps)
    if settings.kind == "count":
        debt = backlog.owed(values, observed, hazard, schedule.released, schedule.holiday, step)
        values = values + debt
        steps = hazards.Steps.of(triangle, values)
    pattern = weekday_pattern(triangle, values)

    def estimate(shares: Floats, level: tuple[float, float] | None) -> Floats:
        share = np.ascontiguousarray(shares[..., 0])
        if level is None:
            own = np.nan_to_num(values) / np.maximum(share, 0.02)
        else:
            own = development.leaning(values, share, observed, pattern, step, *level)
        total = own[:, :, : target + 1].copy()
        for back in range(1, window):
            later = np.s_[:, :-back, back * step : back * step + target + 1]
            total[:, back:] += own[later] * share[later] / shares[..., back][later]
        return total

    def shares(surprise: Floats) -> Floats:
        return development.shares(hazard, surprise, observed, schedule.expected, step, target, window)

    surprise = hazards.surprise(steps, hazard)
    loose = LOOSE if settings.kind == "count" else None
    expected = shares(surprise)
    main = estimate(expected, loose)
    unseen = np.abs(tail[:, target::-1]).cumsum(axis=1)[:, ::-1] - np.abs(tail[:, : target + 1])
    k = np.arange(target + 1)
    return Estimates(
        main=main,
        steady=estimate(shares(np.zeros_like(surprise)), loose),
        smooth=main if settings.kind == "value" else estimate(expected, STIFF),
        guessed=unseen[np.minimum(np.arange(len(tail))[:, None] + k // step, len(tail) - 1) - (step > 1), k],
    )
