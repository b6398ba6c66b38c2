"""Each stage, on quantiles and triangles that are made by hand."""

from dataclasses import replace

import numpy as np
import pytest
from lagcast.pipeline.extrapolation import Curves, seasonal_naive
from scipy.stats import t as student

from lagcast.anomalies.detection import Anomalies
from lagcast.core.quantiles import LEVELS, MEDIAN, normal_scores
from lagcast.core.results.nowcast import Verdict
from lagcast.core.signal import Settings
from lagcast.pipeline import adjustments, guards
from lagcast.pipeline.context import Context
from tests.harness.triangles import TODAY, by_hand, certain, never_revised

CHANGE = 1.1 * student.ppf(LEVELS, 5)
NORMAL = normal_scores(LEVELS)
INNER = slice(2, -2)  # the levels inside the 95% interval


def through(stage, triangle, quantiles, window=1, predict=None, verdicts=(), **anomalies):
    """A stage's result. It must leave its input alone, since the context holds that too."""
    quantiles.flags.writeable = False
    found = replace(Anomalies.none(triangle), **{name: np.array(array) for name, array in anomalies.items()})
    return stage(quantiles, Context(triangle, window, found, quantiles, verdicts, predict))


def flat_forecast(level, changes_seen, weeks=1):
    """Of a count that has never moved: three prior periods of 0.2 a week, against so many changes of nothing."""
    return (level + 1) * np.exp(3 * 0.2 * weeks**0.5 / (changes_seen + 3) * CHANGE) - 1


def test_a_day_is_forecast_by_the_last_of_its_weekday_and_more_widely_in_the_second_week():
    logs = seasonal_naive(certain(np.arange(29) % 7), 20, Settings(), 6)
    assert logs[:, MEDIAN].tolist() == [day % 7 for day in range(29)]
    assert logs[27] == pytest.approx(6 + 3 * 0.2 / (14 + 3) * CHANGE)
    assert logs[28] == pytest.approx(0 + 3 * 0.2 * 2**0.5 / (7 + 3) * CHANGE)
    assert (logs[20] == 6).all()


@pytest.mark.parametrize(("window", "missing"), [(7, 0), (1, 14)], ids=["a week's sum", "a gap in the last week"])
def test_with_no_weekday_pattern_to_go_by_it_follows_the_last_date(window, missing):
    logs = certain(np.arange(23) % 7)
    logs[missing] = np.nan
    assert seasonal_naive(logs, 20, Settings(), window)[21:, MEDIAN].tolist() == [6, 6]


def test_the_interval_adds_the_last_twenty_weeks_changes_to_the_nowcast_s_own_up_to_a_limit():
    logs = certain([*[-9] * 5, *(0.1 * np.arange(25)), *[np.nan] * 6])
    logs[29] += 0.3 * NORMAL
    forecast = seasonal_naive(logs, 29, Settings(cadence="week"), 1)
    for weeks, typical in ((1, (20 * 0.1 + 3 * 0.2) / 23), (4, (20 * 0.4 + 3 * 0.4) / 23), (6, 0.5)):
        spread = np.sqrt((0.3 * NORMAL) ** 2 + (typical * CHANGE) ** 2)
        assert forecast[29 + weeks] == pytest.approx(2.4 + np.sign(NORMAL) * spread)


def test_a_series_with_no_report_at_all_has_nothing_to_go_on_from():
    triangle = never_revised([[np.nan] * 8, [40, *[np.nan] * 7]], target_lag=3)
    curves, otherwise = Curves(triangle, certain(np.zeros((2, 3))), 1, triangle), certain([1, 2, 3])
    assert [curves.last_reported(s) for s in (0, 1)] == [-1, 0]
    assert (np.isnan(curves.last_median(0)), curves.last_median(1)) == (True, 40)
    assert curves.extrapolated(0, -1, otherwise) is otherwise
    assert curves.extrapolated(1, 0, otherwise)[:, MEDIAN] == pytest.approx([40, 40, 40])
    assert curves.extrapolated(0, 2, otherwise).tolist() == otherwise.tolist()


