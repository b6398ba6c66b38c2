"""The diagnostics of months and quarters are made in ticks, and reported in days."""

from datetime import date

import numpy as np

from lagcast.core.calendar import to_date, to_day
from lagcast.core.clock import TICKS, Clock
from lagcast.core.signal import LONGEST_SLOW_LAG
from lagcast.core.triangle import Triangle
from lagcast.evaluation.diagnostics import report


def by_the_calendar(found: report.Diagnostics, clock: Clock, frame: Triangle, as_of: int) -> report.Diagnostics:
    """It changes `found` in place. A lag becomes that of the middle of its tick."""

    def lag(ticks: int | None) -> int | None:
        return None if ticks is None else int(clock.lags(ticks))

    def day(tick: date) -> date:
        return to_date(int(clock.days(to_day(tick))))

    found.as_of, found.target_lag, found.by_weekday = to_date(as_of), clock.settings.target_lag, []
    found.followed_to, found.settles_at = int(clock.lags(found.followed_to)), lag(found.settles_at)
    if found.suggested_target_lag:
        whole_periods = round((found.suggested_target_lag + TICKS) * clock.days_in_a_tick)
        found.suggested_target_lag = min(whole_periods, LONGEST_SLOW_LAG)
    found.warnings = report.advice(found.target_lag, found.revised_after_target, found.suggested_target_lag)
    for row in found.by_lag:
        row.lag = int(clock.lags(row.lag))
    for period in found.over_time:
        period.week = day(period.week)
    for series in found.series:
        series.settles_at = lag(series.settles_at)
        series.stability_time = series.stability_time and round((series.stability_time + 0.5) * clock.days_in_a_tick, 1)
    for dump in found.dumps:
        dump.report_date = to_date(frame.day_of(to_day(dump.report_date)))
    for shape in found.shapes:
        shape.lags = clock.lags(np.array(shape.lags)).tolist()
    found.triangle.lags = clock.lags(np.array(found.triangle.lags)).tolist()
    found.triangle.reference_dates = list(map(day, found.triangle.reference_dates))
    found.missed_vintages = list(map(day, found.missed_vintages))
    return found
