"""Signals, their series and their vintages."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

import sqlalchemy as sa

from app.core.calendar import today
from app.core.errors import NotFound
from app.core.signal import SeriesKey, Settings
from app.store import schema
from app.store.database import Database, upsert


@dataclass(frozen=True)
class Signal:
    id: int
    name: str
    settings: Settings
    edition: int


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
    return Signal(row.id, row.name, Settings(**row.settings), row.edition)


def every(connection: sa.Connection) -> list[Signal]:
    return [_signal(row) for row in connection.execute(sa.select(schema.signals).order_by(schema.signals.c.name))]


def find(connection: sa.Connection, name: str, lock: bool = False) -> Signal | None:
    """With `lock`, other writers of this signal wait until the transaction ends."""
    query = sa.select(schema.signals).where(schema.signals.c.name == name)
    row = connection.execute(query.with_for_update(key_share=True) if lock else query).first()
    return None if row is None else _signal(row)


def get(connection: sa.Connection, name: str, lock: bool = False) -> Signal:
    if signal := find(connection, name, lock):
        return signal
    raise NotFound(f"There is no signal {name!r}.", f"See GET /signals, or create it with PUT /signals/{name}.")


def create(connection: sa.Connection, name: str, settings: Settings) -> bool:
    """Whether it was new."""
    insert = upsert(connection, schema.signals).values(
        name=name, settings=settings.model_dump(mode="json"), edition=0, created_at=schema.now()
    )
    return connection.scalar(insert.on_conflict_do_nothing().returning(schema.signals.c.id)) is not None


def configure(connection: sa.Connection, signal: Signal, settings: Settings) -> None:
    update = sa.update(schema.signals).where(schema.signals.c.id == signal.id)
    connection.execute(update.values(settings=settings.model_dump(mode="json")))
    count_change(connection, signal.id)


def count_change(connection: sa.Connection, signal_id: int) -> None:
    column = schema.signals.c
    connection.execute(sa.update(schema.signals).where(column.id == signal_id).values(changes=column.changes + 1))


def version(database: Database) -> int:
    """A number that grows with every push, setting and nowcast, of any signal."""
    return int(database.glance("SELECT coalesce(sum(edition + changes), 0) FROM signals"))


def series(
    connection: sa.Connection, signal: Signal, location: str | None = None, stratum: str | None = None
) -> list[Series]:
    """Sorted here, because the database's collation would differ from one installation to the next."""
    table = schema.series
    query = sa.select(table).where(table.c.signal_id == signal.id)
    query = query if location is None else query.where(table.c.location == location)
    query = query if stratum is None else query.where(table.c.stratum == stratum)
    found = (Series(row.id, SeriesKey(row.location, row.stratum), *row[4:]) for row in connection.execute(query))
    return sorted(found, key=lambda one: one.key)


def matching(
    connection: sa.Connection, signal: Signal, location: str | None, stratum: str | None, known_on: int | None = None
) -> list[Series]:
    """As `series`, but a filter that matches nothing is an error."""
    found = series(connection, signal, location, stratum)
    found = [one for one in found if known_on is None or one.first_report <= known_on]
    if not found and (location, stratum) != (None, None):
        asked = " and ".join(f"{k} {v!r}" for k, v in (("location", location), ("stratum", stratum)) if v is not None)
        raise NotFound(f"{signal.name} has no series with {asked}.", f"GET /signals/{signal.name} lists them.")
    return found


def vintages(connection: sa.Connection, signal: Signal, through: int | None = None) -> Vintages:
    """A summary of the vintages up to a date."""
    column = schema.vintages.c
    query = sa.select(
        sa.func.count(),
        sa.func.min(column.report_date),
        sa.func.max(column.report_date),
        sa.func.max(column.received_at),
        sa.func.max(column.edition),
    ).where(column.signal_id == signal.id)
    return Vintages(*connection.execute(query if through is None else query.where(column.report_date <= through)).one())


def report_dates(connection: sa.Connection, signal: Signal) -> list[int]:
    column = schema.vintages.c
    query = sa.select(column.report_date).where(column.signal_id == signal.id).order_by(column.report_date)
    return list(connection.scalars(query))


def newest_vintage(connection: sa.Connection, signal: Signal) -> int | None:
    """A vintage dated in the future is a mistake, which must not become what everyone reads."""
    present = vintages(connection, signal, today()).last
    return vintages(connection, signal).first if present is None else present


def companions(connection: sa.Connection, signal: Signal) -> list[Signal]:
    """Those that exist."""
    found = (find(connection, name) for name in sorted(signal.settings.companions) if name != signal.name)
    return [other for other in found if other]
