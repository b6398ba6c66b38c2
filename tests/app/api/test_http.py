"""Keys, caching, logs and metrics, and the OpenAPI document against the running service."""

import gzip
import json
import subprocess
import sys
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from lagcast.evaluation.simulated_hub import Forecaster, model_output
from lagcast.evaluation.simulator import Scenario, simulate
from tests.harness.data import as_csv, canonical, csv_of, frame
from tests.harness.processes import ROOT, run
from tests.harness.service import Service

FIRST, SECOND = canonical("06,all,2024-01-01,2024-01-02,5"), canonical("06,all,2024-01-01,2024-01-03,7")


def bearer(key):
    return {"Authorization": f"Bearer {key}"}


def test_every_route_with_data_needs_the_right_key(sqlite_url):
    with Service(sqlite_url, write_keys=("old-writer", "writer"), read_keys=("reader",)) as service:
        for path, operations in service.get("/openapi.json").json()["paths"].items():
            for method in operations:
                keys = {}, bearer("writer2"), {"Authorization": "Basic writer"}, bearer("reader"), bearer("writer")
                statuses = [service.request(method, path, headers=key).status_code for key in keys]
                expected = [None] * 3 if path in ("/health", "/ready") else [401] * 3
                expected += [None if method == "get" else 403, None]
                assert (path, [status if status in (401, 403) else None for status in statuses]) == (path, expected)
        assert service.get("/static/../signals").status_code in (401, 404)


def test_a_cached_nowcast_needs_a_key_too(sqlite_url):
    with Service(sqlite_url, write_keys=("writer",), read_keys=("reader",)) as service:
        service.headers.update(bearer("writer"))
        service.create()
        service.push(FIRST)
        service.computed()
        assert service.get("/nowcast?signal=cases", headers=bearer("")).status_code == 401


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Origin": "http://127.0.0.1"}, 201),
        ({"Host": "[::1]:8000"}, 201),
        ({"Origin": "http://127.0.0.1:9"}, 403),
        ({"Origin": "null"}, 403),
        ({"Host": "rebound.example", "Origin": "http://rebound.example"}, 403),
        ({"Host": "127.0.0.1.example"}, 403),
    ],
)
def test_with_no_key_only_local_writes_are_taken(light_service, headers, status):
    assert light_service.put("/signals/cases", json={}, headers=headers).status_code == status


def test_with_no_key_the_server_stays_on_loopback(tmp_path):
    result = run("serve", "--host", "0.0.0.0", data_dir=tmp_path)
    assert result.returncode == 1
    assert "LAGCAST_WRITE_KEYS" in result.stderr


@pytest.mark.parametrize("url", ["/nowcast?signal=cases", "/history?signal=cases&format=csv", "/signals/cases"])
def test_an_etag_holds_until_the_answer_changes(service, url):
    service.create()
    service.push(FIRST)
    service.work()
    held = {"If-None-Match": service.get(url).headers["etag"]}
    service.create("other")
    assert [service.get(url, headers=held).status_code for _ in range(2)] == [304, 304]
    service.push(SECOND)
    assert service.get(url, headers=held).status_code == 200


def test_a_cached_nowcast_gives_way_to_a_push_and_is_compressed_only_if_asked(service):
    service.create()
    service.push(FIRST)
    service.work()
    for _ in range(2):
        packed, plain = (service.get("/nowcast?signal=cases", headers={"Accept-Encoding": one}) for one in ("gzip", ""))
        assert (packed.headers["content-encoding"], plain.headers.get("content-encoding")) == ("gzip", None)
        assert packed.json() == plain.json()
    service.push(SECOND)
    assert [(body["as_of"], body["stale"]) for body in (service.read("/nowcast"), service.computed())] == [
        ("2024-01-02", True),
        ("2024-01-03", False),
    ]


def test_a_request_that_waits_is_never_given_a_kept_stale_answer(light_service, monkeypatch):
    light_service.create()
    light_service.push(FIRST)
    light_service.work()
    light_service.push(SECOND)
    assert light_service.read("/nowcast", wait=0.01)["stale"]

    async def working(_, jobs, seconds):
        light_service.work()
        return jobs

    monkeypatch.setattr("app.api.parameters.waited", working)
    assert not light_service.read("/nowcast", wait=0.01)["stale"]


def test_metrics_show_ages_queues_and_latency(service):
    def metrics():
        families = text_string_to_metric_families(service.get("/metrics").text)
        return {(one.name, *one.labels.values()): one.value for family in families for one in family.samples}

    service.create(retrain_days=1)
    service.push(FIRST)
    assert metrics()["lagcast_jobs", "cpu", "queued"] == 1
    service.work()
    found = metrics()
    assert (found["lagcast_jobs", "cpu", "queued"], found["lagcast_workers", "gpu"]) == (0, 1)
    assert found["lagcast_push_age_seconds", "cases"] < 600 < 365 * 86_400 < found["lagcast_data_age_seconds", "cases"]
    assert found["lagcast_model_age_seconds", "uncorrected", "cases"] == pytest.approx(
        found["lagcast_data_age_seconds", "cases"]
    )
    assert found["lagcast_request_seconds_count", "POST", "/ingest", "200"] >= 1


def test_logs_are_json_with_request_ids_and_no_keys(embedded):
    server = embedded.serve(write_keys="s3cret-key")
    answer = embedded.client.put(
        "/signals/a?key=s3cret-key", json={}, headers=bearer("s3cret-key") | {"X-Request-ID": "abc-1"}
    )
    assert answer.headers["x-request-id"] == "abc-1"
    server.terminate()
    assert server.wait() == 0
    lines = [json.loads(line) for line in embedded.log.read_text().splitlines()[1:]]
    assert [(line["route"], line["status"]) for line in lines if line.get("request_id") == "abc-1"] == [
        ("/signals/{name}", 201)
    ]
    assert "s3cret" not in embedded.log.read_text()


def test_schemathesis_finds_no_mismatch_with_the_document(embedded):
    embedded.serve(methods="uncorrected")
    scenario = Scenario(series=2, days=120, cadence="week")
    push, client = simulate(scenario), embedded.client
    client.put("/signals/simulated-cases", json={"cadence": "week"})
    client.post("/ingest?signal=simulated-cases&wait=100", content=as_csv(push, scenario.settings()))
    hub = csv_of(model_output(push.history(), {"a": Forecaster()}, 2))
    client.post("/forecasts?signal=simulated-cases&wait=100", content=hub)
    (embedded.folder / "schemathesis.toml").write_text('[parameters]\n"query.wait" = 0\n')
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    command = [
        Path(sys.executable).with_name("schemathesis"),
        "run",
        ROOT / "openapi" / "openapi.json",
        "--url",
        embedded.url,
    ]
    command += ["--checks", checks, "--seed", "1", "--max-examples", "3", "--phases", "examples,fuzzing", "--no-color"]
    result = subprocess.run(
        [*command, "--suppress-health-check", "all"], cwd=embedded.folder, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stdout[-6000:]


def test_slips_with_curl_are_named(light_service):
    light_service.create()
    light_service.headers.update({"User-Agent": "curl/8", "Content-Type": "application/x-www-form-urlencoded"})
    assert "Content-Type: application/json" in light_service.put("/signals/cases", content="{}").json()["detail"]
    for content in (FIRST.replace("\n", ""), "history.csv"):
        assert "--data-binary @FILE" in light_service.push(content, status=422)["remedy"]
    for content in (FIRST, frame(FIRST).to_json(orient="records"), gzip.compress(FIRST.encode())):
        assert light_service.push(content)["rows"] == 1
