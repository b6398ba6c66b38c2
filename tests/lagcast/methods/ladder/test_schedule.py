"""Which days have a vintage or a holiday, and each weekday's usual size."""

from dataclasses import replace

import numpy as np
import pytest

from lagcast.methods.ladder import schedule
from lagcast.methods.ladder.checkpoint import Checkpoint, Starts
from lagcast.methods.ladder.schedule import Schedule, weekday_effects
from tests.harness.triangles import MONDAY, triangle_of
from tests.lagcast.methods.ladder.triangles import exactly

CHRISTMAS = MONDAY + 79  # a Wednesday


def schedule_of(days, skipped=(), **options):
    vintages = [day for day in range(days) if day not in skipped]
    return Schedule.of(triangle_of(np.ones((1, days, 2)), vintages=vintages, **options))


def effects(sizes, **options):
    """(S, T) of dates that have these sizes at lag 14, and others at the lags beside it."""
    values = np.array(sizes, dtype=float)[:, :, None] + 1000 * (np.arange(16) != 14)
    triangle = triangle_of(values, **options)
    return weekday_effects(triangle, triangle.values)


def test_days_count_from_the_first_report_date():
    assert schedule_of(4, skipped=[1]).released.tolist() == [True, False, True, True]
    weekly = Schedule.of(triangle_of(np.ones((1, 2, 9)), step=7, vintages=[3, 10]))
    assert (len(weekly.released), np.flatnonzero(weekly.released).tolist()) == (14, [3, 10])


@pytest.mark.parametrize(
    ("skipped", "is_expected"),
    [([37, 30], True), ([37, 30, 23], False), ([30, 23, 16], False), ([23, 16, 9, 2], True), ([37, 23, 16], False)],
)
def test_a_vintage_is_expected_on_a_weekday_that_had_one_in_two_of_the_last_four_weeks(skipped, is_expected):
    assert schedule_of(42, skipped).expected[41].tolist() == [True] * 3 + [is_expected] + [True] * 3  # day 44


def test_only_the_weeks_since_the_first_vintage_count_and_today_s_weekday_is_always_expected():
    assert schedule_of(7, skipped=[1, 4]).expected[6].tolist() == [True, True, False, True, True, False, True]
    assert schedule_of(2).expected.all()
    assert schedule_of(28, skipped=[6, 13, 20, 27]).expected[27].all()


def test_the_first_vintage_is_one_of_its_weekday_s_weeks():
    assert not schedule_of(21, skipped=[7, 14]).expected[20, 1]  # one in three


@pytest.mark.parametrize(("start", "days"), [(CHRISTMAS - 2, [2, 3]), (CHRISTMAS + 1, [0]), (CHRISTMAS + 2, [])])
def test_a_holiday_can_show_on_its_day_and_the_next(start, days):
    assert np.flatnonzero(schedule_of(5, start=start, country="US").holiday).tolist() == days


def test_a_holiday_on_the_first_day_is_found_though_the_year_ends_there():
    assert schedule_of(3, start=CHRISTMAS + 6, country="PH").holiday[0]  # The Philippines keep 31 December.


def test_each_date_reads_the_date_two_weeks_older_and_the_week_that_ends_there():
    values = np.tile(np.arange(1.0, 25)[:, None], (1, 1, 15))
    values[0, [0, 8]] = np.nan
    day, week = schedule._days_and_weeks(values)
    # The first whole week is 2 to 8.
    assert day == exactly([[0] * 21 + [8, 0, 10]])
    assert week == exactly([[0] * 21 + [35 / 7, 33 / 7, 40 / 7]])


def test_a_series_weekday_effect_is_shrunk_toward_its_block_s():
    sizes = np.full((2, 28), 70.0)
    sizes[0, 6::7] = 140  # Its weeks have a mean of 80.
    pattern = effects(sizes)
    assert pattern[:, :20] == exactly(np.ones((2, 20)))
    for date, weeks in ((20, 1), (27, 1 + 0.5 ** (7 / 42))):
        block = (210 * weeks + 50) / (150 * weeks + 50)
        shrunk = (np.array([140, 70]) * weeks + 50 * block) / (np.array([80, 70]) * weeks + 50)
        assert pattern[:, date] == exactly(shrunk)


def test_a_few_cases_move_a_block_s_pattern_little():
    # All of a week's 7 cases are on one day. Alone, they would give it an effect of 7.
    block = (7 + 50) / (1 + 50)
    assert effects([np.resize([0] * 6 + [7], 21)])[0, 20] == exactly((7 + 50 * block) / (1 + 50))


def test_the_effects_recover_a_planted_pattern_but_are_never_zero():
    pattern = effects([np.resize([1000, 1000, 1000, 1000, 2000, 1000, 0], 91)])[0, -7:]
    assert pattern == pytest.approx([1, 1, 1, 1, 2, 1, 0.02], rel=1e-4)


@pytest.mark.parametrize(
    ("country", "holiday", "days_since_sunday"),
    [("US", CHRISTMAS, 3), ("DE", CHRISTMAS - 814, 1), ("DE", CHRISTMAS - 1179, 0)],  # 3 October 2022 and 2021
)
def test_a_holiday_is_expected_to_be_like_the_last_sunday(country, holiday, days_since_sunday):
    sizes = np.random.default_rng(0).uniform(50, 150, (1, 40))
    expected = effects(sizes, start=holiday - 36)  # Any other holiday falls in the first weeks, whose effects are 1.
    expected[0, 36] = expected[0, 36 - days_since_sunday]
    assert effects(sizes, start=holiday - 36, country=country) == exactly(expected)


def test_a_checkpoint_restores_the_effects_of_every_date_that_a_nowcast_keeps():
    triangle = triangle_of(np.random.default_rng(0).uniform(50, 150, (1, 70, 16)))
    fit = Checkpoint(Starts(), starts=Starts(dates=25, estimates=55))
    whole = weekday_effects(triangle, triangle.values, fit)
    nowcast, recent = replace(fit, is_restored=True, starts=Starts(estimates=30)), triangle.since(25)
    assert weekday_effects(recent, recent.values, nowcast) == exactly(whole[:, 25:])


def test_weekly_data_has_no_weekday_effects():
    assert effects(np.arange(60).reshape(2, 30), step=7) == exactly(np.ones((2, 30)))
