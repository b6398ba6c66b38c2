from datetime import date

import numpy as np
import pytest

from lagcast.core.calendar import to_day
from lagcast.curve import weekdays
from lagcast.curve.steps import Steps, at
from lagcast.curve.weekdays import HOLIDAY, Days
from tests.lagcast.curve.handmade import SUNDAY, WEEKDAYS, by_weekday, counts, curves_of

PATTERN = np.array([[*WEEKDAYS, 0.5]])
KINDS = np.arange(280) % 7


def pattern_of(values, kinds, are_counts):
    return weekdays.pattern(values, np.eye(HOLIDAY + 1)[:, kinds], are_counts)


def test_a_planted_pattern_is_recovered_through_growth_and_a_spike():
    kinds = np.where(np.arange(280) % 20 == 10, HOLIDAY, KINDS)
    values = counts(300 * np.exp(np.arange(280) / 60) * PATTERN[0, kinds])
    values[0, 260] *= 30
    np.testing.assert_allclose(pattern_of(values, kinds, True), PATTERN, atol=0.03)


def test_a_large_series_keeps_its_own_pattern_and_a_sparse_one_borrows_the_others():
    values = np.vstack([counts(500 * WEEKDAYS[KINDS], 8), counts(500, 1, 280), counts(0.2, 1, 280)])
    pattern = pattern_of(values, KINDS, True)
    np.testing.assert_allclose(pattern[-2, :7], 1, atol=0.08)
    np.testing.assert_allclose(pattern[-1, :7], WEEKDAYS, atol=0.1)


def test_an_old_pattern_is_forgotten_by_its_half_life():
    days = np.arange(700)
    values = np.where(days < 700 - weekdays.HALF_LIFE, 1, WEEKDAYS[days % 7])[None]
    np.testing.assert_allclose(pattern_of(values, days % 7, False)[0, :7], (1 + WEEKDAYS) / 2, atol=0.02)


def test_a_holiday_that_was_never_seen_is_like_the_quietest_weekday():
    pattern = pattern_of(100 * WEEKDAYS[KINDS][None], KINDS, True)[0]
    assert pattern[HOLIDAY] == pytest.approx(pattern[6], abs=0.02)


def test_a_week_with_days_missing_is_filled_in_by_their_factors():
    factors = by_weekday(17)[None]
    values = factors * np.repeat([10, 20, 30], [3, 7, 7])
    values[0, 3:10] = values[0, 10:13] = np.nan
    np.testing.assert_allclose(Days(values, factors, True).weekly(values), [[10, np.nan, 30]])


@pytest.mark.parametrize(("kind", "week"), [("count", 700), ("value", 100)])
def test_a_week_sums_counts_and_averages_values_and_its_days_come_back(kind, week):
    steps = Steps.of(curves_of(100 * by_weekday(14), "day", kind), PATTERN)
    np.testing.assert_allclose(steps.values, [[week, week]])
    days = steps.on_dates(np.full((1, 7, 1), week), SUNDAY + np.arange(1, 8))
    np.testing.assert_allclose(days[0, :, 0], 100 * WEEKDAYS)


def test_running_sums_and_their_paths_are_read_every_seventh_day_back_from_the_last():
    values = np.arange(17.0)[None]
    paths = values[None, :, -8:] + np.array([100, 200])[:, None, None]
    steps = Steps.of(curves_of(values, "day", window=7, paths=paths), PATTERN)
    assert steps.values.tolist() == [[2, 9, 16]]
    assert steps.paths[:, 0].tolist() == [[2, 109, 116], [2, 209, 216]]


def test_a_week_of_days_lies_at_its_middle_and_a_running_sum_at_its_end():
    days, sums = (Steps.of(curves_of(np.ones(14), "day", window=window), PATTERN) for window in (1, 7))
    dates = SUNDAY + np.array([-3, 4, 14])
    assert days.position(dates) == pytest.approx([0, 1, 17 / 7])
    assert sums.position(dates) == pytest.approx([-3 / 7, 4 / 7, 2])
    assert days.new_share(dates) == pytest.approx([1, 1, 1])
    assert sums.new_share(dates) == pytest.approx([1, 4 / 7, 1])


def test_knots_are_interpolated_as_numpy_does():
    knots, position = np.array([1.0, 5, 2]), np.array([-1, 0, 0.25, 1, 1.9, 7])
    np.testing.assert_allclose(at(knots[None], position)[0], np.interp(position, [0, 1, 2], knots))


def test_holidays_are_counted_in_the_week_that_holds_them_or_are_a_kind_of_day():
    end = to_day(date(2024, 12, 25))  # The 26th and New Year's Day are in the week after.
    assert curves_of(np.ones(5), end=end, country="DE").holidays(-1, 2).tolist() == [0, 1, 2, 0]
    daily = curves_of(np.ones(5), "day", end=end, country="DE")
    assert not daily.holidays(-1, 2).any()
    assert daily.kinds_of_day(end + np.arange(-1, 3)).argmax(axis=0).tolist() == [1, HOLIDAY, HOLIDAY, 4]
    of_four_days = curves_of(np.ones(5), "day", window=4, end=end, country="DE").kinds_of_day(np.array([end + 2]))
    assert of_four_days[:, 0].tolist() == [0, 0, 0, 0, 0.5, 0, 0, 0.5]


def test_cutting_curves_short_keeps_their_paths_on_the_same_dates():
    values = np.arange(12.0).reshape(2, 6)
    curves = curves_of(values, paths=values[None, :, -3:])
    assert curves.up_to(4).only(np.array([1])).paths.tolist() == [[[9, 10]]]
    assert curves.up_to(2).paths is None
