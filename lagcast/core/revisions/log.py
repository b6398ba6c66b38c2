"""The log of a signal, and which of its statements count on a day.

A history is a function of the log's standing entries and of nothing else. Each entry is a push or a removal. What a
push says on one report date is a *page* of statements, and pushes that say the same on a day share that page.

`Log.effective_pages` decides which pages count on a day, and `resolve` picks one statement for each cell from them.
The order of the entries matters in two ways only: a removal, or a push sent with `replace`, acts on what came before
it. docs/history.md states the same rules for users.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cache, cached_property, partial
from itertools import chain, takewhile
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from lagcast.core.arrays import Bools, Ints
from lagcast.core.revisions.history import Rows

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
        return cls(Rows.join([piece.rows for piece in pieces]), np.concatenate([piece.says for piece in pieces]))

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

    def overlaps(self, other: "Page") -> bool:
        return self.first <= other.last and other.first <= self.last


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
    known_omits: int | None = None  # `omits`, where that was stored, so that the pages need not be read for it

    @cached_property
    def omits(self) -> int:
        if self.known_omits is not None:
            return self.known_omits
        return max((page.omits for pages in self.pages.values() for page in pages), default=Omits.UNCHANGED)

    @cached_property
    def is_retrospective(self) -> bool:
        """Whether it is a whole line list that also tells, from its cases' report dates, of the days before its own."""
        return self.omits == Omits.ZERO and self.first_report < self.last_report

    @cached_property
    def corrects(self) -> bool:
        """Whether it takes the place of earlier files, and not only of single rows."""
        return self.overrules and (self.is_line_list or self.omits != Omits.UNCHANGED)

    @property
    def is_plain(self) -> bool:
        """Whether it only states rows, and so acts neither on another entry nor on a cell that it omits."""
        return not (self.is_removal or self.corrects or self.omits)

    @cached_property
    def content(self) -> int:
        """Equal for entries that say the same."""
        return hash(tuple(page for pages in self.pages.values() for page in pages))

    def spans(self, day: int) -> bool:
        return self.first_report <= day <= self.last_report

    def meets(self, other: "Entry") -> bool:
        return not self.series.isdisjoint(other.series)


class EffectivePage(NamedTuple):
    """A page as far as it still counts. With no page, an entry whose report dates span a day and skip it."""

    entry: Entry
    page: Page | None
    without_series: frozenset[int] = frozenset()
    without_dates: tuple[tuple[int, int], ...] = ()

    def statements(self, read: Read, day: int) -> Statements:
        assert self.page
        statements = read(self.page.id, day)
        if not self.without_series and not self.without_dates:
            return statements
        keep = ~np.isin(statements.rows.series, list(self.without_series))
        for first, last in self.without_dates:
            keep &= (statements.rows.reference < first) | (statements.rows.reference > last)
        return statements[keep]


class Log:
    """Standing entries, oldest first.

    Daily whole lists each tell of every earlier day. They are kept in order of their dates, so that a day's pages are
    found without looking at all of them.
    """

    def __init__(self, entries: Iterable[Entry]) -> None:
        self.entries = list(entries)
        self._edits = [entry for entry in self.entries if entry.is_removal or entry.corrects]
        self._direct = [entry for entry in self.entries if not (entry.is_removal or entry.is_retrospective)]
        self._spans = np.array([(entry.first_report, entry.last_report) for entry in self._direct]).reshape(-1, 2).T
        lists = (entry for entry in self.entries if entry.is_retrospective and not self._is_superseded(entry))
        self._lists = sorted(lists, key=_export_day)
        self._lists_by_series: dict[frozenset[int], list[Entry]] = {}
        for entry in self._lists:
            self._lists_by_series.setdefault(entry.series, []).append(entry)

    def days(self, first: int = EVER[0], last: int = EVER[1]) -> list[int]:
        """The report dates in a range that have a page."""
        pages = (entry.pages for entry in self.entries if entry.first_report <= last and first <= entry.last_report)
        return sorted(day for day in set[int]().union(*pages) if first <= day <= last)

    def effective_pages(self, day: int) -> list[EffectivePage]:
        """The pages that count on a report date.

        A later export must not rewrite what was known at the time: its corrections are revisions of its own day. So a
        whole list yields to any nearer account of one of its series: a push for the day itself, or an earlier export.
        """
        remaining = cache(partial(self._remaining, day=day))
        direct = [self._direct[n] for n in np.flatnonzero((self._spans[0] <= day) & (day <= self._spans[1]))]
        effective = [page for entry in direct for page in remaining(entry)]

        def is_known_better(entry: Entry) -> bool:
            nearer = chain(direct, _exported(self._lists, day, before=entry.last_report))
            return any(other.meets(entry) and remaining(other) for other in nearer)

        for lists in self._lists_by_series.values():
            for entry in _exported(lists, day):
                if is_known_better(entry):
                    break  # and so are the later lists of the same series
                effective += remaining(entry)
        return sorted((kept for kept in effective if kept.page), key=lambda kept: kept.entry.id)

    def _remaining(self, entry: Entry, day: int) -> list[EffectivePage]:
        """What the removals and corrections leave of an entry's pages."""
        later = self._edits_between(entry.id, math.inf, day)
        edited = (_edited(page, later, day) for page in _unedited(entry, day) if not self._is_repeat(page, day))
        return [page for page in edited if page]

    def _is_repeat(self, effective: EffectivePage, day: int) -> bool:
        """Repeating a file that was corrected since does not bring it back. After a removal, it is meant."""
        if effective.entry.overrules:
            return False
        earlier = self._edits_between(-math.inf, effective.entry.id, day)
        corrections = list(takewhile(lambda edit: not edit.is_removal, reversed(earlier)))[::-1]
        if not corrections:
            return False

        def was_corrected(twin: EffectivePage) -> bool:
            if not any(_edited(twin, [edit], day) is not twin for edit in corrections if edit.id > twin.entry.id):
                return False
            before = self._edits_between(twin.entry.id, corrections[0].id, day)
            return _edited(twin, before, day) is not None and not self._is_repeat(twin, day)

        older = takewhile(lambda entry: entry.id < corrections[-1].id, self.entries)
        alike = (entry for entry in older if entry.spans(day) and entry.meets(effective.entry) and not entry.is_removal)
        twins = (twin for entry in alike for twin in _unedited(entry, day) if _content(twin) == _content(effective))
        return any(map(was_corrected, twins))

    def _edits_between(self, after: float, before: float, day: int) -> list[Entry]:
        """The removals and corrections of a day whose ids lie between two others."""
        first, stop = bisect_right(self._edits, after, key=_id), bisect_left(self._edits, before, key=_id)
        return [edit for edit in self._edits[first:stop] if edit.spans(day)]

    def _is_superseded(self, entry: Entry) -> bool:
        """Whether a corrected line list has taken its place on all of its days."""
        later = takewhile(lambda edit: edit.id > entry.id, reversed(self._edits))
        lists = (edit for edit in later if edit.is_line_list and edit.meets(entry))
        return any(edit.spans(entry.first_report) and edit.spans(entry.last_report) for edit in lists)


