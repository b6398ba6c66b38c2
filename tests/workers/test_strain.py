"""One installation of real processes, under greedy readers, large pushes, a backlog and a frozen database."""

import http.client
import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from datetime import date, timedelta
from itertools import product

import psutil
import psycopg
import pytest
import redis

import lagcast
from app.services.runtime import MAX_WAKES
from tests.harness import servers
from tests.harness.data import canonical
from tests.harness.processes import ROOT, Installation
from tests.harness.servers import eventually, frozen, locking

pytestmark = pytest.mark.xdist_group("strain")
ROWS, ASKED = 20_000, 10
SETTINGS = {
    "methods": "uncorrected",
    "max_rows": ROWS,
    "max_asked_jobs": ASKED,
    "upload_wait_seconds": 3,
    "database_timeout_seconds": 6,
    "lease_seconds": 4,
    "sweep_seconds": 1,
}


@pytest.fixture(scope="module")
def strained(tmp_path_factory, redis_url):
    """Its worker spawns, and all its processes have another project's Celery variables."""
    with ExitStack() as stack:
        postgres = stack.enter_context(servers.Postgres())
        url = stack.enter_context(servers.new_database(postgres.url))
        stack.callback(servers.forget_messages, redis_url, url)
        folder = tmp_path_factory.mktemp("strained")
        site = stack.enter_context(Installation(folder, database_url=url, broker_url=redis_url, **SETTINGS))
        site.migrate()
        with pytest.MonkeyPatch.context() as patch:
            for name in ("BROKER_URL", "BROKER_READ_URL", "BROKER_WRITE_URL", "RESULT_BACKEND", "CONFIG_MODULE"):
                patch.setenv(f"CELERY_{name}", "elsewhere://")
            site.start("scheduler")
            server = site.start("serve", "--port", site.port)
            site.program = sys.executable
            site.worker = site.start(ROOT / "tests" / "harness" / "spawning.py", "worker")
        site.answering(server)
        site.postgres, site.database_url = postgres, url
        yield site


def day(number):
    return date(2020, 1, 1) + timedelta(number)


def table(places, dates, reports):
    return canonical(
        *(f"{place},all,{day(t)},{day(r)},{r}" for place, t, r in product(places, dates, reports))
    ).encode()


def pushed(site, signal, content, **options):
    site.client.put(f"/signals/{signal}", json={"target_lag": 7})
    answer = site.client.post("/ingest", params={"signal": signal, **options}, content=content)
    assert answer.status_code == 200, answer.text
    return answer.json()


def asked(site, statement):
    with psycopg.connect(site.database_url) as connection:
        return connection.execute(statement).fetchone()[0]


def flood(site, signal):
    """Returns the ids of the jobs that reads of the past have started."""
    answers = [site.client.get(f"/nowcast?signal={signal}&as_of={day(number)}") for number in range(10, 30)]
    assert {answer.status_code for answer in answers} == {202, 429}
    return [answer.json()["job"]["id"] for answer in answers if answer.status_code == 202]


def test_a_worker_that_spawns_runs_jobs_whatever_celery_s_variables_say(strained):
    assert pushed(strained, "first", table("a", range(3), [5]), wait=90)["job"]["status"] == "succeeded"
    assert any("spawn_main" in " ".join(child.cmdline()) for child in psutil.Process(strained.worker.pid).children())


def test_stalled_downloads_and_a_flood_of_past_reads_hold_back_no_push(strained):
    client, places = strained.client, [letter * 200 for letter in "abc"]
    for place, dates in zip(places, (1000, 1000, 1), strict=True):  # A long one is more than a socket buffers.
        pushed(strained, "long", table([place], range(dates), range(1000, 1020)))
    pushed(strained, "cases", table("a", range(10), range(10, 40)), wait=90)
    whole = client.get("/history?signal=long&format=csv", headers={"Accept-Encoding": "identity"}).content

    with ExitStack() as stack:
        downloads = []
        for some in [""] * 2 + [f"&location={places[0]}&location={places[2]}"] * 48:
            reader = stack.enter_context(closing(http.client.HTTPConnection("127.0.0.1", strained.port, timeout=60)))
            reader.request("GET", f"/history?signal=long&format=csv{some}")
            downloads.append(reader.getresponse())
        assert {download.status for download in downloads} == {200}
        in_use = "SELECT count(xact_start) - 1 FROM pg_stat_activity WHERE datname = current_database()"
        eventually(lambda: asked(strained, in_use) == 0, 30)

        with frozen(strained.worker):
            theirs = flood(strained, "cases")
            own = pushed(strained, "cases", table("a", range(10), [40]))["job"]["id"]
        *others, done = (client.get(f"/jobs/{job}?wait=90").json() for job in (*theirs, own))
        assert (len(others), {job["status"] for job in (*others, done)}) == (ASKED, {"succeeded"})
        assert done["finished_at"] < min(job["finished_at"] for job in others)

        pushed(strained, "long", table(places, [0], [1020]))  # A later vintage stays out of a download,
        assert downloads[0].read() == whole
        pushed(strained, "long", table(places, [0], [999]))  # and a late one breaks it off.
        with pytest.raises(http.client.IncompleteRead):
            downloads[1].read()


