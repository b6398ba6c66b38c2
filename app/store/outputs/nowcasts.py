"""Stored nowcasts. Blocks are saved as they finish, and readers see none until all are in."""

from collections.abc import Mapping, Sequence, Set
from datetime import datetime, timedelta
from functools import cache
from typing import Any, NamedTuple

import sqlalchemy as sa

from app.store import schema, signals
from app.store.connection import bulk
from app.store.connection.database import is_postgresql, upsert
from app.store.encoding import results
from app.store.outputs import eviction, models
from app.store.outputs.models import Slot
from app.store.signals import Series, Signal
from lagcast.core.errors import Unavailable
from lagcast.core.results.nowcast import SeriesNowcast, newest_published
from lagcast.core.signal import SeriesKey

_NOWCAST, _SERIES, _TOTAL = schema.nowcasts.c, schema.nowcast_series.c, schema.nowcast_totals.c
_SERVING, _SIGNAL, _VINTAGE = schema.servings.c, schema.signals.c, schema.vintages.c
SHAPE = ("kind", "cadence")  # the settings that say what a nowcast's numbers are
FEW = 500  # names, which any database takes as parameters
Row = dict[str, Any]  # for app.store.encoding.results to decode
BLOBS = ("cells", "basis", "trend", "forecast")
QUOTA = eviction.Quota(most=1000, bytes=2**28)
"""For readers' nowcasts of past vintages, and as much again for those of what was then the newest."""
GRACE = timedelta(minutes=5)  # in which a new one stays whatever the quota, so that whoever asked can fetch it
ROW_BYTES = 100  # about what a row takes besides its blobs


class Published(NamedTuple):
    id: int
    as_of: int
    stamp: str
    target_lag: int
    published_at: datetime
    was_current: bool = False
    on_record: bool = False
    has_totals: bool = False
    kind: str = "count"
    cadence: str = "day"
    ahead: int = 0
    newest_date: int | None = None


def _in(slot: Slot) -> sa.ColumnElement[bool]:
    return slot.same_task(schema.nowcasts) & (_NOWCAST.as_of == slot.day) & (_NOWCAST.is_extended == slot.is_extended)


def _published() -> sa.Select[*tuple[Any, ...]]:
    return sa.select(*(_NOWCAST[name] for name in Published._fields)).where(_NOWCAST.published_at.is_not(None))


def _is_of_a_vintage() -> sa.ColumnElement[bool]:
    """False for a nowcast whose vintage was removed, which is kept only for audit."""
    is_its_day = (_VINTAGE.signal_id == _NOWCAST.signal_id) & (_VINTAGE.report_date == _NOWCAST.as_of)
    return sa.exists().where(is_its_day, _VINTAGE.standing)


def _setting(name: str, signal_id: int) -> sa.ScalarSelect[Any]:
    return sa.select(_SIGNAL.settings[name].as_string()).where(_SIGNAL.id == signal_id).scalar_subquery()


def _is_comparable(signal_id: int) -> sa.ColumnElement[bool]:
    """False for a nowcast from when the signal had another kind or cadence, which is kept only for audit."""
    return sa.and_(*(_NOWCAST[name] == _setting(name, signal_id) for name in SHAPE))


def _last_served() -> sa.ColumnElement[int]:
    """Orders a day's nowcasts by when each last became the current one. It is 0 for one that never did."""
    last = sa.select(sa.func.max(_SERVING.id)).where(_SERVING.nowcast_id == _NOWCAST.id)
    return sa.func.coalesce(last.scalar_subquery(), 0)


def newest(connection: sa.Connection, slot: Slot, ahead: int = 0) -> Published | None:
    """The newest finished nowcast up to the slot's day that reaches so far ahead, whatever it was made from.

    The slot's own comes first, then a replay, which is newer than any that was served, and then the last one served.
    """
    usable = slot.same_task(schema.nowcasts) & _is_of_a_vintage() & _is_comparable(slot.signal_id)
    reaches = _NOWCAST.ahead >= ahead if ahead else _NOWCAST.is_extended == slot.is_extended
    query = _published().where(usable, reaches, _NOWCAST.as_of <= slot.day)
    day = query.with_only_columns(sa.func.max(_NOWCAST.as_of)).scalar_subquery().correlate(None)
    preference = _NOWCAST.stamp != slot.stamp, _NOWCAST.was_current, _last_served().desc(), _NOWCAST.id.desc()
    row = connection.execute(query.where(_NOWCAST.as_of == day).order_by(*preference).limit(1)).first()
    return None if row is None else Published(*row)


