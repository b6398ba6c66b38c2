"""Scores of nowcasts and trends, and the targets that they are scored against."""

import numpy as np
import pandas as pd
import pytest

from lagcast.core.calendar import iso, today
from lagcast.core.quantiles import LEVELS, MEDIAN
from lagcast.core.results.forecasts import Submission
from lagcast.core.results.trend import Trend
from lagcast.core.revisions.history import History, Rows
from lagcast.core.signal import Settings
from lagcast.evaluation import leaderboard, metrics, scores
from lagcast.evaluation.simulator import Scenario, simulate
from tests.harness.data import as_csv, canonical, read, scored
from tests.harness.triangles import close
from tests.lagcast.sampling.handmade import NAN, key, keys, series

QUARTILES = np.array([0.25, 0.5, 0.75])


def targets_of(*rows, window=1, last=100, **settings):
    """From rows of (series 0 or 1, reference date, report date, value...), with a vintage every day up to `last`."""
    table = np.array(sorted(rows), float)
    rows = Rows(*table[:, :3].T.astype(np.int64), table[:, 3:])
    first_report = np.array([rows.report[rows.series == number].min() for number in np.unique(rows.series)])
    history = History(keys("a b")[: len(first_report)], first_report, np.arange(last + 1), 0, rows)
    return scores.Targets(history, Settings(**{"target_lag": 5} | settings), window)


def of_a(lookup, *dates):
    """Looks up the first series."""
    return lookup(np.zeros(len(dates[0]), np.int64), *map(np.array, dates))


def test_wis_by_hand():
    quantiles = np.array([[1.0, 2, 4], [1, 2, 4], [7, 7, 7]])
    above, inside = 2 * (0.25 * 4 + 0.5 * 3 + 0.75 * 1) / 3, 2 * (0.25 * 0.5 + 0.5 * 0.5 + 0.25 * 2.5) / 3
    assert metrics.wis(quantiles, QUARTILES, np.array([5, 1.5, 3])) == close([above, inside, 4])


@pytest.mark.parametrize("target", [-3.0, 10.5, 40.0])
def test_wis_is_bracher_s_weighted_sum_of_interval_scores(target):
    quantiles = np.exp(np.linspace(1, 3, 23))
    alpha, low, high = 2 * LEVELS[:MEDIAN], quantiles[:MEDIAN], quantiles[:MEDIAN:-1]
    intervals = high - low + 2 / alpha * (np.maximum(low - target, 0) + np.maximum(target - high, 0))
    expected = (abs(target - quantiles[MEDIAN]) / 2 + (alpha / 2) @ intervals) / (11 + 1 / 2)
    assert metrics.wis(quantiles[None], LEVELS, np.array([target])) == close([expected])


def test_wis_leaves_out_missing_levels_and_the_leaderboard_has_its_mean():
    quantiles, target = np.array([[1, NAN, 4], [NAN, 2, NAN], [NAN, NAN, NAN]]), np.full(3, 5.0)
    assert metrics.wis(quantiles, QUARTILES, target) == close([2 * (0.25 * 4 + 0.75 * 1) / 2, 3, NAN])
    submission = Submission("model", 0, keys("a a a"), np.arange(3), np.full(3, 2.0), QUARTILES, quantiles)
    assert leaderboard.standings([submission], lambda _: target).wis.tolist() == pytest.approx([(1.75 + 3) / 2])


def test_the_median_s_error_is_absolute():
    assert metrics.median_error(np.array([[1.0, 2, 4]] * 2), QUARTILES, np.array([5, 1.5])) == close([3, 0.5])


def test_an_interval_covers_its_ends_and_the_slack():
    quantiles, target = np.tile(np.arange(23.0), (6, 1)), np.array([5.4, 5.5, 6, 16, 16.5, 16.6])  # 6 to 16
    assert metrics.covered(quantiles, LEVELS, target, tail=0.25, slack=0.5).tolist() == [0, 1, 1, 1, 1, 0]
    assert metrics.covered(quantiles, LEVELS, target, tail=0.25, slack=0).tolist() == [0, 0, 1, 1, 0, 0]


def test_a_log_offset_is_a_hundredth_of_the_series_mean_target_or_else_of_its_mean_median():
    numbers = np.array([0, 0, 2, 3, 3, 4])
    target, median = np.array([0.2, -0.6, 50, 0, 0, 0]), np.array([9, 9, 9, -0.1, 0.5, 0])
    assert metrics.log_offsets(numbers, target, median) == close([0.004, 0.004, 0.5, 0.003, 0.003, 0.01])


