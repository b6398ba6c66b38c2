"""Merging a push into a history, so that the order of arrival cannot matter.

A history is determined by its *statements*: "on this report date, this cell had this value".
Most statements repeat the one before, so only changes are kept as rows, and *spans* record
which cells each vintage mentioned. A repeat can then be recovered, which matters when a late
vintage falls between two equal values and turns the second into a change.

`merge` replays the report dates in order, for the stored statements alone and for the stored
and pushed ones together. The difference between the two replays is what must be written.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from app.core.arrays import Bools, Floats, Ints, ranges, same_rows
from app.core.history import History, Rows, pack, unpack
from app.core.signal import SeriesKey

Snapshots = Mapping[int, tuple[int, int]]
"""For each report date that is a snapshot, the first and last reference date that it covers."""


@dataclass(frozen=True)
class Spans:
    """Runs of consecutive reference dates that a vintage mentioned for a series. All are (n,)."""

    series: Ints
    report: Ints
    first: Ints
    last: Ints
    additive: Bools  # stated as increments, which a late vintage shifts rather than restores

    @classmethod
    def of(cls, rows: Rows, step: int, additive: bool) -> "Spans":
        keys = np.sort(pack(pack(rows.series, rows.report), rows.reference))
        starts = np.diff(keys, prepend=-step - 1) != step
        owner, first = unpack(keys[starts])
        series, report = unpack(owner)
        return cls(series, report, first, unpack(keys[np.roll(starts, -1)])[1], np.full(len(first), additive))


@dataclass(frozen=True)
class Push:
    """What one file says. `rows` are sorted and unique, and `rows.series` indexes `series`."""

    series: tuple[SeriesKey, ...]  # sorted
    rows: Rows
    additive: bool = False  # the values are increments, not totals
    snapshots: Snapshots = field(default_factory=dict)

    @property
    def vintages(self) -> Ints:
        return np.unique(self.rows.report)

    def extent(self, days: Ints) -> tuple[Ints, Ints]:
        """The least and the greatest of a column of the rows, for each series."""
        starts = np.searchsorted(self.rows.series, np.arange(len(self.series)))
        return np.minimum.reduceat(days, starts), np.maximum.reduceat(days, starts)

    def history(self) -> History:
        """The history that an empty signal would hold after this push."""
        nothing = Rows.empty(self.rows.values.shape[1])
        stored = Stored(nothing, Spans.of(nothing, 1, False), {})
        rows = merge(stored, self.rows, self.additive, self.snapshots).insert
        first_report, _ = self.extent(self.rows.report)
        return History(self.series, first_report, self.vintages, int(self.rows.reference[0]), rows)


@dataclass(frozen=True)
class Stored:
    """What a push can touch: its cells' standing rows before its first report date, and all that came later."""

    rows: Rows
    spans: Spans
    snapshots: Snapshots


@dataclass(frozen=True)
class Merged:
    insert: Rows  # sorted
    delete: Rows
    stated: Rows  # pushed rows that no span records yet
    contradicted: Rows  # stored statements to which the push gives another value,
    contradicting: Floats  # and those other values
    added: int  # pushed rows that give a cell its first value,
    changed: int  # another value,
    unchanged: int  # or nothing new
    withdrawn: int  # cells that lose their value, by a row or by a snapshot's silence


def merge(stored: Stored, pushed: Rows, additive: bool, snapshots: Snapshots) -> Merged:
    """The edits that add `pushed` to `stored`, whose series are numbered alike. Where they disagree, the push wins."""
    replay = _Replay(stored, pushed, additive)
    covers = union(stored.snapshots, snapshots)
    nothing = np.empty(0, np.int64)
    rows, spans, news = (dict(_by_day(part.report)) for part in (stored.rows, stored.spans, pushed))
    for day in sorted({*rows, *spans, *news, *covers}):
        replay.advance(day, rows.get(day, nothing), spans.get(day, nothing), news.get(day, nothing), covers.get(day))
    return replay.result()


def union(a: Snapshots, b: Snapshots) -> Snapshots:
    """Snapshots for one report date merge into one that covers both."""
    both = {day: (min(a[day][0], b[day][0]), max(a[day][1], b[day][1])) for day in a.keys() & b.keys()}
    return {**a, **b, **both}


def _by_day(days: Ints) -> Iterator[tuple[int, Ints]]:
    order = np.argsort(days, kind="stable")
    unique, starts = np.unique(days[order], return_index=True)
    return zip(unique.tolist(), np.split(order, starts[1:]), strict=False)


