"""Migrating on SQLite 3.34, as RHEL 9 ships it. Revision 0004 uses `DROP COLUMN` and `RETURNING`, both of 3.35."""

import sqlite3
from typing import Any

import sqlalchemy as sa
from alembic import op
from alembic.ddl.base import DropColumn

RETURNING_ID = " RETURNING id"


def make_up_for(connection: sa.Connection) -> None:
    if sqlite3.sqlite_version_info < (3, 35):
        sa.event.listen(connection, "before_execute", _drop_by_copying, retval=True)
        sa.event.listen(connection, "before_cursor_execute", _without_returning, retval=True)
        sa.event.listen(connection, "after_cursor_execute", _select_the_id)


def _drop_by_copying(connection: sa.Connection, statement: Any, many: Any, values: Any, options: Any) -> Any:
    # Only of this table: dropping the old copy of one that others refer to would delete their rows.
    if isinstance(statement, DropColumn) and statement.table_name == "vintages":
        with op.batch_alter_table(statement.table_name, recreate="always") as table:
            table.drop_column(statement.column.name)
        statement = sa.text("SELECT 1 WHERE 0")
    return statement, many, values


def _without_returning(connection: sa.Connection, cursor: Any, statement: str, values: Any, *_: Any) -> Any:
    connection.info["owes_id"] = statement.endswith(RETURNING_ID)
    return statement.removesuffix(RETURNING_ID), values


def _select_the_id(connection: sa.Connection, cursor: Any, *_: Any) -> None:
    if connection.info.pop("owes_id"):
        cursor.execute("SELECT last_insert_rowid() AS id")