def test_a_count_stands_until_it_is_revised_and_is_zero_if_unreported_or_negative():
    targets = targets_of((0, 1, 2, 10), (0, 1, 4, 15), (0, 2, 2, -3))
    assert of_a(targets.standing, [1, 1, 1, 1, 2], [1, 2, 3, 4, 4]) == close([0, 10, 10, 15, 0])


def test_a_window_sums_the_periods_up_to_each_date():
    rows = (0, 0, 0, 1), (0, 7, 7, -2), (0, 14, 14, 4), (0, 28, 28, 8)
    dates = [7, 14, 21, 28], [30] * 4
    assert of_a(targets_of(*rows, window=2, cadence="week").standing, *dates) == close([1, 4, 4, 8])
    assert of_a(targets_of(*rows, window=2, cadence="week", kind="value").standing, *dates) == close([-1, 2, NAN, 8])


def test_a_fraction_is_the_ratio_of_its_summed_parts_and_at_most_one():
    targets = targets_of((0, 0, 0, 1, 10), (0, 1, 1, 5, 20), (0, 5, 5, 9, 6), window=2, kind="fraction")
    assert of_a(targets.standing, [0, 1, 3, 5], [9] * 4) == close([1 / 10, 6 / 30, NAN, 1])


def test_what_was_reported_is_missing_for_a_series_or_a_date_that_was_not_yet_published():
    targets = targets_of((0, 1, 2, 10), (0, 1, 9, 11), (0, 2, 4, 20), (0, 3, 5, 30), (1, 1, 4, 7))
    assert targets.reported(keys("a a a b b c"), np.array([1, 2, 3, 1, 2, 1]), 4) == close([10, 20, NAN, 7, 0, NAN])
    assert targets.reported(keys("a b"), np.array([1, 1]), 3) == close([10, NAN])


def test_the_target_is_the_value_at_the_target_lag_once_that_has_passed():
    targets = targets_of((0, 1, 1, 10), (0, 1, 6, 15), (0, 1, 7, 99), (0, 3, 3, 30), (0, 4, 4, 40), last=8)
    assert of_a(targets.of, [1, 2, 3, 4]) == close([15, 0, 30, NAN])


def test_a_date_before_its_series_began_has_a_target_only_if_it_was_reported():
    assert of_a(targets_of((0, 8, 10, 4)).of, [7, 8, 9, 10]) == close([NAN, 4, NAN, 0])


def test_a_vintage_in_the_future_or_alone_long_after_does_not_bring_targets_in():
    def has_arrived(vintages, *due):
        history = History((), np.empty(0), np.array(vintages), 0, Rows.empty(1))
        return scores.Targets(history, Settings(), 1).has_arrived(np.array(due)).tolist()

    now = today()
    assert has_arrived([now - 2, now - 1, now, now + 2], now, now + 2) == [True, False]
    assert has_arrived([*range(30), 5000], 29, 30) == [True, False]
    assert has_arrived([now + 2], 0) == [False]


def test_the_target_of_several_dates_is_their_sum_their_mean_or_the_ratio_of_their_parts():
    rows, weeks = [(0, 0, 0, 1), (0, 1, 1, 2), (0, 2, 2, 6), (0, 3, 3, 9)], [[0, 1, 2], [1, 2, 3]]
    assert of_a(targets_of(*rows, last=7).over, weeks) == close([9, NAN])
    assert of_a(targets_of(*rows, last=7, kind="value").over, weeks) == close([3, NAN])
    fractions = targets_of(
        (0, 0, 0, 0, 5), (0, 0, 5, 1, 10), (0, 0, 6, 9, 10), (0, 2, 2, 8, 5), last=7, kind="fraction"
    )
    assert of_a(fractions.over, weeks) == close([(1 + 8) / (10 + 5), NAN])
    assert of_a(fractions.over, [[0, 1]]) == close([1 / 10])
    assert of_a(fractions.over, [[0], [2]]) == close([1 / 10, 1])