def test_unreported_dates_of_a_count_of_ten_or_more_are_forecast_and_those_of_a_smaller_one_are_zero_so_far():
    levels = np.array([99, 10, 9])[:, None]
    triangle = never_revised(levels * np.array([*[1] * 28, np.nan, np.nan]), target_lag=5)
    quantiles = certain(levels * np.array([1, 1, 1, 0, 0]))
    result = through(adjustments.extrapolate_unreported, triangle, quantiles)
    assert result[:, :3].tolist() == quantiles[:, :3].tolist()
    assert result[0, 3:] == pytest.approx(np.array([flat_forecast(99, 28 - 7)] * 2))
    assert result[1:, -1, MEDIAN] == pytest.approx([10, 0])

    of_values = replace(triangle, settings=Settings(kind="value", target_lag=5))
    assert through(adjustments.extrapolate_unreported, of_values, quantiles).tolist() == quantiles.tolist()


def test_a_sum_over_two_days_must_be_twice_as_large_to_count_as_unpublished():
    triangle = never_revised(np.array([[10], [9.5]]) * np.array([*[1] * 29, np.nan]), target_lag=2)
    result = through(adjustments.extrapolate_unreported, triangle, certain([[20, 10], [19, 9]]), window=2)
    assert result[:, -1, MEDIAN] == pytest.approx([20, 9])


def test_after_reporting_has_slowed_a_low_report_s_upper_bound_reaches_the_former_level():
    """The last 14 days are since the shift. Of the last two, one is under 80% of the level of 99, and one is not."""
    reports = np.array([[*[99] * 26, *[30] * 12, 79, 80]] * 3)
    quantiles = certain(reports[:, -20:])
    triangle = never_revised(reports, lags=30, target_lag=20)
    result = through(adjustments.allow_for_delay_shift, triangle, quantiles, delay_ratio=[3, 1.5, 1])
    assert result[..., :-2].tolist() == quantiles[..., :-2].tolist()
    assert result[0, 6, -2:] == pytest.approx(flat_forecast(99, 26 - 7)[-2:])
    assert result[0, -2, -2:] == pytest.approx(flat_forecast(99, 26 - 14, weeks=2)[-2:])
    assert result[0, [5, -1], -1].tolist() == [99, 80]
    assert result[1, 6, -2:].tolist() == [30 * 1.5**2] * 2  # No more than the delay could explain.
    assert result[2].tolist() == quantiles[2].tolist()


def test_a_mixture_gives_each_part_its_share_of_the_levels():
    zero, ten = certain([0, 0, 0]), certain([10, 10, 10])
    likely, slight, negligible = adjustments.mixture(zero, ten, np.array([0.32, 0.05, 0.049]))
    assert likely.tolist() == (10 * (LEVELS > 0.68)).tolist()
    assert (slight[-2:].tolist(), negligible.max()) == ([10, 10], 0)
    [halves] = adjustments.mixture(LEVELS[None], 5 + LEVELS[None], np.array([0.5]))
    assert halves[np.searchsorted(LEVELS, [0.1, 0.25, 0.75])].tolist() == [0.2, 0.5, 5.5]
    [nearly_sure] = adjustments.mixture(zero[:1], ten[:1], np.array([0.999]))
    assert nearly_sure.tolist() == [0, 0, *[10] * 21]


def test_during_an_outage_zeros_are_mixed_with_the_nowcast_from_before_it():
    """Since two days ago, the first and the last series have released a zero and then nothing."""
    reports = np.array([[*[99] * 28, 0, np.nan], [50] * 30, [*[99] * 28, 0, np.nan]])
    triangle, asked = never_revised(reports, target_lag=5), []

    def predict(then):
        asked.append((then.as_of, len(then.series)))
        return certain(np.full((2, 5), 99))

    quantiles = certain(np.nan_to_num(reports[:, -5:], nan=7))
    outages = {"last_active_vintage": [TODAY - 2, TODAY, TODAY - 2], "backfill_chance": [0.32, 0, 0.01]}
    result = through(adjustments.allow_for_outage, triangle, quantiles, predict=predict, **outages)
    assert asked == [(TODAY - 2, 2)]
    assert result[0, :3] == pytest.approx(quantiles[0, :3])
    assert (result[0, 3] > 0).tolist() == (LEVELS > 0.68).tolist()
    assert result[0, 3, -2:] == pytest.approx(flat_forecast(99, 28 - 7)[-2:])
    assert (result[1].tolist(), result[2, 3].max()) == (quantiles[1].tolist(), 0)
    for unreported in result[[0, 2], 4]:  # It is 95% likely to come, and else there was nothing.
        assert (unreported[:2].tolist(), unreported[3] > 90) == ([0, 0], True)
        assert unreported[MEDIAN] == pytest.approx(99, abs=0.5)


