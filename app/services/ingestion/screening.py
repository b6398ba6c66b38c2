"""All that is checked of a push once its effect on the history is known, and before that is written."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import sqlalchemy as sa

from app.services.ingestion import frozen, misfits, plausibility_checks
from app.store import signals
from app.store.revisions import log
from app.store.signals import Series, Signal
from lagcast.core.revisions.history import Rows
from lagcast.core.revisions.log import Entry, Statements
from lagcast.core.revisions.merge import Merged
from lagcast.core.revisions.push import Push
from lagcast.core.revisions.tally import Tally
from lagcast.core.signal import SeriesKey
from lagcast.formats.reading import plausibility
from lagcast.formats.reading.checks import lookalikes, tell_of_cadence
from lagcast.formats.reading.reader import Reading

RECENT_VINTAGES = 60  # from which a feed's schedule is taken


@dataclass(frozen=True)
class Arrival:
    signal: Signal
    known: list[Series]  # before the push
    keys: Mapping[int, SeriesKey]  # by id, with the push's new series
    push: Push
    file: Reading | None
    entry: Entry
    merged: Merged
    tally: Tally


class Findings(NamedTuple):
    warnings: list[str]
    frozen_from: int | None  # the report date from which the push only repeats the last one


def screened(connection: sa.Connection, arrival: Arrival, pages: log.Pages) -> Findings:
    push, file, merged, settings = arrival.push, arrival.file, arrival.merged, arrival.signal.settings
    if file and file.may_be_whole:
        plausibility_checks.check_holds_new_cases(push, merged)
    stored, vintages = {series.key for series in arrival.known}, signals.report_dates(connection, arrival.signal)
    warnings = [
        *(file.warnings if file else ()),
        *lookalikes(set(push.series) - stored, stored - set(push.series)),
        *plausibility_checks.warnings(push, merged, arrival.tally, vintages, arrival.keys, settings.step),
    ]
    if push.additive or not (push.rows.values < 0).any():  # The reader warns of totals that are stated so.
        warnings += plausibility.below_zero(merged.insert, arrival.keys, settings)
    if file and file.has_numbered_weeks and settings.cadence == "week":
        warnings += plausibility.week_one_of_the_old_year(merged.new, merged.insert, arrival.keys)
    if not tell_of_cadence(warnings):
        warnings += misfits.weekly_totals(connection, arrival.signal, push, merged, arrival.keys)
    warnings += misfits.rolling_window(connection, arrival.signal, push, arrival.entry, vintages, pages)

    before = sorted(day for day in {*vintages, *push.vintages.tolist()} if day < push.vintages[-1])[-RECENT_VINTAGES:]
    if not before:
        return Findings(warnings, None)
    if push.additive and not push.export:
        earlier = _counts_stated_on(before[-1], connection, arrival, pages)
        repeat = frozen.repeated_increments(merged, earlier)
        if file and file.is_stamped:
            warnings += plausibility_checks.stamped_whole_list(merged, arrival.entry.first_report, earlier)
    elif repeat := frozen.repeated_totals(push, merged, settings.step):
        repeats = log.frozen_days(connection, arrival.signal, before[0])
        releases = [day for day in before if day <= repeat.of and day not in repeats]
        if not frozen.is_overdue(push, repeat, releases, arrival.known, settings.step):
            return Findings(warnings, repeat.since)
    return Findings([*warnings, repeat.warning], repeat.since) if repeat else Findings(warnings, None)


def _counts_stated_on(day: int, connection: sa.Connection, arrival: Arrival, pages: log.Pages) -> Rows:
    """By the last push of the same series that ends on that report date. They are sorted, and none is zero."""
    entry, signal = arrival.entry, arrival.signal
    standing = log.standing(connection, signal, day, entry.series) if entry.series else []
    alike = [other for other in standing if other.last_report == day and other.meets(entry)][-1:]
    statements = [pages.read(page.id, day) for other in alike for page in other.pages.get(day, ())]
    return Statements.join(statements, len(signal.settings.value_columns)).rows.nonzero().sorted()
