"""Reading and writing revisions."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from app.store import schema, signals
from app.store.connection import bulk
from app.store.connection.database import insert_or_update
from app.store.signals import Series, Signal
from lagcast.core.arrays import Ints
from lagcast.core.revisions.history import CHUNK, History, Rows
from lagcast.core.revisions.merge import Region, Stored
from lagcast.core.signal import SeriesKey

_REVISION = schema.revisions.c
_KEY = ("series_id", "reference_date", "report_date")
_PARTS = ("value", "denominator")


def load(
    connection: sa.Connection,
    signal: Signal,
    series: Sequence[Series],
    references: tuple[int | None, int | None] = (None, None),
    through: int | None = None,
) -> History:
    """The revisions of some sorted series, within a range of reference dates and up to a report date."""
    ids = np.array([record.id for record in series], dtype=np.int64)
    query = _select(signal).where(bulk.among(connection, _REVISION.series_id, ids.tolist()))
    first, last = references
    query = query if first is None else query.where(_REVISION.reference_date >= first)
    query = query if last is None else query.where(_REVISION.reference_date <= last)
    query = query if through is None else query.where(_REVISION.report_date <= through)
    rows = _rows(connection, query)
    order = np.argsort(ids)
    rows = Rows(order[np.searchsorted(ids[order], rows.series)], rows.reference, rows.report, rows.values)
    vintages = np.array(signals.report_dates(connection, signal), dtype=np.int64)
    return History(
        series=tuple(record.key for record in series),
        first_report=np.array([record.first_report for record in series], dtype=np.int64),
        vintages=vintages if through is None else vintages[vintages <= through],
        anchor=series[0].first_reference if series else 0,
        rows=rows.sorted(),
    )


def with_companions(
    connection: sa.Connection, signal: Signal, own: History, first: int | None, through: int | None
) -> History:
    others = {
        other.name: (other.settings, load(connection, other, signals.series(connection, other), (first, None), through))
        for other in signals.companions(connection, signal)
    }
    return replace(own, companions=others)


def chunks(series: Sequence[Series], size: int = CHUNK) -> list[Sequence[Series]]:
    """Few enough series that their whole history is small. There is always one chunk."""
    return [series[first : first + size] for first in range(0, max(len(series), 1), size)]


def load_in_chunks(
    connection: sa.Connection, signal: Signal, series: Sequence[Series], days: int, as_of: int
) -> Iterator[History]:
    """The reference dates of the last `days` days, a few series at a time."""
    return (load(connection, signal, some, (as_of - days, None), as_of) for some in chunks(series))


def series_ids(connection: sa.Connection, signal: Signal, keys: Sequence[SeriesKey]) -> Ints:
    """The ids of some series. New ones are added, but stand only once `set_extents` gives them dates."""
    known = {series.key: series.id for series in signals.series(connection, signal, removed_too=True)}
    undated = dict.fromkeys(Series._fields[2:], 0) | {"signal_id": signal.id, "standing": False}
    if new := [key._asdict() | undated for key in keys if key not in known]:
        connection.execute(sa.insert(schema.series), new)
        known = {series.key: series.id for series in signals.series(connection, signal, removed_too=True)}
    return np.array([known[key] for key in keys], dtype=np.int64)


def set_extents(connection: sa.Connection, extents: Mapping[int, list[int] | None]) -> None:
    """By series id, its four dates, or None if it no longer stands."""
    table = schema.series
    if gone := [series for series, days in extents.items() if days is None]:
        connection.execute(sa.update(table).where(bulk.among(connection, table.c.id, gone)).values(standing=False))
    rows = [
        {"series": series, "standing": True, **dict(zip(Series._fields[2:], days, strict=True))}
        for series, days in extents.items()
        if days
    ]
    if rows:
        connection.execute(sa.update(table).where(table.c.id == sa.bindparam("series")), rows)


def within(connection: sa.Connection, signal: Signal, region: Region, since: int) -> Stored:
    """What `merge` needs to know of a region. Its size follows the region, and not the age of the signal."""
    ids = [series.id for series in signals.series(connection, signal)] if region.series is None else list(region.series)
    in_range = bulk.among(connection, _REVISION.series_id, ids)
    in_range &= _REVISION.reference_date.between(region.first, region.last)
    # A window, and no join: just after a bulk load, PostgreSQL's statistics would make a join a nested loop.
    cell = _REVISION.series_id, _REVISION.reference_date
    lead = sa.func.lead(_REVISION.report_date, type_=schema.Day)
    following = lead.over(partition_by=cell, order_by=_REVISION.report_date).label("next")
    *columns, next_report = _select(signal).add_columns(following).where(in_range).subquery().c
    rows = _rows(connection, sa.select(*columns).where(next_report.is_(None) | (next_report >= since))).sorted()
    return Stored(rows[rows.report < since], rows[rows.report >= since])


def revised_among(connection: sa.Connection, signal: Signal, days: Sequence[int]) -> set[int]:
    """Those of the report dates that have a revision."""
    own = _REVISION.series_id.in_(sa.select(schema.series.c.id).where(schema.series.c.signal_id == signal.id))
    if not days:
        return set()
    query = sa.select(_REVISION.report_date).distinct().where(own, _REVISION.report_date.between(min(days), max(days)))
    return set(connection.scalars(query)).intersection(days)


def revise(connection: sa.Connection, delete: Rows, insert: Rows) -> None:
    if len(delete):
        keys = _columns(delete)
        bulk.delete(connection, schema.revisions, {name: keys[name] for name in _KEY})
    bulk.insert(connection, schema.revisions, _columns(insert))


def keep_replaced(connection: sa.Connection, rows: Rows, push_id: int) -> None:
    bulk.insert(connection, schema.replaced, _columns(rows) | {"push_id": np.full(len(rows), push_id)})


def record_vintages(connection: sa.Connection, signal: Signal, standing: Mapping[int, bool]) -> None:
    """Start a new edition, in which these report dates changed. Each is now a vintage, or else gone."""
    edition = signal.edition + signals.step()
    signals.update(connection, signal.id, edition=edition)
    shared = {"signal_id": signal.id, "edition": edition, "received_at": schema.now()}
    if rows := [shared | {"report_date": day, "standing": stands} for day, stands in standing.items()]:
        insert_or_update(connection, schema.vintages, rows)


def replaced_rows(connection: sa.Connection, signal: Signal, series: Sequence[Series]) -> tuple[Rows, list[datetime]]:
    """The audit trail, oldest first, with `rows.series` indexing `series`."""
    table, numbers = schema.replaced, {record.id: number for number, record in enumerate(series)}
    query = sa.select(table).where(bulk.among(connection, table.c.series_id, list(numbers))).order_by(table.c.id)
    replaced = connection.execute(query).all()
    numeric = np.array([(numbers[row.series_id], *row[2:6]) for row in replaced], dtype=float).reshape(-1, 5)
    values = numeric[:, 3 : 3 + len(signal.settings.value_columns)]
    positions, reference, report = numeric[:, :3].astype(np.int64).T
    return Rows(positions, reference, report, values), [row.replaced_at for row in replaced]


def _select(signal: Signal) -> sa.Select[*tuple[Any, ...]]:
    return sa.select(*(_REVISION[name] for name in _KEY + _PARTS[: len(signal.settings.value_columns)]))


def _rows(connection: sa.Connection, query: sa.Select[*tuple[Any, ...]]) -> Rows:
    table = bulk.fetch(connection, query)
    series, reference, report = (table[:, column].astype(np.int64) for column in range(3))
    return Rows(series, reference, report, table[:, 3:].copy())


def _columns(rows: Rows) -> dict[str, NDArray[Any]]:
    return dict(zip(_KEY + _PARTS, (rows.series, rows.reference, rows.report, *rows.values.T), strict=False))
