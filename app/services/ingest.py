"""Storing a push, whole or not at all."""

from datetime import date
from typing import Any

import numpy as np
import sqlalchemy as sa
from pydantic import BaseModel, Field

from app.core.arrays import Floats, Ints
from app.core.calendar import WEEKDAYS, iso, to_date, weekday
from app.core.errors import Conflict, InvalidInput
from app.core.merge import Merged, Push, merge
from app.formats.checks import lookalikes
from app.formats.options import ReadOptions
from app.formats.reader import HistoryFile, ReadAs
from app.formats.tables import history_table
from app.methods import registry
from app.services import plans
from app.services.jobs import JobView, describe, is_served
from app.services.runtime import Runtime
from app.store import history, signals
from app.store.jobs import Job
from app.store.signals import Series, Signal

CATCH_UP = 14
"""The most vintages of one push that get a nowcast unasked."""
PREVIEW = 5  # rows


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
    first_reference_date: date
    last_reference_date: date
    read_as: ReadAs | None = None
    preview: list[dict[str, Any]] = Field(description="A few of the rows, as they were understood.")
    warnings: list[str]
    job: JobView | None = Field(description="Makes the nowcast that `/nowcast` serves by default.")
    jobs: list[JobView] = Field(description="Every job that was started.")


def receive(
    runtime: Runtime, name: str, content: bytes, options: ReadOptions, overrule: bool, dry_run: bool
) -> Receipt:
    with runtime.database.read() as connection:
        signal = signals.get(connection, name)
    reading = HistoryFile(content, options, runtime.config.limits).read(signal.settings, name)
    receipt = store(runtime, signal, reading.push, overrule=overrule, dry_run=dry_run)
    return receipt.model_copy(update={"read_as": reading.read_as, "warnings": reading.warnings + receipt.warnings})


def store(runtime: Runtime, read_as: Signal, push: Push, *, overrule: bool = False, dry_run: bool = False) -> Receipt:
    """`read_as` is the signal as it was when the push was read. `overrule` lets the push win a contradiction."""
    with runtime.database.write() as connection:
        signal = signals.get(connection, read_as.name, lock=True)
        known = signals.series(connection, signal)
        _check_fit(signal, read_as, known, push)
        runtime.config.limits.check_series(len({*push.series, *(one.key for one in known)}))
        warnings = _warnings(connection, signal, known, push)
        newest = signals.newest_vintage(connection, signal)
        ids = history.register_series(connection, signal, known, push)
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
        first_reference_date=to_date(push.rows.reference.min()),
        last_reference_date=to_date(push.rows.reference.max()),
        preview=history_table(push.series, push.rows[:: -(-len(push.rows) // PREVIEW)], signal.settings).to_pylist(),
        warnings=warnings,
        job=views[0] if views else None,
        jobs=views,
    )


def _check_fit(signal: Signal, read_as: Signal, series: list[Series], push: Push) -> None:
    settings = signal.settings
    if (settings.kind, settings.cadence) != (read_as.settings.kind, read_as.settings.cadence):
        raise Conflict(f"The settings of {signal.name} changed during the push.", "Send it again.")
    if settings.cadence == "week" and series:
        stored, pushed = weekday(np.array([series[0].first_reference, push.rows.reference[0]]))
        if stored != pushed:
            cause = f"{signal.name} names its weeks by their {WEEKDAYS[stored]}, and this file by {WEEKDAYS[pushed]}."
            raise InvalidInput(cause, "Move the file's reference dates to the same weekday.")


def _order_nowcasts(connection: sa.Connection, signal: Signal, changed: list[int], newest: int | None) -> list[Job]:
    """For the newest vintage, then for the others that are new. A first load starts from its newest."""
    latest = signals.newest_vintage(connection, signal)
    assert latest is not None
    new = {day for day in changed if newest is not None and newest < day <= latest}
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


def _warnings(connection: sa.Connection, signal: Signal, known: list[Series], push: Push) -> list[str]:
    stored = {one.key for one in known}
    found = lookalikes(set(push.series) - stored, stored - set(push.series))
    for method in signal.settings.methods:
        if not is_served(connection, queue := registry.METHODS[method].queue):
            found.append(f"The method {method} will not be kept up to date while the {queue} queue has no worker.")
    return found
