"""One call gets all that a chart needs, and what it gets agrees with the other routes."""

import threading

import numpy as np
import pytest

from app.api import parameters
from app.services.background import runner
from lagcast.evaluation.simulator import Scenario, simulate
from tests.harness.data import as_csv, canonical, frame
from tests.harness.service import Service

PLACES = "location,name,population\n01,=North,1000\nsum,Everywhere,5000\n"


def loaded(service, kind="count", cadence="day", days=70, **settings):
    scenario = Scenario(series=3, days=days, kind=kind, cadence=cadence, skipped=0, max_lag=40, mean_delay=3)
    service.create(**{"kind": kind, "cadence": cadence, "target_lag": 14, "methods": ["ladder"], **settings})
    service.push(as_csv(simulate(scenario), scenario.settings()))
    service.work()
    return service


def by_date(table):
    return table.set_index("reference_date")["value"]


def test_past_gives_what_stood_then_and_a_derived_total_is_the_sum(service):
    loaded(service, totals={"location": "sum"})
    table = frame(service.computed(format="csv", as_of="2024-03-01", past=30, quantiles="0.025,0.975"))
    settled = table[table.lag >= 14]
    assert (table.lag.max(), table.lag.min(), table.duplicated().any()) == (30, 0, False)
    assert settled.value.equals(settled.reported)
    stood = frame(service.read("/history", format="csv", as_of="2024-03-01", start="2024-01-31", end="2024-02-16"))
    for location, rows in settled[settled["quantile"] == 0.975].groupby("location"):
        parts = stood if location == "sum" else stood[stood.location == location]
        assert by_date(rows).to_dict() == parts.groupby("reference_date").value.sum().to_dict()
    plain = frame(service.read("/nowcast", format="csv", as_of="2024-03-01", quantiles="0.025,0.975"))
    assert table[table.lag < 14].reset_index(drop=True).equals(plain.astype(table.dtypes))


@pytest.mark.parametrize(("cadence", "days", "lag", "window"), [("day", 70, 14, 7), ("month", 700, 90, 1)])
def test_settled_dates_join_the_open_ones_without_a_gap_or_a_repeat(light_service, cadence, days, lag, window):
    loaded(light_service, cadence=cadence, days=days, target_lag=lag, windows=[window])
    table = frame(light_service.read("/nowcast", format="csv", past=9000, location="01", quantiles="0.5"))
    stood = by_date(frame(light_service.read("/history", format="csv", location="01", as_of="2030-01-01")))
    assert table.set_index("reference_date").reported.to_dict() == stood.rolling(window).sum().dropna().to_dict()


@pytest.mark.parametrize("kind", ["count", "fraction", "value"])
def test_weeks_are_read_off_the_paths_and_end_in_the_trend(light_service, kind):
    service = loaded(light_service, kind, totals={"location": "sum"} if kind != "value" else None)
    trends = service.read("/trend", quantiles="0.1,0.9")["series"]
    weeks = service.read("/nowcast", weekly=True, past=40, quantiles="0.1,0.9")["series"]
    paths = service.read("/nowcast", samples=1000, past=46)["series"]
    for trend, weekly, drawn in zip(trends, weeks, paths, strict=True):
        rows = weekly["rows"]
        assert (len(rows), rows[-1]["values"], rows[-1]["reported"]) == (41, trend["newest"], trend["reported_newest"])
        assert rows[-8]["values"] == pytest.approx(trend["before"], rel=0.01)
        if kind != "fraction":
            days = np.lib.stride_tricks.sliding_window_view([row["values"] for row in drawn["rows"]], 7, axis=0)
            expected = np.quantile(days.sum(axis=2) if kind == "count" else days.mean(axis=2), [0.1, 0.9], axis=1).T
            assert np.array([row["values"] for row in rows]) == pytest.approx(expected, rel=0.005)


def test_a_weekly_signal_s_trend_has_the_numbers_of_its_nowcast(light_service):
    service = loaded(light_service, cadence="week", days=200, target_lag=28)
    [trend], [series] = (
        service.read(route, location="02", quantiles="0.1,0.5")["series"] for route in ("/trend", "/nowcast")
    )
    assert [trend["before"], trend["newest"]] == [row["values"] for row in series["rows"][-2:]]


