"""The calendar as the ladder needs it. Days count from the triangle's first report date."""

from dataclasses import dataclass

import numpy as np

from lagcast.core.arrays import Bools, Floats
from lagcast.core.calendar import holidays, weekday
from lagcast.core.triangle import Triangle
from lagcast.methods.smoothing import running_sum


@dataclass(frozen=True)
class Schedule:
    released: Bools  # (days,) whether there was a vintage
    expected: Bools  # (days, 7) whether one is to be expected that many days later, and every week after
    holiday: Bools  # (days,) whether that day's report can show a holiday's effect

    @classmethod
    def of(cls, triangle: Triangle) -> "Schedule":
        days = np.arange(triangle.reports[0, 0], triangle.as_of + 1)
        weeks_back = days[:, None, None] + np.arange(7)[:, None] - 7 * np.arange(1, 5)
        chances = (weeks_back >= triangle.vintages[0]).sum(axis=2)
        expected = 2 * np.isin(weeks_back, triangle.vintages).sum(axis=2) >= chances
        expected[:, 0] = True
        free = holidays(triangle.settings.country, int(days[0]) - 1, triangle.as_of)
        return cls(np.isin(days, triangle.vintages), expected, np.isin(days, free) | np.isin(days - 1, free))


def weekday_pattern(triangle: Triangle, values: Floats) -> Floats:
    """(S, T) each reference date's usual size against its week's, from dates two weeks older. A holiday is a Sunday."""
    if triangle.settings.cadence == "week":
        return np.ones(values.shape[:2])
    settled = np.pad(values[:, :, 14], ((0, 0), (21, 0)), constant_values=np.nan)[:, :-14]
    is_whole_week = np.logical_or.accumulate(np.isfinite(settled), axis=1)[:, 1:-6]
    totals = np.nancumsum(settled, axis=1)
    parts = np.diff(totals)[:, 6:], (totals[:, 7:] - totals[:, :-7]) / 7
    day, week = (running_sum((part * is_whole_week)[:, :, None], 42, season=7)[:, :, 0] for part in parts)
    pattern = np.maximum((day + 50 * (day.sum(axis=0) + 1) / (week.sum(axis=0) + 1)) / (week + 50), 0.02)
    references = triangle.references
    is_holiday = np.isin(references, holidays(triangle.settings.country, int(references[0]), triangle.as_of))
    return pattern[:, np.maximum(np.arange(len(references)) - is_holiday * ((weekday(references) + 1) % 7), 0)]
