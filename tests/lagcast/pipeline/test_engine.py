"""The way from a history to served quantiles, followed with a toy method."""

import sys
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from lagcast.core.errors import InvalidInput, Unavailable
from lagcast.core.quantiles import LEVELS
from lagcast.core.signal import SeriesKey, Settings
from lagcast.evaluation.simulator import Scenario, simulate
from lagcast.methods.base import Model, Prediction
from lagcast.pipeline import engine, registry
from lagcast.pipeline.task import Task
from tests.harness import incidents

SCENARIO = Scenario(series=2, days=60, max_lag=20, skipped=0)
PUSH = simulate(SCENARIO)
DAY = int(PUSH.rows.report.max())
SETTINGS = SCENARIO.settings(target_lag=10)


@pytest.fixture
def toy(monkeypatch):
    """The method `toy` adds 22 down to 0 to the report, so its levels are out of order. It notes what it is given."""
    given = []

    def fit(triangle, window):
        given.append(triangle)
        return Model(triangle.series)

    def predict(model, triangle, window):
        given.append(triangle)
        return Prediction(triangle.open_diagonal(triangle.zero_filled)[..., None] + np.arange(len(LEVELS))[::-1])

    module = SimpleNamespace(memory=lambda settings: 100, fit=fit, predict=predict, __spec__=None)
    monkeypatch.setitem(sys.modules, "lagcast.methods.toy", module)
    monkeypatch.setitem(registry.METHODS, "toy", registry.MethodSpec("toy"))
    return given


def served(method, push=PUSH, **settings):
    task, history = Task(SETTINGS.model_copy(update=settings), method, 1), push.history()
    return engine.nowcast(task, engine.fit(task, history, task.cutoff(DAY)), history, DAY)


def test_on_ordinary_data_the_stages_only_put_a_method_s_quantiles_in_order(toy):
    for nowcast in served("toy"):
        assert nowcast.verdict == ("toy", "ok", None)
        assert (nowcast.quantiles - nowcast.reported[:, None]).tolist() == [list(range(23))] * 10


@pytest.mark.parametrize(
    ("method", "plain", "expected"),
    [
        *((method, False, 1) for method in ("toy", "auto", "ladder", "quantile", "forest")),
        *((method, True, 1) for method in ("auto", "ladder")),
        *((method, True, 0) for method in ("toy", "quantile", "forest", "uncorrected")),
        ("uncorrected", False, 0),
    ],
)
def test_the_registry_says_which_groups_of_stages_run(toy, monkeypatch, method, plain, expected):
    ran = []
    stages = [(lambda q, _, group=group: ran.append(group) or q, group) for group in ("adjustments", "guards")]
    monkeypatch.setattr(engine, "STAGES", stages)
    task = Task(SETTINGS.model_copy(update={"plain": plain}), method, 1)
    engine.nowcast(task, Model(), PUSH.history(), DAY)
    assert ran == ["adjustments"] * expected + ["guards"]


def test_stages_run_in_order_and_each_gets_the_result_of_the_last(toy, monkeypatch):
    monkeypatch.setattr(engine, "STAGES", [(lambda q, _: q + 1, "guards"), (lambda q, _: 2 * q, "guards")])
    nowcast, _ = served("toy")
    assert nowcast.quantiles[:, 0].tolist() == (2 * (nowcast.reported + 1)).tolist()


@pytest.mark.parametrize(("plain", "factor"), [(False, 10), (True, 1)])
def test_a_method_learns_from_back_adjusted_data_unless_it_is_plain(toy, plain, factor):
    """The unit changed tenfold, so the oldest date's first report is taken to have been ten times as large too."""
    served("toy", incidents.rescaled(PUSH, DAY - 30), plain=plain)
    first = Task(SETTINGS, "toy", 1).triangle(PUSH.history(), DAY)
    for triangle in toy[0], toy[-1]:
        ratio = (
            triangle.values[0, triangle.references == DAY - 40, 2] / first.values[0, first.references == DAY - 40, 2]
        )
        assert ratio == pytest.approx(factor, rel=0.1)


def test_during_an_outage_the_method_is_asked_again_as_of_the_day_before_it(toy):
    stopped, _ = served("toy", incidents.stopped(PUSH, DAY - 3))
    assert [(triangle.as_of, len(triangle.series)) for triangle in toy[-2:]] == [(DAY, 2), (DAY - 4, 1)]
    assert ([flag.code for flag in stopped.flags], stopped.quantiles[-1, 11] > 20) == (["stall"], True)


def test_a_method_that_learns_no_dependence_borrows_the_ladder_s_block_by_block(toy, monkeypatch):
    history = PUSH.history()
    own, borrowed, none = (
        engine.fit(Task(SETTINGS, name, 1), history, DAY) for name in ("ladder", "toy", "uncorrected")
    )
    assert borrowed.arrays["dependence"].tolist() == own.arrays["dependence"].tolist()
    assert none.without("curve").arrays == {}

    monkeypatch.setitem(registry.METHODS, "ladder", replace(registry.METHODS["ladder"], block_size=1))
    alone = engine.fit(Task(SETTINGS, "ladder", 1), history.only(history.series[1:]), DAY).arrays["dependence"]
    assert engine.fit(Task(SETTINGS, "toy", 1), history, DAY).arrays["dependence"][1].tolist() == alone[0].tolist()


