"""What it does to a history when one entry joins the log, or leaves it.

The stored revisions are only ever the replay of the standing entries. So a push, a removal and an undo are one
operation. `reach` compares the pages that count with the entry and without it, day by day. A cell's values follow from
those pages alone, so nothing changes before the first day on which they differ, or outside the pages that differ.
`merge` replays that much of the log as it will be, and gives the difference. A daily push replays one day, whatever
the signal's age.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lagcast.core.arrays import Bools, Floats, Ints, locate, same_rows
from lagcast.core.revisions.history import Rows, pack
from lagcast.core.revisions.log import EffectivePage, Entry, Log, Page, Read, Says, Statements, related, resolve
from lagcast.core.revisions.replay import Replay, outcome

Covers = frozenset[tuple[int, ...]]
"""The ranges of reference dates in which a day's snapshots speak by omission, and how."""


@dataclass(frozen=True)
class Region:
    """The cells that a change can reach."""

    series: frozenset[int] | None  # None for all
    first: int  # reference dates
    last: int

    @classmethod
    def of_page(cls, entry: Entry, page: Page) -> "Region":
        """The cells that it states, and those that its omissions speak for."""
        if not page.omits:
            return cls(entry.series, page.first, page.last)
        return cls(None if entry.scope is None else entry.series | entry.scope, page.first, page.last)

    @classmethod
    def around(cls, regions: Sequence["Region"]) -> "Region":
        named = {region.series for region in regions}
        series = None if None in named else frozenset[int]().union(*filter(None, named))
        firsts, lasts = [region.first for region in regions], [region.last for region in regions]
        return cls(series, min(firsts, default=0), max(lasts, default=0))

    def reaches(self, effective: EffectivePage) -> bool:
        assert effective.page
        is_apart = self.series is not None and self.series.isdisjoint(effective.entry.series)
        return not is_apart and effective.page.first <= self.last and self.first <= effective.page.last

    def holds(self, rows: Rows) -> Bools:
        inside = (self.first <= rows.reference) & (rows.reference <= self.last)
        return inside if self.series is None else inside & np.isin(rows.series, self._ids)

    @cached_property
    def _ids(self) -> Ints:
        return np.array(sorted(self.series or ()), dtype=np.int64)


class Reach(NamedTuple):
    days: list[int]  # the report dates on which an entry states something, or changes what others state
    region: Region


def reach(entry: Entry, others: Sequence[Entry]) -> Reach:
    """`others` are the standing entries but `entry`, oldest first."""
    others = related(entry, others)
    without_it, with_it = Log(others), Log(_with(entry, others))
    days, regions = list[int](), list[Region]()
    for day in with_it.days(entry.first_report, entry.last_report):
        pages = with_it.effective_pages(day)
        differing = list(_differing(without_it.effective_pages(day), pages))
        if _is_compared(entry, day, pages):
            differing += [Region.of_page(entry, page) for page in entry.pages.get(day, ())]
        elif not differing:
            continue
        days.append(day)
        regions += differing
    return Reach(days, Region.around(regions))


def _with(entry: Entry, others: Sequence[Entry]) -> list[Entry]:
    return sorted([*others, entry], key=lambda other: other.id)


def _differing(some: Sequence[EffectivePage], others: Sequence[EffectivePage]) -> Iterator[Region]:
    """The cells of the pages that count on only one side, or that have lost other rows there."""
    ours = {(effective.entry, effective.page): effective for effective in some}
    theirs = {(effective.entry, effective.page): effective for effective in others}
    for entry, page in ours.keys() | theirs.keys():
        assert page
        our, their = ours.get((entry, page)), theirs.get((entry, page))
        if not our or not their or our.without_dates != their.without_dates:
            yield Region.of_page(entry, page)
        elif removed := our.without_series ^ their.without_series:
            yield Region(removed, page.first, page.last)


def _is_compared(entry: Entry, day: int, pages: Sequence[EffectivePage]) -> bool:
    """Whether a push is checked against the others on a day. A whole list is not, if the day is known better."""
    if entry.is_retrospective and day < entry.last_report:
        return any(effective.entry is entry for effective in pages)
    return not entry.is_removal


@dataclass(frozen=True)
class Stored:
    """A region's revisions, sorted: each cell's last before some report date, and all from then on."""

    standing: Rows
    later: Rows