def served(connection: sa.Connection, slot: Slot) -> list[Published]:
    """In the order in which they were served while the slot's day was the newest vintage. One may come again."""
    query = _published().join(schema.servings).where(_in(slot))
    return [Published(*row) for row in connection.execute(query.order_by(_SERVING.id))]


def made_for(connection: sa.Connection, signal: Signal, day: int) -> list[tuple[str, int]]:
    """The methods and windows that have a finished nowcast of a day."""
    query = _published().with_only_columns(_NOWCAST.method, _NOWCAST.window_size).distinct()
    rows = connection.execute(query.where(_NOWCAST.signal_id == signal.id, _NOWCAST.as_of == day))
    return sorted((method, window) for method, window in rows)


def between(
    connection: sa.Connection, signal: Signal, window: int, start: int, end: int, were_current: bool | None = None
) -> dict[str, list[Published]]:
    """By method, the track record for the signal's present kind, cadence and target lag, in a range of days.

    A day has the last nowcast that was served as current, or else its last replay. `were_current` keeps to one sort.
    """
    query = _published().where(
        _NOWCAST.signal_id == signal.id,
        _NOWCAST.window_size == window,
        _NOWCAST.target_lag == signal.settings.target_lag,
        _NOWCAST.as_of.between(start, end),
        _NOWCAST.on_record,
        _is_of_a_vintage(),
        _is_comparable(signal.id),
    )
    query = query if were_current is None else query.where(_NOWCAST.was_current == were_current)
    by_method: dict[str, dict[int, Published]] = {}
    order = _NOWCAST.method, _NOWCAST.as_of, _last_served(), _NOWCAST.id
    for *fields, method in connection.execute(query.add_columns(_NOWCAST.method).order_by(*order)):
        published = Published(*fields)
        by_method.setdefault(method, {})[published.as_of] = published
    return {method: list(by_day.values()) for method, by_day in by_method.items()}


def is_published(connection: sa.Connection, slot: Slot, on_record: bool = False, as_current: bool = False) -> bool:
    """Whether the slot's nowcast is finished, and also on the record or the last that was served, if that is asked."""
    published = newest(connection, slot)
    if published is None or (published.as_of, published.stamp) != (slot.day, slot.stamp):
        return False
    return (published.on_record or not on_record) and (not as_current or is_last_served(connection, slot))


def is_last_served(connection: sa.Connection, slot: Slot) -> bool:
    return [published.stamp for published in served(connection, slot)[-1:]] == [slot.stamp]


def _identified(slot: Slot) -> sa.Select[int]:
    return sa.select(_NOWCAST.id).where(_in(slot), _NOWCAST.stamp == slot.stamp)


def saved_series(connection: sa.Connection, slot: Slot) -> set[int]:
    return set(connection.scalars(sa.select(_SERIES.series_id).where(_SERIES.nowcast_id.in_(_identified(slot)))))


def save(
    connection: sa.Connection,
    slot: Slot,
    target_lag: int,
    block: Sequence[SeriesNowcast],
    ids: Mapping[SeriesKey, int],
    ahead: int = 0,
) -> None:
    header = slot.task_columns() | {"as_of": slot.day, "stamp": slot.stamp, "target_lag": target_lag}
    header |= {"ahead": ahead, "is_extended": slot.is_extended}
    header |= {name: _setting(name, slot.signal_id) for name in SHAPE}
    connection.execute(upsert(connection, schema.nowcasts).values(header).on_conflict_do_nothing())
    nowcast_id = connection.scalar(_identified(slot))
    rows = [{"nowcast_id": nowcast_id, "series_id": ids[nowcast.key], **results.encode(nowcast)} for nowcast in block]
    connection.execute(upsert(connection, schema.nowcast_series).on_conflict_do_nothing(), rows)
    if (newest_date := newest_published(block)) is not None:
        is_older = _NOWCAST.newest_date.is_(None) | (_NOWCAST.newest_date < newest_date)
        connection.execute(
            sa.update(schema.nowcasts).where(_NOWCAST.id == nowcast_id, is_older).values(newest_date=newest_date)
        )