_id, _export_day = attrgetter("id"), attrgetter("last_report")


def _exported(lists: Sequence[Entry], day: int, before: int = EVER[1]) -> Iterator[Entry]:
    """Of whole lists in order of their dates, those that tell of a day and were exported before another."""
    for number in range(bisect_left(lists, day, key=_export_day), bisect_left(lists, before, key=_export_day)):
        if lists[number].first_report <= day:
            yield lists[number]


def _unedited(entry: Entry, day: int) -> list[EffectivePage]:
    return [EffectivePage(entry, page) for page in entry.pages.get(day, ())] or [EffectivePage(entry, None)]


def _content(effective: EffectivePage) -> Page | int:
    return effective.page or effective.entry.content


def _edited(effective: EffectivePage, edits: Iterable[Entry], day: int) -> EffectivePage | None:
    """What some later removals and corrections leave of a page. One of other series is another part."""
    for edit in edits:
        if edit.is_removal and not edit.series:
            return None
        if not edit.meets(effective.entry):
            continue
        if edit.is_removal:
            effective = effective._replace(without_series=effective.without_series | edit.series)
        elif edit.is_line_list:
            return None
        elif (old := effective.page) and (new := _unedited(edit, day)[0].page) and old.overlaps(new):
            if old.omits != Omits.UNCHANGED:
                return None
            effective = effective._replace(without_dates=(*effective.without_dates, (new.first, new.last)))
    return effective


def related(entry: Entry, others: Sequence[Entry]) -> list[Entry]:
    """Those whose effective pages may depend on an entry, and all that theirs depend on.

    Pushes bear on each other only through a series that they share. A removal bears on all.
    """
    if entry.is_removal:
        return list(others)
    reached, apart = set(entry.series), {other.series for other in others if not other.is_removal}
    while met := {series for series in apart if not reached.isdisjoint(series)}:
        reached.update(*met)
        apart -= met
    return [other for other in others if other.is_removal or other.series not in apart]


def resolve(pages: Sequence[EffectivePage], read: Read, day: int, parts: int) -> Statements:
    """One statement for each cell, sorted.

    The newest `replace` wins, and an implied zero yields to any other statement. Other pushes were stored because they
    agreed. Should an undo leave two that do not, the earlier wins, since the later would have been refused.
    """
    distinct = _distinct(pages)
    pieces = [page.statements(read, day) for page in distinct]
    every = Statements.join(pieces, parts)
    if len(pieces) < 2:
        return every
    newest_first = np.repeat(list(map(_precedence, distinct)), list(map(len, pieces)))
    order = np.lexsort((every.says, newest_first, every.says == Says.IMPLIED_ZERO, every.rows.cells))
    return every[order[np.diff(every.rows.cells[order], prepend=-1) != 0]]


def _precedence(effective: EffectivePage) -> int:
    """Lowest for the newest push that was sent with `replace`, and 0 for any that was not."""
    return -effective.entry.id if effective.entry.overrules else 0


def _distinct(pages: Sequence[EffectivePage]) -> list[EffectivePage]:
    """Each page once, as its strongest push has it."""
    strongest: dict[object, EffectivePage] = {}
    for effective in sorted(pages, key=lambda page: (_precedence(page), page.entry.id)):
        strongest.setdefault((effective.page, effective.without_series, effective.without_dates), effective)
    return list(strongest.values())
