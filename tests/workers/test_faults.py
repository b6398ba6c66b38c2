"""Real processes and servers, killed at the worst moment. Locks held by the tests choose that moment."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from datetime import timedelta

import httpx
import psycopg
import pytest
import sqlalchemy as sa

from app.services.background import runner
from app.store import schema
from lagcast.core.calendar import iso
from lagcast.evaluation.simulator import Scenario, simulate
from lagcast.pipeline import engine
from tests.harness import servers
from tests.harness.data import as_csv, canonical
from tests.harness.processes import Installation
from tests.harness.servers import eventually

SCENARIO = Scenario(series=3, days=60, max_lag=20, skipped=0)
PUSH = simulate(SCENARIO)
LAST = int(PUSH.vintages[-1])
SETTINGS = {"target_lag": 14, "methods": ["uncorrected"]}
LEARNING = SETTINGS | {"methods": ["ladder"]}  # Its numbers would show a model that was fitted to part of the pushes.


def vintages(keep):
    return as_csv(PUSH, SCENARIO.settings(), keep(PUSH.rows.report))


def pushed(client, keep, **options):
    answer = client.post("/ingest", params={"signal": "cases", **options}, content=vintages(keep))
    assert answer.status_code == 200, answer.text
    return answer.json()


@contextmanager
def stalling_writes(url, table):
    """Yields a function that returns once some process is stuck writing to the table."""
    with psycopg.connect(url) as connection:
        connection.execute(f"LOCK TABLE {table} IN SHARE MODE")
        waiting = f"SELECT count(*) FROM pg_locks WHERE NOT granted AND relation = '{table}'::regclass"
        yield lambda: eventually(lambda: connection.execute(waiting).fetchone()[0], 200)
        with suppress(psycopg.OperationalError):
            connection.rollback()
        connection.close()


def assert_whole(client, light_service, settings=SETTINGS):
    """Every job ends well, and the history and nowcast are those of an undisturbed run."""

    def statuses():
        return {job["status"] for job in client.get("/jobs?limit=1000").json().get("items", [{"status": "unknown"}])}

    eventually(lambda: statuses() <= {"succeeded", "failed"}, 200)
    assert statuses() == {"succeeded"}
    light_service.create(**settings)
    light_service.push(vintages(lambda day: day > 0))
    light_service.work()
    for url in ("/history?signal=cases&format=csv", "/nowcast?signal=cases&format=csv"):
        assert client.get(url).text == light_service.get(url).text


def test_a_worker_killed_mid_fit_and_the_api_killed_mid_push(production, postgres_url, light_service):
    production.settings["lease_seconds"] = 4
    worker = production.start("worker")
    server, client = production.serve(), production.client
    client.put("/signals/cases", json=SETTINGS)
    with stalling_writes(postgres_url, "models") as stuck:
        pushed(client, lambda day: day < LAST - 5)
        stuck()
        production.kill(worker)
    worker, _, _ = (production.start(role) for role in ("worker", "scheduler", "scheduler"))
    assert client.get("/nowcast?signal=cases&wait=200").status_code == 200
    assert [job["failed_attempts"] for job in client.get("/jobs").json()["items"] if job["kind"] == "fit"] == [1]

    before = client.get("/history?signal=cases&format=csv").text, client.get("/signals/cases").json()
    with ThreadPoolExecutor() as pool, stalling_writes(postgres_url, "vintages") as stuck:  # Its rows are in by then.
        attempt = pool.submit(pushed, client, lambda day: day >= LAST - 5)
        stuck()
        production.kill(server)
        assert isinstance(attempt.exception(), httpx.TransportError)
    server = production.serve()
    assert (client.get("/history?signal=cases&format=csv").text, client.get("/signals/cases").json()) == before

    with ThreadPoolExecutor() as pool:  # Asked to stop, the API finishes the push first.
        with stalling_writes(postgres_url, "vintages") as stuck:
            attempt = pool.submit(pushed, client, lambda day: day >= LAST - 5)
            stuck()
            server.terminate()
        assert (attempt.result()["vintages"], server.wait()) == (6, 0)
    production.serve()
    assert_whole(client, light_service)
    worker.terminate()
    assert worker.wait() == 0
    assert not [
        listed for listed in client.get("/ready").json()["workers"] if listed["name"].endswith(f":{worker.pid}")
    ]


def test_redis_and_postgresql_restart_under_a_running_service(tmp_path, light_service):
    with (
        servers.Postgres() as postgres,
        servers.Redis() as redis,
        Installation(tmp_path, database_url=postgres.url, broker_url=redis.url, lease_seconds=3) as installation,
    ):
        installation.migrate()
        worker, _ = installation.start("worker"), installation.start("scheduler")
        installation.serve()
        client = installation.client
        client.put("/signals/cases", json=SETTINGS)
        pushed(client, lambda day: day < LAST - 2, wait=200)

        os.killpg(worker.pid, signal.SIGSTOP)
        pushed(client, lambda day: day == LAST - 2)  # Its message is lost with Redis,
        redis.stop()
        pushed(client, lambda day: day == LAST - 1)  # and this one's is never sent.
        served = client.get("/nowcast?signal=cases").json()
        assert (served["as_of"], served["stale"]) == (iso(LAST - 3), True)
        redis.start()
        os.killpg(worker.pid, signal.SIGCONT)
        assert client.get("/nowcast?signal=cases&wait=100").json()["as_of"] == iso(LAST - 1)

        with stalling_writes(postgres.url, "nowcast_series") as stuck:
            pushed(client, lambda day: day == LAST)
            stuck()
            postgres.stop()
        assert [client.get(url).status_code for url in ("/health", "/ready", "/nowcast?signal=cases")] == [
            200,
            503,
            503,
        ]
        assert "lagcast_database_up 0" in client.get("/metrics").text
        postgres.start()
        assert_whole(client, light_service)


@pytest.mark.parametrize("set_up", ["embedded", "production"])
def test_eight_pushes_racing(set_up, request, light_service):
    installation = request.getfixturevalue(set_up)
    if set_up == "production":
        installation.start("worker", "--concurrency", 2)
    installation.serve(workers=2)
    client, settings = installation.client, LEARNING if set_up == "production" else SETTINGS
    client.put("/signals/cases", json=settings)
    client.put("/signals/contested", json=SETTINGS)

    def contest(value):
        rows = f"a,all,2024-01-01,2024-01-02,{value}", f"only-{value},all,2024-01-01,2024-01-02,1"
        return client.post("/ingest?signal=contested", content=canonical(*rows)).status_code

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda n: pushed(client, lambda day: (day % 8 == n) | (day % 7 == n)), range(8)))
        statuses = list(pool.map(contest, range(8)))
    assert sorted(statuses) == [200] + [409] * 7
    winner = statuses.index(200)
    assert [(row["location"], row["value"]) for row in client.get("/history?signal=contested").json()["rows"]] == [
        ("a", winner),
        (f"only-{winner}", 1),
    ]
    assert_whole(client, light_service, settings)


def test_an_undo_killed_midway_or_racing_pushes_leaves_the_history_whole(production, postgres_url, light_service):
    server, client = production.serve(), production.client
    client.put("/signals/cases", json=SETTINGS)
    pushed(client, lambda day: day < LAST - 8)
    rows = (f"{place},all,{iso(LAST - 12)},{iso(LAST - 10)},9000" for place in ("01", "O2"))
    wrong = client.post("/ingest?signal=cases&replace=true", content=canonical(*rows)).json()["push"]

    def everything():
        return [client.get(url).text for url in ("/history?signal=cases", "/signals/cases", "/pushes")]

    before = everything()
    with ThreadPoolExecutor() as pool, stalling_writes(postgres_url, "vintages") as stuck:  # Its rows are out by then.
        attempt = pool.submit(client.delete, f"/pushes/{wrong}")
        stuck()
        production.kill(server)
        assert isinstance(attempt.exception(), httpx.TransportError)
    production.serve()
    assert everything() == before

    with ThreadPoolExecutor(6) as pool:
        with stalling_writes(postgres_url, "vintages") as stuck:
            undos = [pool.submit(client.delete, f"/pushes/{wrong}") for _ in range(2)]
            pushes = [
                pool.submit(pushed, client, lambda day, n=n: (day >= LAST - 8) & (day % 4 == n)) for n in range(4)
            ]
            stuck()
        assert sorted(len(undo.result().json()["series_removed"]) for undo in undos) == [0, 1]
        assert sum(push.result()["vintages"] for push in pushes) == 9
    light_service.create(**SETTINGS)
    light_service.push(vintages(lambda day: day > 0))
    assert client.get("/history?signal=cases").text == light_service.get("/history?signal=cases").text


def age(service, table, **columns):
    with service.runtime.database.write() as connection:
        connection.execute(
            sa.update(table).values({name: schema.now() - timedelta(days) for name, days in columns.items()})
        )


def test_a_job_that_keeps_failing_backs_off_gives_up_and_leaves_the_last_nowcast(service, monkeypatch):
    service.create(**SETTINGS)
    service.push(vintages(lambda day: day < LAST))
    service.work()

    def out_of_memory(*_):
        raise MemoryError("no room")

    with monkeypatch.context() as patch:
        patch.setattr(engine, "nowcast", out_of_memory)
        job = service.push(vintages(lambda day: day == LAST))["job"]
        for attempt in range(1, 5):
            service.work()
            assert service.read("/jobs")["items"][0]["failed_attempts"] == attempt
            age(service, schema.jobs, due_at=1)
        service.work()
    assert service.get(f"/jobs/{job['id']}").json()["error"] == "Gave up after 4 attempts. MemoryError: no room"
    assert (service.read("/nowcast")["as_of"], service.read("/nowcast")["stale"]) == (iso(LAST - 1), True)
    assert "no room" in service.read("/nowcast", as_of=iso(LAST), status=503)["detail"]
    service.post("/train?signal=cases")
    service.work()
    assert not service.read("/nowcast")["stale"]


def test_what_someone_waits_for_runs_before_a_replay(service):
    service.create(target_lag=14)
    service.push(vintages(lambda day: day > 0))
    service.work()
    service.post("/replay", params={"signal": "cases", "start": iso(LAST - 20)})
    service.read("/nowcast", as_of=iso(LAST - 1), status=202)
    for _ in range(5):
        runner.run_next(service.runtime, "cpu")
    service.read("/nowcast", as_of=iso(LAST - 1))
    assert len(service.get("/jobs?status=queued").json()["items"]) > 10


def test_retention_drops_old_jobs_and_superseded_models_only(service):
    service.create(target_lag=14)
    service.push(vintages(lambda day: day > 0))
    past = service.computed(as_of=iso(LAST - 20))
    runner.apply_retention(service.runtime)
    assert len(service.read("/models")["items"]) == 2
    age(service, schema.jobs, finished_at=15)
    age(service, schema.models, fitted_at=31)
    runner.sweep(service.runtime)
    assert service.read("/jobs")["items"] == []
    assert [model["standing"] for model in service.read("/models")["items"]] == [True]
    assert service.read("/nowcast", as_of=iso(LAST - 20)) == past
