"""Signals, their series and their vintages."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

import sqlalchemy as sa

from app.store import schema
from app.store.connection.database import Database, upsert
from lagcast.core.calendar import today
from lagcast.core.errors import NotFound
from lagcast.core.signal import SeriesKey, Settings

Filter = str | Sequence[str] | None
"""The locations or strata to keep. None keeps all."""
LONGEST_STEP = 2**24
_SIGNAL, _SERIES, _VINTAGE = schema.signals.c, schema.series.c, schema.vintages.c


@dataclass(frozen=True)
class Signal:
    id: int
    name: str
    settings: Settings
    edition: int
    hierarchy: str | None = None  # a digest of its places' parents


class Series(NamedTuple):
    id: int
    key: SeriesKey
    first_reference: int
    last_reference: int
    first_report: int
    last_report: int


class Vintages(NamedTuple):
    total: int
    first: int | None
    last: int | None
    received_at: datetime | None
    edition: int | None


def _signal(row: sa.Row[*tuple[Any, ...]]) -> Signal:
    return Signal(row.id, row.name, Settings(**row.settings), row.edition, row.hierarchy)


def every(connection: sa.Connection) -> list[Signal]:
    return [_signal(row) for row in connection.execute(sa.select(schema.signals).order_by(_SIGNAL.name))]


def find(connection: sa.Connection, name: str, lock: bool = False) -> Signal | None:
    """With `lock`, other writers of this signal wait until the transaction ends."""
    query = sa.select(schema.signals).where(_SIGNAL.name == name)
    row = connection.execute(query.with_for_update(key_share=True) if lock else query).first()
    return None if row is None else _signal(row)


def get(connection: sa.Connection, name: str, lock: bool = False) -> Signal:
    if signal := find(connection, name, lock):
        return signal
    raise NotFound(f"There is no signal {name!r}.", f"See GET /signals, or create it with PUT /signals/{name}.")


def create(connection: sa.Connection, name: str, settings: Settings) -> bool:
    """Whether it was new."""
    row = {"name": name, "settings": settings.model_dump(mode="json"), "created_at": schema.now()}
    insert = upsert(connection, schema.signals).values(**row, edition=_first_edition()).on_conflict_do_nothing()
    return connection.execute(insert.execution_options(preserve_rowcount=True)).rowcount == 1


def _first_edition() -> sa.ScalarSelect[Any]:
    """Above that of any deleted signal. Its name and id may be used again, but no ETag or stamp of its may be."""
    return sa.select(sa.func.coalesce(sa.func.max(schema.deleted_signals.c.last_count), 0)).scalar_subquery()


def delete(connection: sa.Connection, signal: Signal) -> dict[str, int]:
    """Remove all of a locked signal. Returns how much there was, by table."""
    counts = {}
    for table in (schema.series, schema.vintages, schema.pushes, schema.models, schema.nowcasts, schema.forecasts):
        query = sa.select(sa.func.count()).where(table.c.signal_id == signal.id)
        counts[table.name] = connection.scalar(query.where(table.c.standing) if "standing" in table.c else query) or 0
    # Jobs go first. A worker locks its job and then the signal, and the other order could deadlock with it.
    connection.execute(sa.delete(schema.jobs).where(schema.jobs.c.signal_id == signal.id))
    own = schema.revisions.c.series_id.in_(sa.select(_SERIES.id).where(_SERIES.signal_id == signal.id))
    counts["revisions"] = connection.execute(sa.delete(schema.revisions).where(own)).rowcount
    is_own_row = _SIGNAL.id == signal.id
    last_count = connection.scalar(sa.select(_SIGNAL.edition + _SIGNAL.changes + step()).where(is_own_row))
    connection.execute(sa.delete(schema.signals).where(is_own_row))
    tombstone = {"name": signal.name, "deleted_at": schema.now(), "last_count": last_count}
    connection.execute(sa.insert(schema.deleted_signals).values(tombstone))
    return counts


def hold(connection: sa.Connection, signal_id: int) -> None:
    """Keep a signal from being deleted until the transaction ends, without making its writers wait."""
    query = sa.select(_SIGNAL.id).where(_SIGNAL.id == signal_id)
    if connection.scalar(query.with_for_update(read=True, key_share=True)) is None:
        raise NotFound("The signal was deleted this instant.", "See GET /signals.")


def update(connection: sa.Connection, signal_id: int, **values: Any) -> None:
    connection.execute(sa.update(schema.signals).where(_SIGNAL.id == signal_id).values(values))


def configure(connection: sa.Connection, signal: Signal, settings: Settings) -> None:
    update(connection, signal.id, settings=settings.model_dump(mode="json"))
    count_change(connection, signal.id)


def state_reading(connection: sa.Connection, signal: Signal) -> None:
    """Note that its setting `reading` was set outright. No undo of an earlier push changes it then."""
    push = schema.pushes.c
    newest = sa.select(sa.func.coalesce(sa.func.max(push.id), 0)).where(push.signal_id == signal.id).scalar_subquery()
    update(connection, signal.id, stated_reading=signal.settings.reading, stated_after=newest)


def stated_reading(connection: sa.Connection, signal: Signal) -> tuple[str | None, int]:
    """That setting as it was last set outright, and the id of the newest push by then."""
    query = sa.select(_SIGNAL.stated_reading, _SIGNAL.stated_after).where(_SIGNAL.id == signal.id)
    reading, push_id = connection.execute(query).one()
    return reading, push_id


def step() -> int:
    """By how much a signal's counters rise.

    ETags and caches take equal counters for equal content. A restored backup sets the counters back, so with steps of
    one they would come to the same numbers again by other changes.
    """
    return 1 + secrets.randbelow(LONGEST_STEP)


def count_change(connection: sa.Connection, signal_id: int) -> None:
    update(connection, signal_id, changes=_SIGNAL.changes + step())


def version(database: Database) -> int:
    """A number that grows with every push, setting and nowcast of any signal, and when a signal is deleted."""
    counts = "SELECT edition + changes AS n FROM signals UNION ALL SELECT last_count FROM deleted_signals"
    return int(database.glance(f"SELECT coalesce(sum(n), 0) FROM ({counts}) AS counts"))


def series(
    connection: sa.Connection,
    signal: Signal,
    location: Filter = None,
    stratum: Filter = None,
    removed_too: bool = False,
) -> list[Series]:
    """Sorted here, because the database's collation would differ from one installation to the next."""
    query = sa.select(schema.series).where(_SERIES.signal_id == signal.id, *filtered(schema.series, location, stratum))
    query = query if removed_too else query.where(_SERIES.standing)
    records = (Series(row.id, SeriesKey(row.location, row.stratum), *row[4:8]) for row in connection.execute(query))
    return sorted(records, key=lambda record: record.key)


