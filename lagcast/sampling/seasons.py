"""Thresholds from a series' own past seasons, by the Moving Epidemic Method of Vega and others (2013 and 2015).

docs/levels.md has the method, and where it departs from the R package mem.
"""

from collections.abc import Sequence
from dataclasses import replace
from statistics import NormalDist

import numpy as np

from lagcast.core.arrays import Floats, Ints, divide, filled, nan_mean
from lagcast.core.calendar import month_number, month_start
from lagcast.core.results.levels import Thresholds
from lagcast.core.results.nowcast import SeriesNowcast
from lagcast.core.signal import Settings
from lagcast.sampling import trend
from lagcast.sampling.past import WEEK, Settled
from lagcast.sampling.settled import Standing

NAMES = ("baseline", "low", "medium", "high", "very_high")
FEWEST_SEASONS, MOST_SEASONS = 3, 10
DAYS_READ = (MOST_SEASONS + 2) * 366
LEAST_GAIN = 0.028  # of a season's total. Its epidemic is the shortest run of weeks to which one more adds less.
VALUES = 30  # in all, that each threshold is estimated from: the highest few of each season
EPIDEMIC_BOUND, INTENSITY_BOUNDS = 0.95, (0.4, 0.9, 0.975)
FEWEST_WEEKS = 20  # with a value, in a season that counts
CORE_DAYS = 91  # on each side of a season's middle, which its values must span


def with_thresholds(nowcasts: Sequence[SeriesNowcast], standing: Standing, window: int) -> list[SeriesNowcast]:
    """`standing` has the values of the nowcasts' own day."""
    settings = standing.settings

    def with_own(nowcast: SeriesNowcast) -> SeriesNowcast:
        if nowcast.trend is None:
            return nowcast
        if (end := nowcast.trend.end) is None:
            return replace(nowcast, trend=replace(nowcast.trend, thresholds=Thresholds(reason=nowcast.trend.reason)))
        dates = settings.dates(end, max(end - DAYS_READ, min(standing.earliest, end)), end)
        own = of_weeks(*_by_week(Settled(dates, standing.of(nowcast.key, dates)), settings), settings.kind == "count")
        return replace(nowcast, trend=replace(nowcast.trend, thresholds=own.times(trend.weeks_in(settings, window))))

    return list(map(with_own, nowcasts))


def of_weeks(ends: Ints, values: Floats, are_counts: bool) -> Thresholds:
    """For the last of some consecutive weeks, from the seasons before its own. A week with no value is NaN."""
    if (values < 0).any():
        return Thresholds(reason="Past seasons give no levels for a series that has been below zero.")
    first = first_month(ends, values)
    seasons = past_seasons(ends, values, first)
    if len(seasons) < FEWEST_SEASONS:
        had = ("none has", "only one has", "only two have")[len(seasons)]
        reason = f"A level needs three past seasons, and {had} been recorded in full."
        return Thresholds(seasons=len(seasons), reason=f"{reason} Add earlier years, or state the thresholds.")
    highest = round(VALUES / len(seasons))
    before, within = np.array([]), np.array([])
    for season in seasons:
        weeks = epidemic(filled(season))
        before = np.append(before, _highest(season[: weeks.start], highest))
        within = np.append(within, _highest(season[weeks], highest))
    if len(before) < 2:
        return Thresholds(seasons=len(seasons), reason="Its past seasons have no weeks before their epidemics.")
    onset = upper_bound(before, EPIDEMIC_BOUND)
    intensities = [np.exp(upper_bound(np.log(within[within > 0]), level)) for level in INTENSITY_BOUNDS]
    if onset >= intensities[1]:
        return Thresholds(
            seasons=len(seasons), reason="In its past seasons, no epidemic stands out from the weeks before."
        )
    # A count's zeros would otherwise be above a baseline that has always been zero.
    bounds = np.maximum.accumulate([max(onset, 1 if are_counts else within[within > 0].min() / 100), *intensities])
    return Thresholds(NAMES, tuple(bounds.tolist()), seasons=len(seasons))


def past_seasons(ends: Ints, values: Floats, first: int) -> list[Floats]:
    """The weeks of each that ended before the last week's began, and that the series was reported through."""
    years, seasons = (month_number(ends) - first) // 12, []
    for year in range(years[0], years[-1]):
        weeks, middle = values[years == year], month_start(np.array(12 * year + first + 6))
        days = ends[years == year][np.isfinite(weeks)] - middle
        if len(days) >= FEWEST_WEEKS and days[0] <= -CORE_DAYS and days[-1] >= CORE_DAYS and filled(weeks).any():
            seasons.append(weeks)
    return seasons[-MOST_SEASONS:]


def first_month(ends: Ints, values: Floats) -> int:
    """Of a season, where January is 0: half a year from the circular mean of the months, weighted by their values."""
    months = month_number(ends) % 12
    usual = nan_mean(np.where(months == np.arange(12)[:, None], values, np.nan))
    middle = np.angle(filled(usual) @ np.exp(2j * np.pi * (np.arange(12) + 0.5) / 12)) * 12 / (2 * np.pi)
    return round(float(middle) + 6) % 12


def epidemic(season: Floats) -> slice:
    """The shortest run of weeks to which one more would add less than `LEAST_GAIN` of the season's total."""
    running = np.append(0, season.cumsum()) / season.sum()
    shares, length = np.diff(running), 1
    while length < len(season):
        longer = running[length + 1 :] - running[: -length - 1]
        if longer.max() - shares.max() < LEAST_GAIN:
            break
        shares, length = longer, length + 1
    return slice(start := int(shares.argmax()), start + length)


def upper_bound(values: Floats, level: float) -> float:
    """One-sided, for a single further value from the same normal distribution."""
    return float(values.mean() + NormalDist().inv_cdf(level) * values.std(ddof=1))


def _highest(values: Floats, count: int) -> Floats:
    return np.sort(values[np.isfinite(values)])[-count:]


def _by_week(settled: Settled, settings: Settings) -> tuple[Ints, Floats]:
    """The last day and the value of each week, as a trend has it. Days make weeks that end on Sundays."""
    if settings.cadence != "day":
        return settled.dates, settled.values
    weeks = (settled.dates + 3) // WEEK
    position, has_value = weeks - weeks[0], np.isfinite(settled.parts[:, 0])
    days, *sums = (np.bincount(position, part).astype(float) for part in (has_value, *filled(settled.parts).T))
    values = sums[0] if settings.kind == "count" else divide(sums[0], days if settings.kind == "value" else sums[1])
    return np.minimum(WEEK * np.unique(weeks) + 3, settled.dates[-1]), np.where(days > 0, values, np.nan)
