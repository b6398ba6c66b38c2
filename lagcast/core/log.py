"""The log of a signal, and which of its statements count on a day.

A history is a function of the log's standing entries and of nothing else. Each entry is a push or a removal. What a
push says on one report date is a *page* of statements, and pushes that say the same on a day share that page.

`voices` decides which pages are heard on a day, and `resolve` picks one statement for each cell from them. The order
of the entries matters in two ways only: a removal, or a push sent with `replace`, acts on what came before it.
docs/history.md states the same rules for users.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lagcast.core.arrays import Bools, Ints
from lagcast.core.history import Rows

EVER = (-500_000, 500_000)
"""A range of days that holds every date."""


class Says(IntEnum):
    """What a statement's value means. Of two statements that agree, the earlier kind here is the one applied."""

    TOTAL = 0  # NaN withdraws the cell
    INCREMENT = 1
    IMPLIED_ZERO = 2  # 0 for a cell that has never had a value, and otherwise nothing


class Omits(IntEnum):
    """What becomes of a value that lies in a page's range of reference dates, and that no page of the day states."""

    UNCHANGED = 0
    ZERO = 1  # a whole line list
    WITHDRAWN = 2  # a snapshot of totals


@dataclass(frozen=True)
class Statements:
    rows: Rows
    says: Ints  # (n,) of `Says`

    def __len__(self) -> int:
        return len(self.says)

    def __getitem__(self, which: Ints | Bools | slice) -> "Statements":
        return Statements(self.rows[which], self.says[which])

    @classmethod
    def of(cls, rows: Rows, says: Says) -> "Statements":
        return cls(rows, np.full(len(rows), says, dtype=np.int64))

    @classmethod
    def join(cls, pieces: Sequence["Statements"], parts: int) -> "Statements":
        if len(pieces) == 1:
            return pieces[0]
        pieces = [cls.of(Rows.empty(parts), Says.TOTAL), *pieces]
        return cls(Rows.join([one.rows for one in pieces]), np.concatenate([one.says for one in pieces]))

    @property
    def stated(self) -> "Statements":
        """Those that a file spelled out."""
        is_implied = self.says == Says.IMPLIED_ZERO
        return self[~is_implied] if is_implied.any() else self


class Page(NamedTuple):
    id: int  # of its statements
    first: int  # reference dates
    last: int
    omits: int = Omits.UNCHANGED


Read = Callable[[int, int], Statements]
"""From a page's id and report date to its statements, sorted by cell."""


@dataclass(frozen=True, eq=False)
class Entry:
    id: int
    first_report: int
    last_report: int
    series: frozenset[int]  # those that it mentions. A removal that names none removes all.
    pages: Mapping[int, Sequence[Page]]  # by report date
    is_removal: bool = False
    is_line_list: bool = False
    overrules: bool = False  # it was sent with `replace`
    scope: frozenset[int] | None = None  # the series that its omissions speak for, if not all

    @cached_property
    def omits(self) -> int:
        return max((page.omits for pages in self.pages.values() for page in pages), default=Omits.UNCHANGED)

    @cached_property
    def recalls(self) -> bool:
        """Whether it is a whole line list that also tells, from its cases' report dates, of the days before its own."""
        return self.omits == Omits.ZERO and self.first_report < self.last_report

    @cached_property
    def corrects(self) -> bool:
        """Whether it takes the place of earlier files, and not only of single rows."""
        return self.overrules and (self.is_line_list or self.omits != Omits.UNCHANGED)

    @cached_property
    def content(self) -> int:
        """Equal for entries that say the same."""
        return hash(tuple(page for pages in self.pages.values() for page in pages))

    def meets(self, other: "Entry") -> bool:
        return not self.series.isdisjoint(other.series)


