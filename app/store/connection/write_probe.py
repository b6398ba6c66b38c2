"""Whether the database could take a push. Changing a row would not tell: on a full disk it fits into old pages."""

import os
import sqlite3
import tempfile
from contextlib import closing, suppress
from pathlib import Path

import sqlalchemy as sa

from app.store.connection.database import Database
from lagcast.core.errors import Unavailable

TRIAL_BYTES = 2**17
ROW_BYTES = 36  # of one integer in PostgreSQL


def require(database: Database) -> None:
    """Writes a little to a new file, and leaves nothing behind. It waits for no writer."""
    if database.url.get_backend_name() == "sqlite":
        _try_sqlite(Path(str(database.url.database)))
        return
    with suppress(sa.exc.ProgrammingError), database.write() as connection:  # The role may not make temporary tables.
        connection.exec_driver_sql(f"CREATE TEMP TABLE trial AS SELECT generate_series(1, {TRIAL_BYTES // ROW_BYTES})")
        connection.rollback()


def _try_sqlite(path: Path) -> None:
    try:
        with tempfile.TemporaryFile(dir=path.parent) as trial:
            trial.write(os.urandom(TRIAL_BYTES))
        with closing(sqlite3.connect(path, timeout=0, isolation_level=None)) as connection:
            connection.execute("BEGIN IMMEDIATE")
            connection.execute("PRAGMA user_version = 0")  # Closing rolls it back.
    except (OSError, sqlite3.OperationalError) as error:
        if not getattr(error, "sqlite_errorname", "").startswith("SQLITE_BUSY"):
            cause = f"The database cannot be written: {getattr(error, 'strerror', error)}."
            raise Unavailable(cause, "Make room on its disk, and check that its folder is writable.") from error
