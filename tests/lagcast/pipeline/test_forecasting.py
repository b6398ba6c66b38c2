"""Which dates are forecast, and from what. tests/lagcast/curve has the model itself."""

from dataclasses import replace

import numpy as np
import pytest

from lagcast.core.quantiles import MEDIAN
from lagcast.core.revisions.history import Rows
from lagcast.curve import distribution
from lagcast.curve.model import CurveModel
from lagcast.evaluation.simulator import Scenario, simulate
from lagcast.methods.base import Model
from lagcast.pipeline import curves, engine, forecasting
from lagcast.pipeline.registry import METHODS
from lagcast.pipeline.task import Task
from tests.harness import incidents
from tests.harness.data import nowcast, until
from tests.harness.triangles import TODAY, by_hand, certain, context_of, history_of, never_revised

nan = np.nan
DAILY = Scenario(series=3, days=130, max_lag=20, skipped=0)
WEEKLY = Scenario(series=4, days=420, cadence="week", max_lag=35, skipped=0)


def continued(values, quantiles=None, window=1, **settings):
    """For values that are never revised, and that the method leaves as they are."""
    triangle = never_revised(values, target_lag=3, **settings)
    quantiles = certain(np.nan_to_num(values)[:, -len(triangle.open) :]) if quantiles is None else quantiles
    return forecasting.continued(quantiles, context_of(triangle, quantiles, window))


@pytest.mark.parametrize("size", [3, 300])
def test_a_date_with_no_report_has_not_been_published_however_small_the_count(size):
    [rows] = continued([[size] * 40 + [nan]]).quantiles
    assert rows[:2].tolist() == certain([size, size]).tolist()
    assert rows[2, 1] < rows[2, MEDIAN] == size < rows[2, -2]


@pytest.mark.parametrize("size", [3, 300])
def test_in_a_table_that_leaves_out_zeros_it_is_zero_so_far_however_large_the_count(size):
    result = continued([[size, size, nan, size] * 10 + [nan]])
    assert (result.quantiles[0, -1].max(), result.onward) == (0, [None])


@pytest.mark.parametrize(
    ("values", "leaves_out_zeros"),
    [
        ([5, nan, 5, 5, nan, 5], True),
        ([5, nan, 5, 0, 0, 5], False),  # It states more zeros than it skips dates.
        ([nan, nan, 5, 5, 5, nan], False),  # It began late, and is behind.
        ([*[5] * 60, nan, *[5] * 60], False),  # One date went astray.
    ],
)
def test_a_signal_leaves_out_zeros_if_it_skips_dates_and_seldom_states_one(values, leaves_out_zeros):
    assert never_revised([values]).leaves_out_zeros == leaves_out_zeros
    assert not never_revised([values], kind="value").leaves_out_zeros


def test_no_count_is_zero_so_far_at_a_lag_that_is_too_early_for_a_report():
    values = np.array([[4, nan, 4, 4] * 5])[..., None].repeat(5, axis=2)
    values[..., :2] = nan
    assert by_hand(values).absence_is_zero.tolist() == [False, False, True, True, True]
    weekly = never_revised([[4, nan, 4, 4] * 5], lags=9, cadence="week", newest_lag=2)
    assert weekly.absence_is_zero.tolist() == [False] * 6 + [True] * 3  # A week is not zero before it has ended.


def test_a_value_has_no_row_without_a_report_so_its_forecast_holds_the_gaps_too():
    result = continued([[8] * 38 + [nan, 8, nan], [nan] * 41], kind="value", ahead=2)
    some, none = result.forecasts
    assert (some.references - TODAY).tolist() == [-2, 0, 1, 2]
    assert some.quantiles[:, MEDIAN] == pytest.approx(8, rel=0.01)
    assert (result.onward[0].origin, len(result.onward[0].shares), len(none.references)) == (TODAY - 1, 3, 0)


def test_a_forecast_carries_the_nowcast_s_uncertainty():
    values, sure = [[400] * 60], certain([[400] * 3])
    doubtful = sure * np.exp(0.6 * distribution.SCORES)
    narrow, wide = (continued(values, quantiles, ahead=7) for quantiles in (sure, doubtful))
    assert np.ptp(wide.forecasts[0].quantiles[0]) > 1.3 * np.ptp(narrow.forecasts[0].quantiles[0])
    assert (narrow.onward[0].shares[0, 0], wide.onward[0].shares[0, 0] > 0.2) == (0, True)


def test_a_sum_over_a_window_is_never_forecast_below_what_is_already_in():
    values = [[10] * 38 + [90, 90, nan]]
    result = continued(values, certain([[110, 190, 180]]), window=3)
    assert (result.quantiles[0, -1, 0], result.onward[0].start_days) == (180, 1)


@pytest.mark.parametrize(("complete_at", "expected"), [(0, 0), (4, 4)])
def test_the_model_learns_from_the_lag_at_which_reports_are_nine_tenths_complete(complete_at, expected):
    values = np.where(np.arange(12) < complete_at, 89, 91) + np.zeros((1, 40, 1))
    values[..., 6:] = 100
    assert curves.mature_lag(by_hand(values, target_lag=10)) == expected
    assert curves.mature_lag(by_hand(values, target_lag=10, first_reports=[99])) == 10  # Nothing has been watched.


def test_the_curves_are_the_values_that_stand_summed_over_the_window_with_left_out_zeros_put_in():
    triangle = never_revised([[1, nan, 2, nan, 4, 8, nan]], target_lag=1)
    task, history = Task(triangle.settings, "auto", 2), history_of(triangle)
    found = curves.standing(task, history, triangle, np.array([TODAY]), TODAY - 99)
    np.testing.assert_array_equal(found.values, [[nan, 1, 2, 2, 4, 12, nan]])
    earlier = curves.standing(task, history, triangle, np.array([TODAY - 2]), TODAY - 99)
    np.testing.assert_array_equal(earlier.values, [[nan, 1, 2, 2, 4, nan, nan]])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.usefixtures("brief_training")
