"""Fitted models, as safetensors and JSON. Loading one runs no code."""

import zlib
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
import safetensors.numpy
import sqlalchemy as sa

from app.store import schema
from app.store.connection.database import upsert
from app.store.outputs import eviction
from lagcast.core.calendar import today
from lagcast.core.signal import SeriesKey, Settings
from lagcast.methods.base import Model

_MODEL, _SIGNAL = schema.models.c, schema.signals.c
QUOTA = eviction.Quota(most=100, bytes=2**29)  # for the models that only readers caused


class Slot(NamedTuple):
    """Names a model or a nowcast. `day` is the cut-off of the one and the `as_of` of the other."""

    signal_id: int
    method: str
    window: int
    day: int
    stamp: str
    is_extended: bool = False  # of a nowcast; see app.services.background.plans

    def task_columns(self) -> dict[str, Any]:
        """Those that name its signal, method and window, in the tables of models and of nowcasts."""
        return {"signal_id": self.signal_id, "method": self.method, "window_size": self.window}

    def same_task(self, table: sa.Table) -> sa.ColumnElement[bool]:
        return sa.and_(*(table.c[name] == value for name, value in self.task_columns().items()))


def encode(model: Model) -> dict[str, Any]:
    arrays = safetensors.numpy.save({name: np.array(array, order="C") for name, array in model.arrays.items()})
    return {
        "series": model.series,
        "summary": model.summary,
        "failures": [[*key, reason] for key, reason in model.failures.items()],
        "arrays": zlib.compress(arrays, 1),
    }


def decode(row: Any) -> Model:
    return Model(
        series=tuple(SeriesKey(*key) for key in row["series"]),
        arrays=safetensors.numpy.load(zlib.decompress(row["arrays"])),
        summary=row["summary"],
        failures={SeriesKey(location, stratum): reason for location, stratum, reason in row["failures"]},
    )


def _in(slot: Slot) -> sa.ColumnElement[bool]:
    return slot.same_task(schema.models) & (_MODEL.cutoff == slot.day)


def save(connection: sa.Connection, slot: Slot, block: int, model: Model, version: int, seconds: float) -> None:
    connection.execute(sa.delete(schema.models).where(_in(slot), _MODEL.stamp != slot.stamp))
    key = slot.task_columns() | {"cutoff": slot.day, "block": block}
    content = encode(model) | {"stamp": slot.stamp, "format": version, "fitted_at": schema.now(), "seconds": seconds}
    insert = upsert(connection, schema.models).values(key | content | {"on_record": False})
    renewed = {name: insert.excluded[name] for name in content}
    connection.execute(insert.on_conflict_do_update(index_elements=list(key), set_=renewed))
    if block == 0:
        _evict(connection, slot.signal_id)


def put_on_record(connection: sa.Connection, nowcast: Slot) -> None:
    """Mark the model that a nowcast was made from as more than a reader's."""
    query = sa.select(sa.func.max(_MODEL.cutoff)).where(nowcast.same_task(schema.models), _MODEL.cutoff <= nowcast.day)
    if (cutoff := connection.scalar(query)) is not None:
        unmarked = sa.update(schema.models).where(_in(nowcast._replace(day=cutoff)), ~_MODEL.on_record)
        connection.execute(unmarked.values(on_record=True))


def note_weights(connection: sa.Connection, slot: Slot, block: int, as_of: int, weights: Mapping[str, Any]) -> None:
    """Keep those of the newest vintage, so that a replay of an older one changes nothing."""
    own = _in(slot), _MODEL.stamp == slot.stamp, _MODEL.block == block
    before = connection.scalar(sa.select(_MODEL.served).where(*own))
    if not before or before["as_of"] <= as_of:
        connection.execute(sa.update(schema.models).where(*own).values(served={"as_of": as_of, "weights": weights}))


def load(connection: sa.Connection, slot: Slot, block: int) -> Model | None:
    query = sa.select(schema.models).where(_in(slot), _MODEL.stamp == slot.stamp, _MODEL.block == block)
    row = connection.execute(query).mappings().first()
    return None if row is None else decode(row)