def test_a_count_s_cell_has_each_score_and_its_logs_are_of_one_more():
    """A point nowcast's WIS is its absolute error."""
    targets = targets_of((0, 1, 1, 5), (0, 1, 4, 19), (1, 2, 2, 7), last=7)
    nowcasts = [series("N", [1]), series("a", [9], reported=[4], dates=[1]), series("b", [-2, 1], dates=[2, 3])]
    cells = scores.score_cells(targets, 3, nowcasts)
    assert cells[["series", "lag", "unreported"]].to_numpy().tolist() == [[0, 2, False], [1, 1, False]]
    expected = [[10, np.log(20 / 10), 10, 0, 0, 15, np.log(20 / 5)], [9, np.log(8), 9, 0, 0, 9, np.log(8)]]
    assert cells[list(scores.METRICS)].to_numpy() == close(expected)


def test_a_value_s_logs_are_offset_by_a_hundredth_of_its_target_and_mirrored_below_zero():
    nowcast = series("a", [-6], reported=[98])
    [cell] = scores.score_cells(targets_of((0, 0, 0, 200), kind="value"), 0, [nowcast]).itertuples()
    assert cell.log_wis == pytest.approx(np.log(202 / 2) + np.log(8 / 2))
    assert cell.uncorrected_log_error == pytest.approx(np.log(202 / 100))


@pytest.mark.parametrize(
    ("kind", "target", "covers"),
    [
        ("count", [5.4, 5.5, 16.5, 16.6, 0.4, 0.5, 21.5, 21.6], [[0, 1, 1, 0, 0, 0, 0, 0], [1, 1, 1, 1, 0, 1, 1, 0]]),
        ("value", [16 + 0.9e-9, 16 + 1.1e-9, 21, 21.1], [[1, 0, 0, 0], [1, 1, 1, 0]]),
    ],
)
def test_coverage_allows_half_a_count_and_otherwise_only_rounding(kind, target, covers):
    """The quantiles are 0 to 22, so the 50% interval is 6 to 16, and the 95% one is 1 to 21."""
    targets = targets_of(*((0, day, day, value) for day, value in enumerate(target)), kind=kind)
    cells = scores.score_cells(targets, 9, [series("a", [0] * len(target), 1, shape=np.arange(23))])
    assert [cells.cover_50.tolist(), cells.cover_95.tolist()] == covers


def test_a_cell_that_was_served_with_no_report_is_compared_with_what_stood_that_day_or_zero():
    targets = targets_of((0, 0, 1, 4), (0, 0, 3, 10), (0, 1, 3, 20), kind="value")
    cells = scores.score_cells(targets, 1, [series("a", [0, 0], reported=[NAN, NAN])])
    assert (cells.unreported.tolist(), cells.uncorrected_error.tolist()) == ([True, True], [10 - 4, 20])


def trend_sums(targets, *trends):
    return scores.score_trends(targets, [series("a", [], trend=trend) for trend in trends])


@pytest.mark.parametrize(
    ("newest", "chance", "reported", "expected"),
    [
        (11, 0.8, 5, [0.2**2, 1, 1, 0]),
        (9, 0.8, 5, [0.8**2, 0, 0, 1]),
        (9, 0.3, 15, [0.3**2, 1, 1, 0]),
        (11, 0.3, 15, [0.7**2, 0, 0, 1]),
        (10, 0.8, 5, [0.3**2, 0.5**2, 0.5, 0.5]),  # No change is half a rise.
        (11, 0.5, 10, [0.5**2, 0.5**2, 0.5, 0.5]),
    ],
)
def test_a_trend_has_a_brier_score_and_a_direction_beside_the_reported_one(newest, chance, reported, expected):
    targets = targets_of((0, 0, 0, 10), (0, 7, 7, newest), cadence="week")
    assert trend_sums(targets, Trend(7, 7, (reported, 10), p_rising=chance)) == close([1, *expected])


@pytest.mark.parametrize(("day", "outcome"), [(5, 0.5), (6, 0), (12, 0), (13, 1), (19, 1), (20, 0.5)])
def test_a_daily_trend_s_outcome_is_of_the_two_weeks_up_to_its_end(day, outcome):
    targets = targets_of((0, 0, 0, 0), (0, day, day, 5))
    assert trend_sums(targets, Trend(13, 19, (1, 1), p_rising=0))[1] == outcome**2


