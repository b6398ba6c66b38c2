"""Scores by horizon, and the flat baseline beside them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from lagcast.core.quantiles import LEVELS, MEDIAN
from lagcast.evaluation import baseline, forecast_scores, metrics, scores
from lagcast.evaluation.backtest import replay
from lagcast.evaluation.simulator import Scenario, simulate
from lagcast.pipeline.task import Task
from tests.harness.triangles import close
from tests.lagcast.evaluation.test_scores import targets_of
from tests.lagcast.sampling.handmade import NAN, forecasting, series


def flat(values, horizons, kind="value", cycle=1):
    """Of one series: its least, its median and its greatest."""
    horizons, levels = np.array(horizons), np.array([0, 0.5, 1])
    return baseline.flat(np.array([values], float), 0 * horizons, horizons, kind, cycle, levels)


def test_the_baseline_is_the_newest_value_and_the_changes_over_the_same_distance_in_both_directions():
    assert flat([1, 2, 5, 6], [1, 2, 3, 4]) == close([[3, 6, 9], [2, 6, 10], [1, 6, 11], [6, 6, 6]])
    values, first = np.array([[1, 2, 5, NAN, 9.0]]), np.zeros(1, int)
    expected = 9 + np.quantile([1, 3, -1, -3], LEVELS)
    assert baseline.flat(values, first, first + 1, "value") == close([expected])


def test_the_baseline_keeps_to_the_range_of_its_kind():
    assert flat([0.1, 0.9, 0.5], [1], "value") == close([[-0.3, 0.5, 1.3]])
    assert flat([0.1, 0.9, 0.5], [1], "fraction") == close([[0, 0.5, 1]])
    assert flat([1, 9, 5], [1], "count") == close([[0, 5, 13]])


def test_the_baseline_keeps_the_day_of_the_cycle_where_that_has_a_value():
    values = [10, 20, NAN, 11, 22, NAN, 13, NAN, NAN]
    expected = [[11, 13, 15], [19, 22, 25], [6, 13, 20], [10, 13, 16]]  # over 3, 6, 5 and 6 periods
    assert flat(values, [1, 2, 3, 4], cycle=3) == close(expected)


def test_horizons_count_from_each_series_newest_report_and_the_baseline_knows_only_that_day():
    """The first series had 10, 14 and 5 by day 16. Its 5 is corrected to 12, and its 14 is later revised."""
    first = (0, 0, 0, 10), (0, 7, 7, 14), (0, 7, 17, 99), (0, 14, 14, 5), (0, 21, 21, 20), (0, 28, 28, 30)
    second = (1, 7, 7, 40), (1, 14, 17, 50), (1, 21, 21, 60)
    targets = targets_of(*first, *second, last=32, cadence="week")  # The target of day 28 is not in.
    a = forecasting(series("a", [12], reported=[5], dates=[14]), [7, 21, 28], [0, 19, 0])  # Day 7 is a gap.
    b = forecasting(series("b", [40, 47], reported=[40, NAN], dates=[7, 14]), [21], [65])
    unscored = series("N", [1, 1], reported=[1, NAN], dates=[7, 14]), series("b", [1], reported=[NAN], dates=[14])
    table = forecast_scores.means([forecast_scores.totals(targets, 16, part) for part in ([a], [b], unscored)])
    [of_a] = metrics.wis(12 + np.quantile([4, -4, 2, -2], LEVELS)[None], LEVELS, np.array([20.0]))
    expected = [[2, (1 + 3) / 2, (of_a + 10) / 2, 4 / (of_a + 10)], [1, 5, 20, 0.25]]
    assert table.index.tolist() == [1, 2]
    assert table[["cells", "wis", "baseline_wis", "relative_wis"]].to_numpy() == close(expected)
    assert table.loc[2, ["log_wis", "baseline_log_wis"]].tolist() == close(np.log([66 / 61, 61 / 41]))


@pytest.mark.parametrize(("window", "median"), [(1, 3), (2, 9 + 8)])
def test_only_single_days_are_compared_with_the_same_weekday(window, median):
    rows = [(0, day, day, day) for day in range(3, 11)]
    nowcast = forecasting(series("a", [8, 9] if window == 1 else [15, 17], dates=[8, 9]), [10], [0])
    sums = forecast_scores.totals(targets_of(*rows, window=window), 9, [nowcast])
    changes = [0] if window == 1 else [4, -4, *[2, -2] * 5]
    flat = median + np.quantile(changes, LEVELS)
    assert flat[MEDIAN] == median
    assert sums.baseline_wis.tolist() == close(metrics.wis(flat[None], LEVELS, np.array([10.0 if window == 1 else 19])))


def test_with_nothing_to_score_the_table_has_its_columns():
    columns = "cells wis log_wis median_error cover_50 cover_95 baseline_wis baseline_log_wis relative_wis"
    table = scores.ScoreSums(targets_of((0, 0, 0, 1))).by_horizon()
    assert (table.columns.tolist(), table.index.name, len(table)) == (columns.split(), "horizon", 0)


@pytest.mark.parametrize("kind", ["count", "fraction"])
def test_forecasts_change_no_other_score_and_need_only_the_days_that_are_declared(kind):
    scenario = Scenario(series=2, days=260, max_lag=10, kind=kind)
    history = simulate(scenario).history()
    days = history.vintages[history.vintages <= history.vintages[-1] - 25][-2:]

    def scored(ahead):
        settings = scenario.settings(target_lag=7, ahead=ahead)
        recent = history.rows[history.rows.reference >= days[0] - forecast_scores.days_read(settings, 1)]
        assert len(recent) < len(history.rows)
        sums = [scores.ScoreSums(scores.Targets(h, settings, 1)) for h in (history, replace(history, rows=recent))]
        for day, nowcasts in replay(Task(settings, "uncorrected", 1), history, days):
            sums[0].add(day, nowcasts)
            sums[1].add(day, nowcasts)
        pd.testing.assert_frame_equal(sums[0].by_horizon(), sums[1].by_horizon())
        return sums[0]

    without, ahead = scored(0), scored(14)
    for table in ("overall", "by_lag", "by_series", "unreported"):
        pd.testing.assert_frame_equal(getattr(without, table)(), getattr(ahead, table)())
    assert ahead.by_horizon().cells[:14].tolist() == [4] * 14