class _Replay:
    """Standing values of every cell involved, without the push (`old`) and with it (`new`)."""

    def __init__(self, stored: Stored, pushed: Rows, additive: bool) -> None:
        self.stored, self.pushed, self.additive = stored, pushed, additive
        self.cells, places = np.unique(np.concatenate([stored.rows.cells, pushed.cells]), return_inverse=True)
        self.stored_cell, self.pushed_cell = places[: len(stored.rows)], places[len(stored.rows) :]
        self.series, self.reference = unpack(self.cells)
        spans = stored.spans
        self.span_start = np.searchsorted(self.cells, pack(spans.series, spans.first))
        self.span_stop = np.searchsorted(self.cells, pack(spans.series, spans.last), side="right")
        parts = pushed.values.shape[1]
        self.old, self.new = np.full((2, len(self.cells), parts), np.nan)
        self.insert, self.delete, self.contradicted = ([Rows.empty(parts)] for _ in range(3))
        self.contradicting = [np.empty((0, parts))]
        self.unrecorded = np.zeros(len(pushed), dtype=bool)
        self.added = self.changed = self.withdrawn = 0

    def advance(self, day: int, rows: Ints, spans: Ints, news: Ints, cover: tuple[int, int] | None) -> None:
        """Apply one report date. `rows`, `spans` and `news` index the stored rows, stored spans and pushed rows."""
        starts, stops = self.span_start[spans], self.span_stop[spans]
        covered = np.flatnonzero((self.reference >= cover[0]) & (self.reference <= cover[1])) if cover else rows[:0]
        groups = self.stored_cell[rows], ranges(starts, stops), self.pushed_cell[news], covered
        touched = np.unique(np.concatenate(groups))
        revised, mentioned, pushed, covered = (np.searchsorted(touched, group) for group in groups)
        was_stated, was_additive, was_revised = np.zeros((3, len(touched)), dtype=bool)
        was_stated[mentioned] = was_revised[revised] = True
        was_additive[mentioned] = np.repeat(self.stored.spans.additive[spans], stops - starts)

        old_before, new_before = self.old[touched], self.new[touched]
        old = old_before.copy()
        old[revised] = self.stored.rows.values[rows]

        new = new_before.copy()
        new[covered] = np.nan  # A snapshot withdraws whatever no statement below puts back.
        new[was_stated | was_revised] = old[was_stated | was_revised]
        shifted = was_additive & ~same_rows(old_before, new_before)
        new[shifted] = _add(new_before[shifted], old[shifted] - np.nan_to_num(old_before[shifted]))

        values = self.pushed.values[news]
        if self.additive:
            values = _add(new_before[pushed], values)
        clash = was_stated[pushed] & ~same_rows(new[pushed], values)
        self.contradicted.append(self._rows(touched[pushed[clash]], day, new[pushed[clash]]))
        self.contradicting.append(values[clash])
        new[pushed] = values
        self.unrecorded[news] = ~was_stated[pushed]

        is_revised = ~same_rows(new, new_before)
        kept = was_revised & is_revised & same_rows(new, old)
        self.delete.append(self._rows(touched[was_revised & ~kept], day, old[was_revised & ~kept]))
        self.insert.append(self._rows(touched[is_revised & ~kept], day, new[is_revised & ~kept]))
        self.old[touched], self.new[touched] = old, new

        gone = np.isnan(new[:, 0])
        news_at_all = (clash | (~was_stated[pushed] & is_revised[pushed])) & ~gone[pushed]
        first = np.isnan(new_before[pushed, 0]) & ~clash
        self.added += int((news_at_all & first).sum())
        self.changed += int((news_at_all & ~first).sum())
        self.withdrawn += int((is_revised & ~kept & gone).sum())

    def _rows(self, cells: Ints, day: int, values: Floats) -> Rows:
        return Rows(self.series[cells], self.reference[cells], np.full(len(cells), day), values)

    def result(self) -> Merged:
        return Merged(
            insert=Rows.join(self.insert).sorted(),
            delete=Rows.join(self.delete),
            stated=self.pushed[self.unrecorded],
            contradicted=Rows.join(self.contradicted),
            contradicting=np.concatenate(self.contradicting),
            added=self.added,
            changed=self.changed,
            unchanged=len(self.pushed) - self.added - self.changed,
            withdrawn=self.withdrawn,
        )


def _add(totals: Floats, increments: Floats) -> Floats:
    """Rounded, so that fractional increments give the same total in any order."""
    return np.round(np.nan_to_num(totals) + increments, 9)