def without_totals(connection: sa.Connection, slot: Slot) -> int | None:
    """The slot's nowcast, if its totals have yet to be added up."""
    return connection.scalar(_identified(slot).where(~_NOWCAST.has_totals))


def save_totals(
    connection: sa.Connection, nowcast_id: int, totals: Sequence[SeriesNowcast], pushed: Set[SeriesKey]
) -> None:
    rows = [
        {"nowcast_id": nowcast_id, "is_derived": total.key not in pushed} | total.key._asdict() | results.encode(total)
        for total in totals
    ]
    if rows:
        connection.execute(sa.insert(schema.nowcast_totals), rows)
    connection.execute(sa.update(schema.nowcasts).where(_NOWCAST.id == nowcast_id).values(has_totals=True))


def totals(connection: sa.Connection, nowcast_id: int) -> dict[SeriesKey, bool]:
    """Its totals, and whether each is derived."""
    query = sa.select(_TOTAL.location, _TOTAL.stratum, _TOTAL.is_derived).where(_TOTAL.nowcast_id == nowcast_id)
    return {SeriesKey(location, stratum): is_derived for location, stratum, is_derived in connection.execute(query)}


def publish(connection: sa.Connection, slot: Slot, on_record: bool = True, as_current: bool = False) -> None:
    """Show this nowcast, and drop those for the same day that it outdates.

    One that was served as current is not outdated, and a reader's nowcast drops none that is on the record. Extended
    nowcasts outdate only each other.
    """
    outdated = sa.delete(schema.nowcasts).where(_in(slot), _NOWCAST.stamp != slot.stamp, ~_NOWCAST.was_current)
    connection.execute(outdated if on_record else outdated.where(~_NOWCAST.on_record))
    own = sa.update(schema.nowcasts).where(_in(slot), _NOWCAST.stamp == slot.stamp)
    connection.execute(own.where(_NOWCAST.published_at.is_(None)).values(published_at=schema.now()))
    if marks := {name: True for name, is_set in (("on_record", on_record), ("was_current", as_current)) if is_set}:
        connection.execute(own.values(marks))
    if as_current and not is_last_served(connection, slot):
        connection.execute(sa.insert(schema.servings).from_select(["nowcast_id"], _identified(slot)))
    if on_record:
        models.put_on_record(connection, slot)
    else:
        _evict(connection, slot.signal_id)
    signals.count_change(connection, slot.signal_id)


def forget(connection: sa.Connection, before: datetime) -> None:
    """Drop the half-made nowcasts that were abandoned, and the readers' that are older than that or over the quota."""
    for signal_id in eviction.lock_signals(connection, schema.nowcasts):
        if _evict(connection, signal_id, before):
            signals.count_change(connection, signal_id)


def _evict(connection: sa.Connection, signal_id: int, before: datetime | None = None) -> bool:
    """Whether any of a locked signal's were evicted. A half-made one is abandoned once no job works towards it."""
    evictable = (_NOWCAST.signal_id == signal_id) & ~_NOWCAST.on_record
    unsized = sa.update(schema.nowcasts).where(evictable, _NOWCAST.published_at.is_not(None), _NOWCAST.bytes.is_(None))
    connection.execute(unsized.values(bytes=_size(schema.nowcast_series) + _size(schema.nowcast_totals)))
    query = sa.select(schema.nowcasts).where(evictable).order_by(_NOWCAST.published_at.desc(), _NOWCAST.id.desc())
    rows, recent = connection.execute(query).all(), schema.now() - GRACE
    evicted = [row for row in rows if not row.published_at]
    for was_current in (False, True):
        alike = [row for row in rows if row.published_at and row.was_current == was_current]
        fitting = QUOTA.fitting([row.bytes for row in alike])
        evicted += [row for row in alike[fitting:] if row.published_at < recent]
        evicted += [row for row in alike if before and row.published_at < before and not was_current]
    busy = eviction.in_progress(connection, signal_id) if evicted else ()
    if ids := [row.id for row in evicted if (row.method, row.window_size, row.as_of) not in busy]:
        connection.execute(sa.delete(schema.nowcasts).where(bulk.among(connection, _NOWCAST.id, ids)))
    return bool(ids)


def _size(table: sa.Table) -> sa.ScalarSelect[Any]:
    blobs = [column for column in table.c if isinstance(column.type, sa.LargeBinary)]
    row_bytes = sum((sa.func.coalesce(sa.func.length(blob), 0) for blob in blobs), sa.literal(ROW_BYTES))
    total = sa.func.coalesce(sa.func.sum(row_bytes), 0)
    return sa.select(total).where(table.c.nowcast_id == _NOWCAST.id).scalar_subquery()