class Voice(NamedTuple):
    """A page as far as it still counts. With no page, an entry whose report dates span a day and skip it."""

    entry: Entry
    page: Page | None
    without_series: frozenset[int] = frozenset()
    without_dates: tuple[tuple[int, int], ...] = ()

    def statements(self, read: Read, day: int) -> Statements:
        assert self.page
        found = read(self.page.id, day)
        if not self.without_series and not self.without_dates:
            return found
        keep = ~np.isin(found.rows.series, list(self.without_series))
        for first, last in self.without_dates:
            keep &= (found.rows.reference < first) | (found.rows.reference > last)
        return found[keep]


def voices(entries: Iterable[Entry], day: int) -> list[Voice]:
    """The pages that count on a report date. `entries` are the standing ones, oldest first."""
    heard: list[Voice] = []
    overruled: set[Page | int] = set()
    for entry in entries:
        if not entry.first_report <= day <= entry.last_report:
            continue
        if entry.is_removal:
            heard = [one._replace(without_series=one.without_series | entry.series) for one in heard if entry.series]
            overruled.clear()  # What is sent again after a removal is meant.
            continue
        own = [Voice(entry, page) for page in entry.pages.get(day, ())] or [Voice(entry, None)]
        if entry.corrects:
            left = [_corrected(one, own[0]) for one in heard]
            overruled.update(_content(one) for one, rest in zip(heard, left, strict=True) if rest is not one)
            heard = [one for one in left if one]
        # Repeating a file that was corrected since does not bring it back.
        heard += own if entry.overrules else [one for one in own if _content(one) not in overruled]
    by_nearness = sorted(heard, key=lambda one: _distance(one.entry))
    return [one for one in heard if one.page and not _is_known_better(one.entry, by_nearness)]


def _content(voice: Voice) -> Page | int:
    return voice.page or voice.entry.content


def _corrected(earlier: Voice, correction: Voice) -> Voice | None:
    """What a corrected line list or snapshot leaves of an earlier page. One of other series is another part."""
    if not correction.entry.meets(earlier.entry):
        return earlier
    if correction.entry.is_line_list:
        return None
    old, new = earlier.page, correction.page
    if not old or not new or old.last < new.first or new.last < old.first:
        return earlier
    if old.omits != Omits.UNCHANGED:
        return None
    return earlier._replace(without_dates=(*earlier.without_dates, (new.first, new.last)))


def _distance(entry: Entry) -> int:
    """Orders the accounts of a day: those given for the day itself, and then later exports by their dates."""
    return entry.last_report if entry.recalls else EVER[0]


def _is_known_better(entry: Entry, by_nearness: Iterable[Voice]) -> bool:
    """A later export must not rewrite what was known at the time: its corrections are revisions of its own day."""
    if not entry.recalls:
        return False
    for other in by_nearness:
        if _distance(other.entry) >= entry.last_report:
            return False
        if other.entry.meets(entry):
            return True
    return False


def resolve(heard: Sequence[Voice], read: Read, day: int, parts: int) -> Statements:
    """One statement for each cell, sorted.

    The newest `replace` wins, and an implied zero yields to any other statement. Other pushes were stored because they
    agreed. Should an undo leave two that do not, the earlier wins, since the later would have been refused.
    """
    distinct = list(_distinct(heard))
    pieces = [one.statements(read, day) for one in distinct]
    every = Statements.join(pieces, parts)
    if len(pieces) < 2:
        return every
    newest_first = np.repeat([-one.entry.id * one.entry.overrules for one in distinct], list(map(len, pieces)))
    order = np.lexsort((every.says, newest_first, every.says == Says.IMPLIED_ZERO, every.rows.cells))
    return every[order[np.diff(every.rows.cells[order], prepend=-1) != 0]]


def _distinct(heard: Sequence[Voice]) -> Iterator[Voice]:
    """Each page once, as its strongest push has it."""
    seen = set()
    for voice in sorted(heard, key=lambda one: (-one.entry.id * one.entry.overrules, one.entry.id)):
        if voice[1:] not in seen:
            seen.add(voice[1:])
            yield voice
