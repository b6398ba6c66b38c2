"""Forecasts over HTTP: those that are kept ready, and those that a reader asks for."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

import lagcast
from app.store import transfer
from lagcast.core.calendar import iso
from lagcast.core.revisions.history import Rows
from lagcast.core.signal import Settings
from lagcast.evaluation.simulator import Scenario, simulate
from lagcast.methods.base import Model
from lagcast.pipeline import engine
from lagcast.pipeline.task import Task
from tests.harness.data import as_csv, canonical, frame
from tests.harness.service import Service, statements

SCENARIO = Scenario(series=2, days=30, max_lag=8, skipped=0)
PUSH = simulate(SCENARIO)
DAYS = PUSH.vintages.tolist()
SETTINGS = {"target_lag": 10, "totals": {"location": "N"}}


def push(service, first, last, signal="cases"):
    service.push(as_csv(PUSH, SCENARIO.settings(), np.isin(PUSH.rows.report, DAYS[first:last])), signal)


def loaded(service, name="cases", **settings):
    """Without the last vintage."""
    service.create(name, **SETTINGS | settings)
    push(service, 0, -1, name)
    service.work()
    return service


def reach(answer):
    return -answer["series"][0]["rows"][-1]["lag"]


def test_what_is_kept_ready_is_a_look_up_and_changes_no_other_answer(service):
    loaded(loaded(service, methods=["ladder"], ahead=10), "plain", methods=["ladder"])
    jobs = service.read("/jobs")
    for options in ({}, {"samples": 5}, {"weekly": True, "past": 20}):
        with statements(service) as run:
            without = service.read("/nowcast", format="csv", **options)
        assert not any(".forecast" in statement for statement in run)
        assert without == service.read("/nowcast", "plain", format="csv", **options)
        short, long = (frame(service.read("/nowcast", format="csv", ahead=days, **options)) for days in (3, 10))
        for rows, more in ((frame(without), short), (short, long)):
            assert more[more.lag >= rows.lag.min()].to_csv(index=False) == rows.astype(more.dtypes).to_csv(index=False)
        assert set(long[long.lag < 0].groupby("location").lag.nunique().items()) == {("01", 10), ("02", 10), ("N", 10)}
        assert (short.lag.min(), long[long.lag < 0].reported.count()) == (-3, 0)
        dates = {"start": iso(DAYS[-2] + 8), "end": iso(DAYS[-2] + 9)}
        some = frame(service.read("/nowcast", format="csv", ahead=10, **options, **dates))
        assert some.value.tolist() == long[long.lag.between(-9, -8)].value.tolist()
    tags = {service.get(f"/nowcast?signal=cases&ahead={days}").headers["etag"] for days in (0, 3, 10)}
    assert (len(tags), service.read("/jobs")) == (3, jobs)


def test_readers_who_ask_for_more_share_one_nowcast_that_changes_nothing_else(service):
    def others():
        return [service.read(route) for route in ("/nowcast", "/trend", "/scores", "/models")]

    before, kept = loaded(service, ahead=3) and others(), service.read("/nowcast", ahead=3)
    [job] = {service.read("/nowcast", ahead=days, status=202)["job"]["id"] for days in (4, 20, 56)}
    service.work()
    assert [reach(service.read("/nowcast", ahead=days)) for days in (4, 20, 56)] == [4, 20, 56]
    assert service.read("/nowcast", ahead=56, end=iso(DAYS[-2] + 3)) == kept == service.read("/nowcast", ahead=3)
    assert [new["kind"] for new in service.read("/jobs")["items"] if new["id"] > job] == ["totals", "predict"]
    assert (others(), service.get(f"/jobs/{job}").json()["arguments"]["on_record"]) == (before, False)
    assert service.read("/nowcast", ahead=3, served=True) == kept
    assert "looked 3 days ahead" in service.read("/nowcast", ahead=4, served=True, status=404)["detail"]
    assert "at most 56 days" in service.read("/nowcast", ahead=57, status=422)["remedy"]
    service.read("/nowcast", ahead=-1, status=422)


def test_a_reader_s_forecast_and_nowcast_of_one_day_neither_replace_nor_stand_in_for_each_other(light_service):
    service, options = loaded(light_service), {"as_of": iso(DAYS[-5]), "window": 7}
    forecast = service.computed(ahead=5, **options)
    service.read("/nowcast", status=202, **options)
    assert (reach(forecast), reach(service.computed(**options))) == (5, 0)
    assert service.read("/nowcast", ahead=5, **options) == forecast


def test_a_stale_stand_in_reaches_as_far_as_was_asked_and_the_setting_refits_nothing(light_service):
    service = loaded(light_service, ahead=3)
    fitted = service.read("/models")["items"]
    service.patch("/signals/cases", json={"ahead": 9})
    assert service.read("/nowcast", ahead=3)["stale"]
    service.read("/nowcast", ahead=9, status=202)
    service.work()
    service.computed(ahead=20)
    push(service, -1, None)
    for days in (9, 20):
        answer = service.read("/nowcast", ahead=days)
        assert (answer["stale"], answer["as_of"], reach(answer)) == (True, iso(DAYS[-2]), days)
    service.work()
    standing, extended = reversed([job for job in service.read("/jobs")["items"] if job["kind"] == "nowcast"][:2])
    assert (standing["finished_at"] < extended["finished_at"], extended["arguments"]["extended"]) == (True, True)
    assert not service.read("/nowcast", ahead=20)["stale"]
    assert len(fitted) == 1
    assert service.read("/models")["items"] == fitted


def test_forecasts_on_the_record_are_scored_as_a_backtest_scores_them_and_move_no_other_score(service):
    scenario = Scenario(series=2, days=420, cadence="week", max_lag=30, skipped=0)
    whole, settings = simulate(scenario), {"cadence": "week", "target_lag": 14}
    content, dates = (
        as_csv(whole, scenario.settings()),
        {"start": iso(whole.vintages[-9]), "end": iso(whole.vintages[-8])},
    )
    for name, days in (("cases", 21), ("plain", 0)):
        service.create(name, ahead=days, **settings)
        service.push(content, name)
        service.post("/replay", params={"signal": name, **dates})
    service.work()
    service.computed(as_of=dates["end"], ahead=35)
    [scores], [plain] = (service.read("/scores", name, **dates)["methods"] for name in ("cases", "plain"))
    expected = lagcast.backtest(content, method="uncorrected", ahead=21, **dates, **settings).record.by_horizon()
    assert len(expected) >= 3
    assert scores["by_horizon"] == [pytest.approx(row) for row in expected.reset_index().to_dict("records")]
    assert scores | {"by_horizon": None} == plain | {"by_horizon": None}


def test_a_copy_of_the_database_has_the_forecasts(light_service, postgres_url):
    answers = [loaded(light_service, ahead=3).computed(ahead=days, samples=2) for days in (3, 9)]
    with Service(postgres_url) as copy:
        transfer.copy(light_service.runtime.database, copy.runtime.database)
        assert [copy.read("/nowcast", ahead=days, samples=2) for days in (3, 9)] == answers


def test_the_service_forecasts_as_the_library_does_from_old_seasons_that_came_in_one_push(service):
    scenario = Scenario(series=2, days=1500, start=date(2020, 1, 4), cadence="week", max_lag=30, skipped=0)
    whole, settings = simulate(scenario), SETTINGS | {"cadence": "week", "target_lag": 21}
    late = int(whole.vintages[-20])
    old = whole.rows.standing(late)
    rows = Rows.join([replace(old, report=np.full(len(old), late)), whole.rows[whole.rows.report > late]])
    content = as_csv(replace(whole, rows=rows.sorted()), scenario.settings())
    assert Task(Settings(**settings), "uncorrected", 1).days < 1000
    service.create(ahead=14, **settings)
    service.push(content)
    for days in (14, 35):
        result = lagcast.nowcast(content, method="uncorrected", ahead=days, **settings)
        for options, expected in (({}, result.to_frame()), ({"samples": 9}, result.samples(9))):
            served = frame(service.computed(format="csv", ahead=days, **options))
            assert served.lag.min() <= 7 - days
            assert served.to_csv() == frame(expected.to_csv(index=False)).astype(served.dtypes).to_csv()


@pytest.mark.parametrize("retrain_days", [1, 365], ids=["with a model", "before the first cut-off"])
def test_of_older_dates_the_curve_s_fit_is_given_only_what_stands(service, monkeypatch, retrain_days):
    given = {}

    def fit(task, history, day, ladder):
        given["fit"] = history.rows
        return replace(real_fit(task, history, day), arrays={"any": np.ones(1)})

    def nowcast(task, model, history, day):
        given["nowcast"] = history.rows
        return real_nowcast(task, Model(), history, day)

    real_fit, real_nowcast = engine.fit, engine.nowcast
    monkeypatch.setattr(engine, "fit", fit)
    monkeypatch.setattr(engine, "nowcast", nowcast)
    day, task = DAYS[5], Task(Settings(target_lag=10, retrain_days=retrain_days), "uncorrected", 1)
    edge, oldest = day - task.days, day - task.curve_days
    rows = [("a", oldest - 1, 0, 1), ("b", oldest, 0, 2), ("a", edge - 2, 0, 3), ("a", edge - 2, 1, "")]
    rows += [("a", edge - 1, 0, 4), ("a", edge - 1, 1, 0), ("a", edge - 1, 6, 5), ("a", edge, 0, 6), ("a", edge, 5, 7)]
    service.create(target_lag=10, retrain_days=retrain_days)
    service.push(canonical(*(f"{name},all,{iso(at)},{iso(DAYS[n])},{value}" for name, at, n, value in rows)))
    service.work()
    given.clear()
    service.computed(as_of=iso(day))
    recent = [(0, edge, 6), (0, edge, 7)]
    every = [(0, edge - 1, 0), *recent, (1, oldest, 2)]
    read = {name: list(zip(got.series, got.reference, got.values[:, 0], strict=True)) for name, got in given.items()}
    assert read == ({"fit": every, "nowcast": recent} if retrain_days == 1 else {"nowcast": every})