def matching(
    connection: sa.Connection,
    signal: Signal,
    location: Filter,
    stratum: Filter,
    known_on: int | None = None,
    removed_too: bool = False,
) -> list[Series]:
    """As `series`, but a filter that matches nothing is an error."""
    records = series(connection, signal, location, stratum, removed_too)
    records = [record for record in records if known_on is None or record.first_report <= known_on]
    require_each(signal, [record.key for record in records], location, stratum)
    return records


def first_reference(connection: sa.Connection, signal: Signal) -> int | None:
    query = sa.select(sa.func.min(_SERIES.first_reference)).where(_SERIES.signal_id == signal.id, _SERIES.standing)
    return connection.scalar(query)


def names(given: Filter) -> Sequence[str]:
    return [given] if isinstance(given, str) else given or ()


def filtered(table: sa.Table, location: Filter, stratum: Filter) -> list[sa.ColumnElement[bool]]:
    asked = ("location", names(location)), ("stratum", names(stratum))
    given = {table.c[role]: wanted for role, wanted in asked if wanted}
    return [column.in_(wanted) if len(wanted) > 1 else column == wanted[0] for column, wanted in given.items()]


def require_each(signal: Signal, found: Sequence[SeriesKey], location: Filter, stratum: Filter) -> None:
    """A misspelt name among several must not pass for a series with no data."""
    asked = ("location", names(location)), ("stratum", names(stratum))
    unmet = [(role, sorted({*wanted} - {getattr(key, role) for key in found})) for role, wanted in asked if wanted]
    if unknown := " and ".join(f"{role} {missing[0]!r}" for role, missing in unmet if missing):
        raise NotFound(f"{signal.name} has no series with {unknown}.", f"GET /signals/{signal.name} lists them.")


def vintages(connection: sa.Connection, signal: Signal, through: int | None = None) -> Vintages:
    """A summary of the vintages up to a date. The time and the edition are those of the last change, or removal."""
    query = sa.select(
        sa.func.count().filter(_VINTAGE.standing),
        sa.func.min(_VINTAGE.report_date).filter(_VINTAGE.standing),
        sa.func.max(_VINTAGE.report_date).filter(_VINTAGE.standing),
        sa.func.max(_VINTAGE.received_at),
        sa.func.max(_VINTAGE.edition),
    ).where(_VINTAGE.signal_id == signal.id)
    query = query if through is None else query.where(_VINTAGE.report_date <= through)
    return Vintages(*connection.execute(query).one())


def report_dates(connection: sa.Connection, signal: Signal) -> list[int]:
    query = sa.select(_VINTAGE.report_date).where(_VINTAGE.signal_id == signal.id, _VINTAGE.standing)
    return list(connection.scalars(query.order_by(_VINTAGE.report_date)))


def newest_vintage(connection: sa.Connection, signal: Signal) -> int | None:
    """A vintage dated in the future is a mistake, which must not become what everyone reads."""
    present = vintages(connection, signal, today()).last
    return vintages(connection, signal).first if present is None else present


def companions(connection: sa.Connection, signal: Signal) -> list[Signal]:
    """Those that exist."""
    others = (find(connection, name) for name in sorted(signal.settings.companions) if name != signal.name)
    return [other for other in others if other]
