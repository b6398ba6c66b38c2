"""The history that several pushes make, by the rules of the log and with no database."""

from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np

from lagcast.core.arrays import Ints, same_rows
from lagcast.core.calendar import iso
from lagcast.core.errors import Conflict
from lagcast.core.revisions.history import History, Rows
from lagcast.core.revisions.log import EVER, EffectivePage, Entry, Log, Page, Read, Statements, resolve
from lagcast.core.revisions.push import Push
from lagcast.core.revisions.replay import Replay, outcome
from lagcast.core.signal import SeriesKey


def history(pushes: Mapping[str, Push]) -> History:
    """By file name. At least one must have rows.

    A push of one report date is looked up again when its day comes, so `pushes` need not hold them all in memory.
    """
    names, filled = list(pushes), next(push for push in pushes.values() if len(push.rows))
    if len(names) == 1:
        return filled.history()
    keys = sorted({key for push in pushes.values() if len(push.rows) for key in push.series})
    numbers = {key: number for number, key in enumerate(keys)}
    by_page, entries = list[Statements | str](), list[Entry]()

    def ids_of(push: Push) -> Ints:
        return np.array([numbers[key] for key in push.series], dtype=np.int64)

    @lru_cache(8)
    def read(page: int, _: int) -> Statements:
        if isinstance(kept := by_page[page], Statements):
            return kept
        push = pushes[kept]
        return next(push.pages(ids_of(push)))[2]

    for name, push in pushes.items():
        pages = dict[int, list[Page]]()
        for day, page, statements in push.pages(ids := ids_of(push)):
            pages[day] = [page._replace(id=len(by_page))]
            by_page.append(statements if len(push.vintages) > 1 else name)
        scope = _scope(push, keys)
        entries.append(Entry(len(entries), min(pages), max(pages), frozenset(ids.tolist()), pages, scope=scope))

    log, vintages, first_report = Log(entries), list[int](), np.full(len(keys), EVER[1])
    replay, revisions = Replay(filled.rows[:0]), []
    for day in log.days():
        effective = log.effective_pages(day)
        if not effective:  # Only a later whole list tells of it, and a nearer one says otherwise.
            continue
        vintages.append(day)
        statements = resolve(effective, read, day, filled.rows.values.shape[1])
        if len(effective) > 1:
            _check_agreement(effective, day, read, statements, replay, names, keys)
        np.minimum.at(first_report, statements.rows.series, day)
        revisions.append(replay.advance(day, statements, effective))
    rows = Rows.join(revisions).sorted()
    every = History(tuple(keys), first_report, np.array(vintages), int(filled.rows.reference[0]), rows)
    return every.only(every.known_on(vintages[-1]))


def _scope(push: Push, keys: Sequence[SeriesKey]) -> frozenset[int] | None:
    """The series that a whole line list speaks for, if it was given its location or stratum."""
    if not (export := push.export) or not (export.location or export.stratum):
        return None
    is_in_scope = (export.location in (None, key.location) and export.stratum in (None, key.stratum) for key in keys)
    return frozenset(number for number, is_in in enumerate(is_in_scope) if is_in)


def _check_agreement(
    pages: list[EffectivePage],
    day: int,
    read: Read,
    statements: Statements,
    replay: Replay,
    names: list[str],
    keys: list[SeriesKey],
) -> None:
    for effective in pages:
        assert effective.page
        own = read(effective.page.id, day).stated
        before = replay.values_of(own.rows.cells)
        chosen = statements[np.searchsorted(statements.rows.cells, own.rows.cells)]
        if len(wrong := own.rows[~same_rows(outcome(own, before), outcome(chosen, before))]):
            cause = (
                f"{names[effective.entry.id]} contradicts another file about {keys[wrong.series[0]]} on "
                f"{iso(wrong.reference[0])}, in the vintage of {iso(wrong.report[0])}."
            )
            remedy = "Keep one file for each release, or give each its own report date."
            raise Conflict(cause, remedy, file=names[effective.entry.id])
