"""The log as users see it, taking a push back, and removing a vintage or a series."""

from datetime import date, datetime

import sqlalchemy as sa
from pydantic import BaseModel, Field

from app.services.background.jobs import JobView, describe
from app.services.ingestion import changes, remembered
from app.services.runtime import Runtime
from app.store import signals
from app.store.revisions import log
from app.store.signals import Signal
from lagcast.core.calendar import iso, optional_date, to_date
from lagcast.core.errors import Conflict, InvalidInput, NotFound
from lagcast.core.revisions.log import EVER, Entry
from lagcast.core.revisions.merge import Merged, find
from lagcast.formats.options import Form
from lagcast.formats.reading import plausibility


class Counts(BaseModel):
    """`rows` is `added + changed + unchanged + withdrawn - omitted`."""

    rows: int = Field(description="Values that the file states, each for one series, reference date and report date.")
    cases: float | None = Field(None, description="In a line list, the cases that those rows count.")
    added: int = Field(description="Rows that give a cell its first value.")
    changed: int = Field(description="Rows that give a cell another value.")
    unchanged: int = Field(description="Rows that say nothing new.")
    withdrawn: int = Field(description="Cells that lose their value, by a blank row or by a snapshot's silence.")
    omitted: int = Field(0, description="Those of the withdrawn that the file has no row for.")
    zeroed: int = Field(0, description="Counts that fall to 0, because a whole line list no longer has their cases.")
    implied_zeros: int = Field(0, description="Dates that increments or a line list skip, and that become 0.")
    replaced: int = Field(description="Stored rows that were overruled, and are kept for audit.")
    dropped: int = Field(0, description="Those of the replaced that a corrected file no longer has.")


class SeriesName(BaseModel):
    location: str
    stratum: str


class Difference(BaseModel):
    """What a removal or an undo did to the rows of `/history`."""

    revisions_removed: int
    revisions_restored: int = Field(description="Rows that are there again, or for the first time.")
    revisions_changed: int
    series_removed: list[SeriesName]
    series_restored: list[SeriesName]
    vintages_removed: list[date]
    vintages_restored: list[date]


class Removal(BaseModel):
    report_date: date | None
    location: str | None
    stratum: str | None
    removed: Difference


class PushView(BaseModel):
    id: int
    signal: str
    kind: log.Kind = Field(description="`upgrade` holds all that was stored before pushes were logged.")
    received_at: datetime
    undone_at: datetime | None = Field(description="When it was taken back. Null while it stands.")
    filename: str | None = None
    digest: str | None = Field(None, description="The SHA-256 of the file, after any gzip is undone.")
    form: Form | None = None
    snapshot: bool = False
    replace: bool = False
    first_report_date: date | None = None
    last_report_date: date | None = None
    counts: Counts | None = Field(None, description="As in the push's receipt.")
    removal: Removal | None = None
    warnings: list[str] = []

    @classmethod
    def of(cls, record: log.PushRow) -> "PushView":
        return cls.model_validate(record.details | record._asdict())


class Outcome(Difference):
    signal: str
    push: int | None = Field(description="The entry that was taken back, or the new one that logs the removal.")
    dry_run: bool
    warnings: list[str]
    job: JobView | None = Field(description="Makes the nowcast that `/nowcast` serves by default.")
    jobs: list[JobView] = Field(description="Every job that was started.")


def page(runtime: Runtime, name: str | None, limit: int, offset: int) -> list[PushView]:
    with runtime.database.read() as connection:
        signal_id = None if name is None else signals.get(connection, name).id
        return list(map(PushView.of, log.records(connection, signal_id, limit, offset)))


def get(runtime: Runtime, push_id: int) -> PushView:
    with runtime.database.read() as connection:
        return PushView.of(log.record(connection, push_id))


def undo(runtime: Runtime, push_id: int, dry_run: bool = False) -> Outcome:
    """Leave the history as it would be had the entry never been made. A second undo does nothing."""
    with runtime.database.write() as connection:
        signal = signals.get(connection, log.record(connection, push_id).signal, lock=True)
        record = log.record(connection, push_id)  # Another undo may have held the lock.
        if record.kind == "upgrade":
            cause = f"Entry {push_id} holds all that {signal.name} had before pushes were logged."
            raise Conflict(cause, "Remove a vintage or a series of it with DELETE /history, which can be taken back.")
        applied, warnings = changes.Applied([], [], [], [], []), [f"Push {push_id} was already taken back."]
        difference = _difference(None, applied)
        if record.undone_at is None:
            entry, pages = log.entry(connection, signal, push_id), log.Pages(connection, signal)
            merged = changes.work_out(connection, signal, entry, joins=False, pages=pages)
            log.take_back(connection, push_id)
            applied = changes.apply(connection, signal, merged, pages, always=True)
            difference = _difference(merged, applied)
            warnings = _repeats(connection, signal, entry) + remembered.take_back(connection, signal, record)
            warnings += _below_zero(connection, signal, merged)
        outcome = _outcome(connection, signal, push_id, difference, applied, warnings, dry_run)
    runtime.announce([] if dry_run else applied.jobs)
    return outcome