def test_an_outage_as_long_as_the_target_lag_goes_on_from_the_reports_with_no_nowcast():
    triangle = never_revised([[*[99] * 25, *[np.nan] * 5]], target_lag=5)
    outage = {"last_active_vintage": [TODAY - 5], "backfill_chance": [0]}
    result = through(adjustments.allow_for_outage, triangle, certain(np.zeros((1, 5))), predict=None, **outage)
    assert result[0, :, -1] == pytest.approx([flat_forecast(99, 25 - 7)[-1]] * 5)


def test_only_the_outer_levels_make_room_for_a_level_shift_that_may_be_taken_back():
    triangle, quantiles = never_revised(np.ones((3, 4)), target_lag=1), 100 + NORMAL + np.zeros((3, 1, 1))
    result = through(adjustments.allow_for_reversal, triangle, quantiles, reversal_factor=[0.1, 2, 1])
    expected = quantiles.copy()
    expected[0, :, :2] *= 0.1
    expected[1, :, -2:] *= 2
    assert result.tolist() == expected.tolist()


@pytest.mark.parametrize(("kind", "own", "expected"), [("count", 2, 3), ("count", 2.5, 2.6), ("value", 2, 2.6)])
def test_counts_are_rounded_if_the_method_s_own_were_whole(kind, own, expected):
    triangle = never_revised([[1, 1]], kind=kind, target_lag=1)
    context = Context(triangle, 1, Anomalies.none(triangle), certain([[own]]), [], None)
    assert (adjustments.round_counts(certain([[2.6]]), context) == expected).all()


WILD = np.linspace(1e6, -1e6, len(LEVELS))


@pytest.mark.parametrize(
    ("kind", "first_then_later", "window", "bounds"),
    [
        ("count", (4, 9), 1, (4, 12 * (9 + 1))),  # It has never fallen, so it is not predicted to.
        ("count", (4, 9), 2, (4 + 9, 12 * (2 * 9 + 1))),
        ("count", (9, 4), 1, (0, 12 * (9 + 1))),
        ("value", (4, 9), 1, (0, 12 * 9)),
        ("value", (4, -9), 1, (-12 * 9, 12 * 9)),
    ],
)
def test_quantiles_are_ordered_and_within_what_the_series_history_supports(kind, first_then_later, window, bounds):
    first, later = first_then_later
    triangle = by_hand([[[first, later, later, later]] * 5], kind=kind, target_lag=1)
    [[result]] = through(guards.clip_to_bounds, triangle, WILD[None, None].copy(), window)
    assert ((result[0], result[-1]), (np.diff(result) >= 0).all()) == (bounds, True)


def test_a_fraction_stays_within_0_and_1_and_has_seven_digits_and_no_negative_zero():
    triangle = by_hand(np.ones((1, 3, 3)), np.full((1, 3, 3), 100), kind="fraction", target_lag=1)
    quantiles = np.array([[[-0.0, *[1 / 3] * 21, 5]]])
    [[result]] = through(guards.clip_to_bounds, triangle, quantiles)
    assert (str(result[0]), result[1], result[-1]) == ("0.0", 0.3333333, 1)


def test_rounding_never_takes_a_count_below_a_report_that_it_cannot_fall_from():
    triangle = never_revised([[1 / 3, 1 / 3]], target_lag=1)
    assert through(guards.clip_to_bounds, triangle, certain([[0]])).min() == 1 / 3


def test_a_series_that_the_method_could_not_serve_gets_its_report_and_zero_for_none():
    triangle = never_revised([[5, 6, np.nan]] * 2, target_lag=2)
    verdicts = [Verdict("auto", "cold_start"), Verdict("uncorrected", "failed")]
    result = through(guards.fall_back_to_report, triangle, certain([[8, 8], [np.nan, 8]]), verdicts=verdicts)
    assert result.tolist() == certain([[8, 8], [6, 0]]).tolist()
