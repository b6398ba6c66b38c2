"""The settled dates before a nowcast, and its sums over weeks."""

from dataclasses import replace

import numpy as np

from lagcast.core.quantiles import MEDIAN
from lagcast.core.results.trend import Trend
from lagcast.sampling import past
from tests.harness.triangles import close
from tests.lagcast.sampling.handmade import COUNT, EVEN, FRACTION, NAN, VALUE, series


def settled(*columns, first=0):
    return past.Settled(first + np.arange(len(columns[0])), np.array(columns, float).T)


def at_every_level(*values):
    return np.array(values, float)[:, None].repeat(23, axis=1)


def test_a_window_sums_the_settled_dates_up_to_each_that_has_a_value():
    days = settled([1, 2, NAN, 8, 16], first=10)
    assert days.summed(1).values == close([1, 2, NAN, 8, 16])
    assert days.summed(2).dates.tolist() == [11, 12, 13, 14]
    assert days.summed(2).values == close([1 + 2, NAN, 8, 8 + 16])
    assert (days.summed(5).dates.tolist(), days.summed(5).values.tolist()) == ([14], [27])
    assert (days.summed(6).dates.shape, days.summed(6).parts.shape) == ((0,), (0, 1))


def test_a_settled_fraction_is_the_ratio_of_its_sums_and_at_most_one():
    days = settled([1, 9, 0], [4, 6, 0])
    assert days.values == close([1 / 4, 1, NAN])
    assert settled([1, 2], [4, 6]).summed(2).values == close([3 / 10])


def test_only_a_value_is_read_as_negative():
    parts = np.array([[-2.0], [0.5], [NAN]])
    assert past.as_read(parts, COUNT) == close([[0], [0.5], [NAN]])
    assert past.as_read(parts, VALUE) == close(parts)
    assert past.as_read(parts, VALUE) is not parts


def test_a_sum_is_missing_only_where_both_terms_are():
    assert past.nan_sum(np.array([1, NAN, 3, NAN]), np.array([10, 20, NAN, NAN])) == close([11, 20, 3, NAN])


def test_the_past_leads_the_nowcast_to_twelve_digits():
    nowcast = series("a", [10], 2, reported=[7], settled=[99], dates=[2, 3])
    chart = past.with_past(nowcast, settled([1 / 3, NAN, 5]))
    assert chart.references.tolist() == [0, 2, 3]
    assert chart.reported == close([0.333333333333, 5, 7], rel=1e-14, abs=0)
    assert chart.quantiles == close([[1 / 3] * 23, [5] * 23, 10 + 2 * EVEN])
    assert chart.basis is nowcast.basis


def test_an_open_week_is_the_seven_days_up_to_each_date():
    nowcast = series("a", np.zeros(5), settled=[99], dates=[9, 10, 11, 16, 17, 18])
    paths = np.array([[1.0], [2], [4], [8], [16]])
    assert past.open_weeks(nowcast, paths, COUNT) == close(at_every_level(1, 1 + 2, 1 + 2 + 4, 2 + 4 + 8, 4 + 8 + 16))


def test_a_week_s_quantiles_are_those_of_each_path_s_sum():
    rising = np.arange(100.0)
    weeks = past.open_weeks(series("a", [0, 0]), np.array([rising, 100 - rising]), COUNT)
    assert weeks[:, [0, MEDIAN, -1]] == close([[1, 50, 99], [100, 100, 100]])


def test_an_open_week_of_a_fraction_sums_its_expected_numerators_to_five_digits():
    nowcast = series("a", [0, 0], settled=[0.5], sizes=[[7, 1, 1], [7, 10, 30]])
    assert past.open_weeks(nowcast, np.array([[1 / 3], [0.1]]), FRACTION) == close(at_every_level(3.3333, 6.3333))


def test_a_count_s_week_adds_its_settled_days_to_its_open_ones():
    nowcast = series("a", [0, 0, 0], reported=[100, 200, NAN], settled=[64], dates=range(16, 20))
    weeks = np.array([[1000], [3000], [7000]]) + 11 * EVEN
    chart = past.by_week(nowcast, weeks, settled([1, 2, 4, NAN, 16, 32, 64], first=10), COUNT)
    assert chart.references.tolist() == [16, 17, 18, 19]  # An earlier date has no whole week.
    assert chart.reported == close([119, 118 + 100, 116 + 300, NAN])
    assert chart.quantiles == close([[119] * 23, 118 + weeks[0], 116 + weeks[1], 112 + weeks[2]])


def test_a_value_s_week_is_the_mean_of_the_days_that_have_one():
    nowcast = series("a", [0, 0], reported=[NAN, 20], dates=[6, 7])
    chart = past.by_week(nowcast, at_every_level(10, 40), settled([2, 4, NAN, 6, 8, 10]), VALUE)
    assert chart.reported == close([NAN, (28 + 20) / 5])
    assert chart.quantiles == close(at_every_level(6.666667, 11.33333))  # (30 + 10) / 6 and (28 + 40) / 6


def test_a_fraction_s_week_is_the_ratio_of_its_sums_and_at_most_one():
    nowcast = series(
        "a", [0, 0], reported=[0.5, 0.25], settled=[0.1], dates=[5, 6, 7], sizes=[[10, 4, 8], [10, 20, 30]]
    )
    chart = past.by_week(nowcast, at_every_level(10, 150), settled([1] * 6, [10] * 6), FRACTION)
    assert chart.reported == close([(6 + 2) / (60 + 4), (5 + 2 + 2) / (50 + 4 + 8)], rel=1e-6)
    assert chart.quantiles == close(at_every_level((6 + 10) / (60 + 20), 1))


def test_a_week_with_no_denominator_has_no_report_and_a_share_of_zero():
    nowcast = series("a", [0] * 7, sizes=np.zeros((2, 7)))
    chart = past.by_week(nowcast, np.zeros((7, 23)), settled([], []), FRACTION)
    assert chart.reported == close([NAN])
    assert chart.quantiles == close(at_every_level(0))


def test_the_trend_s_week_is_taken_from_the_trend_and_counts_as_reported():
    nowcast = series("a", [0, 0, 0], reported=[NAN, NAN, NAN], dates=[6, 7, 8])
    trend = Trend(1, 7, (55, 44), at_every_level(77, 66, 11, 0))
    weeks, days = at_every_level(10, 20, 30), settled([1] * 6)
    chart = past.by_week(replace(nowcast, trend=trend), weeks, days, COUNT)
    assert chart.reported == close([6, 55, NAN])
    assert chart.quantiles == close(at_every_level(6 + 10, 77, 4 + 30))
    assert past.by_week(replace(nowcast, trend=Trend()), weeks, days, COUNT).reported == close([NAN] * 3)


def test_a_series_with_no_dates_has_no_weeks():
    empty = series("a", [])
    assert past.by_week(empty, np.empty((0, 23)), settled([NAN]), COUNT) is empty
