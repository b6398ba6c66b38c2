"""Paths, totals and trends of simulated histories, as the methods nowcast them. These are the slow tests."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import lagcast
from lagcast.core.errors import InvalidInput
from lagcast.core.quantiles import LEVELS, MEDIAN
from lagcast.core.results.joint import Dependence
from lagcast.core.signal import GenerationTime, Settings
from lagcast.evaluation.backtest import replay
from lagcast.evaluation.simulator import Scenario, simulate
from lagcast.methods.ladder import dependence
from lagcast.pipeline.task import Task
from lagcast.sampling import rt, trend
from lagcast.sampling.paths import Paths
from tests.harness import incidents
from tests.harness.data import as_csv, frame, nowcast
from tests.harness.processes import run
from tests.harness.totals import crossed, summed, wide

BOTH = {"location": "N", "stratum": "all"}
PLACES = ["P0", "P1", "P2", "P3"]
GENERATION = GenerationTime(mean=4, sd=2)


def with_totals(*pieces, **options):
    return lagcast.nowcast(pd.concat(pieces), **{"target_lag": 10, "method": "ladder", "totals": BOTH} | options)


def by_key(result):
    return {series.key: series for series in result.series}


def assert_margins_are_served(result):
    drawn = result.samples(1000).groupby(["location", "stratum", "reference_date"]).value
    for level in (0.05, 0.5, 0.95):
        served = result.to_frame([level]).value.to_numpy()
        assert drawn.quantile(level).to_numpy() == pytest.approx(served, rel=0.06, abs=1)


def test_totals_that_were_not_pushed_are_derived_over_locations_strata_and_both():
    result = with_totals(crossed())
    paths = wide(result.samples(50))
    assert paths.shape[1] == 15
    for stratum in ("young", "old", "all"):
        assert (paths["N", stratum] == sum(paths[place, stratum] for place in PLACES)).all()
    for place in (*PLACES, "N"):
        assert (paths[place, "all"] == paths[place, "young"] + paths[place, "old"]).all()
    alone = by_key(with_totals(crossed(), totals=None))
    assert all(np.array_equal(part.quantiles, by_key(result)[key].quantiles) for key, part in alone.items())
    whole = by_key(result)["N", "all"]
    assert np.array_equal(whole.reported, sum(part.reported for part in alone.values()))
    assert whole.trend.p_rising is not None
    assert "derived" in whole.total.note


def test_margins_alone_add_up_both_ways():
    rows = crossed()
    result = with_totals(summed(rows, stratum="all"), summed(rows, location="N"), summed(rows, **BOTH))
    paths = wide(result.samples(200, seed=5))
    assert paths.shape[1] == 7
    assert (paths["N", "all"] == sum(paths[place, "all"] for place in PLACES)).all()
    assert (paths["N", "all"] == paths["N", "young"] + paths["N", "old"]).all()
    assert (paths % 1 == 0).all(axis=None)
    assert_margins_are_served(result)


def test_totals_reach_across_blocks_and_down_the_parents():
    simulated = lagcast.simulate(series=70, days=25)
    counties = [key.location for key in simulated.history.series]
    places = pd.DataFrame({"location": counties, "parent": ["East", "West"] * 35})
    result = lagcast.nowcast(simulated, target_lag=7, method="ladder", places=places, totals={"location": "N"})
    paths = wide(result.samples(20)).droplevel("stratum", axis=1)
    assert (paths["East"] == paths[counties[::2]].sum(axis=1)).all()
    assert (paths["N"] == paths[counties].sum(axis=1)).all()


def test_cases_of_unknown_place_are_carried_and_named():
    rows = summed(crossed(), stratum="all")
    pushed = rows[rows.location != "P3"], summed(rows, location="N")
    result = with_totals(*pushed)
    whole, own = by_key(result)["N", "all"], by_key(with_totals(*pushed, totals=None))["N", "all"]
    assert "a remainder, which is" in whole.total.note
    unknown = by_key(with_totals(rows, totals=None))["P3", "all"]
    assert whole.total.remainder == pytest.approx(unknown.reported.sum() / own.reported.sum(), abs=0.05)
    assert whole.quantiles[:, 11] == pytest.approx(own.quantiles[:, 11], rel=0.08)
    paths = wide(result.samples(200))
    assert (paths["N", "all"] >= sum(paths[place, "all"] for place in PLACES[:3])).all()
    assert_margins_are_served(result)


def test_a_fraction_s_total_is_of_its_summed_parts():
    rows = summed(crossed("fraction"), stratum="all")
    rows.loc[rows.location == "P0", "denominator"] *= 50
    derived = by_key(with_totals(rows, kind="fraction"))["N", "all"]
    [pushed] = with_totals(summed(rows, location="N"), kind="fraction", totals=None).series
    assert derived.reported == pytest.approx(pushed.reported, nan_ok=True)
    assert derived.quantiles[:5, 11] == pytest.approx(pushed.quantiles[:5, 11], rel=0.1)


def test_rates_are_not_added_up():
    rows = summed(crossed(), stratum="all")
    mean = summed(rows, location="N").eval("value = value / 4")
    whole, own = (by_key(with_totals(rows, mean, kind="value", totals=given))["N", "all"] for given in (BOTH, None))
    assert np.array_equal(whole.quantiles, own.quantiles)
    assert "4 times" in whole.total.note


@pytest.mark.filterwarnings("ignore:.*failed")
def test_a_misspelt_total_does_not_count_every_case_twice():
    rows = summed(crossed(), stratum="all")
    misspelt = by_key(with_totals(rows, summed(rows, location="N"), totals={"location": "n"}))["n", "all"]
    assert (misspelt.verdict.status, len(misspelt.references)) == ("failed", 0)
    assert "location 'N'" in misspelt.verdict.reason


def learned_from(shared):
    """Each day, all series lose the same share of their young reports, or each loses a share of its own."""
    scenario = Scenario(series=8, days=150, size=5000, max_lag=20, drift=0, weekdays=False, skipped=0)
    push, random = simulate(scenario), np.random.default_rng(0)
    rows = push.rows
    kept = random.uniform(0.6, 1, (8, 150))[rows.series * (not shared), rows.report - rows.report.min()]
    values = np.round(rows.values * np.where(rows.report - rows.reference < 7, kept, 1)[:, None])
    history = replace(push, rows=replace(rows, values=values)).history()
    return nowcast(history, scenario.settings(target_lag=14), "ladder")[0].basis.dependence


def test_the_dependence_is_learned_from_past_errors():
    shared, apart = learned_from(shared=True), learned_from(shared=False)
    assert shared.common > 0.7 > 0.25 > apart.common
    assert apart.own_fades[0] < 0.3  # A vintage's errors go together over its dates.


def test_decay_weights_recover_a_mixture():
    covariance = 3 * (0.5 * 0.5 ** np.arange(14) + 0.5)
    assert dependence.decay_weights(covariance) == pytest.approx([0, 0.5, 0, 0, 0.5], abs=0.03)


def test_too_many_paths_are_refused():
    result = lagcast.nowcast(lagcast.simulate(series=90, days=70), method="uncorrected")
    with pytest.raises(InvalidInput, match="Ask for 1 to 10,000"):
        result.samples(10_001)
    with pytest.raises(InvalidInput, match="Ask for at most 9,259"):
        result.samples(10_000)


@pytest.mark.parametrize(
    ("method", "kind", "cadence"),
    [
        ("auto", "count", "day"),
        ("ladder", "fraction", "day"),
        ("quantile", "count", "week"),
        ("forest", "value", "week"),
    ],
)
def test_the_margins_are_the_served_quantiles(method, kind, cadence):
    scenario = Scenario(series=2, days=70 if cadence == "day" else 200, kind=kind, cadence=cadence, max_lag=25)
    settings, history = scenario.settings(target_lag=14), simulate(scenario).history()
    nowcasts = {series.key: series for series in nowcast(history, settings, method)}
    for key, series in nowcasts.items():
        assert series.verdict.method == method
        assert series.basis.dependence != Dependence()
        drawn = Paths(nowcasts, settings, history.vintages[-1], 4000).of(key)[:, None]
        slack = 0.5 if kind == "count" else 1e-9
        assert ((drawn < series.quantiles[..., None] - slack).mean(axis=2) < LEVELS + 0.03).all()
        assert ((drawn <= series.quantiles[..., None] + slack).mean(axis=2) > LEVELS - 0.03).all()
        assert kind != "count" or (drawn % 1 == 0).all()


def test_a_flagged_or_uncorrected_series_cannot_tell():
    scenario = Scenario(series=2, days=80, size=500, skipped=0)
    push, settings = simulate(scenario), scenario.settings(target_lag=5)
    stopped, sound = nowcast(incidents.stopped(push, push.vintages[-4]).history(), settings, "ladder")
    assert (stopped.trend.category, stopped.trend.p_rising) == ("cannot_tell", None)
    assert "flagged" in stopped.trend.reason
    assert sound.trend.p_rising is not None  # from settled dates too, since the target lag is under two weeks
    assert "not corrected" in nowcast(push.history(), settings, "uncorrected")[1].trend.reason


def test_a_backtest_scores_the_direction_beside_the_reported_one():
    simulated = lagcast.simulate(series=4, days=150, max_lag=30)
    result = lagcast.backtest(simulated, dates=simulated.report_dates[70::4], target_lag=21, method="ladder")
    [scores] = result.scores("trend").itertuples()
    assert 50 < scores.trends < 70
    assert scores.brier < scores.brier_reported / 2
    assert scores.right > scores.right_reported == pytest.approx(1 - scores.brier_reported, abs=0.02)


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
    for as_of, nowcasts in replay(Task(settings, "auto", 1), history, history.vintages[85::3]):
        week = slice(as_of - first - 6, as_of - first + 1)
        for s, series in enumerate(nowcasts):
            if series.trend.rt_method:
                truth = np.average(reproduction[week], weights=sources[week, s])
                held.append(series.trend.rt[-1, 2] <= truth <= series.trend.rt[-1, -3])
                naive = replace(series, quantiles=series.reported[:, None].repeat(len(LEVELS), axis=1))
                [naive] = trend.with_trends([naive], settings, 1, as_of)
                for days, estimate in ((seen, series), (seen_in_reports, naive)):
                    if as_of - first > turn and estimate.trend.rt[-1, MEDIAN] > 1:
                        days.append(as_of - first)
    assert len(held) > 80
    assert np.mean(held) >= 0.8
    assert min(seen) + 3 <= min(seen_in_reports, default=np.inf)


def test_the_command_gives_the_function_s_trends(tmp_path):
    scenario = Scenario(series=2, days=60, max_lag=20)
    (path := tmp_path / "history.csv").write_bytes(as_csv(simulate(scenario), scenario.settings()))
    result = run("trend", path, "--target-lag", 14, "--method", "ladder", "--out", tmp_path / "trend.csv")
    assert result.returncode == 0, result.stderr
    expected = lagcast.nowcast(path, target_lag=14, method="ladder").trend().to_frame()
    assert set(frame((tmp_path / "trend.csv").read_text()).p_rising) == set(expected.p_rising)
