"""Behind a proxy: a path prefix, and writes that only look local."""

import httpx
import pytest

import lagcast
from tests.harness import nginx
from tests.harness.data import canonical, frame
from tests.harness.service import Service

ROWS = canonical(*(f"{place:04},all,2024-01-01,2024-01-02,5" for place in range(3)))


@pytest.mark.parametrize("prefix", ["/tools/lagcast", "/nowcast", "/signals"])
@pytest.mark.parametrize("is_stripped", [True, False])
def test_a_prefix_works_whether_or_not_it_arrives(sqlite_url, prefix, is_stripped):
    with Service(sqlite_url, root_path=f"{prefix}/", write_keys=("writer",), read_keys=("reader",)) as service:
        service.base_url = f"http://127.0.0.1{'' if is_stripped else prefix}"
        service.follow_redirects = False
        paths = "/", "/docs", "/static/main.js", "/health", "/signals", "/nowcast"
        assert [service.get(path).status_code for path in paths] == [200, 200, 200, 200, 401, 401]
        assert service.get("/openapi.json").json()["servers"] == [{"url": prefix}]

        service.headers["Authorization"] = "Bearer writer"
        service.create()
        service.push(ROWS + "\n" * 2**22)  # More than a body that is not a file may be.
        assert service.get("/nowcast?signal=cases").headers["location"].startswith(f"{prefix}/jobs/")
        assert service.get("/signals/cases/?a=b").headers["location"] == f"{prefix}/signals/cases?a=b"
        assert len(service.computed()["series"]) == 3


def test_the_bare_prefix_leads_to_the_dashboard(sqlite_url):
    with Service(sqlite_url, root_path="/lagcast") as service:
        assert service.get("/lagcast?view=trust").url == "http://127.0.0.1/lagcast/?view=trust"
        assert service.get("/lagcastsignals").status_code == 404


def test_with_no_key_nginx_lets_nobody_write_and_the_start_warns(embedded):
    embedded.serve()
    ways = {
        "bare": "",
        "named": "proxy_http_version 1.1; proxy_set_header Host $http_host;",
        "told": "proxy_http_version 1.1; proxy_set_header X-Forwarded-For $remote_addr;",
    }
    with nginx.serving(
        "".join(f"location /{way}/ {{ proxy_pass {embedded.url}/; {ways[way]} }}" for way in ways)
    ) as url:
        for way, sign in zip(ways, ("HTTP/1.0", "address and port", "x-forwarded-for"), strict=True):
            refusal = embedded.client.put(f"{url}/{way}/signals/cases", json={})
            assert (refusal.status_code, sign in refusal.text) == (403, True)
            assert embedded.client.get(f"{url}/{way}/signals").json()["items"] == []
    assert embedded.client.put("/signals/cases", json={}).status_code == 201
    assert "undetected proxy" in embedded.log.read_text()


def test_the_manual_s_nginx_serves_the_client_under_a_prefix(sqlite_url, caplog):
    with (
        Service(sqlite_url, root_path="/lagcast", write_keys=("writer",), methods=("uncorrected",)) as service,
        nginx.as_in_the_manual(service.app) as url,
        lagcast.Client(url, "writer") as client,
        httpx.Client(base_url=url, follow_redirects=True, trust_env=False) as http,
    ):
        client.set_signal("cases", target_lag=1)
        client.push("cases", frame(ROWS))
        service.work()
        assert len(client.nowcast("cases").series) == 3
        assert http.post("/ingest?signal=cases", content=ROWS).status_code == 401
        large = {"content": ROWS + "\n" * 2**20, "headers": {"Authorization": "Bearer writer"}}
        assert http.post("/ingest?signal=cases", **large).status_code == 200  # nginx's own limit is 1 MB.
        assert http.get("/signals/").url == f"{url}/signals"
        first = http.get("/history?signal=cases&limit=2")
        assert len(http.get(first.url.join(first.links["next"]["url"])).json()["rows"]) == 1
        assert http.head("/history?signal=cases&format=csv").headers["content-type"].startswith("text/csv")
    assert [record.message for record in caplog.records if record.levelname == "ERROR"] == []
