"""Trends and Rt."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import lagcast
from lagcast.core.quantiles import LEVELS, MEDIAN
from lagcast.core.results.nowcast import SeriesNowcast, Verdict
from lagcast.core.results.trend import Trend
from lagcast.core.signal import GenerationTime, SeriesKey, Settings
from lagcast.evaluation.backtest import replay
from lagcast.evaluation.simulator import Scenario, simulate
from lagcast.pipeline.task import Task
from lagcast.sampling import rt, trend
from tests.harness import incidents
from tests.harness.data import as_csv, frame, nowcast
from tests.harness.processes import run

GENERATION = GenerationTime(mean=4, sd=2)


def trend_of(values, step=1, **settings):
    """Of a series that is known exactly."""
    values, references = np.array(values, float), step * np.arange(len(values))
    quantiles = values[:, None].repeat(len(LEVELS), axis=1)
    one = SeriesNowcast(SeriesKey("a", "all"), Verdict("auto"), 0, references, values, quantiles)
    return trend.with_trends([one], Settings(**settings), 1, references[-1])[0].trend


def test_a_doubled_week():
    found = trend_of([999] + [10] * 7 + [20] * 7)
    assert (found.start, found.end, found.reported) == (8, 14, (140, 70))
    assert found.quantiles[:, MEDIAN] == pytest.approx([140, 70, 70, np.log(140.5 / 70.5) / 7], rel=1e-3)
    assert (found.category, found.days_to(2), found.days_to(0.5)) == ("rising", 7.0, None)


def test_a_flat_series_is_not_falling_and_a_value_s_week_is_its_mean():
    assert trend_of([10] * 14).category == "no_clear_change"
    found = trend_of([2] * 7 + [-1] * 7, kind="value")
    assert found.quantiles[:3, MEDIAN].tolist() == [-1, 2, -3]
    assert np.isnan(found.quantiles[3]).all()
    assert (found.category, found.days_to(0.5)) == ("falling", None)


def test_categories_follow_from_the_chance():
    chances = 0.9, 0.89, 0.75, 0.74, 0.26, 0.25, 0.11, 0.1
    expected = ["rising", *["likely_rising"] * 2, *["no_clear_change"] * 2, *["likely_falling"] * 2, "falling"]
    assert [Trend(p_rising=chance).category for chance in chances] == expected


def test_a_tiny_flagged_or_uncorrected_series_cannot_tell():
    assert "about 14 cases" in trend_of([0] * 7 + [2] * 7).reason
    scenario = Scenario(series=2, days=80, size=500, skipped=0)
    push, settings = simulate(scenario), scenario.settings(target_lag=5)
    stopped, sound = nowcast(incidents.stopped(push, push.vintages[-4]).history(), settings, "ladder")
    assert (stopped.trend.category, stopped.trend.p_rising) == ("cannot_tell", None)
    assert "flagged" in stopped.trend.reason
    assert sound.trend.p_rising is not None  # from settled dates too, since the target lag is under two weeks
    assert "not corrected" in nowcast(push.history(), settings, "uncorrected")[1].trend.reason


def test_the_renewal_equation_on_a_case_worked_out():
    """Sources: 0.75 * 20 + 0.25 * 10 = 17.5 and 0.75 * 30 + 0.25 * 20 = 27.5, for 30 + 60 cases."""
    incidence, weights = np.array([[10.0], [20], [30], [60]]), np.array([0.75, 0.25])
    assert rt.by_renewal(incidence, weights, 2, None).tolist() == [[2]]
    [draws] = rt.by_renewal(incidence.repeat(100_000, axis=1), weights, 2, np.random.default_rng(0))
    assert (draws.mean(), draws.std()) == pytest.approx((91 / 45.2, 91**0.5 / 45.2), rel=0.005)


def test_the_generation_time_keeps_its_mean_and_both_ways_to_rt_agree():
    weights = rt.generation_weights(GENERATION, 1)
    assert weights @ np.arange(1, len(weights) + 1) == pytest.approx(4, abs=0.05)
    exact = (1 + 0.05 * 4 / 4) ** 4
    daily = trend_of(1e5 * np.exp(0.05 * np.arange(60)), generation_time=GENERATION)
    weekly = trend_of(1e5 * np.exp(0.35 * np.arange(9)), 7, cadence="week", generation_time=GENERATION)
    assert (daily.rt_method, weekly.rt_method) == ("renewal", "growth_rate")
    assert [daily.rt[-1, MEDIAN], weekly.rt[-1, MEDIAN]] == pytest.approx([exact, exact], abs=0.011)
    assert daily.rt_dates.tolist() == list(range(32, 60))


def epidemic(reproduction, series, random):
    """A renewal process with geometric reporting delays of 4 days, and each day's sources."""
    weights, days = rt.generation_weights(GENERATION, 1), len(reproduction)
    cases, sources = np.full((len(weights) + days, series), 150), np.zeros((days, series))
    for day in range(days):
        sources[day] = weights[::-1] @ cases[day : day + len(weights)]
        cases[len(weights) + day] = random.poisson(reproduction[day] * sources[day])
    delays = 0.2 * 0.8 ** np.arange(21)
    totals = random.multinomial(cases[-days:], delays / delays.sum()).cumsum(axis=2)
    day, place, lag = np.indices(totals.shape).reshape(3, -1)
    start = np.datetime64("2024-01-01")
    rows = {"location": place, "reference_date": start + day, "report_date": start + day + lag, "value": totals.ravel()}
    return pd.DataFrame(rows)[day + lag < days], sources


