"""Saving arrays by name in a fit, and restoring them in a nowcast."""

from dataclasses import replace

import numpy as np
import pytest

from lagcast.core.clock import Clock
from lagcast.core.signal import Settings
from lagcast.methods.base import Model
from lagcast.methods.ladder.checkpoint import Checkpoint, Starts, zero_padded
from tests.harness.triangles import MONDAY, triangle_of
from tests.lagcast.methods.ladder.triangles import both_steps, exactly


def ones(periods, step=1, series=1, **options):
    return triangle_of(np.ones((series, periods, 20)), step, target_lag=10, **options)


def restored(fit, triangle):
    return Checkpoint.restored(Model(ones(1).series, fit.arrays), triangle)


def test_each_step_resumes_early_enough_for_the_next():
    # The cut-off is day 99. Days 64 and 65 have no vintage, so the last one by 94 - 28 - 1 is that of day 63.
    triangle = ones(100, vintages=[day for day in range(100) if day not in (64, 65)])
    days = Starts(
        dates=63 - 7 - 20 - 1 - 14, recorded=63 - 10 - 3, hazards=56, estimates=63, covariates=94, nowcasts=99
    )
    checkpoint = Checkpoint.for_fit(triangle, window=3, days_back=5)
    assert checkpoint.days == tuple(MONDAY + day for day in days)
    assert (checkpoint.starts, checkpoint.skips, checkpoint.cut) == (days, Starts(), 0)


def test_weekly_starts_are_the_periods_of_those_days():
    # The cut-off is day 139, and the estimates start 28 + 7 days earlier.
    days = Starts(
        dates=104 - 7 - 20 - 7 - 14, recorded=104 - 16 - 14, hazards=97, estimates=104, covariates=139, nowcasts=139
    )
    checkpoint = Checkpoint.for_fit(ones(20, step=7), window=2)
    assert checkpoint.days == tuple(MONDAY + day for day in days)
    assert checkpoint.starts == (8, 10, 13, 14, 19, 19)


def test_a_short_history_or_one_by_month_saves_nothing():
    # The oldest date needed is 29 + 28 + 14 days before the cut-off, and one must come before it.
    by_month = replace(ones(100), clock=Clock(Settings(cadence="month")))
    saved = [Checkpoint.for_fit(triangle, 1).arrays for triangle in (ones(73), ones(72), by_month)]
    assert [list(arrays) for arrays in saved] == [["checkpoint.days"], [], []]


@both_steps
def test_a_nowcast_leaves_out_the_dates_before_the_first_that_it_needs(step):
    fit = Checkpoint.for_fit(ones(100, step), 1)
    nowcast = restored(fit, ones(103, step).since(2))
    assert nowcast.cut == fit.starts.dates - 2
    assert nowcast.starts == nowcast.skips == tuple(start - fit.starts.dates for start in fit.starts)


def test_a_nowcast_resumes_only_the_same_series_from_the_cut_off_on_and_with_the_dates_that_it_needs():
    fit = Checkpoint.for_fit(ones(100), 1)  # from date 99 - 71
    usable, unusable = [ones(100), ones(101).since(28)], [ones(99), ones(101).since(29), ones(100, series=2)]
    assert [restored(fit, triangle).is_restored for triangle in usable + unusable] == [True, True, False, False, False]
    assert restored(Checkpoint(), ones(100)) == Checkpoint()


def test_state_is_stored_by_name_so_the_order_of_calls_does_not_matter():
    fit = Checkpoint.for_fit(ones(100), 1)
    fit.named("a").resumed(np.array([1.0]))
    fit.named("b").named("a").resumed(np.array([2.0]))
    assert list(fit.arrays) == ["checkpoint.days", "checkpoint.a", "checkpoint.b.a"]
    nowcast = restored(fit, ones(100))
    assert nowcast.named("b").named("a").resumed(np.zeros(1)) == 2
    assert nowcast.named("a").resumed(np.zeros(1)) == 1


def test_a_name_used_twice_is_refused():
    fit = Checkpoint.for_fit(ones(100), 1)
    fit.named("a").resumed(np.zeros(1))
    with pytest.raises(AssertionError, match="Two arrays are named 'a'"):
        fit.named("a").resumed(np.zeros(1))


def test_a_fit_goes_on_with_its_array_and_saves_it_as_it_was():
    fit, state = Checkpoint.for_fit(ones(100), 1), np.array([1.0])
    fit.named("a").resumed(state)[0] = 5
    assert (state, fit.arrays["checkpoint.a"]) == (5, 1)


def test_an_empty_checkpoint_keeps_nothing():
    checkpoint = Checkpoint()
    assert [checkpoint.named("a").resumed(np.array([value])) for value in (1, 2)] == [1, 2]
    assert checkpoint.arrays == checkpoint.state == {}


@pytest.mark.parametrize(
    ("season", "kept", "whole", "resumed"),
    [
        (1, 0, [8, 12, 14, 15, 15.5], [0, 0, 14, 15, 15.5]),
        (1, 2, [8, 12, 14, 15, 15.5], [0, 12, 14, 15, 15.5]),
        (2, 0, [8, 8, 10, 10, 10.5], [0, 8, 10, 10, 10.5]),
    ],
)
def test_a_discounted_sum_goes_on_from_the_rows_that_were_saved(season, kept, whole, resumed):
    fit, x = Checkpoint.for_fit(ones(100), 1), np.full((1, 5, 1), 8.0)
    assert fit.named("sum").discounted_sum(x, 3, 1, season, kept).ravel() == exactly(whole)
    x[:, :3] = np.nan
    assert restored(fit, ones(100)).named("sum").discounted_sum(x, 3, 1, season, kept).ravel() == exactly(resumed)


@pytest.mark.parametrize(("rows", "expected"), [(1, [3]), (3, [1, 2, 3]), (5, [0, 0, 1, 2, 3])])
def test_padding_keeps_the_last_rows_last(rows, expected):
    padded = zero_padded(np.tile(np.array([[1], [2], [3]]), (6, 1, 7)), rows)
    assert padded.tolist() == [[[value] * 7 for value in expected]] * 6
