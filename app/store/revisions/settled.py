"""Values as they stood on a day. Each is one look in the index, however often it was revised."""

from collections.abc import Sequence
from functools import cache

import numpy as np
import sqlalchemy as sa

from app.store.connection.database import is_postgresql
from app.store.revisions.history import chunks
from app.store.signals import Series, Signal
from lagcast.core.arrays import Floats, Ints
from lagcast.core.revisions.history import Rows

_NEWEST = "FROM revisions WHERE series_id = {} AND reference_date = {} AND report_date <= {} ORDER BY report_date DESC"


def on(connection: sa.Connection, signal: Signal, ids: Sequence[int], dates: Ints, as_of: int) -> Floats:
    """(series, dates, parts) NaN where nothing stands."""
    parts = ("value", "denominator")[: len(signal.settings.value_columns)]
    if is_postgresql(connection):
        lists = {"ids": _array(ids), "dates": _array(dates.tolist()), "as_of": as_of}
        values = np.frombuffer(b"".join(connection.scalars(_for_postgresql(parts), lists)), ">f8").astype(float)
    else:
        lists = {"ids": str(list(ids)), "dates": str(dates.tolist()), "as_of": as_of}
        values = np.array([*map(tuple, connection.execute(_for_sqlite(parts), lists))], dtype=float)
    return values.reshape(len(ids), len(dates), len(parts))


def rows(
    connection: sa.Connection, signal: Signal, series: Sequence[Series], references: tuple[int, int], as_of: int
) -> Rows:
    """What stands in a range of reference dates, as if it was all reported on `as_of`. They index `series`."""
    (first, last), pieces, done = references, [Rows.empty(len(signal.settings.value_columns))], 0
    for batch in chunks(series):
        earliest = min(record.first_reference for record in batch)
        if len(dates := signal.settings.dates(earliest, max(first, earliest), last)):
            values = on(connection, signal, [record.id for record in batch], dates, as_of)
            s, t = np.isfinite(values[..., 0]).nonzero()
            pieces.append(Rows(done + s, dates[t], np.full(len(s), as_of), values[s, t]))
        done += len(batch)
    return Rows.join(pieces)


def _array(numbers: Sequence[int]) -> str:
    """The driver takes far longer over a list."""
    return f"{{{str(list(numbers))[1:-1]}}}"


@cache
def _for_postgresql(parts: tuple[str, ...]) -> sa.TextClause:
    """A row of doubles for each series."""
    newest = _NEWEST.format("one.id", "DATE '1970-01-01' + days.day", "DATE '1970-01-01' + CAST(:as_of AS integer)")
    doubles = " || ".join(f"float8send(coalesce({part}, 'NaN'))" for part in parts)
    return sa.text(f"""
        SELECT (
            SELECT string_agg({doubles}, '' ORDER BY days.day) FROM unnest(CAST(:dates AS integer[])) AS days (day)
            LEFT JOIN LATERAL (SELECT {", ".join(parts)} {newest} LIMIT 1) AS newest ON true
        ) FROM unnest(CAST(:ids AS integer[])) WITH ORDINALITY AS one (id, place) ORDER BY place""")


@cache
def _for_sqlite(parts: tuple[str, ...]) -> sa.TextClause:
    newest = _NEWEST.format("one.value", "days.value", ":as_of")
    values = ", ".join(f"(SELECT revisions.{part} {newest} LIMIT 1)" for part in parts)
    return sa.text(f"SELECT {values} FROM json_each(:ids) AS one, json_each(:dates) AS days ORDER BY one.key, days.key")