def test_rt_holds_the_truth_and_sees_a_turn_sooner_than_the_reports():
    turn = 125
    reproduction = np.concatenate([1 + 0.2 * np.cos(np.arange(100) / 8), [0.85] * 25, [1.3] * 25])
    rows, sources = epidemic(reproduction, 4, np.random.default_rng(0))
    history = lagcast.read(rows).history
    settings, first = Settings(target_lag=20, generation_time=GENERATION), history.vintages[0]
    held, seen, seen_in_reports = [], [], []
    for as_of, found in replay(Task(settings, "auto", 1), history, history.vintages[85::3]):
        week = slice(as_of - first - 6, as_of - first + 1)
        for s, one in enumerate(found):
            if one.trend.rt_method:
                truth = np.average(reproduction[week], weights=sources[week, s])
                held.append(one.trend.rt[-1, 2] <= truth <= one.trend.rt[-1, -3])
                naive = replace(one, quantiles=one.reported[:, None].repeat(len(LEVELS), axis=1))
                [naive] = trend.with_trends([naive], settings, 1, as_of)
                for days, it in ((seen, one), (seen_in_reports, naive)):
                    days += [as_of - first] * bool(as_of - first > turn and it.trend.rt[-1, MEDIAN] > 1)
    assert len(held) > 80
    assert np.mean(held) >= 0.8
    assert min(seen) + 3 <= min(seen_in_reports, default=np.inf)


def test_a_backtest_scores_the_direction_beside_the_reported_one():
    simulated = lagcast.simulate(series=4, days=150, max_lag=30)
    result = lagcast.backtest(simulated, dates=simulated.report_dates[70::4], target_lag=21, method="ladder")
    [found] = result.scores("trend").itertuples()
    assert 50 < found.trends < 70
    assert found.brier < found.brier_reported / 2
    assert found.right > found.right_reported == pytest.approx(1 - found.brier_reported, abs=0.02)


def test_the_command_gives_the_function_s_trends(tmp_path):
    scenario = Scenario(series=2, days=60, max_lag=20)
    (path := tmp_path / "history.csv").write_bytes(as_csv(simulate(scenario), scenario.settings()))
    result = run("trend", path, "--target-lag", 14, "--method", "ladder", "--out", tmp_path / "trend.csv")
    assert result.returncode == 0, result.stderr
    expected = lagcast.nowcast(path, target_lag=14, method="ladder").trend().to_frame()
    assert set(frame((tmp_path / "trend.csv").read_text()).p_rising) == set(expected.p_rising)
