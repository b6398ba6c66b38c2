"""Deploying, backing up, restoring, moving and upgrading, as docs/deploying.md tells them."""

import re
import subprocess

import pytest
import sqlalchemy as sa
import yaml

from app.store import schema
from lagcast.evaluation.simulated_hub import Forecaster, model_output
from lagcast.evaluation.simulator import Scenario, simulate
from tests.harness import servers
from tests.harness.data import as_csv, canonical, csv_of
from tests.harness.processes import ROOT, Installation, run
from tests.harness.service import Service

SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
SCENARIO = Scenario(series=2, days=140, cadence="week", max_lag=21)
PUSH = simulate(SCENARIO)
READS = ("/history?format=csv&", "/history?replaced=true&", "/nowcast?format=csv&", "/leaderboard?", "/models?")


def test_compose_has_no_default_secret_and_publishes_only_the_api():
    variables = {name: str(value) for one in SERVICES.values() for name, value in one.get("environment", {}).items()}
    assert all(":?" in variables[name] for name in ("POSTGRES_PASSWORD", "LAGCAST_WRITE_KEYS", "LAGCAST_DATABASE_URL"))
    assert [name for name, one in SERVICES.items() if "ports" in one] == ["api"]
    assert all("build" in one or one["user"] != "root" for one in SERVICES.values())
    assert "\nUSER lagcast\n" in (ROOT / "docker" / "Dockerfile").read_text()


def test_compose_s_own_commands_give_a_nowcast(tmp_path, postgres_url, redis_url):
    """Only the addresses differ from the file's."""
    with Installation(tmp_path) as installation:
        local = {"0.0.0.0": "127.0.0.1", "8000": installation.port}
        for name, one in SERVICES.items():
            if "build" in one:
                program, *words = (local.get(word, word) for word in one["command"])
                settings = {
                    key.removeprefix("LAGCAST_").lower(): re.sub(
                        r"\$\{\w+:(?:-(.*?)|\?.*?)\}", lambda m: "secret" if m[1] is None else m[1], value
                    )
                    for key, value in one["environment"].items()
                }
                process = installation.start(
                    *words, **settings | {"database_url": postgres_url, "broker_url": redis_url}
                )
                assert program == "lagcast"
                assert name != "migrate" or process.wait() == 0
                if name == "api":
                    installation.answering(process)
        client = installation.client
        assert client.put("/signals/cases", json={}).status_code == 401
        client.headers["Authorization"] = "Bearer secret"
        client.put("/signals/cases", json={"cadence": "week", "target_lag": 14})
        servers.eventually(lambda: len(client.get("/ready").json()["workers"]) == 2)
        receipt = client.post("/ingest?signal=cases&wait=250", content=as_csv(PUSH, SCENARIO.settings())).json()
        done = [job["arguments"]["method"] for job in receipt["jobs"] if job["status"] == "succeeded"]
        assert done == ["auto", "quantile", "forest", "b2f"]
        assert {one["status"] for one in client.get("/nowcast?signal=cases").json()["series"]} == {"ok"}
    servers.forget_messages(redis_url, postgres_url)


def fill(service):
    service.create(cadence="week", target_lag=14, methods=["ladder"])
    service.push(as_csv(PUSH, SCENARIO.settings()))
    service.push(canonical("01,all,2024-01-01,2024-01-04,", "\xe9,all,2024-01-01,2024-01-04,0.1"), replace=True)
    service.post("/forecasts?signal=cases", content=csv_of(model_output(PUSH.history(), {"a": Forecaster()}, 3)))
    service.duty.close()
    with service.runtime.database.write() as connection:
        connection.execute(sa.delete(schema.jobs).where(schema.jobs.c.kind == "refine"))
    service.work()
    return contents(service)


def contents(service):
    answers = [service.get(f"{read}signal=cases") for read in READS]
    assert [answer.status_code for answer in answers] == [200] * len(READS)
    return [answer.text for answer in answers]


def assert_restored(url, expected):
    with Service(url) as restored:
        assert contents(restored) == expected
        restored.create("new")
        assert restored.push(canonical("new,all,2024-05-13,2024-05-23,4"))["added"] == 1
        assert restored.computed()["as_of"] == "2024-05-23"


@pytest.mark.server
def test_a_postgresql_backup_restores_the_same_history():
    with (
        servers.Postgres() as server,
        servers.new_database(server.url) as url,
        servers.new_database(server.url) as empty,
    ):
        with Service(url) as service:
            expected = fill(service)
        dump = subprocess.check_output([servers.postgres_program("pg_dump"), "-Fc", url])
        subprocess.run([servers.postgres_program("pg_restore"), "--no-owner", "-d", empty], input=dump, check=True)
        assert_restored(empty, expected)


def test_copy_moves_an_embedded_installation_to_postgresql_and_back(light_service, tmp_path, postgres_url):
    expected = fill(light_service)
    assert run("copy", tmp_path / "lagcast.db", postgres_url).returncode == 0
    assert run("copy", postgres_url, tmp_path / "backup.db").returncode == 0
    assert "empty database" in run("copy", tmp_path / "lagcast.db", postgres_url).stderr
    assert_restored(postgres_url, expected)
    assert_restored(f"sqlite:///{tmp_path}/backup.db", expected)


def test_a_database_from_a_later_release_is_left_alone(light_service, sqlite_url):
    with light_service.runtime.database.write() as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    assert "later release" in run("migrate", database_url=sqlite_url).stderr
