"""Keeping weekdays, public holidays and odd days out of Rt. docs/trends.md has the method.

It reads only a series' own paths, so it serves a derived total as it does any other series.
"""

from typing import NamedTuple

import numpy as np

from lagcast.core.arrays import Bools, Floats, Ints, divide, filled, nan_quantile, rolling_sum, shifted
from lagcast.core.calendar import holidays, weekday
from lagcast.core.signal import Settings

WEEK = 7
NEIGHBOURS = 5  # days of a running median. It passes over two odd days, and follows a new level from its third.
ODD_DEVIATIONS, ODD_AT_LEAST = 3, 0.15  # how far a day must be from that median, on the log scale, to be set aside
LEAST_WEEKDAY = 0.2  # of an average day. One that gets less cannot be scaled up, and a week's sum evens it out anyway.
HOLIDAY_EFFECT = 0.5  # of a day's cases, that a holiday may move or lose
WEEK_NOISE = 0.03  # on the log scale, that a week's sum has however large it is, and that its days do not show
MEDIAN_OF_CHI_SQUARE = 0.455


class Adjusted(NamedTuple):
    paths: Floats  # (dates, paths) as on ordinary days
    variance: Floats  # (dates - rows + 1,) of the log of each week, beyond that of counting


def adjusted(paths: Floats, dates: Ints, settings: Settings, window: int) -> Adjusted:
    """`paths` (dates, paths) are never negative, and their dates are consecutive."""
    median, rows = np.median(paths, axis=1), WEEK if settings.cadence == "day" and window == 1 else 1
    offset = 0.5 if settings.kind == "count" else median.mean() / 100 + 1e-12
    counting = (settings.kind == "count") / (median + offset)  # Poisson's variance, on the log scale
    logs, public = np.log(median + offset), holidays(settings.country, dates[0] - window * settings.step, dates[-1])
    if rows == 1:
        days = window * settings.step
        in_span = (np.isin(dates[:, None] - np.arange(days), public)).sum(axis=1) * (not settings.months)
        variance = excess_variance(logs, counting, window) + in_span * (HOLIDAY_EFFECT / days) ** 2
        return Adjusted(paths, variance + WEEK_NOISE**2)

    is_holiday = np.isin(dates, [public, public + 1])  # The day after takes up what was put off.
    effects = weekday_effects(logs, weekday(dates), is_holiday)
    noise = excess_variance(logs - effects, counting, 1)
    departure = filled(logs - effects - running_median(np.where(is_holiday, np.nan, logs - effects)))
    is_odd = np.abs(departure) > np.maximum(ODD_DEVIATIONS * np.sqrt(noise + counting), ODD_AT_LEAST)
    ordinary = np.where(is_holiday | is_odd, np.exp(-departure), 1)[:, None]
    factors = np.exp(effects) / np.exp(effects[:WEEK]).mean()
    result = np.maximum(paths + (ordinary - 1) * (paths + offset), 0)
    if factors.min() >= LEAST_WEEKDAY:
        result /= factors[:, None]

    moved = rolling_sum((ordinary[:, 0] - 1) * (median + offset), rows)  # Some of it may have been the epidemic.
    doubt = HOLIDAY_EFFECT * divide(moved, rolling_sum(ordinary[:, 0] * (median + offset), rows), 0)
    return Adjusted(result, noise / rows + doubt**2 + WEEK_NOISE**2)


def weekday_effects(logs: Floats, weekdays: Ints, is_holiday: Bools) -> Floats:
    """(dates,) each weekday's median departure from the week around it. It takes three weeks to see one."""
    if len(logs) < 3 * WEEK:
        return np.zeros(len(logs))
    middle = slice(WEEK // 2, -(WEEK // 2))
    departures = np.where(is_holiday, np.nan, logs)[middle] - rolling_sum(logs, WEEK) / WEEK
    by_weekday = np.where(weekdays[middle] == np.arange(WEEK)[:, None], departures, np.nan)
    effects = filled(nan_quantile(by_weekday, 0.5))
    return (effects - effects.mean())[weekdays]


def running_median(logs: Floats) -> Floats:
    """Of the nearest `NEIGHBOURS` days, each carried to the day in question at the growth of the week around it."""
    days = np.arange(len(logs))
    weekly_growth = logs - shifted(logs, WEEK)
    growth = filled(nan_quantile(weekly_growth[_nearest(days + WEEK // 2, WEEK)], 0.5)) / WEEK
    near = _nearest(days, NEIGHBOURS)
    return nan_quantile(logs[near] + growth[:, None] * (days[:, None] - near), 0.5)


def excess_variance(logs: Floats, counting: Floats, stride: int) -> float:
    """Of single values around a smooth curve, beyond that of counting. Third differences leave the curve out."""
    for _ in range(3):
        logs = logs[stride:] - logs[:-stride]
    if not len(logs):
        return 0.0
    return max(float(np.median(logs**2) / MEDIAN_OF_CHI_SQUARE / 20 - np.median(counting)), 0)  # 20 = 1 + 3² + 3² + 1


def _nearest(centres: Ints, count: int) -> Ints:
    """(days, count) positions around each centre. At the ends they move inwards."""
    count = min(count, len(centres))
    return np.clip(centres - count // 2, 0, len(centres) - count)[:, None] + np.arange(count)
