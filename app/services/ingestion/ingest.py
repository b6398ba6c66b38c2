"""Storing a push, whole or not at all."""

import math
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
import sqlalchemy as sa
from pydantic import Field

from app.services.background.jobs import JobView, describe, is_served
from app.services.ingestion import changes, remembered, screening
from app.services.ingestion.pushes import Counts
from app.services.runtime import Runtime
from app.store import signals
from app.store.revisions import history, log
from app.store.signals import Series, Signal
from lagcast.core.arrays import Floats, Ints
from lagcast.core.calendar import WEEKDAYS, iso, to_date, weekday
from lagcast.core.errors import Conflict, InvalidInput
from lagcast.core.limits import Limits
from lagcast.core.revisions.history import Rows
from lagcast.core.revisions.log import Entry
from lagcast.core.revisions.push import Push
from lagcast.core.revisions.tally import Tally
from lagcast.core.signal import SeriesKey
from lagcast.formats.cells.grid import as_it_looks
from lagcast.formats.options import ReadOptions
from lagcast.formats.reading.reader import HistoryFile, ReadAs, Reading
from lagcast.formats.writing.tables import history_table
from lagcast.pipeline import registry

PREVIEW = 5  # rows


class Receipt(Counts):
    signal: str
    push: int | None = Field(description="Its id in the log, by which it can be taken back. Null in a dry run.")
    dry_run: bool
    series: int
    vintages: int
    first_report_date: date
    last_report_date: date
    first_reference_date: date | None = Field(description="Null for a day with no new cases.")
    last_reference_date: date | None
    read_as: ReadAs | None = None
    preview: list[dict[str, Any]] = Field(description="A few of the rows, as they were understood.")
    warnings: list[str]
    job: JobView | None = Field(description="Makes the nowcast that `/nowcast` serves by default.")
    jobs: list[JobView] = Field(description="Every job that was started.")


def receive(
    runtime: Runtime,
    name: str,
    content: bytes,
    options: ReadOptions,
    overrule: bool,
    dry_run: bool,
    strict: bool = False,
    remember: bool = False,
    limits: Limits | None = None,
    defer: bool = False,
) -> Receipt:
    with runtime.database.read() as connection:
        signal = signals.get(connection, name)
    used = options.over(signal.settings.reading)
    file = HistoryFile(content, used, limits or runtime.config.limits).read(signal.settings, name)
    switches = {"overrule": overrule, "dry_run": dry_run, "strict": strict, "defer": defer}
    reading = used.as_text() if remember else None
    return store(runtime, signal, file.push, **switches, file=file, reading=reading, given=options)


def store(
    runtime: Runtime,
    read_as: Signal,
    push: Push,
    *,
    overrule: bool = False,
    dry_run: bool = False,
    strict: bool = False,
    defer: bool = False,
    file: Reading | None = None,
    reading: str | None = None,
    given: ReadOptions | None = None,
) -> Receipt:
    """`read_as` is the signal as it was when the push was read from `file`, with the options `given`.

    `overrule` lets the push win a contradiction, and `strict` refuses one that draws a warning. `reading` becomes the
    signal's setting of that name. With `defer`, the nowcasts are left to the next push, or else to the sweep.
    """
    with runtime.database.write() as connection:
        signal = signals.get(connection, read_as.name, lock=True)
        known = signals.series(connection, signal)
        _check_settings(signal, read_as, given)
        _check_weekday(signal, known, push)
        push = _spelled_as_stored(push, known)
        runtime.config.limits.check_series(len({*push.series, *(series.key for series in known)}))
        ids, pages = history.series_ids(connection, signal, push.series), log.Pages(connection, signal)
        keys = {series.id: series.key for series in known} | dict(zip(ids.tolist(), push.series, strict=True))
        entry = _logged(connection, signal, push, ids, pages, overrule)

        merged = changes.work_out(connection, signal, entry, joins=True, pages=pages)
        rows = sum(len(pages.read(page.id, day).stated) for day, [page] in entry.pages.items())
        tally = Tally.of(merged, rows, overrule)
        if len(tally.contradicted) and not overrule:
            raise _contradiction(push, keys, tally)
        arrival = screening.Arrival(signal, known, keys, push, file, entry, merged, tally)
        warnings, frozen_from = screening.screened(connection, arrival, pages)
        if strict and warnings:
            cause = f"The push is strict, and draws a warning. {' '.join(warnings)}"
            remedy = "Mend the file, or leave out the option `strict` to store it as it is."
            raise Conflict(cause, remedy, warnings=warnings)
        warnings += _unserved(connection, signal)

        counts, started = _counts(push, tally), []
        if dry_run:
            connection.rollback()
        else:
            if reading is not None:
                remembered.keep(connection, signal, reading)
            replaced = Rows.join([tally.contradicted, tally.dropped])
            history.keep_replaced(connection, replaced, entry.id)
            options = remembered.options_of(given or ReadOptions().over(reading), signal, reading is not None)
            log.describe(connection, entry.id, _details(push, file, overrule, counts, warnings) | options, frozen_from)
            started = changes.apply(connection, signal, merged, pages, always=len(replaced) > 0, defer=defer).jobs
        views = [describe(connection, job) for job in started]
    runtime.announce(started)
    vintages, stride = push.vintages, max(math.ceil(len(push.rows) / PREVIEW), 1)
    return Receipt(
        **dict(counts),
        signal=signal.name,
        push=None if dry_run else entry.id,
        dry_run=dry_run,
        series=len(push.series),
        vintages=len(vintages),
        first_report_date=to_date(vintages[0]),
        last_report_date=to_date(vintages[-1]),
        first_reference_date=to_date(int(push.rows.reference.min())) if push.series else None,
        last_reference_date=to_date(int(push.rows.reference.max())) if push.series else None,
        read_as=file.read_as if file else None,
        preview=history_table(push.series, push.rows[::stride], signal.settings).to_pylist(),
        warnings=warnings,
        job=views[0] if views else None,
        jobs=views,
    )