def test_before_the_first_vintage_the_model_is_empty():
    assert engine.fit(Task(SETTINGS, "auto", 1), PUSH.history(), DAY - 100) == Model()


def test_a_task_reads_the_target_lag_the_window_two_weeks_more_and_the_method_s_memory():
    daily, weekly = Task(Settings(), "auto", 7), Task(Settings(cadence="week", target_lag=21), "auto", 3)
    assert (daily.max_lag, daily.days) == (60 + 6 + 14, 80 + 270)
    assert (weekly.max_lag, weekly.days) == (21 + 14 + 14, 49 + 3 * 364)


def test_even_a_method_with_no_memory_reads_sixteen_weeks_for_a_forecast_and_years_for_its_fit():
    task = Task(Settings(), "uncorrected", 1)
    assert (task.days, task.curve_days) == (74 + 16 * 7 + 14, 5 * 366)


def test_a_block_is_as_many_series_as_fit_and_at_least_one(toy, monkeypatch):
    """The triangle has (49 + 1092) / 7 + 1 dates, 49 + 6 + 1 lags and two parts. A window of 3 takes 3 more copies."""
    settings, series_bytes = Settings(kind="fraction", cadence="week", target_lag=21), 8 * 164 * 56 * 2
    for room, reads_companions, expected in ((130, False, 10), (129.99, False, 9), (130, True, 13), (1, False, 1)):
        spec = registry.MethodSpec("toy", copies=10, room=int(room * series_bytes), reads_companions=reads_companions)
        monkeypatch.setitem(registry.METHODS, "toy", spec)
        assert Task(settings, "toy", 3).block_size == expected
    monkeypatch.setitem(registry.METHODS, "toy", registry.MethodSpec("toy", room=30 * series_bytes))
    Task(settings, "toy", 3).require_room(10)
    with pytest.raises(InvalidInput, match="11 series, and toy has memory for 10"):
        Task(settings, "toy", 3).require_room(11)


def test_blocks_are_drawn_evenly_at_the_cut_off_and_a_new_series_joins_its_neighbours(toy, monkeypatch):
    def blocks(at_cutoff, now):
        keys = ([SeriesKey(name, "all") for name in names] for names in (at_cutoff, now))
        return ["".join(key.location for key in block) for block in Task(SETTINGS, "toy", 1).blocks(*keys)]

    monkeypatch.setitem(registry.METHODS, "toy", registry.MethodSpec("toy", block_size=3))
    assert blocks("bcefgij", "abcdefgijk") == ["abcd", "ef", "gijk"]
    assert blocks("", "abcdef") == ["abc", "def"]


def test_only_a_method_that_reads_companions_is_given_them(toy, monkeypatch):
    history = replace(PUSH.history(), companions={"other": (Settings(kind="value"), PUSH.history())})
    assert Task(SETTINGS, "toy", 1).triangle(history, DAY).companions == {}
    monkeypatch.setitem(registry.METHODS, "toy", registry.MethodSpec("toy", reads_companions=True))
    other = Task(SETTINGS, "toy", 1).triangle(history, DAY).companions["other"]
    assert (other.settings.kind, other.settings.target_lag, len(other.series)) == ("value", 10, 2)


def test_a_method_is_refused_with_the_reason():
    with pytest.raises(InvalidInput, match=r"forest does not handle a fraction\. Use one of: auto, quantile"):
        Task(Settings(kind="fraction"), "forest", 1)
    with pytest.raises(InvalidInput, match="No method is 'magic'"):
        Task(Settings(), "magic", 1)
    with pytest.raises(Unavailable, match="needs numpy and no_such_package"):
        registry.MethodSpec("auto", packages=("numpy", "no_such_package")).load()


@pytest.mark.parametrize("lender", registry.WITH_A_LADDER)
@pytest.mark.parametrize("plain", [False, True])
def test_a_ladder_that_is_already_fitted_is_not_fitted_again_and_changes_no_number(toy, monkeypatch, lender, plain):
    task, history = (
        Task(SETTINGS.model_copy(update={"plain": plain}), "toy", 1),
        incidents.rescaled(PUSH, DAY - 30).history(),
    )
    alone, fitted = engine.fit(task, history, DAY), engine.fit(replace(task, method=lender), history, DAY)
    of_others = engine.fit(replace(task, method=lender), history.only(history.series[:1]), DAY)
    assert (
        engine.fit(task, history, DAY, of_others).arrays["dependence"].tolist() == alone.arrays["dependence"].tolist()
    )
    monkeypatch.delattr("lagcast.methods.ladder.fit")
    assert engine.fit(task, history, DAY, fitted).arrays["dependence"].tolist() == alone.arrays["dependence"].tolist()
