"""Telling a PostgreSQL that is frozen from one that is busy.

The kernel of a stopped server still acknowledges keepalives, and a plain deadline would end a long push, a wait for a
lock or a migration. So a statement that is overdue starts a probe of the server, on a fresh connection.
"""

import math
import threading
import time
from collections.abc import Callable, Generator
from typing import Any

import psycopg

KEEPALIVES = {"keepalives_idle": 30, "keepalives_interval": 10, "keepalives_count": 3, "tcp_user_timeout": 60_000}
RESULT_SECONDS = 1  # for which the result of one probe serves every thread


class Unresponsive(psycopg.OperationalError):
    pass


class _Connection(psycopg.Connection[Any]):
    """Calls `overdue` whenever it has waited `patience` seconds for the server, and closes if that raises."""

    patience = math.inf
    overdue: Callable[[], None]

    def wait(self, gen: Any, *arguments: Any, **options: Any) -> Any:
        try:
            return super().wait(self._watched(gen), *arguments, **options)
        except Unresponsive:
            self.pgconn.finish()
            raise

    def _watched(self, steps: Generator[Any, Any, Any]) -> Generator[Any, Any, Any]:
        """psycopg resumes this ten times a second, with a false value if the socket is not ready."""
        try:
            wanted, since = next(steps), time.monotonic()
            while True:
                ready = yield wanted
                if ready:
                    since = time.monotonic()
                elif time.monotonic() - since > self.patience:
                    self.overdue()
                    since = time.monotonic()
                wanted = steps.send(ready)
        except StopIteration as end:
            return end.value


class LivenessProbe:
    """Makes connections that give up after `seconds` of silence: a third for the statement, and two probes."""

    def __init__(self, parameters: dict[str, Any], seconds: float) -> None:
        self.seconds, self.patience = seconds, seconds / 3
        self.parameters: dict[str, Any] = KEEPALIVES | parameters | {"connect_timeout": math.ceil(self.patience)}
        self._probing, self._is_alive, self._next_probe = threading.Lock(), True, 0.0

    def connect(self, **options: Any) -> psycopg.Connection[Any]:
        self.refuse_if_silent()
        try:
            connection = self._open(self._check_alive, options)
        except psycopg.errors.ConnectionTimeout:
            self._check_alive()
            raise
        # A pooler such as PgBouncer makes up the process id, and may run each transaction on another server
        # connection, which has not seen this one's prepared statements.
        if connection.execute("SELECT pg_backend_pid()").fetchone() != (connection.info.backend_pid,):
            connection.prepare_threshold = None
        connection.autocommit = False
        return connection

    def refuse_if_silent(self) -> None:
        """Once the server is known to be silent, one thread at a time probes again, and the others fail at once."""
        if not self._is_alive:
            self._check_alive()

    def _check_alive(self) -> None:
        if self._probing.acquire(blocking=self._is_alive):
            try:
                if time.monotonic() >= self._next_probe:
                    self._is_alive = self._probe() or self._probe()
                    self._next_probe = time.monotonic() + RESULT_SECONDS
            finally:
                self._probing.release()
        if not self._is_alive:
            raise Unresponsive(f"it has not answered for {self.seconds:g} seconds")

    def _probe(self) -> bool:
        def give_up() -> None:
            raise Unresponsive

        try:
            with self._open(give_up, {}) as connection:
                connection.execute("SELECT 1")  # A pooler lets clients in without the server.
        except psycopg.Error as error:  # A refusal, such as for too many clients, is an answer.
            return not isinstance(error, Unresponsive | psycopg.errors.ConnectionTimeout)
        return True

    def _open(self, overdue: Callable[[], None], options: dict[str, Any]) -> _Connection:
        connection = _Connection.connect(**options | self.parameters, autocommit=True)
        connection.patience, connection.overdue = self.patience, overdue
        return connection
