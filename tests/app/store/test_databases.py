"""Databases as installations have them: behind a pooler, old, slow, full or read-only."""

import _sqlite3
import os
import sqlite3
import subprocess
import sys
from contextlib import ExitStack, closing

import psycopg
import pytest

from app.services.background import runner
from app.store.connection.database import Database
from lagcast.core.errors import Unavailable
from tests.harness import programs, servers
from tests.harness.data import canonical
from tests.harness.processes import ROOT
from tests.harness.service import Service

ROW = "a,all,2024-01-01,2024-01-0{0},{0}".format
ON_OLD_SQLITE = """if True:
    import os, pathlib, sys
    sys.setdlopenflags(os.RTLD_LAZY)  # Python may name functions of later versions, which nothing here calls.
    import sqlite3
    assert sqlite3.sqlite_version == "3.34.0"
    from tests.app.store import test_databases, test_upgrade
    url = f"sqlite:///{sys.argv[1]}/lagcast.db"
    answers = test_upgrade.restore("f1940c4", url, pathlib.Path(sys.argv[1]))
    with test_databases.Service(url) as service:
        undo = service.delete("/history?signal=cases&stratum=all").json()["push"]
        assert service.delete(f"/pushes/{undo}").is_success  # It is made again from the log that the upgrade wrote.
        assert service.read("/history", format="csv") == answers["/history?signal=cases&format=csv"]
        for signal in service.get("/signals").json()["items"]:
            assert service.delete(f"/signals/{signal['name']}?confirm={signal['name']}").is_success
        test_databases.use(service)
"""


def use(service):
    service.create(target_lag=7)
    for day in range(1, 8):
        receipt = service.push(canonical(ROW(day)))
        service.work()
    assert service.delete(f"/pushes/{receipt['push']}").is_success
    assert service.computed(as_of="2024-01-02")["as_of"] == "2024-01-02"
    runner.sweep(service.runtime)
    assert {job["status"] for job in service.read("/jobs")["items"]} == {"succeeded"}
    for route in ("/ready", "/metrics", "/scores?signal=cases", "/diagnostics?signal=cases"):
        assert service.get(route).status_code == 200
    assert len(service.history()) == 6


def test_all_works_through_pgbouncer_in_transaction_mode(postgres_url):
    with servers.PgBouncer(postgres_url) as pooler:
        with ExitStack() as stack:  # With two, a ping and a transaction would each keep to their own.
            clients = [stack.enter_context(psycopg.connect(pooler.url)) for _ in range(3)]
            assert len({client.execute("SELECT pg_backend_pid()").fetchone() for client in clients}) == 3
        with Service(pooler.url) as service:
            use(service)


@pytest.mark.skipif(sys.platform != "linux", reason="The old library is put in place by Linux's loader")
def test_all_works_on_sqlite_3_34(request, tmp_path):
    if not hasattr(_sqlite3, "__file__"):
        pytest.skip("This Python has its own SQLite built in")
    folder = programs.from_conda_forge("sqlite=3.34.0", request.config.cache.mkdir("sqlite-3.34"))
    environment = {**os.environ, "LD_PRELOAD": str(folder / "lib" / "libsqlite3.so.0")}
    loads = "import os, sys; sys.setdlopenflags(os.RTLD_LAZY); import sqlite3"
    trial = subprocess.run([sys.executable, "-c", loads], env=environment, capture_output=True)
    if b"undefined symbol" in trial.stderr:
        pytest.skip("This Python binds every function of a later SQLite as it loads")
    subprocess.run([sys.executable, "-c", ON_OLD_SQLITE, tmp_path], cwd=ROOT, env=environment, check=True)


def test_a_long_statement_outlives_the_timeout_while_the_server_answers_others(postgres_url):
    with closing(Database(postgres_url, silence_seconds=2)) as database, database.write() as connection:
        assert connection.exec_driver_sql("SELECT 1 FROM pg_sleep(2.5)").scalar() == 1


@pytest.mark.server
def test_a_pooler_that_answers_does_not_hide_a_frozen_server():
    with (
        servers.Postgres() as postgres,
        servers.PgBouncer(postgres.url) as pooler,
        closing(Database(pooler.url, silence_seconds=2)) as database,
    ):
        assert database.glance("SELECT 1") == 1
        with servers.frozen(postgres.process), pytest.raises(Unavailable, match="not answered for 2 seconds"):
            database.glance("SELECT 1")


def readiness(service):
    service.runtime.next_trial_write = 0
    answer = service.get("/ready")
    return answer.json().get("detail", answer.status_code)


def test_a_read_only_postgresql_is_not_ready_and_can_be_read(postgres_server, postgres_url):
    with Service(postgres_url) as service, psycopg.connect(postgres_server, autocommit=True) as admin:
        service.create()
        alter = f"ALTER DATABASE {service.runtime.database.url.database} SET default_transaction_read_only = "
        admin.execute(alter + "on")
        service.runtime.database.close()
        assert "read-only" in readiness(service)
        service.push(canonical(ROW(1)), status=503)
        assert service.get("/signals/cases").status_code == 200
        admin.execute(alter + "off")
        service.runtime.database.close()
        assert service.get("/ready").status_code == 503  # Asking often makes no more trials.
        assert readiness(service) == 200


@pytest.mark.skipif(os.name != "posix", reason="A limit on the size of files stands for the full disk")
def test_sqlite_is_ready_during_a_long_push_but_not_on_a_full_disk(light_service):
    import resource

    with closing(sqlite3.connect(light_service.runtime.database.url.database)) as writer:
        writer.execute("BEGIN IMMEDIATE")
        assert readiness(light_service) == 200
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2**16, before[1]))
    try:
        verdict = readiness(light_service)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert ("cannot be written" in verdict, readiness(light_service)) == (True, 200)


def test_after_a_restore_other_data_has_other_etags_and_no_cache_serves_the_old(light_service):
    """The API is left running, and the same number of changes follows the backup each time."""
    service, answers = light_service, []
    service.create(target_lag=5)
    service.push(canonical("a,all,2024-01-01,2024-01-02,1"))
    with (
        closing(sqlite3.connect(service.runtime.database.url.database)) as live,
        closing(sqlite3.connect("")) as backup,
    ):
        live.backup(backup)
        for value in (7, 8):
            service.push(canonical(f"a,all,2024-01-01,2024-01-03,{value}"))
            service.work()
            answers += [service.get(f"/{route}?signal=cases&format=csv") for route in ("history", "nowcast")]
            backup.backup(live)
    assert len({answer.text for answer in answers}) == len({answer.headers["etag"] for answer in answers}) == 4
