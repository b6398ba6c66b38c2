"""Moving millions of numbers between NumPy and the database without a Python object for each."""

import io
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
import sqlalchemy as sa
from numpy.typing import NDArray

from app.store.connection.database import is_postgresql
from app.store.schema import Day
from lagcast.core.arrays import Floats, Ints

CHUNK = 100_000


def insert(connection: sa.Connection, table: sa.Table, columns: Mapping[str, NDArray[Any]]) -> None:
    """Append rows in the connection's transaction, by `COPY` on PostgreSQL. NaN becomes null."""
    target = f"{table.name} ({', '.join(columns)})"
    starts = range(0, len(next(iter(columns.values()))), CHUNK)
    if not starts:
        return
    cursor: Any = connection.connection.cursor()
    if not is_postgresql(connection):
        for start in starts:
            rows = zip(*(column[start : start + CHUNK].tolist() for column in columns.values()), strict=True)
            cursor.executemany(f"INSERT INTO {target} VALUES ({', '.join('?' * len(columns))})", rows)
        return
    arrays = [
        pa.array(column.astype(np.int32), pa.date32())
        if isinstance(table.c[name].type, Day)
        else pa.array(column, from_pandas=True)
        for name, column in columns.items()
    ]
    with cursor.copy(f"COPY {target} FROM STDIN (FORMAT csv)") as copy:
        for batch in pa.table(arrays, list(columns)).to_batches(CHUNK):
            text = io.BytesIO()
            pyarrow.csv.write_csv(batch, text, pyarrow.csv.WriteOptions(include_header=False))
            copy.write(text.getbuffer())


def delete(connection: sa.Connection, table: sa.Table, keys: Mapping[str, Ints]) -> None:
    """Remove the rows that have these keys."""
    cursor: Any = connection.connection.cursor()
    for start in range(0, len(next(iter(keys.values()))), CHUNK):
        columns = [column[start : start + CHUNK].tolist() for column in keys.values()]
        if not is_postgresql(connection):
            matches = " AND ".join(f"{name} = ?" for name in keys)
            cursor.executemany(f"DELETE FROM {table.name} WHERE {matches}", zip(*columns, strict=True))
            continue
        epochs = {name: "DATE '1970-01-01' + " if isinstance(table.c[name].type, Day) else "" for name in keys}
        matches = " AND ".join(f"{table.name}.{name} = {epoch}gone.{name}" for name, epoch in epochs.items())
        gone = f"unnest({', '.join(['%s::integer[]'] * len(keys))}) AS gone ({', '.join(keys)})"
        cursor.execute(f"DELETE FROM {table.name} USING {gone} WHERE {matches}", columns)


def fetch(connection: sa.Connection, query: sa.Select[*tuple[Any, ...]]) -> Floats:
    """(rows, columns) in no particular order. Days come as numbers, and null as NaN."""
    width = len(query.selected_columns)
    if not is_postgresql(connection):
        cursor: Any = connection.execute(query).cursor
        chunks = [np.array(rows, dtype=float) for rows in iter(lambda: cursor.fetchmany(CHUNK), [])]
        return np.concatenate([np.empty((0, width)), *chunks])

    def packed(column: sa.ColumnElement[Any]) -> sa.ColumnElement[Any]:
        number = column.op("-")(sa.text("DATE '1970-01-01'")) if isinstance(column.type, Day) else column
        return sa.func.float8send(sa.func.coalesce(sa.cast(number, sa.Double), sa.text("'NaN'")))

    connection.exec_driver_sql("SET LOCAL jit = off")  # On a large table, compiling would cost more than it saves.
    rows = query.subquery()
    row = reduce(lambda left, right: left.op("||")(right), map(packed, rows.c))
    by_first_column = sa.select(sa.func.string_agg(row, sa.text("''"), type_=sa.LargeBinary)).group_by(rows.c[0])
    content = b"".join(connection.scalars(by_first_column))
    return np.frombuffer(content, ">f8").astype(float).reshape(-1, width)


def among(connection: sa.Connection, column: sa.ColumnElement[int], ids: Sequence[int]) -> sa.ColumnElement[bool]:
    """`column IN ids`, for more ids than a statement may have parameters."""
    if is_postgresql(connection):
        return column == sa.any_(sa.literal(list(ids), sa.ARRAY(sa.Integer)))
    return column.in_(sa.select(sa.func.json_each(str(list(ids))).table_valued("value")))
