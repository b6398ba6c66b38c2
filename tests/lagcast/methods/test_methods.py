"""What every method must do, for every kind and cadence that it takes."""

import json
import re
from dataclasses import replace
from functools import cache
from typing import get_args

import numpy as np
import pytest

from app.store.outputs import models
from lagcast.core.errors import InvalidInput
from lagcast.core.revisions.history import Rows
from lagcast.core.signal import Kind, Settings
from lagcast.evaluation.simulator import Scenario, simulate
from lagcast.methods import quantile
from lagcast.pipeline import engine
from lagcast.pipeline.registry import METHODS
from lagcast.pipeline.task import Task
from tests.harness.data import nowcast, scored, until
from tests.harness.processes import ROOT

EVERY = [(name, kind) for name in METHODS for kind in get_args(Kind)]
CASES = [(name, kind, cadence) for name, kind in EVERY if kind in METHODS[name].kinds for cadence in ("day", "week")]
FEWER = [
    case for case in CASES if case[0] != "b2f" or (case[1] == "count") == (case[2] == "day")
]  # It trains for long.
each_case = pytest.mark.parametrize(("method", "kind", "cadence"), CASES)


@cache
def simulated(kind, cadence):
    daily = cadence == "day"
    scenario = Scenario(series=3, days=110 if daily else 420, kind=kind, cadence=cadence, max_lag=35, size=400)
    return simulate(scenario), scenario.settings(target_lag=14 if daily else 28)


def awkward(push):
    """The first series is all zeros, the second has gaps and negative values, and the third is revised downward."""
    rows, random = push.rows, np.random.default_rng(1)
    values = rows.values.copy()
    values[rows.series == 0] = 0
    values[(rows.series == 1) & (random.random(len(rows)) < 0.02)] = -3
    falling = rows.series == 2
    values[falling, 0] = 50 + np.round(50 / (1 + (rows.report - rows.reference)[falling] / 4))
    values[falling, 1:] = 200
    gaps = (rows.series == 1) & (rows.reference % 5 == 0)
    return replace(push, rows=replace(rows, values=values)[~gaps])


def assert_sound(nowcasts, kind, with_zeros=0):
    """The first `with_zeros` series are zero, or slip to it. There `b2f` may reach the last bound, and says so."""
    for number, one in enumerate(nowcasts):
        is_cut_off = one.verdict.method == "b2f" and number < with_zeros
        assert one.verdict.status != "failed" or is_cut_off, one.verdict
        assert np.isfinite(one.quantiles).all()
        assert (np.diff(one.quantiles) >= 0).all()
        assert kind == "value" or (one.quantiles >= 0).all()
        assert kind != "fraction" or (one.quantiles <= 1).all()


@pytest.mark.parametrize(("method", "kind", "cadence"), FEWER)
def test_zeros_gaps_and_falling_values_are_ordinary(method, kind, cadence):
    push, settings = simulated(kind, cadence)
    zeros, _, falling = nowcasts = nowcast(awkward(push).history(), settings, method)
    assert_sound(nowcasts, kind, with_zeros=2)
    if kind != "fraction":
        assert np.median(zeros.quantiles) < 0.5
    if method != "uncorrected":
        assert falling.quantiles[-1, 11] < 0.9 * falling.reported[-1]


@each_case
def test_a_short_history_is_served_and_flagged(method, kind, cadence):
    push, settings = simulated(kind, cadence)
    for vintages in (1, 3):
        nowcasts = nowcast(until(push, push.vintages[vintages - 1]).history(), settings, method)
        assert_sound(nowcasts, kind)
        assert method == "uncorrected" or all(one.verdict.status != "ok" and one.verdict.reason for one in nowcasts)


@each_case
def test_a_stored_model_gives_the_same_nowcast_and_the_future_changes_nothing(method, kind, cadence, request):
    if method == "b2f":
        request.getfixturevalue("brief_training")
    push, settings = simulated(kind, cadence)
    task, day = Task(settings.model_copy(update={"ahead": 28}), method, 2), int(push.vintages[-6])
    whole, past = push.history(), until(push, day).history()
    model = engine.fit(task, whole, task.cutoff(day))
    loaded = models.decode(models.encode(engine.fit(task, past, task.cutoff(day))))
    pairs = zip(engine.nowcast(task, model, whole, day), engine.nowcast(task, loaded, past, day), strict=True)
    for fresh, again in pairs:
        assert fresh.verdict.status == "ok"
        np.testing.assert_array_equal(fresh.quantiles, again.quantiles)
        np.testing.assert_array_equal(fresh.forecast.quantiles, again.forecast.quantiles)
        assert fresh.forecast.references[-1] > day + 21


@pytest.mark.parametrize(("method", "kind", "cadence"), [case for case in CASES if case[0] != "uncorrected"])
def test_it_beats_the_reported_value(method, kind, cadence):
    push, settings = simulated(kind, cadence)
    days = push.vintages[push.vintages <= push.vintages[-1] - settings.target_lag]
    cells = scored(push.history(), settings, method, days[-7 if cadence == "day" else -3 :])
    assert cells.wis.mean() < 0.8 * cells.uncorrected_error.mean()


@pytest.mark.parametrize(("method", "kind"), [pair for pair in EVERY if pair[1] not in METHODS[pair[0]].kinds])
def test_other_kinds_are_refused_by_name(method, kind):
    with pytest.raises(InvalidInput, match=f"{method} does not handle a {kind}"):
        Task(Settings(kind=kind), method, 1)


def test_one_series_failing_leaves_the_rest_served(monkeypatch):
    push, settings = simulated("count", "day")
    fit = quantile.fit

    def breaks_on_the_second(triangle, window):
        if push.series[1] in triangle.series:
            raise ArithmeticError("singular")
        return fit(triangle, window)

    monkeypatch.setattr(quantile, "fit", breaks_on_the_second)
    verdicts = [one.verdict for one in nowcast(push.history(), settings, "quantile")]
    assert [verdict.status for verdict in verdicts] == ["ok", "failed", "ok"]
    assert verdicts[1].method == "uncorrected"
    assert "singular" in verdicts[1].reason


def test_a_window_of_a_fraction_is_the_ratio_of_the_sums():
    push, settings = simulated("fraction", "week")
    first, second = push.rows.reference[0] + np.array([0, 7])
    values = np.array([[1.0, 2], [0, 8], [9, 0]])
    rows = Rows(np.array([0, 0, 1]), np.array([first, second, second]), np.full(3, second), values)
    history = replace(push, series=push.series[:2], rows=rows).history()
    summed, undefined = nowcast(history, settings, "uncorrected", window=2)
    assert summed.reported.tolist() == [0.5, 0.1]
    assert np.isnan(undefined.reported).all()


def test_the_dashboard_offers_every_method():
    listed = re.search(r"const METHODS = (.*);", (ROOT / "app" / "dashboard" / "choices.js").read_text())[1]
    assert sorted(json.loads(listed)) == sorted(METHODS)
