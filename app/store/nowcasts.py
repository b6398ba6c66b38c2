"""Stored nowcasts. Blocks are saved as they finish, and readers see none until all are in."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa

from app.core.errors import Unavailable
from app.core.nowcast import LEVELS, SeriesNowcast, Verdict
from app.core.signal import SeriesKey
from app.store import bulk, schema, signals
from app.store.database import upsert
from app.store.models import Slot
from app.store.signals import Series, Signal

_NOWCAST, _SERIES = schema.nowcasts.c, schema.nowcast_series.c


class Published(NamedTuple):
    id: int
    as_of: int
    stamp: str
    target_lag: int
    published_at: datetime


def _alike(slot: Slot) -> sa.ColumnElement[bool]:
    return sa.and_(
        _NOWCAST.signal_id == slot.signal_id, _NOWCAST.method == slot.method, _NOWCAST.window_size == slot.window
    )


def newest(connection: sa.Connection, slot: Slot) -> Published | None:
    """The newest finished nowcast up to the slot's day, whatever it was made from."""
    query = sa.select(*(_NOWCAST[name] for name in Published._fields))
    query = query.where(_alike(slot), _NOWCAST.as_of <= slot.day, _NOWCAST.published_at.is_not(None))
    row = connection.execute(query.order_by(_NOWCAST.as_of.desc(), _NOWCAST.id.desc()).limit(1)).first()
    return None if row is None else Published(*row)


def between(connection: sa.Connection, signal: Signal, window: int, start: int, end: int) -> dict[str, list[Published]]:
    """By method, the finished nowcasts of the signal's present target in a range of days."""
    query = sa.select(_NOWCAST.method, *(_NOWCAST[name] for name in Published._fields)).where(
        _NOWCAST.signal_id == signal.id,
        _NOWCAST.window_size == window,
        _NOWCAST.target_lag == signal.settings.target_lag,
        _NOWCAST.as_of.between(start, end),
        _NOWCAST.published_at.is_not(None),
    )
    found: dict[str, list[Published]] = {}
    for method, *rest in connection.execute(query.order_by(_NOWCAST.method, _NOWCAST.as_of)):
        found.setdefault(method, []).append(Published(*rest))
    return found


def is_published(connection: sa.Connection, slot: Slot) -> bool:
    found = newest(connection, slot)
    return found is not None and (found.as_of, found.stamp) == (slot.day, slot.stamp)


def _identified(slot: Slot) -> sa.Select[int]:
    return sa.select(_NOWCAST.id).where(_alike(slot), _NOWCAST.as_of == slot.day, _NOWCAST.stamp == slot.stamp)


def saved_series(connection: sa.Connection, slot: Slot) -> set[int]:
    return set(connection.scalars(sa.select(_SERIES.series_id).where(_SERIES.nowcast_id.in_(_identified(slot)))))


def save(
    connection: sa.Connection, slot: Slot, target_lag: int, block: Sequence[SeriesNowcast], ids: Mapping[SeriesKey, int]
) -> None:
    header = dict(zip(("signal_id", "method", "window_size", "as_of", "stamp"), slot, strict=True))
    connection.execute(
        upsert(connection, schema.nowcasts).values(**header, target_lag=target_lag).on_conflict_do_nothing()
    )
    nowcast_id = connection.scalar(_identified(slot))
    rows = [
        {
            "nowcast_id": nowcast_id,
            "series_id": ids[one.key],
            **one.verdict._asdict(),
            "trained_through": one.trained_through,
            "cells": np.column_stack([one.references, one.reported, one.quantiles]).astype("<f8").tobytes(),
        }
        for one in block
    ]
    connection.execute(upsert(connection, schema.nowcast_series).on_conflict_do_nothing(), rows)


def publish(connection: sa.Connection, slot: Slot) -> None:
    """Show this nowcast, and drop those for the same day that it outdates."""
    same_day = _alike(slot) & (_NOWCAST.as_of == slot.day)
    connection.execute(sa.delete(schema.nowcasts).where(same_day, _NOWCAST.stamp != slot.stamp))
    unpublished = sa.update(schema.nowcasts).where(same_day, _NOWCAST.published_at.is_(None))
    connection.execute(unpublished.values(published_at=schema.now()))
    signals.count_change(connection, slot.signal_id)


def require(connection: sa.Connection, nowcast_id: int) -> None:
    if connection.scalar(sa.select(_NOWCAST.id).where(_NOWCAST.id == nowcast_id)) is None:
        raise Unavailable("The nowcast was replaced by a newer one this instant.", "Ask again.")


def read(connection: sa.Connection, nowcast_id: int, series: Sequence[Series]) -> list[SeriesNowcast]:
    """In the order of `series`, leaving out those that the nowcast is older than."""
    wanted = bulk.among(connection, _SERIES.series_id, [one.id for one in series])
    query = sa.select(schema.nowcast_series).where(_SERIES.nowcast_id == nowcast_id, wanted)
    rows = {row.series_id: row for row in connection.execute(query)}
    found = []
    for one in series:
        if row := rows.get(one.id):
            cells = np.frombuffer(row.cells, "<f8").reshape(-1, 2 + len(LEVELS))
            verdict = Verdict(row.method, row.status, row.reason)
            references = cells[:, 0].astype(np.int64)
            found.append(SeriesNowcast(one.key, verdict, row.trained_through, references, cells[:, 1], cells[:, 2:]))
    return found