def test_only_trends_with_a_chance_an_outcome_and_a_history_are_summed():
    targets = targets_of((0, 0, 0, 10), (0, 7, 7, 20), cadence="week", last=14)
    rising = Trend(7, 7, (2, 1), p_rising=0.9)
    left_out = None, Trend(7, 7, (2, 1)), Trend(14, 14, (2, 1), p_rising=0.9), Trend(7, 7, p_rising=0.9)
    assert trend_sums(targets, rising, *left_out, rising) == close([2, 0.02, 0, 2, 2])
    assert scores.score_trends(targets, [series("N", [], trend=rising)]) == close([0] * 5)


def test_trend_means_are_the_sums_over_their_number():
    expected = {"trends": 4, "brier": 0.25, "brier_reported": 0.5, "right": 0.75, "right_reported": 0.625}
    assert scores.trend_means(np.array([4, 1, 2, 3, 2.5])) == expected
    assert scores.trend_means(np.array([1, 0, 0, 1, 1]))["trends"] == 1
    assert scores.trend_means(np.zeros(5)) is None


def test_means_weigh_every_cell_equally_across_vintages():
    def totals(lags, values):
        return scores.totals(pd.DataFrame({"lag": lags, **dict.fromkeys(scores.METRICS, values)}), "lag")

    sums = totals([3, 1, 3], [1.0, 10, 2]), totals([3, 1], [6.0, NAN])
    assert sums[0][["cells", "wis"]].to_dict("index") == {1: {"cells": 1, "wis": 10}, 3: {"cells": 2, "wis": 3}}
    assert scores.means(sums).to_numpy() == close([[10 / 2] * 7 + [2], [9 / 3] * 7 + [3]])
    assert scores.overall(sums).loc["all"].to_numpy() == close([19 / 5] * 7 + [5])


def test_a_backtest_s_sums_keep_the_unreported_dates_apart():
    targets = targets_of((0, 0, 0, 10), (0, 7, 7, 20), (1, 0, 0, 30), (1, 7, 9, 40), cadence="week")
    sums = scores.ScoreSums(targets)
    assert sums.trends().empty
    sums.add(0, [series("a", [9]), series("b", [28])])
    rising = Trend(7, 7, (1, 2), p_rising=0.9)
    a, b = series("a", [6, 14], dates=[0, 7], trend=rising), series("b", [30, 90], reported=[30, NAN], dates=[0, 7])
    sums.add(7, [a, b])
    assert sums.by_lag().wis.to_dict() == pytest.approx({0: (1 + 2 + 6) / 3, 7: (4 + 0) / 2})
    assert sums.by_series().wis.to_dict() == pytest.approx({key("a"): (1 + 4 + 6) / 3, key("b"): (2 + 0) / 2})
    assert sums.overall().wis.to_dict() == pytest.approx({"all": 13 / 5})
    assert sums.unreported().wis.to_dict() == pytest.approx({0: 50})
    assert sums.trends().to_numpy(float) == close([[1, 0.01, 1, 1, 0]])


def test_stored_nowcasts_are_scored_as_their_targets_arrive(service):
    scenario = Scenario(series=2, days=80, max_lag=20, skipped=0)
    push, settings = simulate(scenario), scenario.settings(target_lag=10)
    service.create(target_lag=10, methods=["quantile"])
    service.push(as_csv(push, settings, push.rows.report < push.vintages[-1]))
    assert service.computed("/scores")["methods"][0]["overall"] is None

    assert service.post("/replay", params={"signal": "cases", "start": iso(push.vintages[-9])}).status_code == 202
    service.push(as_csv(push, settings, push.rows.report == push.vintages[-1]))
    [served] = service.computed("/scores")["methods"]
    expected = scored(push.history(), settings, "quantile", push.vintages[-9:])
    assert served["overall"] == pytest.approx({"cells": len(expected), **expected[list(scores.METRICS)].mean()})
    assert [row["wis"] for row in served["by_lag"]] == pytest.approx(expected.groupby("lag").wis.mean().tolist())
    assert [row["location"] for row in served["by_series"]] == ["01", "02"]


def test_dates_before_a_series_began_are_not_scored_and_later_unreported_ones_are():
    content = canonical("a,all,2024-01-09,2024-01-10,4", "a,all,2024-01-09,2024-01-14,4")
    history = read(content).push.history()
    cells = scored(history, Settings(target_lag=4), "uncorrected", history.vintages[:1])
    assert cells.lag.tolist() == [1, 0]