def test_readers_that_wait_take_no_thread_or_connection_from_anyone(strained):
    client, url = strained.client, strained.database_url
    pushed(strained, "read", table("a", range(3), [5]), wait=90)
    with ThreadPoolExecutor(45) as pool:
        with locking(url, "LOCK TABLE hubs") as waiting:  # These hold every common thread and connection.
            reads = [pool.submit(client.get, "/signals/read/hub") for _ in range(45)]
            eventually(lambda: waiting() == 20)
            assert client.get("/ready", timeout=20).status_code == 200
            receipt = pushed(strained, "read", table("a", range(3), [6]))
            assert client.delete(f"/pushes/{receipt['push']}", timeout=20).status_code == 200
        assert {read.result().status_code for read in reads} == {404}

        eventually(lambda: asked(strained, "SELECT count(*) FROM jobs WHERE finished_at IS NULL") == 0)
        kept = client.get("/diagnostics?signal=read&location=a").json()
        with locking(url, "LOCK TABLE revisions") as waiting:  # One report is being made, and the rest wait for it.
            reads = [pool.submit(client.get, f"/{route}?signal=read") for route in ["diagnostics", "scores"] * 22]
            eventually(waiting)
            for _ in range(10):
                assert client.get("/diagnostics?signal=read&location=a", timeout=20).json() == kept
            assert waiting() == 1
        assert {read.result().status_code for read in reads} == {200}


def test_a_backlog_stops_no_sweep_and_piles_up_no_messages(strained, redis_url):
    pushed(strained, "backlog", table("a", range(10), range(10, 40)), wait=90)
    queue = f"lagcast:{strained.database_url.rpartition('/')[2]}:cpu"
    with frozen(strained.worker), redis.Redis.from_url(redis_url, protocol=2) as broker:
        theirs = flood(strained, "backlog")
        eventually(lambda: broker.llen(queue) >= MAX_WAKES, 30)
        for job in theirs[:2]:  # Each is dropped by another sweep, which would wake workers for the rest again.
            asked(strained, f"UPDATE jobs SET due_at = now() - interval '1 day' WHERE id = {job} RETURNING id")
            eventually(lambda job=job: asked(strained, f"SELECT count(*) FROM jobs WHERE id = {job}") == 0, 30)
        assert broker.llen(queue) == MAX_WAKES


def test_eight_pushes_at_the_limit_take_turns_and_none_is_lost(strained, capsys):
    client, lock = strained.client, "SELECT FROM signals WHERE name = 'large' FOR NO KEY UPDATE"
    client.put("/signals/large", json={"target_lag": 7})
    files = [table([f"{letter}{n}" for n in range(5)], range(2000), [2000, 2001]) for letter in "abcdefgh"]
    with (
        socket.create_connection(("127.0.0.1", strained.port), 60) as stalled,
        lagcast.Client(strained.url, retries=1) as sender,
        ThreadPoolExecutor(8) as pool,
    ):
        head = f"POST /ingest?signal=large HTTP/1.1\r\nHost: 127.0.0.1:{strained.port}\r\nContent-Length: 9999999"
        stalled.sendall(f"{head}\r\n\r\nlocation,".encode())
        with locking(strained.database_url, lock) as waiting:
            receipts = [pool.submit(sender.push, "large", file) for file in files]
            eventually(waiting)
            refusal = client.post("/preview", content=files[0])
            assert (refusal.status_code, refusal.headers["retry-after"], waiting()) == (429, "5", 1)
            pushed(strained, "small", table("a", [0], [1]))
        assert sum(receipt.result().added + receipt.result().changed for receipt in receipts) == 8 * ROWS
        assert stalled.recv(12) == b"HTTP/1.1 408"
    assert "Trying again in 5 s" in capsys.readouterr().err


def test_a_frozen_database_gives_503_and_then_all_goes_on(strained):
    client = strained.client
    pushed(strained, "frozen", table("a", range(3), [5]), wait=90)
    with ThreadPoolExecutor() as pool, locking(strained.database_url, "LOCK TABLE nowcasts IN SHARE MODE") as waiting:
        job = pushed(strained, "frozen", table("a", range(3), [6]))["job"]["id"]
        eventually(waiting)  # The worker is in the middle of a write.
        with frozen(strained.postgres.process):
            push = pool.submit(client.post, "/ingest?signal=frozen", content=table("a", [0], [7]), timeout=60)
            reads = pool.map(lambda url: client.get(url, timeout=60), ["/ready", "/nowcast?signal=frozen", "/health"])
            assert [answer.status_code for answer in (push.result(), *reads)] == [503, 503, 503, 200]
            eventually(lambda: "(predict) failed" in strained.log.read_text())
    eventually(lambda: client.get("/ready").is_success)
    assert client.get(f"/jobs/{job}?wait=90").json()["status"] == "succeeded"