def fitted_blocks(connection: sa.Connection, slot: Slot, since: datetime | None = None) -> set[int]:
    query = sa.select(_MODEL.block).where(_in(slot), _MODEL.stamp == slot.stamp)
    return set(connection.scalars(query if since is None else query.where(_MODEL.fitted_at >= since)))


def slots(connection: sa.Connection, signal_id: int | None, method: str | None) -> list[Slot]:
    """Newest cut-off first."""
    columns = _MODEL.signal_id, _MODEL.method, _MODEL.window_size, _MODEL.cutoff, _MODEL.stamp
    query = sa.select(*columns).distinct().order_by(_MODEL.cutoff.desc(), *columns[:3])
    query = query if signal_id is None else query.where(_MODEL.signal_id == signal_id)
    return [Slot(*row) for row in connection.execute(query if method is None else query.where(_MODEL.method == method))]


def describe(connection: sa.Connection, slot: Slot) -> Sequence[sa.Row[*tuple[Any, ...]]]:
    """Each block's row, with the size of its arrays in place of them."""
    columns = [column for column in _MODEL if column.name != "arrays"]
    query = sa.select(*columns, sa.func.length(_MODEL.arrays).label("bytes"))
    return connection.execute(query.where(_in(slot), _MODEL.stamp == slot.stamp).order_by(_MODEL.block)).all()


def newest_fits(connection: sa.Connection) -> list[tuple[int, str, int, datetime]]:
    """By signal id and method: the newest cut-off, and the time of the last fit."""
    by = _MODEL.signal_id, _MODEL.method
    query = sa.select(*by, sa.func.max(_MODEL.cutoff), sa.func.max(_MODEL.fitted_at)).group_by(*by)
    return [tuple(row) for row in connection.execute(query)]


def forget(connection: sa.Connection, before: datetime) -> None:
    """Drop old fits that are superseded or only a reader's. Any can be fitted again, to the same numbers."""
    later = schema.models.alias("later").c
    alike = (later[name] == _MODEL[name] for name in ("signal_id", "method", "window_size"))
    superseded = sa.exists().where(*alike, later.cutoff > _MODEL.cutoff, later.on_record)
    connection.execute(sa.delete(schema.models).where(_MODEL.fitted_at < before, _MODEL.on_record, superseded))
    for signal_id in eviction.lock_signals(connection, schema.models):
        _evict(connection, signal_id, before)


def _evict(connection: sa.Connection, signal_id: int, before: datetime | None = None) -> None:
    """Of a locked signal's evictable models, keep the newest within the quota, the standing and those of live jobs."""
    by, own = (_MODEL.method, _MODEL.window_size, _MODEL.cutoff), _MODEL.signal_id == signal_id
    size, fitted_at = sa.func.sum(sa.func.length(_MODEL.arrays)), sa.func.max(_MODEL.fitted_at)
    query = sa.select(*by, size.label("bytes"), fitted_at.label("fitted_at")).where(own, ~_MODEL.on_record)
    rows = connection.execute(query.group_by(*by).order_by(fitted_at.desc())).all()
    fitting = QUOTA.fitting([row.bytes for row in rows])
    evicted = {row[:3] for rank, row in enumerate(rows) if rank >= fitting or (before and row.fitted_at < before)}
    if not evicted:
        return
    settings = Settings(**connection.execute(sa.select(_SIGNAL.settings).where(_SIGNAL.id == signal_id)).scalar_one())
    standing = {(method, window, today()) for method in settings.methods for window in settings.windows}
    stored = connection.execute(sa.select(*by).distinct().where(own)).all()
    for method, window, day in standing | eviction.in_progress(connection, signal_id):
        cutoffs = [row.cutoff for row in stored if row[:2] == (method, window) and row.cutoff <= day]
        evicted.discard((method, window, max(cutoffs, default=None)))
    for method, window, cutoff in evicted:
        connection.execute(sa.delete(schema.models).where(_in(Slot(signal_id, method, window, cutoff, ""))))
