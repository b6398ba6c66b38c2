"""Deploying, backing up, restoring, moving and upgrading, as docs/deploying.md tells them."""

import re
import subprocess
import tomllib

import psycopg
import pytest
import sqlalchemy as sa
import yaml
from packaging.requirements import Requirement
from prometheus_client.parser import text_string_to_metric_families

from app.services.operations.config import Config
from app.store import schema
from lagcast.evaluation.simulated_hub import Forecaster, model_output
from lagcast.evaluation.simulator import Scenario, simulate
from tests.harness import programs, servers
from tests.harness.data import as_csv, canonical, csv_of
from tests.harness.processes import ROOT, Installation, run
from tests.harness.service import Service

SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
PASSWORD = "p@ss/w:rd%41?#"
SCENARIO = Scenario(series=2, days=140, cadence="week", max_lag=21)
PUSH = simulate(SCENARIO)
READS = ("/history?format=csv&", "/history?replaced=true&", "/nowcast?format=csv&", "/leaderboard?", "/models?")


def interpolated(text, **variables):
    """As Compose fills in `${NAME:-default}` and `${NAME:?error}`."""
    return re.sub(
        r"\$\{(\w+):(?:-(.*?)|\?.*?)\}", lambda m: variables[m[1]] if m[2] is None else variables.get(m[1], m[2]), text
    )


@pytest.fixture(scope="module")
def own_postgres():
    with servers.Postgres() as server:
        yield server


def test_compose_has_no_default_secret_and_publishes_only_the_api_on_loopback():
    variables = {name: str(value) for one in SERVICES.values() for name, value in one.get("environment", {}).items()}
    assert all(":?" in variables[name] for name in ("POSTGRES_PASSWORD", "LAGCAST_WRITE_KEYS", "PGPASSWORD"))
    ports = [(name, interpolated(port)) for name, one in SERVICES.items() for port in one.get("ports", ())]
    assert ports == [("api", "127.0.0.1:8000:8000")]
    assert all("build" in one or one["user"] != "root" for one in SERVICES.values())
    assert "\nUSER lagcast\n" in (ROOT / "docker" / "Dockerfile").read_text()


def test_compose_passes_on_every_setting():
    wanted = {f"LAGCAST_{name.upper()}" for name in Config.model_fields.keys() - {"data_dir", "workers"}}
    assert wanted - SERVICES["api"]["environment"].keys() == set(), "list them in docker-compose.yml"


def test_the_image_s_lock_meets_the_requirements():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    tested_torch = [line for line in extras["dev"] if line.startswith("torch==")]
    base, whole = (
        dict(re.findall(r"^(\S+)==(\S+)", (ROOT / "docker" / name).read_text(), re.MULTILINE))
        for name in ("requirements.txt", "constraints.txt")
    )
    assert base.items() <= whole.items()
    assert "torch" not in base
    for pins, lines in (base, project["dependencies"]), (whole, extras["b2f"] + tested_torch):
        unmet = [one for one in map(Requirement, lines) if pins.get(one.name, "0") not in one.specifier]
        assert unmet == [], "run `make lock`"


def test_the_alerts_name_only_what_is_served_and_all_that_the_manual_lists(light_service):
    light_service.create(retrain_days=1)
    light_service.push(canonical("06,all,2024-01-01,2024-01-02,5"))
    light_service.work()
    served = [
        one for family in text_string_to_metric_families(light_service.get("/metrics").text) for one in family.samples
    ]
    [group] = yaml.safe_load((ROOT / "docker" / "alerts.yml").read_text())["groups"]
    named = re.findall(r"(lagcast_\w+)(?:\{(.*?)\})?", " ".join(rule["expr"] for rule in group["rules"]))
    for name, labels in named:
        wanted = dict(re.findall(r'(\w+)="(.*?)"', labels))
        assert any(one.name == name and wanted.items() <= one.labels.items() for one in served), (name, labels)
    table = (ROOT / "docs" / "operations.md").read_text().partition("| Alert when |")[2].partition("\n\n")[0]
    rows = [re.findall(r"`(\w+)", cell) for cell in re.findall(r"^\| (`.*?) \| \S.* \|$", table, re.MULTILINE)]
    assert len(rows) >= 4
    assert [row for row in rows if not any(name.removeprefix("lagcast_") in row for name, _ in named)] == []


@pytest.mark.xdist_group("own_postgres")
def test_compose_s_own_commands_give_a_nowcast(tmp_path, own_postgres, redis_url, monkeypatch):
    """Only the addresses differ from the file's."""
    rules = own_postgres.folder / "data" / "pg_hba.conf"
    rules.write_text(f"host all lagcast 127.0.0.1/32 scram-sha-256\n{rules.read_text()}")
    with psycopg.connect(own_postgres.url, autocommit=True) as connection:
        connection.execute(f"CREATE ROLE lagcast LOGIN PASSWORD '{PASSWORD}'")
        connection.execute("CREATE DATABASE lagcast OWNER lagcast")
        connection.execute("SELECT pg_reload_conf()")
    with Installation(tmp_path) as installation:
        local = {"0.0.0.0": "127.0.0.1", "8000": installation.port}
        for name, one in SERVICES.items():
            if "build" in one and "profiles" not in one:
                program, *words = (local.get(word, word) for word in one["command"])
                settings = {
                    key.removeprefix("LAGCAST_").lower(): interpolated(
                        value, POSTGRES_PASSWORD=PASSWORD, LAGCAST_WRITE_KEYS="secret"
                    )
                    for key, value in one["environment"].items()
                    if value
                }
                monkeypatch.setenv("PGPASSWORD", settings.pop("pgpassword"))
                postgres_url = settings["database_url"].replace("@postgres/", f"@127.0.0.1:{own_postgres.port}/")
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

        (tmp_path / "today.csv").write_bytes(as_csv(PUSH, SCENARIO.settings()))
        (tmp_path / "sources.toml").write_text("[signals.followed]\npath = 'today.csv'\ncadence = 'week'")
        follower = SERVICES["follower"]
        local = {"/sources/sources.toml": "sources.toml", "http://api:8000": installation.url}
        _, *words = (local.get(word, word) for word in map(interpolated, follower["command"]))
        key = interpolated(follower["environment"]["LAGCAST_KEY"], LAGCAST_FOLLOW_KEY="secret")
        installation.start(*words, key=key)
        servers.eventually(lambda: client.get("/signals/followed").json().get("vintages") == len(PUSH.vintages))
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
@pytest.mark.xdist_group("own_postgres")
def test_a_postgresql_backup_restores_the_same_history(own_postgres):
    with servers.new_database(own_postgres.url) as url, servers.new_database(own_postgres.url) as empty:
        with Service(url) as service:
            expected = fill(service)
        dump = subprocess.check_output([programs.postgres("pg_dump"), "-Fc", url])
        subprocess.run([programs.postgres("pg_restore"), "--no-owner", "-d", empty], input=dump, check=True)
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
