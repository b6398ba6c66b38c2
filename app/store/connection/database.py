"""Connections and transactions, for PostgreSQL and SQLite alike."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from lagcast.core.errors import InvalidInput, Unavailable

MIGRATIONS = Path(__file__).parents[3] / "migrations"  # By place: another project's may come first by name.
MIGRATION_LOCK = 0x1A6CA57
SILENCE_SECONDS = 15
RESERVE = 12  # connections: one for each thread of the reserved bulkheads in app.api, and some for the sweep
READ_ONLY = "25006"  # PostgreSQL's code

_is_reserved = ContextVar("is_reserved", default=False)


@contextmanager
def reserved() -> Iterator[None]:
    """Inside the block, connections come from a pool that readers have no part in."""
    token = _is_reserved.set(True)
    try:
        yield
    finally:
        _is_reserved.reset(token)


class Database:
    def __init__(self, url: str, silence_seconds: float = SILENCE_SECONDS) -> None:
        remedy = "Set LAGCAST_DATABASE_URL to postgresql://USER:PASSWORD@HOST/NAME, or unset it to use SQLite."
        try:
            self.url = sa.make_url(url)
        except (sa.exc.ArgumentError, ValueError):
            raise InvalidInput("The database URL cannot be read.", remedy) from None
        self._refuse_if_silent: Callable[[], None] = lambda: None
        if self.url.get_backend_name() in ("postgres", "postgresql"):
            self.url = self.url.set(drivername="postgresql+psycopg")
            self._open_postgresql(silence_seconds)
        elif self.url.get_backend_name() == "sqlite" and self.url.database:
            Path(self.url.database).parent.mkdir(parents=True, exist_ok=True)
            self._open_sqlite()
        else:
            raise InvalidInput(f"{self.url.get_backend_name()} databases are not supported.", remedy)

    def _open_postgresql(self, silence_seconds: float) -> None:
        from app.store.connection.liveness_probe import LivenessProbe

        self._make_engines(10, pings=True)
        probe = LivenessProbe(dict(self.engine.dialect.create_connect_args(self.url)[1]), silence_seconds)
        self._refuse_if_silent = probe.refuse_if_silent
        for engine in (self.engine, self._reserve, self._autocommit):
            sa.event.listen(engine, "do_connect", lambda dialect, record, _, options: probe.connect(**options))

    def _open_sqlite(self) -> None:
        self._make_engines(40, connect_args={"timeout": 300, "isolation_level": None, "check_same_thread": False})
        for engine in (self.engine, self._reserve):
            sa.event.listen(engine, "connect", _configure_sqlite)

    def _make_engines(self, overflow: int, pings: bool = False, **shared: Any) -> None:
        self.engine = sa.create_engine(self.url, pool_pre_ping=pings, pool_size=10, max_overflow=overflow, **shared)
        self._reserve = sa.create_engine(self.url, pool_pre_ping=pings, pool_size=2, max_overflow=RESERVE - 2, **shared)
        self._autocommit = sa.create_engine(self.url, isolation_level="AUTOCOMMIT", pool_reset_on_return=None, **shared)

    @contextmanager
    def read(self) -> Iterator[sa.Connection]:
        """A consistent view: pushes that commit meanwhile stay out of it."""
        with self._connect() as connection:
            if not is_postgresql(connection):
                connection.exec_driver_sql("BEGIN")
            else:
                connection.execution_options(isolation_level="REPEATABLE READ")
            yield connection
            connection.commit()  # A rollback would also drop psycopg's prepared statements.

    @contextmanager
    def write(self) -> Iterator[sa.Connection]:
        """Commits when the block ends, and rolls back if it raises."""
        with self._connect() as connection:
            if not is_postgresql(connection):
                connection.exec_driver_sql("BEGIN IMMEDIATE")  # A read that turns into a write would fail, not wait.
            yield connection
            connection.commit()

    def glance(self, statement: str) -> Any:
        """One value in one round trip, with no transaction and no ping, for a query that every request makes."""
        with self._connect(self._autocommit) as connection:
            try:  # SQLAlchemy's own result would take as long to build as the query does.
                return connection.connection.execute(statement).fetchall()[0][0]
            except self.engine.dialect.loaded_dbapi.Error:
                self._autocommit.dispose()  # The other idle connections may be broken too.
                connection.invalidate()
                raise

    def close(self) -> None:
        self.engine.dispose()
        self._reserve.dispose()
        self._autocommit.dispose()

    @contextmanager
    def _connect(self, engine: sa.Engine | None = None) -> Iterator[sa.Connection]:
        driver = self.engine.dialect.loaded_dbapi
        try:
            self._refuse_if_silent()
            with (engine or (self._reserve if _is_reserved.get() else self.engine)).connect() as connection:
                yield connection
        except (sa.exc.DBAPIError, sa.exc.TimeoutError, driver.Error) as error:
            cause = getattr(error, "orig", error)
            is_down = isinstance(cause, driver.OperationalError | sa.exc.TimeoutError)
            if not is_down and getattr(cause, "sqlstate", None) != READ_ONLY:
                raise
            detail = str(cause).partition("\n")[0]
            raise Unavailable(f"The database is not usable: {detail}.", "Check it, then try again.") from error

    def migrate(self, revision: str = "head") -> None:
        """Bring the schema up to date. Several processes may try at once."""
        from alembic import command

        with self.write() as connection:
            if is_postgresql(connection):
                connection.execute(sa.select(sa.func.pg_advisory_xact_lock(MIGRATION_LOCK)))
            self._check_known(connection)
            command.upgrade(alembic_config(connection), revision)

    def require_current(self) -> None:
        with self.read() as connection:
            if not self._check_known(connection):
                raise Unavailable("The database schema is out of date.", "Run `lagcast migrate`.")

    @staticmethod
    def _check_known(connection: sa.Connection) -> bool:
        """Whether the schema is the newest. One from a later release is refused."""
        from alembic.runtime.migration import MigrationContext
        from alembic.script import ScriptDirectory

        known = [script.revision for script in ScriptDirectory.from_config(alembic_config(connection)).walk_revisions()]
        current = MigrationContext.configure(connection).get_current_revision()
        if current is not None and current not in known:
            raise Unavailable("The database was written by a later release of Lagcast.", "Upgrade this installation.")
        return current == known[0]


def alembic_config(connection: sa.Connection) -> Any:
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    return config


def is_postgresql(connection: sa.Connection) -> bool:
    return connection.dialect.name == "postgresql"


def upsert(connection: sa.Connection, table: sa.Table) -> postgresql.Insert | sqlite.Insert:
    """An insert that has `on_conflict_do_update` and `on_conflict_do_nothing`."""
    return postgresql.insert(table) if is_postgresql(connection) else sqlite.insert(table)


def insert_or_update(connection: sa.Connection, table: sa.Table, rows: Sequence[Mapping[str, Any]]) -> None:
    """By the table's primary key."""
    insert, key = upsert(connection, table), table.primary_key.columns.keys()
    changes = {name: insert.excluded[name] for name in rows[0] if name not in key}
    connection.execute(insert.on_conflict_do_update(index_elements=key, set_=changes), rows)


def _configure_sqlite(connection: Any, _: Any) -> None:
    for pragma in ("journal_mode = WAL", "synchronous = FULL", "foreign_keys = ON"):
        connection.execute(f"PRAGMA {pragma}")
