"""From a push to a stored nowcast, and reading it."""

import numpy as np
import pytest

from lagcast.core.calendar import iso
from lagcast.evaluation.simulator import Scenario, simulate
from tests.harness.data import as_csv, canonical, frame
from tests.harness.service import Service

SCENARIO = Scenario(series=2, days=100, max_lag=20, mean_delay=3, skipped=0)
PUSH = simulate(SCENARIO)
LAST = int(PUSH.vintages[-1])


def vintages(first, last):
    return as_csv(PUSH, SCENARIO.settings(), (PUSH.rows.report >= first) & (PUSH.rows.report <= last))


def trained(service):
    return {model["trained_through"]: model["fitted_at"] for model in service.read("/models")["items"]}


def test_refits_follow_the_cadence_and_every_vintage_gets_a_nowcast(service):
    service.create(target_lag=14, methods=["quantile"], retrain_days=3)
    service.push(vintages(0, LAST - 6))
    service.work()
    for day in range(LAST - 5, LAST + 1):
        before = trained(service)
        service.push(vintages(day, day))
        service.work()
        assert dict(trained(service).items() - before.items()).keys() == ({iso(day)} if day % 3 == 0 else set())
    assert len(trained(service)) == 3
    for day in range(LAST - 5, LAST + 1):
        body = service.read("/nowcast", as_of=iso(day))
        assert (body["as_of"], body["stale"]) == (iso(day), False)
        assert {(series["status"], series["trained_through"]) for series in body["series"]} == {
            ("ok", iso(day - day % 3))
        }


def test_a_late_vintage_refits_and_gives_the_answer_of_the_ordered_history(service):
    late = LAST - 40
    for name in ("cases", "ordered"):
        service.create(name, target_lag=14, methods=["quantile"])
    service.push(vintages(0, LAST), "ordered")
    service.push(as_csv(PUSH, SCENARIO.settings(), PUSH.rows.report != late))
    without = service.computed(format="csv")
    service.push(vintages(late, late))
    assert service.read("/nowcast")["stale"]
    assert service.computed(format="csv") == service.read("/nowcast", "ordered", format="csv") != without


def test_what_is_not_there_yet_answers_202_with_its_job(service):
    service.create(target_lag=14)
    service.push(vintages(0, LAST))
    asked = {"method": "quantile", "window": 7, "as_of": iso(LAST - 3)}
    job = service.read("/nowcast", status=202, **asked)["job"]
    assert service.read("/nowcast", status=202, **asked)["job"]["id"] == job["id"]
    service.work()
    assert service.get(f"/jobs/{job['id']}").json()["progress"] == 1
    body = service.read("/nowcast", **asked)
    standing = frame(service.read("/history", format="csv", location="01", as_of=iso(LAST - 3)))
    assert body["series"][0]["rows"][-1]["reported"] == standing.value.tail(7).sum()


def test_filters_and_levels_pick_from_the_same_nowcast(light_service):
    light_service.create(target_lag=14, methods=["quantile"])
    light_service.push(vintages(0, LAST))
    whole = frame(light_service.computed(format="csv"))
    assert list(whole) == ["location", "stratum", "reference_date", "as_of", "lag", "reported", "quantile", "value"]
    assert len(whole) == 2 * 14 * 23
    body = light_service.read("/nowcast", location="02", quantiles="0.5,0.52,0.55", start=iso(LAST), end=iso(LAST))
    [[row]] = [series["rows"] for series in body["series"]]
    expected = whole.query("location == '02' and lag == 0 and quantile in (0.5, 0.55)").value
    assert row["values"][::2] == expected.tolist()
    assert np.all(np.diff(row["values"]) >= 0)


def test_unreported_counts_get_rows_and_too_little_history_says_so(light_service):
    light_service.create(target_lag=5, methods=["quantile"])
    light_service.push(canonical("06,all,2024-01-02,2024-01-04,5"))
    [series] = light_service.computed()["series"]
    assert (series["method"], series["status"]) == ("uncorrected", "insufficient_history")
    assert "0 of the 14 reference dates" in series["reason"]
    assert [row["reported"] for row in series["rows"]] == [None, None, 5, None, None]


def test_train_refits_at_the_standing_cutoff(service):
    service.create(target_lag=14, methods=["quantile"])
    service.push(vintages(0, LAST))
    service.work()
    before = trained(service)
    assert service.post("/train?signal=cases").status_code == 202
    service.work()
    assert trained(service).keys() == before.keys()
    assert trained(service) != before


def test_a_new_target_lag_outdates_the_nowcast(light_service):
    light_service.create(target_lag=14)
    light_service.push(vintages(0, LAST))
    light_service.work()
    light_service.create(target_lag=10)
    assert light_service.computed()["target_lag"] == 10
    assert light_service.put("/signals/cases", json={"cadence": "week"}).status_code == 409


@pytest.fixture(scope="module")
def one_row(tmp_path_factory):
    with Service(f"sqlite:///{tmp_path_factory.mktemp('one_row')}/lagcast.db") as service:
        service.create("empty")
        service.create()
        service.push(canonical("06,all,2024-01-02,2024-01-04,5"))
        yield service


@pytest.mark.parametrize(
    ("url", "status", "named"),
    [
        ("/nowcast?signal=flu", 404, "PUT /signals/flu"),
        ("/nowcast?signal=empty", 404, "no data yet"),
        ("/nowcast?signal=cases&location=6", 404, "location '6'"),
        ("/nowcast?signal=cases&method=magic", 422, "quantile"),
        ("/nowcast?signal=cases&asof=2024-01-04", 422, "no option 'asof'"),
        ("/nowcast?signal=cases&as_of=2020-01-01", 422, "2024-01-04 or later"),
        ("/nowcast?signal=cases&quantiles=50", 422, "0.01 to 0.99"),
        ("/trend?signal=cases&window=0", 422, "window cannot be '0'"),
        ("/nowcast", 422, "signal is required"),
        ("/jobs/999", 404, "no job 999"),
    ],
)
def test_errors_are_problem_documents_that_name_the_cause(one_row, url, status, named):
    answer = one_row.get(url)
    assert (answer.status_code, answer.headers["content-type"]) == (status, "application/problem+json")
    assert named in answer.json()["detail"]


def test_a_push_to_an_unknown_signal_says_how_to_create_it(light_service):
    assert "PUT /signals/cases" in light_service.push(canonical(), status=404)["remedy"]


def test_lists_page_visibly(light_service):
    light_service.create(target_lag=14)
    light_service.push(vintages(LAST, LAST))
    light_service.work()
    first = light_service.read("/jobs", limit=1)
    rest = light_service.read("/jobs", offset=first["next_offset"])
    assert first["items"] + rest["items"] == light_service.read("/jobs")["items"]
    assert rest["next_offset"] is None