def _logged(
    connection: sa.Connection, signal: Signal, push: Push, ids: Ints, pages: log.Pages, overrule: bool
) -> Entry:
    saved = pages.save(push.pages(ids))
    entry = Entry(0, min(saved), max(saved), frozenset(ids.tolist()), saved, False, push.is_line_list, overrule)
    named = push.export._asdict() if push.export else {}
    return log.add(connection, signal, entry, {role: named[role] for role in SeriesKey._fields if named.get(role)})


def _counts(push: Push, tally: Tally) -> Counts:
    shared = {name: value for name, value in vars(tally).items() if name in Counts.model_fields}
    plain = {name: count for name, count in shared.items() if isinstance(count, int)}
    return Counts(
        **plain,
        cases=push.rows.values.sum() if push.is_line_list else None,
        replaced=len(tally.contradicted) + len(tally.dropped),
        dropped=len(tally.dropped),
    )


def _details(push: Push, file: Reading | None, overrule: bool, counts: Counts, warnings: list[str]) -> dict[str, Any]:
    """What the log shows of a push. It has none of the file's rows."""
    return {
        "filename": file and file.filename,
        "digest": file and file.digest,
        "form": "line_list" if push.is_line_list else "increments" if push.additive else "totals",
        "snapshot": bool(push.snapshots or push.export),
        "replace": overrule,
        "first_report_date": iso(push.vintages[0]),
        "last_report_date": iso(push.vintages[-1]),
        "counts": counts.model_dump(),
        "warnings": warnings,
    }


def _check_settings(signal: Signal, read_as: Signal, given: ReadOptions | None) -> None:
    """The file was read before the signal was locked."""
    now, then = (
        (settings.kind, settings.cadence, given and given.over(settings.reading))
        for settings in (signal.settings, read_as.settings)
    )
    if now != then:
        raise Conflict(f"The settings of {signal.name} changed during the push.", "Send it again.")


def _spelled_as_stored(push: Push, known: list[Series]) -> Push:
    """Releases up to 0.2 kept no-break spaces in names. Such a series goes on, unless it has a plain twin."""
    plain = {series.key: SeriesKey(*map(as_it_looks, series.key)) for series in known}
    if not (stored := {looks: key for key, looks in plain.items() if looks not in plain}):
        return push
    series = tuple(stored.get(key, key) for key in push.series)
    named = {role: getattr(series[0], role) for role in SeriesKey._fields if getattr(push.export, role, None)}
    return replace(push, series=series, export=push.export and push.export._replace(**named))


def _check_weekday(signal: Signal, series: list[Series], push: Push) -> None:
    if signal.settings.cadence == "week" and series and push.series:
        stored, pushed = weekday(np.array([series[0].first_reference, push.rows.reference[0]]))
        if stored != pushed:
            cause = f"{signal.name} names its weeks by their {WEEKDAYS[stored]}, and this file by {WEEKDAYS[pushed]}."
            if push.is_line_list:
                raise InvalidInput(cause, "For cases by day, set the option `week_system`.")
            remedy = (
                "Move the file's reference dates to the same weekday. If they are days, give the option `sum_over`."
            )
            raise InvalidInput(cause, remedy)


def _contradiction(push: Push, keys: dict[int, SeriesKey], tally: Tally) -> Conflict:
    def spelled(values: Floats) -> str:
        return "withdrawn" if np.isnan(values[0]) else "/".join(f"{value:.15g}" for value in values)

    rows = tally.contradicted[:10]
    cells = [
        {
            **keys[series]._asdict(),
            "reference_date": iso(reference),
            "report_date": iso(report),
            "stored": spelled(stored),
            "pushed": spelled(pushed),
        }
        for series, reference, report, stored, pushed in zip(
            rows.series, rows.reference, rows.report, rows.values, tally.contradicting, strict=False
        )
    ]
    first = cells[0]
    cause = (
        f"{len(tally.contradicted)} of the rows contradict what is stored. For {keys[rows.series[0]]} on "
        f"{first['reference_date']}, the vintage of {first['report_date']} has {first['stored']}, "
        f"not {first['pushed']}."
    )
    remedy = "Give a revision its own report date, or send replace=true to correct this one."
    if push.additive:
        remedy += " If two sources report on one series, send them in one file, or give each its own stratum."
    return Conflict(cause, remedy, cells=cells)


def _unserved(connection: sa.Connection, signal: Signal) -> list[str]:
    """These are no fault of the file, so `strict` lets them pass."""
    queues = {method: registry.METHODS[method].queue for method in signal.settings.methods}
    return [
        f"The method {method} will not be kept up to date while the {queue} queue has no worker."
        for method, queue in queues.items()
        if not is_served(connection, queue)
    ]