def drop_orphans(connection: sa.Connection, signal: Signal) -> None:
    """Those of vintages that are gone, unless they were served as current."""
    own = _NOWCAST.signal_id == signal.id
    connection.execute(sa.delete(schema.nowcasts).where(own, ~_NOWCAST.was_current, ~_is_of_a_vintage()))


def drop_half_made(connection: sa.Connection, signal: Signal) -> None:
    """Their jobs make the blocks again."""
    own = _NOWCAST.signal_id == signal.id
    connection.execute(sa.delete(schema.nowcasts).where(own, _NOWCAST.published_at.is_(None)))


def require(connection: sa.Connection, nowcast_id: int) -> None:
    if connection.scalar(sa.select(_NOWCAST.id).where(_NOWCAST.id == nowcast_id)) is None:
        raise Unavailable("The nowcast was replaced by a newer one this instant.", "Ask again.")


def read(
    connection: sa.Connection, nowcast_id: int, series: Sequence[Series], blobs: Sequence[str] = BLOBS
) -> list[SeriesNowcast]:
    """As they are served, in the order of `series`, leaving out those that the nowcast is older than."""
    totals = read_totals(connection, nowcast_id, [record.key for record in series], blobs)
    return [totals.get(own.key, own) for own in read_own(connection, nowcast_id, series, blobs)]


def read_own(
    connection: sa.Connection, nowcast_id: int, series: Sequence[Series], blobs: Sequence[str] = BLOBS
) -> list[SeriesNowcast]:
    """As `read`, but as the method made them, before any totals were added up."""
    rows = own_rows(connection, nowcast_id, [record.id for record in series], blobs)
    return [results.decode(record.key, rows[record.id]) for record in series if record.id in rows]


def own_rows(connection: sa.Connection, nowcast_id: int, ids: list[int], blobs: Sequence[str]) -> dict[int, Row]:
    takes_arrays = is_postgresql(connection)
    given = {"nowcast": nowcast_id, "ids": ids if takes_arrays else str(ids)}
    return {row["series_id"]: row for row in _rows(connection.execute(_own_query(tuple(blobs), takes_arrays), given))}


def read_totals(
    connection: sa.Connection, nowcast_id: int, keys: Sequence[SeriesKey] | None, blobs: Sequence[str] = BLOBS
) -> dict[SeriesKey, SeriesNowcast]:
    """Those of the keys that are totals, or all. A key's neighbours may come with it."""
    return {key: results.decode(key, row) for key, row in total_rows(connection, nowcast_id, keys, blobs).items()}


def total_rows(
    connection: sa.Connection, nowcast_id: int, keys: Sequence[SeriesKey] | None, blobs: Sequence[str]
) -> dict[SeriesKey, Row]:
    query = _selected(schema.nowcast_totals, tuple(blobs)).where(_TOTAL.nowcast_id == nowcast_id)
    if keys is not None and len(keys) <= FEW:
        query = query.where(_TOTAL.location.in_({key.location for key in keys}))
    return {SeriesKey(row["location"], row["stratum"]): row for row in _rows(connection.execute(query))}


def _rows(result: sa.Result[*tuple[Any, ...]]) -> list[Row]:
    names = list(result.keys())
    return [dict(zip(names, row, strict=True)) for row in result.all()]


@cache
def _own_query(blobs: tuple[str, ...], takes_arrays: bool) -> sa.Select[*tuple[Any, ...]]:
    """Built once, which is most of the cost of a small read."""
    if takes_arrays:
        wanted = _SERIES.series_id == sa.any_(sa.bindparam("ids", type_=sa.ARRAY(sa.Integer)))
    else:
        wanted = _SERIES.series_id.in_(sa.select(sa.func.json_each(sa.bindparam("ids")).table_valued("value")))
    return _selected(schema.nowcast_series, blobs).where(_SERIES.nowcast_id == sa.bindparam("nowcast"), wanted)


@cache
def _selected(table: sa.Table, blobs: tuple[str, ...]) -> sa.Select[*tuple[Any, ...]]:
    return sa.select(*(column for column in table.c if column.name in blobs or column.name not in BLOBS))
