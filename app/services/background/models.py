"""What is fitted, and refits on demand."""

from collections.abc import Sequence
from datetime import date, datetime
from typing import Any

import numpy as np
import sqlalchemy as sa
from pydantic import BaseModel, Field

from app.services.background import jobs
from app.services.background.jobs import JobView
from app.services.background.plans import Plan, standing_plans
from app.services.runtime import Runtime
from app.store import signals
from app.store.outputs import models
from app.store.outputs.models import Slot
from app.store.signals import Signal
from lagcast.core.calendar import optional_date, to_date
from lagcast.pipeline import registry
from lagcast.pipeline.task import Task


class FailedSeries(BaseModel):
    location: str
    stratum: str
    reason: str


class BlockView(BaseModel):
    series: int
    seconds: float
    bytes: int
    summary: dict[str, Any] = Field(description="What the method learned. Its page in the manual names the keys.")


class MemberView(BaseModel):
    """A member's weights, as means over the series."""

    young: float = Field(description="For the reports of the newest three days, or two weeks.")
    old: float = Field(description="For the older ones.")


class ModelView(BaseModel):
    signal: str
    method: str
    window: int
    trained_through: date
    standing: bool = Field(description="Whether the newest vintage is nowcast from this model.")
    fitted_at: datetime
    format: int
    blocks: list[BlockView] = Field(description="Series are fitted in blocks, one job each.")
    failed: list[FailedSeries]
    members: dict[str, MemberView] = Field(
        {},
        description="Of `auto`, as last served from this model. They add up to 1 without `curve`, which is the power "
        "of the curve's prior.",
    )
    members_as_of: date | None = Field(None, description="The vintage that those weights were served for.")


def page(runtime: Runtime, name: str | None, method: str | None, limit: int, offset: int) -> list[ModelView]:
    with runtime.database.read() as connection:
        by_id = {signal.id: signal for signal in signals.every(connection)}
        signal_id = None if name is None else signals.get(connection, name).id
        slots = models.slots(connection, signal_id, method)[offset : offset + limit]
        return [_view(connection, by_id[slot.signal_id], slot) for slot in slots]


def _view(connection: sa.Connection, signal: Signal, slot: Slot) -> ModelView:
    rows = models.describe(connection, slot)
    failed = [failure for row in rows for failure in row.failures]
    standing = (
        slot.method in registry.supporting(signal.settings)
        and signals.newest_vintage(connection, signal) is not None  # All of its pushes may have been taken back.
        and Plan.of(connection, signal, slot.method, slot.window).model_slot(connection) == slot
    )
    as_of, members = _last_served(rows)
    return ModelView(
        signal=signal.name,
        method=slot.method,
        window=slot.window,
        trained_through=to_date(slot.day),
        standing=standing,
        fitted_at=max(row.fitted_at for row in rows),
        format=rows[0].format,
        blocks=[
            BlockView(series=len(row.series), seconds=round(row.seconds, 3), bytes=row.bytes, summary=row.summary)
            for row in rows
        ],
        failed=[
            FailedSeries(location=location, stratum=stratum, reason=reason) for location, stratum, reason in failed
        ],
        members=members,
        members_as_of=optional_date(as_of),
    )


def _last_served(rows: Sequence[Any]) -> tuple[int | None, dict[str, MemberView]]:
    """Over the blocks of the newest vintage, by their sizes. A member that a block lacks has no weight in it."""
    as_of = max((row.served["as_of"] for row in rows if row.served), default=None)
    blocks = [row for row in rows if row.served and row.served["as_of"] == as_of]
    sizes, members = [max(len(row.series), 1) for row in blocks], {}
    for name in {name: None for row in blocks for name in row.served["weights"]}:
        young, old = np.average([row.served["weights"].get(name, (0, 0)) for row in blocks], axis=0, weights=sizes)
        members[name] = MemberView(young=round(young, 3), old=round(old, 3))
    return as_of, members


def train(runtime: Runtime, name: str, method: str | None, window: int | None) -> list[JobView]:
    """Refit at the standing cut-off: one method, or all that the signal keeps trained."""
    with runtime.database.read() as connection:
        signal = signals.get(connection, name)
        as_of = Plan.of(connection, signal, method, window).as_of
        standing = standing_plans(connection, signal, as_of) or [Plan.of(connection, signal)]
        wanted = {(method or plan.task.method, window or plan.task.window): None for plan in standing}
        plans = [Plan(signal, Task(signal.settings, *choice), as_of) for choice in wanted]
        orders = [plan.order("train", plan.nowcast_slot(connection)) for plan in plans]
    return jobs.start(runtime, orders)
