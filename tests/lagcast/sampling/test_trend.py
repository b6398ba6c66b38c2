"""A trend: its two weeks, the growth rate, the chance of rising, and why there may be none."""

from dataclasses import replace

import numpy as np
import pytest

from lagcast.core.quantiles import LEVELS, MEDIAN
from lagcast.core.results.nowcast import Flag, Verdict
from lagcast.core.results.trend import Trend
from lagcast.core.signal import Settings
from lagcast.sampling import trend
from lagcast.sampling.paths import Paths
from tests.harness.triangles import close
from tests.lagcast.sampling.handmade import COUNT, EVEN, FRACTION, NAN, VALUE, by_key, series

WEEKLY = Settings(cadence="week")
TOO_FEW = "Too few of the series' recent dates have been reported."


def trend_of(nowcast, settings=COUNT, window=1):
    return trend.with_trends([nowcast], settings, window, nowcast.references[-1])[0].trend


def of_two_weeks(before, newest):
    """From paths of weekly counts."""
    return trend.of(series("a", [0, 0], dates=[0, 7]), np.array([before, newest], float), WEEKLY, 1, None)


@pytest.mark.parametrize(
    ("cadence", "window", "span"),
    [("day", 1, (7, 7)), ("day", 2, (1, 2)), ("day", 7, (1, 7)), ("week", 1, (1, 1)), ("month", 3, (1, 3))],
)
def test_the_week_before_ends_just_before_the_newest_begins(cadence, window, span):
    assert trend.week_span(Settings(cadence=cadence), window) == span


def test_a_trend_reads_its_two_weeks_and_rt_s_sources_even_if_reports_are_behind():
    with_rt = Settings(generation_time=(4, 2))  # which has 11 weights
    assert trend.periods_read(COUNT, 1) == 8 + 7 + 7
    assert trend.periods_read(WEEKLY, 4) == 3 + 1 + 4
    assert trend.periods_read(with_rt, 1) == 8 + 28 + 7 + 11
    assert trend.periods_read(with_rt, 14) == 8 + 28 + 1 + 14


def test_each_day_counts_in_exactly_one_of_the_two_weeks():
    """Day n has 2^n cases, so a sum shows which days are in it."""
    result = trend_of(series("a", 2 ** np.arange(5, 16), settled=2 ** np.arange(5)))
    newest, before = 2**16 - 2**9, 2**9 - 2**2
    assert (result.start, result.end, result.reported) == (9, 15, (newest, before))
    assert result.quantiles[:3] == close([[newest] * 23, [before] * 23, [newest - before] * 23])


def test_a_doubled_week():
    result = trend_of(series("a", [999] + [10] * 7 + [20] * 7, reported=[999] + [9] * 7 + [5] * 7))
    assert (result.start, result.end, result.reported) == (8, 14, (35, 63))
    assert result.quantiles[:, MEDIAN] == close([140, 70, 70, 0.09851])  # log(140.5 / 70.5) / 7 = 0.098513
    assert (result.category, result.days_to(2), result.days_to(0.5)) == ("rising", 7.0, None)


def test_a_value_s_week_is_its_mean_and_its_growth_has_no_continuity_correction():
    result = trend_of(series("a", [2] * 7 + [1] * 7, reported=[3] * 7 + [0] * 6 + [1]), VALUE)
    assert result.reported == close([0.1428571, 3])
    assert result.quantiles[:, MEDIAN] == close([1, 2, -1, -0.099021])  # log(1 / 2) / 7 = -0.0990210
    assert (result.category, result.days_to(2), result.days_to(0.5)) == ("falling", None, 7.0)


def test_there_is_no_growth_rate_across_zero():
    result = trend_of(series("a", [2] * 7 + [-1] * 7), VALUE)
    assert result.quantiles[:, MEDIAN] == close([-1, 2, -3, NAN])
    assert (result.category, result.days_to(0.5)) == ("falling", None)
    assert trend.growth_rate(np.array([0.5, 0, 1, -1]), np.array([2, 1, 0, -2]), 2) == close([np.log(0.5), *[NAN] * 3])


