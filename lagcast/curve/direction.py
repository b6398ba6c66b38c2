"""Whether an epidemic is growing: the slope of the logs of five steps, with the newest published one in the middle."""

from typing import NamedTuple

import numpy as np

from lagcast.core.arrays import Floats, carried_forward, filled
from lagcast.curve import trend
from lagcast.curve.covariates import MEAN_ABSOLUTE_SCORE
from lagcast.curve.panel import Panel
from lagcast.curve.trend import Process

OFFSETS = np.arange(-2, 3)
WEIGHTS = OFFSETS / (OFFSETS**2).sum()  # of least squares
HORIZONS = int(OFFSETS[-1])
COURSE_CORRELATION = 0.87  # of the errors one and two steps ahead, if one step's change correlates with the next by 0.5
LOCAL = Process(*np.hypot(trend.COMMON, trend.OWN).tolist())
"""The moves of a series that is followed by itself, before anything has been learned."""
RECENT_STEPS, EVEN_AT = 8, 2.0  # A run of errors of this many standard deviations gives both forecasts the same weight.


class Course(NamedTuple):
    """(S, T + H) of a curve's log: filtered up to today, and then forecast."""

    median: Floats
    deviation: Floats


def slopes(
    panel: Panel, course: Course, innovations: Floats, start: Floats, newest: Floats, common_share: float
) -> Floats:
    """(S, 3) the fields of each series' `Slope`, from a mixture of the block's forecast and the series' own trend.

    The block's model is the better one while a series moves with the others. But where they have long been level, it
    takes one place's outbreak for a departure that will soon be undone. Its (S, T) one-step `innovations` show that.

    `start` (N, S, steps) is what each of the nowcast's paths adds to the last steps of the course, and `newest` (S,) is
    the position of each series' middle step.
    """
    horizons = course.median.shape[1] - panel.logs.shape[1]
    pooled, local = (moments(panel, one, start, newest, common_share) for one in (course, local_trend(panel, horizons)))
    weight = local_weight(innovations)
    median, common, own = (1 - weight) * pooled + weight * local
    own += weight * (1 - weight) * (pooled[0] - local[0]) ** 2
    return np.column_stack([median, *MEAN_ABSOLUTE_SCORE * np.sqrt([common, own])])


def local_trend(panel: Panel, horizons: int) -> Course:
    """Each series' own damped trend, with no covariate and no other series."""
    state, ahead = trend.filtered(panel.logs, panel.chance + panel.doubt, LOCAL), range(1, horizons + 1)
    medians = (state.projected(h)[:, -1] for h in ahead)
    variances = (state.variance[:, -1] * trend.slope_allowance(h) + LOCAL.variance(h) for h in ahead)
    median = np.column_stack([state.level - panel.adjustment, *medians])
    return Course(median, np.sqrt(np.column_stack([state.variance, *variances])))


def local_weight(innovations: Floats) -> Floats:
    """(S,) `z² / (z² + 4)`, where `z` is the sum of the recent one-step errors, in standard deviations of that sum."""
    run = filled(innovations[:, -RECENT_STEPS:]).sum(axis=1) / RECENT_STEPS**0.5
    return run**2 / (run**2 + EVEN_AT**2)


def moments(panel: Panel, course: Course, start: Floats, newest: Floats, common_share: float) -> Floats:
    """(3, S) the slope by one forecast, the variance that all series share, and the rest. NaN with under three steps.

    Chance counts against all five steps, also those that are known. Else two lucky weeks would pass for a direction.
    """
    median, steps, position = course.median, panel.logs.shape[1], newest[:, None] + OFFSETS
    known = np.where(np.isnan(panel.logs), median[:, :steps] + panel.adjustment, panel.logs)
    logs = _around(np.hstack([known, median[:, steps:]]), position)
    first, second = (_around(course.deviation, position) * WEIGHTS)[:, -HORIZONS:].T
    of_course = first**2 + second**2 + 2 * COURSE_CORRELATION * first * second
    of_start = (_around(start, position - (median.shape[1] - start.shape[2])) @ WEIGHTS).var(axis=0)
    of_chance = _around(carried_forward(panel.chance), position) @ WEIGHTS**2
    of_jump = (panel.undecided * WEIGHTS[-HORIZONS:].sum()) ** 2
    common = common_share * (of_course + of_start)
    own = (1 - common_share) * (of_course + of_start) + of_chance + of_jump
    return np.array([np.where(position[:, 0] >= 0, logs @ WEIGHTS, np.nan), common, own])


def _around(knots: Floats, position: Floats) -> Floats:
    """(..., S, 5) from (..., S, T), linearly at each series' own positions. Beyond the ends, the knots there stand."""
    position, series = np.clip(position, 0, knots.shape[-1] - 1), np.arange(len(position))[:, None]
    below, above = (knots[..., series, end(position).astype(int)] for end in (np.floor, np.ceil))
    return below + position % 1 * (above - below)
