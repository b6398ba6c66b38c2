"""Copying one database into another, of either kind."""

import numpy as np
import sqlalchemy as sa

from app.store import schema
from app.store.connection import bulk
from app.store.connection.database import Database, is_postgresql
from lagcast.core.errors import Conflict

TRANSIENT = (schema.jobs, schema.job_needs, schema.workers)  # The sweep orders again whatever is still due.
BULK = (schema.revisions,)
SERIES_AT_A_TIME, ROWS_AT_A_TIME = 32, 64


def copy(source: Database, target: Database) -> dict[str, int]:
    """From one consistent view, in one transaction, so the source may stay in use. Returns the rows by table."""
    source.require_current()
    target.migrate()
    with source.read() as reading, target.write() as writing:
        if writing.scalar(sa.select(sa.func.count()).select_from(schema.signals)):
            raise Conflict("The target already holds signals.", "Copy into an empty database.")
        writing.execute(sa.delete(schema.deleted_signals))
        tables = [table for table in schema.metadata.sorted_tables if table not in TRANSIENT]
        return {table.name: (_in_bulk if table in BULK else _by_rows)(reading, writing, table) for table in tables}


def _in_bulk(reading: sa.Connection, writing: sa.Connection, table: sa.Table) -> int:
    ids, count = list(reading.scalars(sa.select(schema.series.c.id))), 0
    for first in range(0, len(ids), SERIES_AT_A_TIME):
        in_batch = bulk.among(reading, table.c.series_id, ids[first : first + SERIES_AT_A_TIME])
        numbers = bulk.fetch(reading, sa.select(table).where(in_batch))
        kinds = {column.name: float if isinstance(column.type, sa.Double) else np.int64 for column in table.c}
        bulk.insert(writing, table, {name: numbers[:, at].astype(kinds[name]) for at, name in enumerate(kinds)})
        count += len(numbers)
    return count


def _by_rows(reading: sa.Connection, writing: sa.Connection, table: sa.Table) -> int:
    count = 0
    for rows in reading.execute(sa.select(table).execution_options(yield_per=ROWS_AT_A_TIME)).mappings().partitions():
        writing.execute(sa.insert(table), [dict(row) for row in rows])
        count += len(rows)
    if count and "id" in table.c and is_postgresql(writing):
        sequence = sa.func.pg_get_serial_sequence(table.name, "id")
        writing.execute(sa.select(sa.func.setval(sequence, sa.func.max(table.c.id))))
    return count
