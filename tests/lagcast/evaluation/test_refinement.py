"""Refining corrects what the evidence supports, and risks little. The leaderboard is fair."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from lagcast.core.limits import Limits
from lagcast.core.results.forecasts import Submission
from lagcast.core.signal import SeriesKey
from lagcast.evaluation import leaderboard, trust
from lagcast.evaluation.refinement import Replay
from lagcast.evaluation.simulated_hub import Forecaster, model_output
from lagcast.evaluation.simulator import Scenario, simulate
from lagcast.formats.hubs import forecasts
from tests.harness.data import csv_of

SCENARIO = Scenario(series=6, days=350, cadence="week", max_lag=35, size=500, skipped=0, release_weekday=2)
SETTINGS = SCENARIO.settings(target_lag=28, retrain_days=112)
FORECASTERS = {
    "low": Forecaster(0.7),
    "fair": Forecaster(),
    "flips": Forecaster(0.7, later_bias=1.4),
    "mends": Forecaster(1.4, later_bias=1),
}


def refined(forecasters, seed=0, change=lambda sent: sent):
    history = simulate(replace(SCENARIO, seed=seed)).history()
    hub = csv_of(model_output(history, forecasters, rounds=40, seed=seed))
    entries, _ = forecasts.read(hub, SETTINGS, None, forecasts.ForecastOptions(), Limits())
    replay, rows = Replay(SETTINGS, history, [change(entry.submission()) for entry in entries], 3), []
    for sent, (gamma, factor) in replay.refine(replay.submissions):
        truth = replay.targets.reported(sent.series, sent.dates, history.vintages[-1])
        errors = np.abs(sent.medians * (1 + np.outer([0, factor], gamma)) - truth).sum(axis=1)
        rows.append((sent.model, *errors, factor, replay.decisions[sent.model, sent.round].reason))
    return pd.DataFrame(rows, columns=["model", "sent", "refined", "factor", "reason"])


def test_a_lasting_bias_is_removed_and_no_forecaster_loses_one_percent():
    table = refined(FORECASTERS)
    whole, late = (rows.groupby("model")[["sent", "refined"]].sum() for rows in (table, table.tail(60)))
    assert (whole.refined < 1.01 * whole.sent).all()
    assert late.refined["low"] < 0.5 * late.sent["low"]
    assert ((table.factor == 0) == table.reason.notna()).all()


def test_the_network_learns_which_series_a_forecaster_gets_wrong():
    """The errors cancel over the series, so only the network's answer can mend them."""

    def skewed(sent):
        return replace(sent, medians=sent.medians * [(0.75, 1.3)[int(key.location) % 2] for key in sent.series])

    late = refined({"skewed": Forecaster(noise=0.05)}, change=skewed).tail(12)
    assert late.refined.sum() < 0.7 * late.sent.sum()


def test_a_forecast_below_zero_does_not_spoil_what_is_learned():
    def sometimes_negative(sent):
        return replace(sent, medians=sent.medians * (-1 if sent.round // 7 % 9 == 0 else 1))

    history = simulate(replace(SCENARIO, series=1)).history()
    hub = csv_of(model_output(history, {"low": Forecaster(0.7)}, rounds=30))
    entries, _ = forecasts.read(hub, SETTINGS, None, forecasts.ForecastOptions(), Limits())
    replay = Replay(SETTINGS, history, [sometimes_negative(entry.submission()) for entry in entries], 3)
    [(last, _)] = replay.refine(replay.submissions[-1:])
    assert (replay.gammas[last.model, last.round] > 0.05).all()


def submission(model, number, medians):
    medians, keys = np.array(medians, dtype=float), tuple(SeriesKey(name, "all") for name in "abc")
    return Submission(model, 7 * number, keys, np.full(3, 7 * number), medians, np.array([0.5]), medians[:, None])


def season(outcomes, rose):
    """A forecaster who always says 100, and a correction that always proposes 20% more."""
    past, gamma, applied = [], np.full(3, 0.2), []
    for number, (outcome, has_risen) in enumerate(zip(outcomes, rose, strict=True)):
        sent = submission("a", number, [100] * 3)
        decision = trust.decide(sent, gamma, past)
        applied.append(decision)
        past.append(trust.Past(sent, gamma, decision.applied, np.full(3, float(outcome)), has_risen))
    return applied


def test_what_helped_only_on_the_way_up_is_not_applied():
    assert "values were falling" in season([130] * 15, [True] * 15)[-1].reason
    assert season([130] * 25, [True, False] * 12 + [True])[-1].applied == pytest.approx(0.2)


@pytest.mark.parametrize("turn", range(8, 20))
def test_whenever_the_bias_turns_no_more_than_the_allowance_is_lost(turn):
    outcomes = np.array([130] * turn + [40] * 2)
    applied = np.array([decision.applied[0] for decision in season(outcomes, np.arange(len(outcomes)) % 2 == 0)])
    assert applied[turn] > 0 == applied[turn + 1]
    assert np.abs(100 * (1 + applied) - outcomes).sum() <= (1 + trust.ALLOWANCE) * np.abs(100 - outcomes).sum()


def test_skipping_the_hard_weeks_does_not_pay():
    sent = [submission("thorough", n, [10 + miss] * 3) for n, miss in enumerate((1, 1, 50))]
    sent += [submission("choosy", n, [12] * 3) for n in (0, 1)]
    table = leaderboard.standings(sent, lambda _: np.full(3, 10.0))
    assert table["rank"].to_dict() == {"choosy": 1, "thorough": 2}
    assert table.relative_wis.to_dict() == pytest.approx({"choosy": 2**0.5, "thorough": 0.5**0.5}, rel=1e-4)