def test_a_fraction_s_week_is_the_ratio_of_its_summed_parts():
    sizes = [[10] * 13 + [20], [10] * 13 + [40]]
    result = trend_of(series("a", [0.3] * 13 + [0.8], reported=[0.3] * 13 + [0.5], sizes=sizes), FRACTION)
    assert result.reported == close([(18 + 10) / (60 + 20), 0.3])
    assert result.quantiles[:3, MEDIAN] == close([(18 + 32) / (60 + 40), 0.3, 0.2])


def test_a_week_with_no_denominator_has_a_share_of_zero():
    result = trend_of(series("a", [0.5] * 14, sizes=[[10] * 7 + [0] * 7] * 2), FRACTION)
    assert result.quantiles[:2, MEDIAN] == close([0, 0.5])


def test_a_window_is_compared_with_the_one_before_and_keeps_the_nowcast_s_quantiles():
    nowcast = series("a", [10, 40, 20, 30, 80, 999], 5, reported=[10, 39, 20, 30, 60, NAN])
    result = trend_of(nowcast, COUNT, window=3)
    assert (result.start, result.end, result.reported) == (4, 4, (60, 39))
    assert result.quantiles[:2] == close([80 + 5 * EVEN, 40 + 5 * EVEN])
    assert result.quantiles[2:, MEDIAN] == close([40, np.log(80.5 / 40.5) / 3], rel=0.03)


def test_the_change_and_the_growth_rate_are_taken_within_each_path():
    before = np.arange(100, 200)
    result = of_two_weeks(before, 3 * before + 1)
    assert result.quantiles[2, [0, MEDIAN, -1]] == close([203, 301, 399])
    assert result.quantiles[3] == close([np.log(3) / 7] * 23, abs=5e-5)


def test_the_chance_of_rising_counts_a_tie_as_half():
    assert of_two_weeks([50] * 7, [51, 60, 70, 80, 50, 49, 0]).p_rising == 0.643  # 4.5 / 7
    assert trend_of(series("a", [10] * 14)).category == "no_clear_change"


def test_a_change_of_a_billionth_is_a_tie():
    newest = 1000 * np.array([1 + 1.1e-9, 1 + 0.9e-9, 1, 1 - 0.9e-9, 1 - 1.1e-9])
    assert trend.rise_indicator(newest, np.full(5, 1000.0)).tolist() == [1, 0.5, 0.5, 0.5, 0]
    assert trend.rise_indicator(-newest, np.full(5, -1000.0)).tolist() == [0, 0.5, 0.5, 0.5, 1]


def test_a_trend_is_read_off_the_first_thousand_paths_of_the_seed_0():
    nowcast = series("a", [100] * 30, 30)
    paths = Paths(by_key(nowcast), COUNT, 29, 1000).of(nowcast.key)
    change = paths[-7:].sum(axis=0) - paths[-14:-7].sum(axis=0)
    assert trend_of(nowcast).p_rising == pytest.approx(np.mean(change > 0) + np.mean(change == 0) / 2, abs=0.001)
    assert trend_of(nowcast).quantiles[2] == close(np.quantile(change, LEVELS, method="higher"), abs=1)


def test_sample_quantiles_are_order_statistics_to_five_digits_and_keep_a_count_s_digits():
    draws = np.array([np.arange(200.0)[::-1], [1 / 3] * 200, [123456] * 200, [1] * 199 + [NAN]])
    expected = [[2, 5, 100, 195, 198], [0.33333] * 5, [123456] * 5, [NAN] * 5]
    assert trend.sample_quantiles(draws)[:, [0, 1, MEDIAN, -2, -1]] == close(expected)
    assert trend.sample_quantiles(draws, are_counts=True)[1:3, 0] == close([0.3333, 123456])


