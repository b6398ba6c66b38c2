"""The calendar as the ladder needs it. Days count from the triangle's first report date."""

from dataclasses import dataclass

import numpy as np

from lagcast.core.arrays import Bools, Floats
from lagcast.core.calendar import holidays, weekday
from lagcast.core.triangle import Triangle
from lagcast.methods.ladder.checkpoint import Checkpoint

WEEKS_BACK = 4  # A vintage is expected on a weekday that had one in at least half of this many weeks.
SETTLED_LAG = 14  # by which the dates of a week are all about equally complete
EFFECT_HALF_LIFE = 42  # the half-life of the weekday pattern
EFFECT_PRIOR = 50  # cases that move a block's pattern halfway from none, and a series' halfway from its block's
MIN_EFFECT = 0.02  # so that a weekday with no cases can be divided by


@dataclass(frozen=True)
class Schedule:
    released: Bools  # (days,) whether there was a vintage
    expected: Bools  # (days, 7) whether one is to be expected that many days later, and every week after
    holiday: Bools  # (days,) whether that day's report can show a holiday's effect

    @classmethod
    def of(cls, triangle: Triangle) -> "Schedule":
        days = np.arange(triangle.reports[0, 0], triangle.as_of + 1)
        same_weekdays = days[:, None, None] + np.arange(7)[:, None] - 7 * np.arange(1, WEEKS_BACK + 1)
        weeks_seen = (same_weekdays >= triangle.vintages[0]).sum(axis=2)
        expected = 2 * np.isin(same_weekdays, triangle.vintages).sum(axis=2) >= weeks_seen
        expected[:, 0] = True
        days_off = holidays(triangle.settings.country, int(days[0]) - 1, triangle.as_of)
        return cls(np.isin(days, triangle.vintages), expected, np.isin(days, days_off) | np.isin(days - 1, days_off))


def weekday_effects(triangle: Triangle, values: Floats, checkpoint: Checkpoint | None = None) -> Floats:
    """(S, T) each reference date's usual size against its week's, from dates two weeks older. A holiday is a Sunday."""
    if triangle.settings.cadence == "week":
        return np.ones(values.shape[:2])
    checkpoint = (checkpoint or Checkpoint()).named("weekday_effects")
    row, settled = checkpoint.starts.estimates, np.array(_days_and_weeks(values))[..., None]
    day, week = checkpoint.discounted_sum(settled, row, EFFECT_HALF_LIFE, 7, kept=row - checkpoint.starts.dates)[..., 0]
    block_pattern = (day.sum(axis=0) + EFFECT_PRIOR) / (week.sum(axis=0) + EFFECT_PRIOR)
    pattern = np.maximum((day + EFFECT_PRIOR * block_pattern) / (week + EFFECT_PRIOR), MIN_EFFECT)
    references = triangle.references
    is_holiday = np.isin(references, holidays(triangle.settings.country, int(references[0]), triangle.as_of))
    days_back = np.where(is_holiday, (weekday(references) + 1) % 7, 0)  # to the last Sunday
    return pattern[:, np.maximum(np.arange(len(references)) - days_back, 0)]


def _days_and_weeks(values: Floats) -> tuple[Floats, Floats]:
    """(S, T) for each date, the settled value of the date two weeks older, and the mean of the week that ends there.

    Both are 0 until the series has had a whole week.
    """
    settled = np.pad(values[:, :, SETTLED_LAG], ((0, 0), (SETTLED_LAG + 6, 0)), constant_values=np.nan)
    weeks = np.lib.stride_tricks.sliding_window_view(settled[:, :-SETTLED_LAG], 7, axis=1)
    has_begun = np.logical_or.accumulate(np.isfinite(weeks[:, :, 0]), axis=1)
    return np.nan_to_num(weeks[:, :, -1]) * has_begun, np.nansum(weeks, axis=2) / 7 * has_begun
