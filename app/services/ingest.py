"""Storing a push, whole or not at all."""

from datetime import date

import numpy as np
import sqlalchemy as sa
from pydantic import BaseModel, Field

from app.core.arrays import Floats, Ints
from app.core.calendar import WEEKDAYS, iso, to_date, weekday
from app.core.errors import Conflict, InvalidInput
from app.core.merge import Merged, Push, merge
from app.services import plans
from app.services.jobs import JobView, describe
from app.services.runtime import Runtime
from app.store import history, signals
from app.store.jobs import Job
from app.store.signals import Signal

CATCH_UP = 14
"""The most vintages of one push that get a nowcast unasked."""


class Receipt(BaseModel):
    signal: str
    dry_run: bool
    rows: int
    added: int = Field(description="Rows that give a cell its first value.")
    changed: int = Field(description="Rows that give a cell another value.")
    unchanged: int = Field(description="Rows that say nothing new.")
    withdrawn: int = Field(description="Cells that lose their value.")
    replaced: int = Field(description="Stored rows that were overruled, and are kept for audit.")
    series: int
    vintages: int
    first_report_date: date
    last_report_date: date
    warnings: list[str]
    job: JobView | None = Field(description="Makes the nowcast that `/nowcast` serves by default.")
    jobs: list[JobView] = Field(description="Every job that was started.")


def store(runtime: Runtime, signal: Signal, push: Push, *, overrule: bool = False, dry_run: bool = False) -> Receipt:
    """`signal` is as it was when the push was read. `overrule` lets the push win a contradiction."""
    with runtime.database.write() as connection:
        signal = _lock(connection, signal, push)
        newest = signals.vintages(connection, signal).last
        ids = history.register_series(connection, signal, push)
        stored = history.touched_by(connection, signal, push, ids)
        merged = merge(stored, push.rows.renumbered(ids), push.additive, push.snapshots)
        if len(merged.contradicted) and not overrule:
            raise _contradiction(push, ids, merged)
        started: list[Job] = []
        if dry_run:
            connection.rollback()
        else:
            changed = history.apply(connection, signal, push, stored, merged)
            started = _order_nowcasts(connection, signal, changed, newest)
        views = [describe(connection, job) for job in started]
    runtime.announce(started)
    vintages = push.vintages
    return Receipt(
        signal=signal.name,
        dry_run=dry_run,
        rows=len(push.rows),
        added=merged.added,
        changed=merged.changed,
        unchanged=merged.unchanged,
        withdrawn=merged.withdrawn,
        replaced=len(merged.contradicted),
        series=len(push.series),
        vintages=len(vintages),
        first_report_date=to_date(vintages[0]),
        last_report_date=to_date(vintages[-1]),
        warnings=_warnings(signal, push),
        job=views[0] if views else None,
        jobs=views,
    )


def _lock(connection: sa.Connection, read_as: Signal, push: Push) -> Signal:
    signal = signals.get(connection, read_as.name, lock=True)
    settings = signal.settings
    if (settings.kind, settings.cadence) != (read_as.settings.kind, read_as.settings.cadence):
        raise Conflict(f"The settings of {signal.name} changed during the push.", "Send it again.")
    if settings.cadence == "week" and (series := signals.series(connection, signal)):
        stored, pushed = weekday(np.array([series[0].first_reference, push.rows.reference[0]]))
        if stored != pushed:
            cause = f"{signal.name} names its weeks by their {WEEKDAYS[stored]}, and this file by {WEEKDAYS[pushed]}."
            raise InvalidInput(cause, "Move the file's reference dates to the same weekday.")
    return signal


def _order_nowcasts(connection: sa.Connection, signal: Signal, changed: list[int], newest: int | None) -> list[Job]:
    """For the newest vintage, then for the others that are new. A first load starts from its newest."""
    new = [] if newest is None else [day for day in changed if day > newest]
    latest = max(changed + ([] if newest is None else [newest]))
    days = sorted({latest, *new}, reverse=True)[:CATCH_UP]
    return [job for day in days for job in plans.order_missing(connection, signal, day)]


def _contradiction(push: Push, ids: Ints, merged: Merged) -> Conflict:
    def spelled(values: Floats) -> str:
        return "withdrawn" if np.isnan(values[0]) else "/".join(f"{value:.15g}" for value in values)

    keys, rows = dict(zip(ids.tolist(), push.series, strict=True)), merged.contradicted[:10]
    cells = [
        {
            **keys[series]._asdict(),
            "reference_date": iso(reference),
            "report_date": iso(report),
            "stored": spelled(stored),
            "pushed": spelled(pushed),
        }
        for series, reference, report, stored, pushed in zip(
            rows.series, rows.reference, rows.report, rows.values, merged.contradicting, strict=False
        )
    ]
    first = cells[0]
    cause = (
        f"{len(merged.contradicted)} of the rows contradict what is stored. For {keys[rows.series[0]]} on "
        f"{first['reference_date']}, the vintage of {first['report_date']} has {first['stored']}, "
        f"not {first['pushed']}."
    )
    return Conflict(
        cause, "Give a revision its own report date, or send replace=true to correct this one.", cells=cells
    )


def _warnings(signal: Signal, push: Push) -> list[str]:
    negative = int((push.rows.values < 0).any(axis=1).sum())
    if negative and signal.settings.kind != "value" and not push.additive:
        return [f"{negative} of the rows have a count below zero. They are stored as sent, and methods read them as 0."]
    return []