def _repeats(connection: sa.Connection, signal: Signal, entry: Entry) -> list[str]:
    """Whoever takes a wrong file back must learn that it was sent twice."""
    others = log.standing(connection, signal, entry.first_report, entry.series)
    days = entry.first_report, entry.last_report
    alike = [other for other in others if (other.first_report, other.last_report) == days]
    same = [str(other.id) for other in alike if entry.pages and other.pages == entry.pages]
    return [f"The same rows were also sent in push {', '.join(same)}, and so still stand."] if same else []


def _below_zero(connection: sa.Connection, signal: Signal, merged: Merged) -> list[str]:
    """Later increments may take away cases that are no longer there."""
    keys = {series.id: series.key for series in signals.series(connection, signal, removed_too=True)}
    return plausibility.below_zero(merged.insert, keys, signal.settings)


def remove(
    runtime: Runtime, name: str, day: int | None, location: str | None, stratum: str | None, dry_run: bool = False
) -> Outcome:
    """Remove what has been pushed so far for a report date, for some series, or for those series on that date."""
    is_of_series = (location, stratum) != (None, None)
    if day is None and not is_of_series:
        remedy = f"Set the option `report_date` or `location`. To remove everything, use DELETE /signals/{name}."
        raise InvalidInput("Nothing was named to remove.", remedy)
    with runtime.database.write() as connection:
        signal = signals.get(connection, name, lock=True)
        series = signals.matching(connection, signal, location, stratum) if is_of_series else []
        if day is not None and day not in signals.report_dates(connection, signal):
            raise NotFound(f"{name} has no vintage of {iso(day)}.", f"GET /signals/{name} lists them.")
        first, last = EVER if day is None else (day, day)
        entry = Entry(0, first, last, frozenset(record.id for record in series), {}, is_removal=True)
        entry, pages = log.add(connection, signal, entry), log.Pages(connection, signal)
        merged = changes.work_out(connection, signal, entry, joins=True, pages=pages)
        applied = changes.apply(connection, signal, merged, pages, always=True)
        difference = _difference(merged, applied)
        removal = Removal(report_date=optional_date(day), location=location, stratum=stratum, removed=difference)
        log.describe(connection, entry.id, {"removal": removal.model_dump(mode="json")})
        warnings = _below_zero(connection, signal, merged)
        outcome = _outcome(connection, signal, None if dry_run else entry.id, difference, applied, warnings, dry_run)
    runtime.announce([] if dry_run else applied.jobs)
    return outcome


def _difference(merged: Merged | None, applied: changes.Applied) -> Difference:
    changed = int(find(merged.insert, merged.delete)[1].sum()) if merged else 0
    return Difference(
        revisions_removed=len(merged.delete) - changed if merged else 0,
        revisions_restored=len(merged.insert) - changed if merged else 0,
        revisions_changed=changed,
        series_removed=[SeriesName(**series.key._asdict()) for series in applied.series_removed],
        series_restored=[SeriesName(**series.key._asdict()) for series in applied.series_added],
        vintages_removed=list(map(to_date, applied.vintages_removed)),
        vintages_restored=list(map(to_date, applied.vintages_added)),
    )


def _outcome(
    connection: sa.Connection,
    signal: Signal,
    push_id: int | None,
    difference: Difference,
    applied: changes.Applied,
    warnings: list[str],
    dry_run: bool,
) -> Outcome:
    """A dry run does all the work, so that it says exactly what would happen, and ends here in a rollback."""
    jobs = [] if dry_run else [describe(connection, job) for job in applied.jobs]
    if dry_run:
        connection.rollback()
    started = {"job": jobs[0] if jobs else None, "jobs": jobs}
    return Outcome(**dict(difference) | started, signal=signal.name, push=push_id, dry_run=dry_run, warnings=warnings)
