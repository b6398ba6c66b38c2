"""The Moving Epidemic Method."""

from datetime import date

import numpy as np
import pytest

import lagcast
from lagcast.core.calendar import to_day
from lagcast.sampling import seasons
from tests.harness.epidemics import seasonal, weekly
from tests.harness.triangles import close

JULY = to_day(date(2020, 7, 4))


def season(before, within):
    """21 weeks, an epidemic of 10 around the New Year, and 21 that are higher than the first, but must not count."""
    return [before] * 21 + [within] * 10 + [3 * before] * 21


def thresholds(*years, start=JULY, current=(9999,) * 20, are_counts=True):
    values = np.array([*np.concatenate(years), *current], float)
    return seasons.of_weeks(start + 7 * np.arange(len(values)), values, are_counts)


THREE = season(10, 1000), season(20, 2000), season(30, 4000)


@pytest.mark.parametrize("start", [JULY, JULY + 182])
def test_the_thresholds_of_a_case_worked_out_in_either_hemisphere(start):
    """Each season gives 10 weeks. Those before have the mean 20 and the deviation sqrt(2000 / 29) = 8.3045.

    Those within have the geometric mean 2000, and their logs the deviation log(2) * sqrt(20 / 29) = 0.57563. So:
    20 + 1.64485 * 8.3045 = 33.66, and 2000 * exp(0.57563 * z) for z = -0.25335, 1.28155 and 1.95996.
    """
    result = thresholds(*THREE, start=start, current=[10] * 20)
    assert (result.names, result.seasons) == (("baseline", "low", "medium", "high", "very_high"), 3)
    assert result.bounds == close([33.66, 1728.6, 4182.2, 6180.3], rel=1e-4)


def test_the_season_that_is_under_way_does_not_count():
    assert thresholds(*THREE, current=[10] * 20 + [3000] * 8).bounds == thresholds(*THREE, current=[10] * 28).bounds


def test_ten_seasons_give_three_weeks_each_and_older_ones_none():
    rising = [*range(1, 22), *range(1000, 1010), *[5] * 21]
    result = thresholds(season(500, 90_000), *[rising] * 10, current=[1] * 20)
    assert result.seasons == 10
    assert result.bounds[0] == pytest.approx(20 + 1.64485 * (20 / 29) ** 0.5, rel=1e-5)  # of 19, 20 and 21
    assert 1007 < result.bounds[1] < 1008 < result.bounds[2] < 1010  # of 1007, 1008 and 1009


@pytest.mark.parametrize(("shoulder", "weeks"), [(27, slice(2, 4)), (29, slice(1, 4))])
def test_an_epidemic_takes_one_more_week_only_if_that_adds_2_8_percent(shoulder, weeks):
    assert seasons.epidemic(np.array([1, shoulder, 500, 498 - shoulder, 1.0])) == weeks


@pytest.mark.parametrize(
    ("years", "why"),
    [
        (THREE[:2], "needs three past seasons, and only two have"),
        ([[np.nan] * 20 + THREE[0][20:], *THREE[1:]], "only two"),  # It began too near that season's middle.
        ([[0] * 52] * 3, "none has"),
        ([season(-1, 1000)] * 3, "below zero"),
        ([[0] * 8 + [150, 0] * 2 + [0] * 9 + [100] * 10 + [0] * 21] * 3, "no epidemic stands out"),
    ],
)
def test_there_are_no_thresholds_without_three_whole_seasons_and_the_reason_says_so(years, why):
    result = thresholds(*years, current=[0] * 20)
    assert (result.names, result.bounds) == ((), ())
    assert why in result.reason


def test_a_week_with_no_case_is_never_above_the_baseline():
    assert thresholds(*[season(0, 50)] * 3, current=[0] * 20).bounds[0] == 1


def test_a_low_level_is_left_out_where_the_epidemic_threshold_is_above_the_medium_one():
    years = [[100] * 21 + [1000] * 10 + [0] * 21, [100] * 21 + [1000] * 10 + [0] * 21, [0] * 21 + [10] * 10 + [0] * 21]
    onset, medium, high, _ = thresholds(*years, current=[0] * 20).bounds
    assert onset == medium < high


def test_days_weeks_windows_and_derived_totals_have_the_same_thresholds():
    counts = 7 * seasonal(300)
    rows = weekly({"a": counts, "b": counts}, end="2025-01-05")

    def found(data, **settings):
        trends = lagcast.nowcast(data, target_lag=14, method="ladder", thresholds="seasons", **settings).trend()
        return {trend["location"]: np.array([*trend["thresholds"].values()]) for trend in trends.series}

    by_week = found(rows, cadence="week", totals={"location": "both"})
    assert by_week["both"] == close(2 * by_week["a"], rel=1e-5)
    assert found(rows, cadence="week", window=3)["a"] == close(3 * by_week["a"], rel=1e-5)
    days = rows.loc[rows.index.repeat(7)].assign(value=lambda table: table.value // 7)
    days["reference_date"] -= np.tile(np.arange(7), len(rows)) * np.timedelta64(1, "D")
    assert found(days)["a"] == close(by_week["a"], rel=1e-5)
