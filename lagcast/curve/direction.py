"""Whether an epidemic is growing: the slope of the logs of five steps, with the newest published one in the middle."""

import numpy as np

from lagcast.core.arrays import Floats, carried_forward, filled
from lagcast.curve.covariates import MEAN_ABSOLUTE_SCORE
from lagcast.curve.panel import Panel

OFFSETS = np.arange(-2, 3)
WEIGHTS = OFFSETS / (OFFSETS**2).sum()  # of least squares
HORIZONS = int(OFFSETS[-1])
COURSE_CORRELATION = 0.87  # of the errors one and two steps ahead, if one step's change correlates with the next by 0.5


def slopes(panel: Panel, median: Floats, course: Floats, start: Floats, newest: Floats, common_share: float) -> Floats:
    """(S, 3) the fields of each series' `Slope`.

    `median` and `course` (S, T + H) are the curve's log and its standard deviation, `start` (N, S, steps) is what each
    of the nowcast's paths adds to its last steps, and `newest` (S,) is the position of each series' middle step.

    Chance counts against all five steps, also those that are known. Else two lucky weeks would pass for a direction.
    """
    steps, position = panel.logs.shape[1], newest[:, None] + OFFSETS
    known = np.where(np.isnan(panel.logs), median[:, :steps] + panel.adjustment, panel.logs)
    logs = _around(np.hstack([known, median[:, steps:]]), position)
    first, second = (_around(course, position) * WEIGHTS)[:, -HORIZONS:].T
    of_course = first**2 + second**2 + 2 * COURSE_CORRELATION * first * second
    of_start = (_around(start, position - (median.shape[1] - start.shape[2])) @ WEIGHTS).var(axis=0)
    of_chance = _around(carried_forward(panel.chance), position) @ WEIGHTS**2
    of_jump = (panel.undecided * WEIGHTS[-HORIZONS:].sum()) ** 2
    common = common_share * (of_course + of_start)
    own = (1 - common_share) * (of_course + of_start) + of_chance + of_jump
    slope = np.where(position[:, 0] >= 0, logs @ WEIGHTS, np.nan)
    return np.column_stack([slope, *MEAN_ABSOLUTE_SCORE * np.sqrt(filled(np.array([common, own])))])


def _around(knots: Floats, position: Floats) -> Floats:
    """(..., S, 5) from (..., S, T), linearly at each series' own positions. Beyond the ends, the knots there stand."""
    position, series = np.clip(position, 0, knots.shape[-1] - 1), np.arange(len(position))[:, None]
    below, above = (knots[..., series, end(position).astype(int)] for end in (np.floor, np.ceil))
    return below + position % 1 * (above - below)
