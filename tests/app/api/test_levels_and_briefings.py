"""Directions, levels, briefings and their metrics over HTTP, with what the library gives."""

from dataclasses import replace

import pandas as pd
import pytest
from prometheus_client.parser import text_string_to_metric_families

import lagcast
from lagcast.pipeline.registry import METHODS
from tests.harness.data import frame
from tests.harness.epidemics import FIVE_PLACES, five_places, seasonal, weekly

pytestmark = pytest.mark.filterwarnings("ignore::lagcast.LagcastWarning")


def loaded(service, rows, **settings):
    service.create(methods=["ladder"], **settings)
    service.push(rows.to_csv(index=False))
    service.work()


def test_the_service_has_the_library_s_seasons_scores_and_briefing(service):
    rows = weekly({"a": seasonal(3000), "b": seasonal(500, seed=1), "new": seasonal(500, years=1)}, vintages=14)
    settings = {"cadence": "week", "target_lag": 18, "thresholds": "seasons", "totals": {"location": "all"}}
    loaded(service, rows, title="Cases", **settings)
    ours = lagcast.nowcast(rows, method="ladder", as_of="2025-01-08", **settings)
    served = service.read("/trend")["series"]
    assert [
        {name: one[name] for name in trend} for one, trend in zip(served, ours.trend().series, strict=True)
    ] == ours.trend().series
    assert [(one["seasons"], one["level"] is None) for one in served] == [(4, False)] * 3 + [(1, True)]
    assert "needs three past seasons, and only one has" in served[-1]["level_reason"]

    service.post("/replay", params={"signal": "cases", "start": "2024-01-01", "end": "2025-01-01"})
    service.work()
    [scores] = service.read("/scores", start="2024-01-01")["methods"]
    expected = lagcast.backtest(rows, method="ladder", **settings).scores("direction").iloc[0].to_dict()
    assert scores["direction"] == pytest.approx(expected)
    assert min(expected["firm"], expected["levels"]) > 3
    for format in ("html", "text"):
        assert service.read("/briefing", as_of="2025-01-08", format=format) == ours.briefing(
            format=format, title="Cases", replays=30
        )


def test_a_daily_briefing_is_the_library_s_too(light_service):
    history = lagcast.simulate(series=2, days=50, max_lag=20)
    settings, day = {"target_lag": 14, "totals": {"location": "all"}}, str(history.report_dates[-1])
    loaded(light_service, history.to_frame(), title="Cases", **settings)
    ours = lagcast.nowcast(history, method="ladder", as_of=day, **settings).briefing(title="Cases", replays=0)
    assert light_service.computed("/briefing", as_of=day) == ours


def test_a_series_is_behind_the_signal_whichever_series_and_block_are_read(service, monkeypatch):
    monkeypatch.setitem(METHODS, "ladder", replace(METHODS["ladder"], block_size=1))
    loaded(service, five_places(), **FIVE_PLACES)
    assert [service.read("/trend", location=name)["series"][0]["weeks_behind"] for name in ("late", "up")] == [4, 0]
    assert service.computed("/trend", location="late", as_of="2024-12-18")["series"][0]["weeks_behind"] == 1


def test_a_file_gains_the_new_columns_only_with_details_and_a_population_changes_the_level(light_service):
    loaded(light_service, five_places(), **FIVE_PLACES, thresholds_per=1000)
    plain, detailed = (frame(light_service.read("/trend", format="csv", details=asked)) for asked in (False, True))
    new = ["name", "status", "flags", "direction", "p_growing", "level", "p_level", "weeks_behind"]
    assert [*detailed] == [*plain, *new]
    assert detailed.level.isna().all()
    for people, level in ((1000, "high"), (100_000, "low")):
        light_service.put(
            "/signals/cases/places",
            content=pd.DataFrame({"location": ["up"], "population": people}).to_csv(index=False),
        )
        assert light_service.read("/trend", location="up")["series"][0]["level"] == level


def test_a_briefing_waits_for_the_vintage_before_and_follows_a_change_of_thresholds(light_service):
    loaded(light_service, five_places(), **FIVE_PLACES)
    assert light_service.read("/briefing", wait=0, status=202)["job"]["arguments"]["as_of"] == "2025-01-01"
    assert "level is high in 1 place: up." in light_service.computed("/briefing", format="text")
    page = light_service.get("/briefing?signal=cases&location=down")
    assert page.headers["content-security-policy"].startswith("default-src 'none'")
    assert "<h1>cases: declining</h1>" in page.text
    fitted = light_service.read("/models")["items"]
    light_service.patch("/signals/cases", json={"thresholds": "high:9000"})
    light_service.work()
    assert "level is high" not in light_service.computed("/briefing", format="text")
    assert [model["fitted_at"] for model in light_service.read("/models")["items"]] == [
        model["fitted_at"] for model in fitted
    ]
    assert light_service.read("/trend", location="up", version=1)["series"][0]["level"] == "high"


def test_the_metrics_count_series_with_labels_that_name_none(service):
    def gauges():
        families = text_string_to_metric_families(service.get("/metrics").text)
        samples = [one for family in families for one in family.samples if one.name.startswith("lagcast_series")]
        return {(one.name, *sorted({*one.labels.values()} - {"cases"})): one.value for one in samples}

    service.create("empty")
    assert gauges() == {}
    loaded(service, five_places(), **FIVE_PLACES)
    assert len(gauges()) == 16
    assert {name: value for name, value in gauges().items() if value} == {
        ("lagcast_series",): 5,
        ("lagcast_series_behind",): 1,
        ("lagcast_series_flagged", "silent"): 1,
        ("lagcast_series_at_raised_level", "growing"): 1,
        ("lagcast_series_at_raised_level", "declining"): 1,
    }
    service.patch("/signals/cases", json={"thresholds": None})
    service.work()
    assert gauges()["lagcast_series_at_raised_level", "growing"] == 0


def test_a_briefing_of_a_series_that_had_not_begun_is_refused(light_service):
    rows = five_places()
    loaded(light_service, rows[(rows.location != "up") | (rows.report_date > "2025-01-01")], **FIVE_PLACES)
    for day in ("2024-07-03", "2024-07-10"):
        light_service.computed("/trend", as_of=day)
    assert "later `as_of`" in light_service.read("/briefing", location="up", as_of="2024-07-10", status=404)["remedy"]
