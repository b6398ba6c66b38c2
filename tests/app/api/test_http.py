"""Keys, caching, logs and metrics, and the OpenAPI document against the running service."""

import gzip
import json
import mimetypes
import subprocess
import sys
from pathlib import Path

import pytest
from fastapi.responses import StreamingResponse
from prometheus_client.parser import text_string_to_metric_families

from app.api.middleware import access
from app.services.operations.config import Config
from lagcast.evaluation.simulated_hub import Forecaster, model_output
from lagcast.evaluation.simulator import Scenario, simulate
from tests.harness.data import as_csv, canonical, csv_of, frame
from tests.harness.listening import listening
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


def test_with_no_key_only_local_writes_are_taken(light_service):
    local = [{}, {"Origin": "http://127.0.0.1"}, {"Host": "[::1]"}, {"Host": "localhost:80"}]
    others = [
        {"Origin": "http://127.0.0.1:9"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Host": "rebound.example", "Origin": "http://rebound.example"},
        {"Host": "127.0.0.1.example"},
        {"Host": "127.0.0.1:8080"},
        *({name: "192.0.2.1"} for name in ("Forwarded", "X-Forwarded-Host", "X-Real-IP", "Via", "CF-Connecting-IP")),
    ]
    light_service.create()
    statuses = [light_service.put("/signals/cases", json={}, headers=headers).status_code for headers in local + others]
    assert statuses == [200] * len(local) + [403] * len(others)
    elsewhere = light_service.put("http://192.0.2.1/signals/cases", json={}, headers={"Host": "127.0.0.1"})
    assert elsewhere.status_code == 403


@pytest.mark.parametrize("setting", [{"read_keys": ("reader",)}, {"root_path": "/lagcast"}])
def test_a_service_that_is_set_up_for_others_takes_no_write_without_a_write_key(sqlite_url, setting):
    with Service(sqlite_url, **setting) as service:
        for key in {}, bearer("reader"):
            refusal = service.put("/signals/cases", json={}, headers=key)
            assert (refusal.status_code, next(iter(setting)).upper() in refusal.text) == (403, True)
        assert service.get("/signals", headers=bearer("reader")).json()["items"] == []


def test_the_start_warns_of_what_is_left_open_or_shut():
    def warned(host="127.0.0.1", **settings):
        return [line.split()[-1] for line in access.warnings(Config(**settings), host)]

    assert warned(write_keys="w") == warned("0.0.0.0", write_keys="w", read_keys="r") == []
    assert warned("0.0.0.0", write_keys="w") == warned(write_keys="w", root_path="/a") == ["LAGCAST_READ_KEYS."]
    assert warned(read_keys="r") == ["LAGCAST_WRITE_KEYS."]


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


def test_head_has_the_headers_of_get(light_service):
    light_service.create()
    light_service.push(FIRST)
    light_service.computed()
    light_service.headers["X-Request-ID"] = "same"
    files = "/history?signal=cases&format=csv", "/history?signal=cases&format=parquet"
    for url in ("/", "/static/main.js", "/health", "/signals/cases", "/signals/none", "/nowcast?signal=cases", *files):
        _, get, head = (light_service.request(method, url) for method in ("GET", "GET", "HEAD"))
        assert (url, head.status_code, head.headers) == (url, get.status_code, get.headers)
    assert light_service.head(url, headers={"If-None-Match": head.headers["etag"]}).status_code == 304
    assert 'method="HEAD",route="/history",status="200"' in light_service.get("/metrics").text


def test_head_does_not_make_the_whole_download(light_service):
    pieces = iter([b"row\n"] * 1000)
    light_service.app.add_api_route("/download", lambda: StreamingResponse(pieces))
    assert light_service.head("/download").status_code == 200
    assert len(list(pieces)) > 990


def test_vary_names_all_that_an_answer_depends_on(sqlite_url):
    origin = "https://example.org"
    with Service(sqlite_url, write_keys=("writer",), read_keys=("reader",), cors_origins=(origin,)) as service:
        service.headers.update(bearer("writer"))
        service.create()
        service.push(FIRST)
        service.work()
        for url in "/nowcast?signal=cases", "/signals":
            held = {"If-None-Match": service.get(url).headers["etag"]}
            answers = [service.get(url, headers=headers) for headers in ({}, {"Origin": origin}, held, bearer("wrong"))]
            assert [answer.status_code for answer in answers] == [200, 200, 304, 401]
            assert {answer.headers["vary"] for answer in answers} == {"Accept-Encoding, Origin, Authorization"}


def test_scripts_and_styles_keep_their_types_whatever_the_system_says(light_service, monkeypatch):
    mimetypes.init()
    for name, kind in ("main.js", "text/javascript"), ("style.css", "text/css"), ("icon.svg", "image/svg+xml"):
        monkeypatch.setitem(mimetypes.types_map, Path(name).suffix, "text/plain")  # as Windows' registry can
        assert light_service.get(f"/static/{name}").headers["content-type"].startswith(kind)


def test_a_cached_nowcast_gives_way_to_a_push_and_is_compressed_only_if_asked(service):
    service.create()
    service.push(FIRST)
    service.work()
    for _ in range(2):
        packed, plain = (
            service.get("/nowcast?signal=cases", headers={"Accept-Encoding": encoding}) for encoding in ("gzip", "")
        )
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
        return {
            (sample.name, *sample.labels.values()): sample.value for family in families for sample in family.samples
        }

    service.create(retrain_days=1)
    service.push(FIRST)
    assert metrics()["lagcast_jobs", "cpu", "queued"] == 1
    service.work()
    gauges = metrics()
    assert (gauges["lagcast_jobs", "cpu", "queued"], gauges["lagcast_workers", "gpu"]) == (0, 1)
    assert (
        gauges["lagcast_push_age_seconds", "cases"] < 600 < 365 * 86_400 < gauges["lagcast_data_age_seconds", "cases"]
    )
    assert gauges["lagcast_model_age_seconds", "uncorrected", "cases"] == pytest.approx(
        gauges["lagcast_data_age_seconds", "cases"]
    )
    assert gauges["lagcast_request_seconds_count", "POST", "/ingest", "200"] >= 1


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


def test_schemathesis_finds_no_mismatch_with_the_document(light_service, brief_training, tmp_path):
    scenario = Scenario(series=2, days=120, cadence="week")
    push, name = simulate(scenario), "simulated-cases"  # as in the document's examples
    light_service.create(name, cadence="week")
    light_service.push(as_csv(push, scenario.settings()), name)
    light_service.post(
        f"/forecasts?signal={name}", content=csv_of(model_output(push.history(), {"a": Forecaster()}, 2))
    )
    light_service.work()
    (tmp_path / "schemathesis.toml").write_text('[parameters]\n"query.wait" = 0\n')
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    command = [Path(sys.executable).with_name("schemathesis"), "run", ROOT / "openapi" / "openapi.json", "--no-color"]
    command += ["--checks", checks, "--seed", "1", "--max-examples", "3", "--phases", "examples,fuzzing"]
    with listening(light_service.app) as url:
        command += ["--url", url, "--suppress-health-check", "all"]
        result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout[-6000:]


def test_slips_with_curl_are_named(light_service):
    light_service.create()
    light_service.headers.update({"User-Agent": "curl/8", "Content-Type": "application/x-www-form-urlencoded"})
    assert "Content-Type: application/json" in light_service.put("/signals/cases", content="{}").json()["detail"]
    for content in (FIRST.replace("\n", ""), "history.csv"):
        assert "--data-binary @FILE" in light_service.push(content, status=422)["remedy"]
    for content in (FIRST, frame(FIRST).to_json(orient="records"), gzip.compress(FIRST.encode())):
        assert light_service.push(content)["rows"] == 1
