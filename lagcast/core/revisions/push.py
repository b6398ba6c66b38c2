"""What one file says."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lagcast.core.arrays import Ints
from lagcast.core.revisions.history import History, Rows
from lagcast.core.revisions.log import EVER, EffectivePage, Entry, Omits, Page, Says, Statements
from lagcast.core.revisions.replay import Replay
from lagcast.core.signal import SeriesKey

Snapshots = Mapping[int, tuple[int, int]]
"""For each report date that is a snapshot, the first and last reference date that it covers."""


class Export(NamedTuple):
    """A line list of every case so far. One that was given its location or stratum speaks for no other."""

    day: int
    location: str | None = None
    stratum: str | None = None


@dataclass(frozen=True)
class Push:
    """`rows` are sorted and unique, and `rows.series` indexes `series`."""

    series: tuple[SeriesKey, ...]  # sorted
    rows: Rows
    additive: bool = False  # the values are increments, not totals
    snapshots: Snapshots = field(default_factory=dict)
    zeros: Rows | None = None  # what increments imply of the dates that they leave out
    is_line_list: bool = False
    export: Export | None = None
    day: int | None = None  # a last report date, which brought no new case

    @cached_property
    def vintages(self) -> Ints:
        days = [day for day in (self.export and self.export.day, self.day) if day is not None]
        return np.union1d(self.rows.report, np.array(days, dtype=np.int64))

    def extent(self, days: Ints) -> tuple[Ints, Ints]:
        """The least and the greatest of a column of the rows, for each series."""
        starts = np.searchsorted(self.rows.series, np.arange(len(self.series)))
        return np.minimum.reduceat(days, starts), np.maximum.reduceat(days, starts)

    def pages(self, ids: Ints) -> Iterator[tuple[int, Page, Statements]]:
        """For each report date, its statements, with series `i` called `ids[i]`. The pages have no ids yet."""
        every = Statements.of(self.rows.renumbered(ids), Says.INCREMENT if self.additive else Says.TOTAL)
        if self.zeros is not None:
            implied = Statements.of(self.zeros.renumbered(ids), Says.IMPLIED_ZERO)
            every = Statements.join([every, implied], self.rows.values.shape[1])
        order, days = np.lexsort((every.rows.cells, every.rows.report)), self.vintages
        reports = every.rows.report[order]
        bounds = zip(np.searchsorted(reports, days), np.searchsorted(reports, days, side="right"), strict=True)
        for day, (start, stop) in zip(days.tolist(), bounds, strict=True):
            if self.export and day == self.export.day:
                yield day, Page(0, *EVER, Omits.ZERO), _totals(every, day)
                continue
            statements = every[order[start:stop]]
            references = statements.rows.reference
            dates = [int(references.min()), int(references.max())] if len(references) else [day]
            dates += self.snapshots.get(day, ())
            omits = Omits.WITHDRAWN if day in self.snapshots else Omits.UNCHANGED
            yield day, Page(0, min(dates), max(dates), omits), statements

    def history(self) -> History:
        """The history that an empty signal would hold after this push."""
        replay, alone = Replay(self.rows[:0]), Entry(0, *EVER, frozenset(), {})
        pages = self.pages(np.arange(len(self.series)))
        revisions = [replay.advance(day, statements, [EffectivePage(alone, page)]) for day, page, statements in pages]
        rows = Rows.join(revisions).sorted()
        first_report, _ = self.extent(self.rows.report)
        return History(self.series, first_report, self.vintages, int(self.rows.reference[0]), rows)


def _totals(increments: Statements, day: int) -> Statements:
    """Each cell's sum, as stated on one day. A cell with only an implied zero keeps that."""
    increments = increments[np.argsort(increments.rows.cells, kind="stable")]
    starts = np.flatnonzero(np.diff(increments.rows.cells, prepend=-1))
    sums = np.add.reduceat(increments.rows.values, starts).round(9)
    is_stated = np.minimum.reduceat(increments.says, starts) == Says.INCREMENT
    rows = replace(increments.rows[starts], report=np.full(len(starts), day), values=sums)
    return Statements(rows, np.where(is_stated, Says.TOTAL, Says.IMPLIED_ZERO))
