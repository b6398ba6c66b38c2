"""A feed that does not suit its signal's settings. Each push would show the same, so only the first is warned."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import sqlalchemy as sa

from app.store.revisions import history, log
from app.store.signals import Signal
from lagcast.core.revisions.history import Rows
from lagcast.core.revisions.log import Entry, Log, resolve
from lagcast.core.revisions.merge import Merged, Region
from lagcast.core.revisions.push import Push
from lagcast.core.signal import SeriesKey
from lagcast.formats.reading import feeds
from lagcast.formats.reading.feeds import Misfit


def weekly_totals(
    connection: sa.Connection, signal: Signal, push: Push, merged: Merged, keys: Mapping[int, SeriesKey]
) -> list[str]:
    """Stored values are read only for the series that the push and the days before it do not show to be daily."""
    if signal.settings.cadence != "day" or not len(push.rows):
        return []
    as_of = int(push.vintages[-1])
    last = min(int(push.rows.reference.max()), as_of)
    if not len(series := feeds.may_be_weekly(merged.new, last, as_of, signal.settings)):
        return []
    region = Region(frozenset(series.tolist()), last - feeds.DAYS + 1, last)
    stored = history.within(connection, signal, region, as_of + 1).standing
    revisions = Rows.join([stored[~np.isin(stored.cells, merged.old.cells)], merged.new[region.holds(merged.new)]])
    return _if_new(connection, signal, feeds.weekly_totals(revisions.sorted(), last, as_of, keys, signal.settings))


def rolling_window(
    connection: sa.Connection, signal: Signal, push: Push, entry: Entry, vintages: Sequence[int], pages: log.Pages
) -> list[str]:
    """`vintages` are the signal's report dates before the push."""
    newest = entry.pages[entry.last_report][0]
    if push.additive or not len(push.rows) or entry.last_report - newest.first >= signal.settings.target_lag:
        return []
    # Other series may be released on other days, so more are taken than are needed.
    days = sorted(day for day in {*vintages, *entry.pages} if day <= entry.last_report)[-7 * feeds.MAX_RELEASES :]
    releases = _releases(connection, signal, entry, days, pages)
    return _if_new(connection, signal, feeds.rolling_window(releases, signal.settings))


def _releases(
    connection: sa.Connection, signal: Signal, entry: Entry, days: Sequence[int], pages: log.Pages
) -> Iterator[Rows]:
    """What each report date spells out for a push's series, newest first."""
    entries, series = Log(log.standing(connection, signal, days[0], entry.series)), list(entry.series)
    for day in reversed(days):
        effective = [page for page in entries.effective_pages(day) if page.entry.meets(entry)]
        rows = resolve(effective, pages.read, day, len(signal.settings.value_columns)).stated.rows
        has_others = any(page.entry.series - entry.series for page in effective)
        yield rows[np.isin(rows.series, series)] if has_others else rows


def _if_new(connection: sa.Connection, signal: Signal, misfit: Misfit | None) -> list[str]:
    return [misfit.warning] if misfit and not log.has_warned(connection, signal, misfit.phrase, misfit.since) else []