def test_categories_follow_from_the_chance():
    chances = 0.9, 0.89, 0.75, 0.74, 0.26, 0.25, 0.11, 0.1
    expected = ["rising", *["likely_rising"] * 2, *["no_clear_change"] * 2, *["likely_falling"] * 2, "falling"]
    assert [Trend(p_rising=chance).category for chance in chances] == expected


def test_a_doubling_time_is_from_the_median_rate_and_needs_a_likely_direction():
    quantiles = np.vstack([np.ones((3, 23)), 0.03 + 0.01 * EVEN])
    assert Trend(quantiles=quantiles, p_rising=0.8).days_to(2) == 23.1  # 0.693 / 0.03
    assert Trend(quantiles=quantiles, p_rising=0.7).days_to(2) is None


def test_a_week_ends_at_the_series_last_report_or_at_a_later_date_that_was_published_with_no_row():
    def week(days, published):
        nowcast = series("a", [5] * 20, reported=[5] * days + [NAN] * (20 - days))
        result = trend_of(replace(nowcast, basis=replace(nowcast.basis, published=published)))
        return result.end, result.reported

    assert [week(15, None), week(15, 14), week(15, 16)] == [(14, (35, 35)), (14, (35, 35)), (16, (25, 35))]


@pytest.mark.parametrize(("behind", "end"), [(0, 39), (8, 31), (9, None)])
def test_a_daily_trend_may_be_eight_days_behind(behind, end):
    assert trend_of(series("a", [5] * 40, reported=[5] * (40 - behind) + [NAN] * behind)).end == end


@pytest.mark.parametrize(("days", "end"), [(13, None), (14, 13)])
def test_a_trend_needs_two_whole_weeks(days, end):
    assert trend_of(series("a", [5] * days)).end == end


def test_the_two_weeks_must_have_no_gap():
    def with_gap_before(days):
        nowcast = series("a", [5] * 20, dates=[*range(20 - days), *range(21 - days, 21)])
        return trend.of(nowcast, np.full((20, 1), 5.0), COUNT, 1, None)

    assert (with_gap_before(14).end, with_gap_before(14).reason) == (20, None)
    assert (with_gap_before(13).end, with_gap_before(13).reason) == (None, TOO_FEW)


def test_a_series_with_no_report_has_no_trend():
    assert trend_of(series("a", [5] * 20, reported=[NAN] * 20)).reason == TOO_FEW


def test_the_median_path_must_have_twenty_cases_in_the_two_weeks():
    assert of_two_weeks([5, 5, 5], [0, 15, 16]).reason is None
    few = of_two_weeks([5, 5, 5], [0, 14, 900])
    assert few.reason == "The two periods have about 19 cases together, and 20 are needed."
    assert (few.category, few.p_rising, few.end) == ("cannot_tell", None, 7)


def test_a_fraction_s_cases_are_its_numerators_and_a_value_has_none():
    assert "about 14 cases" in trend_of(series("a", [0.1] * 14, sizes=np.full((2, 14), 10)), FRACTION).reason
    assert trend_of(series("a", [0.1] * 14), VALUE).reason is None


@pytest.mark.parametrize("days", [3, 14])
def test_a_flag_or_the_lack_of_a_correction_is_the_reason_before_any_other(days):
    def reason(**fields):
        return trend_of(series("a", [1] * days, **fields)).reason

    flags, uncorrected = (Flag("stall", "It stalled."), Flag("dump", "")), Verdict("uncorrected")
    mere_delay = "The values are not corrected, so a fall may be mere delay."
    assert reason(flags=flags, verdict=uncorrected) == "The series is flagged stall. It stalled."
    assert reason(verdict=uncorrected) == mere_delay
    assert reason(verdict=uncorrected._replace(reason="Too young.")) == f"{mere_delay} Too young."