@pytest.mark.parametrize("route", ["/nowcast", "/trend"])
def test_names_labels_and_details_are_served_and_renew_the_tag(light_service, route):
    service = loaded(light_service, totals={"location": "sum"})
    tags = {service.get(route, params={"signal": "cases"}).headers["etag"]}
    for change in (
        lambda: service.put("/signals/cases/places", content=PLACES),
        lambda: service.patch("/signals/cases", json={"title": "T"}),
    ):
        change().raise_for_status()
        tags.add(service.get(route, params={"signal": "cases"}).headers["etag"])
    body = service.read(route, location=["sum", "01", "02"], quantiles=["0.5", "0.1,0.9"])
    assert (len(tags), body["title"], body["quantiles"]) == (3, "T", [0.1, 0.5, 0.9])
    assert [(series["name"], series["population"]) for series in body["series"]] == [
        ("=North", 1000),
        (None, None),
        ("Everywhere", 5000),
    ]
    plain, detailed = (frame(service.read(route, format="csv", details=details)) for details in (False, True))
    assert detailed.columns.tolist()[: len(plain.columns) + 3] == [*plain.columns, "name", "status", "flags"]
    assert detailed.groupby("location").name.first().dropna().to_dict() == {"01": "'=North", "sum": "Everywhere"}


def test_an_option_that_takes_one_value_refuses_two_and_changes_nothing(light_service):
    service = light_service
    service.create()
    service.push(
        canonical("a,all,2024-01-01,2024-01-02,1", "b,all,2024-01-01,2024-01-02,2", "c,all,2024-01-01,2024-01-02,3")
    )
    assert "both 'a' and 'b'" in service.delete("/history?signal=cases&location=a&location=b").json()["detail"]
    assert service.get("/nowcast?signal=cases&as_of=2024-01-02&as_of=2024-01-03").status_code == 422
    assert service.get("/history?signal=cases&signal=cases").status_code == 200
    assert len(service.history(location=["a", "b"])) == 2
    service.read("/history", status=404, location=["a", "misspelt"])


def test_history_comes_by_report_date_and_in_pages(service):
    service.create()
    scenario = Scenario(series=18, days=6, skipped=0)
    service.push(as_csv(simulate(scenario), scenario.settings()))
    span = {"report_start": "2024-01-03", "report_end": "2024-01-05"}
    wanted = [row for row in service.read("/history")["rows"] if "2024-01-03" <= row["report_date"] <= "2024-01-05"]
    paged, offset = [], 0
    while offset is not None:
        page = service.read("/history", limit=50, offset=offset, **span)
        paged, offset = paged + page["rows"], page["next_offset"]
    assert paged == wanted
    assert service.read("/history", limit=len(wanted), **span)["next_offset"] is None
    first = service.get("/history?signal=cases&format=csv&limit=2")
    assert service.get("/history" + first.links["next"]["url"]).text.splitlines()[1:] == service.history()[2:4]
    assert service.history(limit=5, offset=10**6) == []


def test_a_file_waits_for_its_job_and_is_never_a_202_unless_wait_is_given(sqlite_url, monkeypatch):
    monkeypatch.setattr(parameters, "WORKER_GRACE", 0.1)
    with Service(sqlite_url, file_wait_seconds=60) as service:
        service.create()
        service.push(canonical("a,all,2024-01-01,2024-01-02,1"))
        service.read("/nowcast", status=202)
        service.read("/nowcast", status=202, format="csv", wait=0)
        for route in ("/nowcast", "/trend", "/leaderboard"):
            assert "not ready" in service.read(route, status=503, format="csv")["detail"]
        with runner.heartbeat(service.runtime, "cpu"):
            (worker := threading.Timer(0.5, service.work)).start()
            assert service.read("/nowcast", format="csv").startswith("location,")
            worker.join()


def test_a_preview_needs_no_signal(light_service):
    preview = light_service.post("/preview", content="Ort;date;Fälle\n06;1.3.2024;1,5\n").json()
    assert preview == {
        "columns": ["Ort", "date", "Fälle"],
        "rows": [["06", "1.3.2024", "1,5"]],
        "total_rows": 1,
        "roles": {"reference_date": "date"},
    }
    assert light_service.post("/preview", content=b"\0\1").status_code == 422
