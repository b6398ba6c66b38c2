"""Reading and writing revisions."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from app.core.arrays import Ints
from app.core.history import History, Rows
from app.core.merge import Merged, Push, Snapshots, Spans, Stored, union
from app.store import bulk, schema, signals
from app.store.database import upsert
from app.store.signals import Series, Signal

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
    ids = np.array([one.id for one in series], dtype=np.int64)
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
        series=tuple(one.key for one in series),
        first_report=np.array([one.first_report for one in series], dtype=np.int64),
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


def chunks(series: Sequence[Series], size: int = 16) -> list[Sequence[Series]]:
    """Few enough series that their whole history is small. There is always one chunk."""
    return [series[first : first + size] for first in range(0, max(len(series), 1), size)]


def register_series(connection: sa.Connection, signal: Signal, stored: Sequence[Series], push: Push) -> Ints:
    """The ids of a push's series, adding the new ones and widening the date ranges of the rest."""
    known = {one.key: one for one in stored}
    extents = np.column_stack([*push.extent(push.rows.reference), *push.extent(push.rows.report)]).tolist()
    names = Series._fields[2:]
    changes = []
    for key, extent in zip(push.series, extents, strict=True):
        before = list(known[key][2:]) if key in known else None
        after = [widen(a, b) for widen, a, b in zip((min, max, min, max), extent, before or extent, strict=True)]
        if after != before:
            changes.append({"signal_id": signal.id, **key._asdict(), **dict(zip(names, after, strict=True))})
    if changes:
        insert = upsert(connection, schema.series)
        widened = {name: insert.excluded[name] for name in names}
        connection.execute(
            insert.on_conflict_do_update(index_elements=["signal_id", "location", "stratum"], set_=widened), changes
        )
    if not known.keys() >= set(push.series):
        known = {one.key: one for one in signals.series(connection, signal)}
    return np.array([known[key].id for key in push.series], dtype=np.int64)


def touched_by(connection: sa.Connection, signal: Signal, push: Push, ids: Ints) -> Stored:
    """What `merge` needs to know for a push. Its size follows the push, not the age of the signal."""
    since = int(push.rows.report.min())
    ends = [int(push.rows.reference.min()), int(push.rows.reference.max())]
    ends += [day for cover in push.snapshots.values() for day in cover]
    first, last = min(ends), max(ends)
    wanted = [one.id for one in signals.series(connection, signal)] if push.snapshots else ids.tolist()

    in_range = bulk.among(connection, _REVISION.series_id, wanted) & _REVISION.reference_date.between(first, last)
    cell = _REVISION.series_id, _REVISION.reference_date
    newest = sa.select(*cell, sa.func.max(_REVISION.report_date)).where(in_range, _REVISION.report_date < since)
    newest_rows = newest.group_by(*cell).subquery()
    standing = _select(signal).join(newest_rows, sa.tuple_(*cell, _REVISION.report_date) == sa.tuple_(*newest_rows.c))
    later = _select(signal).where(in_range, _REVISION.report_date >= since)
    rows = Rows.join([_rows(connection, standing.where(in_range)), _rows(connection, later)])

    span = schema.spans.c
    overlapping = sa.select(schema.spans).where(
        bulk.among(connection, span.series_id, wanted),
        span.report_date >= since,
        span.first_reference <= last,
        span.last_reference >= first,
    )
    series, report, starts, stops, additive = bulk.fetch(connection, overlapping).astype(np.int64).T
    return Stored(rows, Spans(series, report, starts, stops, additive > 0), _snapshots(connection, signal, since))


def apply(connection: sa.Connection, signal: Signal, push: Push, stored: Stored, merged: Merged) -> list[int]:
    """Write a merge, and return the report dates that it changed."""
    if len(merged.delete):
        delete = sa.delete(schema.revisions).where(*(_REVISION[name] == sa.bindparam(name) for name in _KEY))
        keys = np.column_stack([merged.delete.series, merged.delete.reference, merged.delete.report]).tolist()
        connection.execute(delete, [dict(zip(_KEY, key, strict=True)) for key in keys])
    bulk.insert(connection, schema.revisions, _columns(merged.insert))
    bulk.insert(connection, schema.replaced, _columns(merged.contradicted))
    spans = Spans.of(merged.stated, signal.settings.step, push.additive)
    columns = spans.series, spans.report, spans.first, spans.last, spans.additive.astype(np.int64)
    bulk.insert(connection, schema.spans, dict(zip(schema.spans.c.keys(), columns, strict=True)))

    covers = union(stored.snapshots, push.snapshots)
    widened = [day for day, cover in covers.items() if cover != stored.snapshots.get(day)]
    days = sorted({*spans.report.tolist(), *merged.contradicted.report.tolist(), *widened})
    if days:
        _record_vintages(connection, signal, days, covers)
    return days


def replaced_rows(connection: sa.Connection, signal: Signal, series: Sequence[Series]) -> tuple[Rows, list[datetime]]:
    """The audit trail, oldest first, with `rows.series` indexing `series`."""
    table, numbers = schema.replaced, {one.id: number for number, one in enumerate(series)}
    query = sa.select(table).where(bulk.among(connection, table.c.series_id, list(numbers))).order_by(table.c.id)
    found = connection.execute(query).all()
    numeric = np.array([(numbers[row.series_id], *row[2:6]) for row in found], dtype=float).reshape(-1, 5)
    values = numeric[:, 3 : 3 + len(signal.settings.value_columns)]
    positions, reference, report = numeric[:, :3].astype(np.int64).T
    return Rows(positions, reference, report, values), [row.replaced_at for row in found]


def _record_vintages(connection: sa.Connection, signal: Signal, days: Sequence[int], covers: Snapshots) -> None:
    edition = signal.edition + 1
    connection.execute(sa.update(schema.signals).where(schema.signals.c.id == signal.id).values(edition=edition))
    names = ("edition", "received_at", "snapshot_first", "snapshot_last")
    rows = [
        {"signal_id": signal.id, "report_date": day}
        | dict(zip(names, (edition, schema.now(), *covers.get(day, (None, None))), strict=True))
        for day in days
    ]
    insert = upsert(connection, schema.vintages)
    renewed = {name: insert.excluded[name] for name in names}
    connection.execute(insert.on_conflict_do_update(index_elements=["signal_id", "report_date"], set_=renewed), rows)


def _snapshots(connection: sa.Connection, signal: Signal, since: int) -> Snapshots:
    column = schema.vintages.c
    query = sa.select(column.report_date, column.snapshot_first, column.snapshot_last).where(
        column.signal_id == signal.id, column.report_date >= since, column.snapshot_first.is_not(None)
    )
    return {day: (first, last) for day, first, last in connection.execute(query)}


def _select(signal: Signal) -> sa.Select[*tuple[Any, ...]]:
    return sa.select(*(_REVISION[name] for name in _KEY + _PARTS[: len(signal.settings.value_columns)]))


def _rows(connection: sa.Connection, query: sa.Select[*tuple[Any, ...]]) -> Rows:
    found = bulk.fetch(connection, query)
    series, reference, report = (found[:, column].astype(np.int64) for column in range(3))
    return Rows(series, reference, report, found[:, 3:].copy())


def _columns(rows: Rows) -> dict[str, NDArray[Any]]:
    return dict(zip(_KEY + _PARTS, (rows.series, rows.reference, rows.report, *rows.values.T), strict=False))
