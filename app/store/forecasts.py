"""Hub forecasts, and the corrections that were worked out for them."""

import zlib
from collections.abc import Mapping
from datetime import datetime
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import safetensors.numpy
import sqlalchemy as sa

from app.store import schema
from app.store.connection.database import insert_or_update
from app.store.signals import Signal
from lagcast.core.arrays import Floats
from lagcast.core.errors import Busy, NotFound
from lagcast.formats.hubs.forecasts import ModelOutput
from lagcast.formats.writing.tables import parquet_chunks

_FORECAST, _REFINEMENT = schema.forecasts.c, schema.refinements.c


class Listed(NamedTuple):
    id: int
    model: str
    round: int


class Correction(NamedTuple):
    stamp: str
    gamma: Floats
    factor: float | None
    applied: Floats | None = None
    reason: str | None = None


def listed(connection: sa.Connection, signal: Signal) -> list[Listed]:
    """By round, then forecaster."""
    query = sa.select(_FORECAST.id, _FORECAST.model, _FORECAST.round)
    rows = connection.execute(query.where(_FORECAST.signal_id == signal.id, _FORECAST.replaced_at.is_(None)))
    return sorted((Listed(*row) for row in rows), key=lambda forecast: (forecast.round, forecast.model))


def last_received(connection: sa.Connection, signal: Signal) -> datetime | None:
    """After a backup is restored, other forecasts get the same ids, but not the same time."""
    return connection.scalar(sa.select(sa.func.max(_FORECAST.received_at)).where(_FORECAST.signal_id == signal.id))


def add(connection: sa.Connection, signal: Signal, entry: ModelOutput, instead_of: Listed | None) -> None:
    if instead_of:
        overruled = sa.update(schema.forecasts).where(_FORECAST.id == instead_of.id)
        connection.execute(overruled.values(replaced_at=schema.now()))
    sent, cells = (b"".join(parquet_chunks([table])) for table in (entry.sent, entry.cells))
    row = vars(entry) | {"sent": sent, "cells": cells, "signal_id": signal.id, "received_at": schema.now()}
    connection.execute(sa.insert(schema.forecasts).values(row))


def load(connection: sa.Connection, one: Listed) -> ModelOutput:
    from pyarrow.parquet import ParquetFile

    row = connection.execute(sa.select(schema.forecasts).where(_FORECAST.id == one.id)).first()
    if row is None:
        raise NotFound("The signal was deleted this instant.", "See GET /signals.")
    sent, cells = (ParquetFile(pa.BufferReader(content)).read(use_threads=False) for content in (row.sent, row.cells))
    return ModelOutput(one.model, one.round, sent, cells, row.value_column)


def corrections(connection: sa.Connection, signal: Signal, due_days: int) -> dict[int, Correction]:
    """By forecast id, whatever they were made from."""
    query = sa.select(_REFINEMENT.forecast_id, *(_REFINEMENT[name] for name in Correction._fields)).join(
        schema.forecasts
    )
    rows = connection.execute(query.where(_FORECAST.signal_id == signal.id, _REFINEMENT.due_days == due_days))
    return {
        row.forecast_id: Correction(row.stamp, _array(row.gamma), row.factor, _array(row.applied or b""), row.reason)
        for row in rows
    }


def _array(content: bytes) -> Floats:
    return np.frombuffer(content, "<f8")


def arrays(connection: sa.Connection, forecast_id: int, due_days: int, stamp: str) -> dict[str, Floats]:
    """All that was worked out for a forecast. They are large, so they are read for one at a time."""
    query = sa.select(_REFINEMENT.arrays).where(
        _REFINEMENT.forecast_id == forecast_id, _REFINEMENT.due_days == due_days
    )
    if (content := connection.scalar(query.where(_REFINEMENT.stamp == stamp))) is None:
        raise Busy("The signal changed this instant, and its forecasts are being refined anew.", "Ask again.")
    return safetensors.numpy.load(zlib.decompress(content))


def save_correction(
    connection: sa.Connection,
    forecast_id: int,
    due_days: int,
    correction: Correction,
    arrays: Mapping[str, Floats] | None = None,
) -> None:
    packed = safetensors.numpy.save({name: np.array(array, order="C") for name, array in (arrays or {}).items()})
    content = {"arrays": zlib.compress(packed)} | {
        name: value.astype("<f8").tobytes() if isinstance(value, np.ndarray) else value
        for name, value in correction._asdict().items()
    }
    insert_or_update(connection, schema.refinements, [{"forecast_id": forecast_id, "due_days": due_days, **content}])