@dataclass(frozen=True)
class Merged:
    """A region before and after a change. Statements are those of the report dates that the entry reaches."""

    old: Rows  # revisions, sorted, with the standing ones first in each cell
    new: Rows
    insert: Rows  # the difference
    delete: Rows
    gained: Statements  # of a cell on a report date on which nothing was stated of it before
    lost: Statements  # and the reverse
    stated: Rows  # all that files spell out, afterwards
    own: Statements  # what a new push states, apart from days of which more is known already
    rivals: Statements  # what the others state
    pages_before: dict[int, Covers]  # by report date, for those that are vintages
    pages_after: dict[int, Covers]

    @property
    def days(self) -> list[int]:
        """The report dates on which anything changed."""
        reports = [rows.report for rows in (self.insert, self.delete, self.gained.rows, self.lost.rows)]
        covers = (day for day, _ in self.pages_before.items() ^ self.pages_after.items())
        return sorted({*np.unique(np.concatenate(reports)).tolist(), *covers})

    def value_of(self, said: Statements) -> Floats:
        """The totals that statements come to, in the history as it will be."""
        if (said.says == Says.TOTAL).all():
            return said.rows.values
        return outcome(said, self.new.on(said.rows.cells, said.rows.report - 1))


def merge(
    others: Sequence[Entry], entry: Entry, joins: bool, region: Region, stored: Stored, read: Read, days: Sequence[int]
) -> Merged:
    """`others` are the standing entries but `entry`, oldest first. It `joins` them, or else is taken back.

    `days` are those of its `reach`, and `stored` is divided at the first of them.
    """
    since = days[0] if days else entry.first_report
    others = [other for other in others if other.last_report >= since]
    without_it, with_it = Log(others), Log(_with(entry, others))
    before, after = (without_it, with_it) if joins else (with_it, without_it)
    reached = set(days)
    parts, replay = stored.standing.values.shape[1], Replay(stored.standing)
    revisions = [stored.standing[:0]]
    stated_before, stated_after = list[Statements](), list[Statements]()
    own, rivals = list[Statements](), list[Statements]()
    pages_before, pages_after = dict[int, Covers](), dict[int, Covers]()

    def resolved(pages: Sequence[EffectivePage], day: int) -> Statements:
        statements = resolve([effective for effective in pages if region.reaches(effective)], read, day, parts)
        return statements if (inside := region.holds(statements.rows)).all() else statements[inside]

    for day in with_it.days(since):
        pages = after.effective_pages(day)
        statements = resolved(pages, day)
        revisions.append(replay.advance(day, statements, pages))
        if day not in reached:
            continue
        earlier = before.effective_pages(day)
        stated_before.append(resolved(earlier, day))
        stated_after.append(statements)
        for covers, some in ((pages_before, earlier), (pages_after, pages)):
            if any(has_statements(effective, read, day) for effective in some):
                covers[day] = frozenset(kept.page[1:] for kept in some if kept.page and kept.page.omits)
        if joins and _is_compared(entry, day, pages):
            rest = [effective for effective in pages if effective.entry is not entry]
            own += [read(page.id, day).stated for page in entry.pages.get(day, ())]
            rivals.append((stated_before[-1] if entry.overrules else resolved(rest, day)).stated)

    revised = Rows.join(revisions).sorted()
    then, now = Statements.join(stated_before, parts), Statements.join(stated_after, parts)
    return Merged(
        old=_following(stored.standing, stored.later),
        new=_following(stored.standing, revised),
        insert=_unlike(revised, stored.later),
        delete=_unlike(stored.later, revised),
        gained=now[~find(then.rows, now.rows)[1]] if len(then) else now,
        lost=then[~find(now.rows, then.rows)[1]] if len(then) else then,
        stated=now.stated.rows,
        own=Statements.join(own, parts),
        rivals=Statements.join(rivals, parts),
        pages_before=pages_before,
        pages_after=pages_after,
    )


def has_statements(effective: EffectivePage, read: Read, day: int) -> bool:
    """Whether a page still says something: it does unless all of its rows were removed."""
    is_whole = not effective.without_series and not effective.without_dates
    return is_whole or len(effective.statements(read, day)) > 0


def find(among: Rows, wanted: Rows) -> tuple[Ints, Bools]:
    """For each wanted row, the position of the row with its cell and report date, and whether there is one."""
    if not len(among):
        return np.zeros(len(wanted), dtype=np.int64), np.zeros(len(wanted), dtype=bool)
    keys = pack(among.cells, among.report)
    order = np.argsort(keys, kind="stable")
    at, is_there = locate(keys[order], pack(wanted.cells, wanted.report))
    return order[np.minimum(at, len(order) - 1)], is_there


def _following(standing: Rows, later: Rows) -> Rows:
    return Rows.join([standing, later]).sorted() if len(standing) else later


def _unlike(rows: Rows, others: Rows) -> Rows:
    """The rows that `others` lacks, or has with another value."""
    if not len(others):
        return rows
    at, is_there = find(others, rows)
    return rows[~(is_there & same_rows(rows.values, others.values[at]))]
