"""A daily series that is really weekly: each week's total stands on one weekday, with zeros or no rows on the rest."""

from typing import NamedTuple

import numpy as np

from lagcast.core.arrays import Bools, Floats, Ints, filled
from lagcast.core.calendar import WEEKDAYS, iso, weekday
from lagcast.core.results.nowcast import Flag
from lagcast.core.signal import Kind
from lagcast.core.triangle import Triangle

WEEKS = 13  # that are read. After a quarter, the methods have learned mostly from weekly totals.
MIN_TOTALS = 3  # Christmas and the New Year make two, a week apart.
ONE_DAY_SHARE = 0.9  # of a week, for that day to hold its total. A few stray cases may lie on the others.
USUAL_DAY_SHARE = 0.75  # of the totals, on one weekday. A holiday moves one now and then.
MIN_CASES = 6  # beside the largest total. Six cases fall on a given weekday once in 100,000 times.
DAILY = 4  # days of a week that have a value, in a series that is daily but for its weekends and a holiday
REMEDY = "Sum it by week, and send it to a signal whose cadence is week."


class WeeklyTotals(NamedTuple):
    """Each series' newest run of weeks in which no more than one day has a value to speak of. Arrays are (S,)."""

    since: Ints  # the date of its first total
    is_possible: Bools  # whether older values could yet show the series to be weekly
    is_weekly: Bools
    was_daily: Bools  # just before the run

    @classmethod
    def of(cls, values: Floats, last: int, kind: Kind) -> "WeeklyTotals":
        """`values` is (S, T), for consecutive days up to `last`. A fraction gives its denominator."""
        sizes = np.abs(filled(values[:, -7 * WEEKS :]))
        sizes = np.pad(sizes, ((0, 0), (7 * WEEKS - sizes.shape[1], 0)))
        newest_weeks = sizes.reshape(len(sizes), WEEKS, 7)[:, -MIN_TOTALS - 1 :]
        usual_day = newest_weeks.sum(axis=1).argmax(axis=1)

        # Weeks are centred on the usual day, so a total that comes a little early or late stays in its own.
        days = usual_day[:, None, None] + 7 * np.arange(WEEKS + 1)[:, None] + np.arange(-3, 4)  # (S, W, 7)
        weeks = np.pad(sizes, ((0, 0), (3, 10)))[np.arange(len(sizes))[:, None, None], days + 3]
        peaks = weeks.max(axis=2)  # (S, W)
        is_in_run = np.logical_and.accumulate((peaks >= ONE_DAY_SHARE * weeks.sum(axis=2))[:, ::-1], axis=1)[:, ::-1]
        is_total = is_in_run & (peaks > 0)
        is_on_usual_day = is_total & (weeks.argmax(axis=2) == 3)
        totals, run = is_on_usual_day.sum(axis=1), is_in_run.sum(axis=1)

        is_just_before = ~is_in_run & (np.arange(WEEKS + 1) >= WEEKS - 1 - run[:, None])  # two weeks
        was_daily = (is_just_before & ((weeks > 0).sum(axis=2) >= DAILY)).any(axis=1)
        # A value may be the rate of a single case, unless the series had one nearly every day.
        cases = is_on_usual_day * (1 if kind == "value" else peaks)
        is_no_chance = (cases.sum(axis=1) - cases.max(axis=1) >= MIN_CASES) | (was_daily & (kind == "value"))
        is_possible = (run >= MIN_TOTALS) & newest_weeks.any(axis=(1, 2))
        is_regular = totals >= np.maximum(MIN_TOTALS, USUAL_DAY_SHARE * is_total.sum(axis=1))
        since = last + 1 - 7 * WEEKS + usual_day + 7 * is_on_usual_day.argmax(axis=1)
        return cls(since, is_possible, is_possible & is_regular & is_no_chance, was_daily)

    def described(self, s: int) -> str:
        day, since = WEEKDAYS[weekday(self.since)[s]], iso(self.since[s])
        start = f"since {since}" if self.was_daily[s] else f"since {since} or earlier"
        return f"each week's values have stood on its {day} {start}, with next to nothing on the other days"


def flagged(triangle: Triangle, others: list[tuple[Flag, ...]]) -> list[tuple[Flag, ...]]:
    """Each series' flags, led by `cadence` if it has lately turned weekly, which may be the cause of the others."""
    if triangle.is_slow or triangle.settings.cadence != "day":
        return others
    values = triangle.latest_diagonal(triangle.parts[-1])
    weekly, flags = WeeklyTotals.of(values, int(triangle.references[-1]), triangle.settings.kind), list(others)
    for s in np.flatnonzero(weekly.is_weekly & weekly.was_daily).tolist():
        reason = f"It has turned weekly: {weekly.described(s)}. Do not read its single days. {REMEDY}"
        flags[s] = (Flag("cadence", reason), *others[s])
    return flags