def test_asking_for_ahead_changes_no_nowcast_and_asking_for_more_changes_no_forecast(method):
    push = incidents.stopped(simulate(DAILY), int(simulate(DAILY).vintages[-4]))
    none, some, more = (
        nowcast(push.history(), DAILY.settings(target_lag=14, ahead=days), method) for days in (0, 9, 56)
    )
    for without, near, far in zip(none, some, more, strict=True):
        assert (without.forecast, len(near.forecast.references), len(far.forecast.references)) == (None, 9, 56)
        assert without.quantiles.tolist() == near.quantiles.tolist() == far.quantiles.tolist()
        assert near.forecast.quantiles.tolist() == far.forecast.quantiles[:9].tolist()
        assert near.basis.onward.shares.tolist() == far.basis.onward.shares[: len(near.basis.onward.shares)].tolist()


def test_a_half_reported_week_is_not_forecast_to_go_on_falling():
    push, settings = simulate(replace(WEEKLY, mean_delay=12)), WEEKLY.settings(target_lag=35, ahead=7)
    day = int(push.vintages[-9])
    corrected, reported = (nowcast(until(push, day).history(), settings, method) for method in ("auto", "uncorrected"))
    for s, (one, other) in enumerate(zip(corrected, reported, strict=True)):
        rows = push.rows[(push.rows.series == s) & (push.rows.reference == one.forecast.references[0])]
        assert one.forecast.quantiles[0, 1] < rows.values[-1, 0] < one.forecast.quantiles[0, -2]
        assert other.forecast.quantiles[0, MEDIAN] < one.forecast.quantiles[0, MEDIAN]


@pytest.mark.parametrize("has_cut_off", [True, False])
def test_seasons_that_came_in_one_push_with_no_vintages_are_learned_from(has_cut_off):
    """Each year has a wave that begins in the weeks which are forecast. The method itself remembers none."""
    settings = WEEKLY.settings(target_lag=14, ahead=35)
    day, weeks = TODAY - (0 if has_cut_off else 2), np.arange(-6 * 52, 0)
    values = 100 * np.exp(np.maximum(1.5 - np.abs((weeks + 20) % 52.18 - 26) / 4, 0))

    def forecast(first):
        dates = day - 3 + 7 * (weeks[first:] + 1)
        sent = np.maximum(dates + 3, day - 14 * has_cut_off)
        rows = Rows(np.zeros(len(dates), int), dates, sent, values[first:, None].round())
        history = replace(history_of(never_revised([[1]])), first_report=sent[:1], vintages=np.unique(sent), rows=rows)
        [one] = nowcast(replace(history, anchor=int(dates[0])), settings, "uncorrected")
        return one.forecast.quantiles[-1, MEDIAN]

    assert forecast(0) > 200
    assert forecast(-30) == pytest.approx(100, rel=0.1)


def test_a_series_that_is_newer_than_the_fit_is_forecast_too():
    push, task = simulate(DAILY), Task(DAILY.settings(target_lag=14, ahead=7), "ladder", 1)
    history, day = push.history(), int(push.vintages[-1])
    whole, partial = (
        engine.fit(task, history.only(keys), task.cutoff(day)) for keys in (history.series, history.series[1:])
    )
    known, new = (engine.nowcast(task, model, history, day)[0].forecast.quantiles for model in (whole, partial))
    np.testing.assert_allclose(new[:, MEDIAN], known[:, MEDIAN], rtol=0.25)


@pytest.mark.parametrize("step", ["fit", "project"])
def test_a_series_that_breaks_the_model_does_not_take_the_others_with_it(step, monkeypatch):
    push, task = simulate(DAILY), Task(DAILY.settings(target_lag=14, ahead=7), "uncorrected", 1)
    push, owner = incidents.rescaled(push, 0, 10**6), CurveModel if step == "fit" else curves
    real = getattr(owner, step)

    def fragile(*arguments):
        if np.nanmax(arguments[step == "project"].values) > 10**6:
            raise FloatingPointError
        return real(*arguments)

    monkeypatch.setattr(owner, step, fragile)
    found = engine.nowcast(task, Model(), push.history(), int(push.vintages[-1]))
    assert [len(one.forecast.references) for one in found] == [7 if step == "fit" else 0, 7, 7]


def test_a_series_that_ended_long_ago_is_not_brought_back():
    push = simulate(WEEKLY)
    history = incidents.stopped(push, int(push.vintages[15])).history()
    ended, *others = nowcast(history, WEEKLY.settings(target_lag=21, ahead=14), "ladder")
    assert [len(one.forecast.references) > 0 for one in (ended, *others)] == [False, True, True, True]
    assert [flag.code for flag in ended.flags] == ["silent"]


def test_each_series_paths_run_on_from_its_own_origin():
    behind, on_time = continued([[400] * 38 + [nan] * 3, [400] * 41], ahead=2).onward
    assert (behind.origin, on_time.origin, on_time.start_days) == (TODAY - 3, TODAY, 7)
    assert (len(behind.shares), len(on_time.shares)) == (5, 2)
    assert (behind.shares[:, 1] > 0).all()


def test_reporting_that_was_slow_long_ago_does_not_hold_the_model_back():
    values = np.full((1, 100, 12), 100.0)
    values[:, :60, :4] = 0
    assert curves.mature_lag(by_hand(values, target_lag=10)) == 0
