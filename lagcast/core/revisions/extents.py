"""Which series and vintages the log still makes, once something has been taken out of it."""

from collections.abc import Collection, Iterable, Sequence

import numpy as np

from lagcast.core.arrays import Ints
from lagcast.core.revisions.history import Rows
from lagcast.core.revisions.log import EVER, Entry, Log, Read
from lagcast.core.revisions.merge import has_statements


class Extents:
    """For some sorted series: the first and last reference date, and the first and last report date."""

    def __init__(self, series: Ints) -> None:
        self.series = series
        self.days = np.tile([EVER[1], EVER[0]], (len(series), 2))

    @classmethod
    def of(cls, rows: Rows) -> "Extents":
        extents = cls(np.flatnonzero(np.bincount(rows.series)))
        extents.widen(rows)
        return extents

    def widen(self, rows: Rows) -> None:
        """`rows` must be of these series."""
        at = np.searchsorted(self.series, rows.series)
        for column, days in enumerate((rows.reference, rows.reference, rows.report, rows.report)):
            (np.maximum if column % 2 else np.minimum).at(self.days[:, column], at, days)

    def hold(self, series: Collection[int], references: tuple[int, int], report: int) -> bool:
        """Whether rows of those series and dates would widen nothing."""
        days = self.days[np.searchsorted(self.series, list(series))]
        first, last = np.array([references[0], report]), np.array([references[1], report])
        return bool((days[:, ::2] <= first).all() and (last <= days[:, 1::2]).all())

    def by_series(self) -> dict[int, list[int] | None]:
        """None for a series of which nothing is stated."""
        pairs = zip(self.series.tolist(), self.days.tolist(), strict=True)
        return {series: days if days[0] <= days[1] else None for series, days in pairs}


def of_series(entries: Sequence[Entry], series: Ints, read: Read) -> Extents:
    """Days are visited from both ends inward, so that most pages need not be read."""
    extents, wanted = Extents(series), frozenset(series.tolist())
    log, days = Log(entries), Log(entry for entry in entries if not wanted.isdisjoint(entry.series)).days()
    for _, day in sorted(enumerate(days), key=lambda pair: min(pair[0], len(days) - 1 - pair[0])):
        for effective in log.effective_pages(day):
            assert effective.page
            if not extents.hold((wanted & effective.entry.series) - effective.without_series, effective.page[1:3], day):
                rows = effective.statements(read, day).rows
                extents.widen(rows[np.isin(rows.series, series)])
    return extents


def vintages(entries: Sequence[Entry], days: Iterable[int], read: Read) -> set[int]:
    """Those of the days on which something is still stated."""
    log = Log(entries)
    return {day for day in days if any(has_statements(page, read, day) for page in log.effective_pages(day))}
