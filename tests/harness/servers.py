"""PostgreSQL and Redis, running here already or thrown away after use, and PgBouncer."""

import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
import uuid
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import psycopg
import pytest
import redis
import sqlalchemy as sa

from tests.harness import programs


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def eventually(check, seconds=90):
    """The first true result of `check`, which is tried until the time is up."""
    deadline = time.monotonic() + seconds
    while not (result := check()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.05)
    return result


def _postgres_answers(url):
    try:
        with psycopg.connect(url, connect_timeout=2) as connection:
            may_create = "SELECT rolcreatedb OR rolsuper FROM pg_roles WHERE rolname = current_user"
            return connection.execute(may_create).fetchone()[0]
    except psycopg.OperationalError:
        return False


def _redis_answers(url):
    try:
        with redis.Redis.from_url(url, socket_connect_timeout=1, protocol=2) as client:
            return client.ping()
    except redis.RedisError:
        return False


class _Throwaway:
    """A server of the test's own, which it may stop and start."""

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
        shutil.rmtree(self.folder)


class Postgres(_Throwaway):
    def __init__(self):
        initdb, self.program = programs.postgres("initdb"), programs.postgres("postgres")
        self.folder, self.port = Path(tempfile.mkdtemp(prefix="lagcast-postgres-")), free_port()
        self.url = f"postgresql://postgres@127.0.0.1:{self.port}/postgres"
        self.run_as = {"cwd": self.folder, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        if os.geteuid() == 0:  # PostgreSQL refuses to run as root.
            shutil.chown(self.folder, "nobody")
            self.run_as["user"] = "nobody"
        command = [initdb, "-D", "data", "-U", "postgres", "-A", "trust", "-E", "UTF8", "--no-sync"]
        subprocess.run(command, check=True, **self.run_as)

    def start(self):
        command = [self.program, "-D", "data", "-p", str(self.port), "-h", "127.0.0.1", "-k", ""]
        self.process = subprocess.Popen(command, **self.run_as)
        eventually(lambda: _postgres_answers(self.url))

    def stop(self):
        self.process.send_signal(signal.SIGQUIT)  # As a crash: the next start recovers from the log.
        self.process.wait()


@contextmanager
def frozen(process):
    """Stopped, with its children, while the block runs."""
    parent = psutil.Process(process.pid)
    parent.suspend()
    children = parent.children(recursive=True)
    try:
        for child in children:
            with suppress(psutil.NoSuchProcess):
                child.suspend()
        yield
    finally:
        for one in (*children, parent):
            with suppress(psutil.NoSuchProcess):
                one.resume()


class PgBouncer(_Throwaway):
    """In transaction mode, before one database. It hands out its server connections in rotation."""

    def __init__(self, database_url):
        self.program = programs.installed("pgbouncer", "pgbouncer")
        self.folder, self.port = Path(tempfile.mkdtemp(prefix="lagcast-pgbouncer-")), free_port()
        url = sa.make_url(database_url)
        self.url = url.set(host="127.0.0.1", port=self.port).render_as_string(hide_password=False)
        target = " ".join(
            f"{name}={value}" for name, value in url.translate_connect_args(username="user", database="dbname").items()
        )
        settings = "listen_addr=127.0.0.1 unix_socket_dir= auth_type=any pool_mode=transaction server_round_robin=1"
        lines = [
            "[databases]",
            f"{url.database} = {target}",
            "[pgbouncer]",
            f"listen_port={self.port}",
            *settings.split(),
        ]
        (self.folder / "pgbouncer.ini").write_text("\n".join(lines))

    def start(self):
        user = ["-u", "nobody"] if os.geteuid() == 0 else []
        self.folder.chmod(0o755)
        self.process = subprocess.Popen([self.program, "-q", *user, "pgbouncer.ini"], cwd=self.folder)
        eventually(lambda: _postgres_answers(self.url))

    def stop(self):
        self.process.kill()
        self.process.wait()


class Redis(_Throwaway):
    """With a certificate, it also speaks TLS, on `tls_port`."""

    def __init__(self, certificate=None):
        self.program = programs.installed("redis-server", "redis-server")
        self.folder, self.port = Path(tempfile.mkdtemp(prefix="lagcast-redis-")), free_port()
        self.url, self.tls_port, self.tls = f"redis://127.0.0.1:{self.port}/0", free_port(), []
        if certificate:
            self.tls = ["--tls-port", str(self.tls_port), "--tls-auth-clients", "no"]
            self.tls += ["--tls-cert-file", certificate.file, "--tls-key-file", certificate.key]
            if (
                b"Bad directive"
                in subprocess.run([self.program, *self.tls, "--port", "-1"], capture_output=True).stderr
            ):
                pytest.skip("this redis-server was built without TLS")

    def start(self):
        command = [self.program, "--port", str(self.port), "--bind", "127.0.0.1", "--save", "", *self.tls]
        self.process = subprocess.Popen(command, cwd=self.folder, stdout=subprocess.DEVNULL)
        eventually(lambda: _redis_answers(self.url))

    def stop(self):
        self.process.kill()
        self.process.wait()


@contextmanager
def _found_or_started(variable, usual, answers, throwaway):
    url = os.environ.get(variable, usual)
    if url and answers(url):
        yield url
    else:
        with throwaway() as server:
            yield server.url


def any_postgres():
    usual = "postgresql://postgres@127.0.0.1:5432/postgres"
    return _found_or_started("TEST_POSTGRES_URL", usual, _postgres_answers, Postgres)


def any_redis():
    return _found_or_started("TEST_REDIS_URL", "redis://127.0.0.1:6379/0", _redis_answers, Redis)


@contextmanager
def new_database(server_url):
    name = f"lagcast_test_{uuid.uuid4().hex[:12]}"
    with psycopg.connect(server_url, autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name}")
    try:
        yield sa.make_url(server_url).set(database=name).render_as_string(hide_password=False)
    finally:
        with psycopg.connect(server_url, autocommit=True) as connection:
            connection.execute(f"DROP DATABASE {name} WITH (FORCE)")


@contextmanager
def locking(url, statement):
    """Holds the statement's locks. Yields a function that counts those who wait for any in that database."""
    with psycopg.connect(url) as holder, psycopg.connect(url, autocommit=True) as watcher:
        holder.execute(statement)
        waiting = (
            "SELECT count(*) FROM pg_stat_activity WHERE wait_event_type = 'Lock' AND datname = current_database()"
        )
        yield lambda: watcher.execute(waiting).fetchone()[0]


def forget_messages(redis_url, database_url):
    with redis.Redis.from_url(redis_url, protocol=2) as client:
        for key in client.scan_iter(f"lagcast:{sa.make_url(database_url).database}:*"):
            client.delete(key)
