"""The log of pushes and removals, and the pages that hold what the pushes said."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from functools import cache, cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
import sqlalchemy as sa
from cachetools import LRUCache

from app.store import schema, signals
from app.store.encoding import packing
from app.store.signals import Signal
from lagcast.core.arrays import Bools, Floats, Ints, locate, same_rows
from lagcast.core.errors import NotFound
from lagcast.core.revisions.history import Rows
from lagcast.core.revisions.log import EVER, Entry, Page, Statements

Kind = Literal["push", "removal", "upgrade"]

ALL_SERIES = (0, 2**31 - 1)
AS_IN_BASE = 4  # added to what a statement says, if its value is that of the same cell in the page's base
LONGEST_CHAIN = 15  # of bases, all of which must be read to read a page
AT_A_TIME = 500  # digests in one query
_PUSH, _PAGE = schema.pushes.c, schema.pages.c


class PushRow(NamedTuple):
    """An entry as the log shows it."""

    id: int
    signal: str
    kind: Kind
    received_at: datetime
    undone_at: datetime | None
    details: dict[str, Any]


class Options(NamedTuple):
    """A push's reading options, as in a URL."""

    push: int
    inherited: str  # from the signal's setting `reading`
    remembered: str  # in that setting


class Pages:
    """Reads a signal's pages, and holds a push's new ones until they are saved."""

    def __init__(self, connection: sa.Connection, signal: Signal) -> None:
        self.connection, self.signal = connection, signal
        self._held: dict[int, Statements] = {}
        self._recent: LRUCache[int, Statements] = LRUCache(16)

    def read(self, page_id: int, day: int) -> Statements:
        if page_id in self._held:
            return self._held[page_id]
        if page_id not in self._recent:
            query = sa.select(_PAGE.content, _PAGE.base_id).where(_PAGE.id == page_id)
            content, base_id = self.connection.execute(query).one()
            table = packing.unpacked(content)
            series, reference, says = table[:, :3].T.astype(np.int64)
            rows = Rows(series, reference, np.full(len(says), day), table[:, 3:])
            if base_id is not None:
                base, is_copied = self.read(base_id, day).rows, says >= AS_IN_BASE
                copied = base.values[np.searchsorted(base.cells, rows.cells[is_copied])]
                # Version 0.2 could base counts on a fraction whose two parts both equal them.
                rows.values[is_copied] = copied[:, : rows.values.shape[1]]
            self._recent[page_id] = Statements(rows, says % AS_IN_BASE)
        cached = self._recent[page_id]  # It may have been read as another day's base.
        return Statements(replace(cached.rows, report=np.full(len(cached), day)), cached.says)

    def save(self, pages: Iterable[tuple[int, Page, Statements]]) -> dict[int, list[Page]]:
        """Store those that no push has brought before. Returns all by report date, with their ids."""
        by_digest = {_digest(day, statements): (day, page, statements) for day, page, statements in pages}
        ids = self._ids(list(by_digest))
        if new := [digest for digest in by_digest if digest not in ids]:
            own = {"signal_id": self.signal.id}
            rows = [own | {"digest": digest} | self._stored(by_digest[digest][2], len(new) == 1) for digest in new]
            self.connection.execute(sa.insert(schema.pages), rows)
            ids |= self._ids(new)
        self._held |= {ids[digest]: statements for digest, (_, _, statements) in by_digest.items()}
        return {day: [page._replace(id=ids[digest])] for digest, (day, page, _) in by_digest.items()}

    def _stored(self, statements: Statements, is_alone: bool) -> dict[str, Any]:
        """A daily file mostly repeats the one before, so its page keeps only the values that differ from that one's.

        Pages are never deleted or changed, so a base outlives the undo of its push.
        """
        table, based = _table(statements), dict[str, Any](base_id=None, depth=0)
        if is_alone and len(statements) and (last := self._newest()) and last.depth < LONGEST_CHAIN:
            is_copied = _stated_alike(statements.rows, self.read(last.id, 0).rows)
            if is_copied.mean() > 0.5:
                table[is_copied, 2] += AS_IN_BASE
                table[is_copied, 3:] = 0
                based = {"base_id": last.id, "depth": last.depth + 1}
        return based | {"content": packing.packed(table, 2)}

    def _newest(self) -> sa.Row[int, int] | None:
        query = sa.select(_PAGE.id, _PAGE.depth).where(_PAGE.signal_id == self.signal.id).order_by(_PAGE.id.desc())
        return self.connection.execute(query.limit(1)).first()

    def _ids(self, digests: Sequence[str]) -> dict[str, int]:
        query = sa.select(_PAGE.digest, _PAGE.id).where(_PAGE.signal_id == self.signal.id)
        batches = (digests[first : first + AT_A_TIME] for first in range(0, len(digests), AT_A_TIME))
        results = (self.connection.execute(query.where(_PAGE.digest.in_(batch))) for batch in batches)
        return {digest: page_id for result in results for digest, page_id in result}


def _stated_alike(rows: Rows, base: Rows) -> Bools:
    """Which rows have their cell's value in the base. None do if the signal was of another kind then."""
    if rows.values.shape[1] != base.values.shape[1]:
        return np.zeros(len(rows), dtype=bool)
    at, is_alike = locate(base.cells, rows.cells)
    is_alike[is_alike] = same_rows(base.values[at[is_alike]], rows.values[is_alike])
    return is_alike


def _table(statements: Statements) -> Floats:
    return np.column_stack([statements.rows.series, statements.rows.reference, statements.says, statements.rows.values])


def _digest(day: int, statements: Statements) -> str:
    return hashlib.sha256(f"{day}:".encode() + packing.flattened(_table(statements), 2)).hexdigest()[:32]


def add(connection: sa.Connection, signal: Signal, entry: Entry, scope: dict[str, str] | None = None) -> Entry:
    """Log an entry, and return it with its id. `scope` has the location or stratum that its omissions keep to."""
    is_confined = entry.series and entry.is_plain
    first_series, last_series = (min(entry.series), max(entry.series)) if is_confined else ALL_SERIES
    pages = np.array([(day, *page) for day, of_day in entry.pages.items() for page in of_day], dtype=float)
    insert = sa.insert(schema.pushes).values(
        signal_id=signal.id,
        kind="removal" if entry.is_removal else "push",
        received_at=schema.now(),
        first_report=entry.first_report,
        last_report=entry.last_report,
        first_series=first_series,
        last_series=last_series,
        is_line_list=entry.is_line_list,
        overrules=entry.overrules,
        omits=entry.omits,
        scope=scope or {},
        series=packing.packed(np.array(sorted(entry.series), dtype=float)[:, None], 1),
        pages=packing.packed(pages.reshape(-1, 5), 4),
        details={},
    )
    key = connection.execute(insert).inserted_primary_key
    assert key
    return replace(entry, id=key[0], scope=_scope(connection, signal, scope))


def describe(connection: sa.Connection, entry_id: int, details: dict[str, Any], frozen_from: int | None = None) -> None:
    update = sa.update(schema.pushes).where(_PUSH.id == entry_id)
    connection.execute(update.values(details=details, frozen_from=frozen_from))


def take_back(connection: sa.Connection, entry_id: int) -> None:
    """The entry stays in the log, but stands no more. What it overruled is overruled no longer."""
    connection.execute(sa.update(schema.pushes).where(_PUSH.id == entry_id).values(undone_at=schema.now()))
    connection.execute(sa.delete(schema.replaced).where(schema.replaced.c.push_id == entry_id))


def entry(connection: sa.Connection, signal: Signal, entry_id: int) -> Entry:
    [logged] = _entries(connection, signal, _PUSH.id == entry_id)
    return logged


def _stands(signal: Signal) -> sa.ColumnElement[bool]:
    return (_PUSH.signal_id == signal.id) & _PUSH.undone_at.is_(None)


def standing(
    connection: sa.Connection, signal: Signal, since: int | None = None, near: frozenset[int] | None = None
) -> list[Entry]:
    """Oldest first: those that cover a report date from `since` on, and that may bear on the series in `near`."""
    conditions = [_stands(signal)]
    conditions += [] if since is None else [_PUSH.last_report >= since]
    conditions += [_PUSH.first_series <= max(near), _PUSH.last_series >= min(near)] if near else []
    return _entries(connection, signal, *conditions)


def options(connection: sa.Connection, signal: Signal) -> list[Options]:
    """Of the standing pushes, oldest first."""
    texts = (sa.func.coalesce(_PUSH.details[name].as_string(), "") for name in Options._fields[1:])
    query = sa.select(_PUSH.id, *texts).where(_stands(signal))
    return [Options(*row) for row in connection.execute(query.order_by(_PUSH.id))]


def frozen_days(connection: sa.Connection, signal: Signal, since: int) -> set[int]:
    """The recent days on which a standing push only repeated the last one."""
    query = sa.select(_PUSH.frozen_from, _PUSH.last_report).distinct().where(_PUSH.frozen_from.is_not(None))
    query = query.where(_stands(signal), _PUSH.last_report >= since)
    return {day for first, last in connection.execute(query) for day in range(first, last + 1)}


def has_warned(connection: sa.Connection, signal: Signal, phrase: str, since: int) -> bool:
    """Whether a standing push that reaches a report date drew a warning with that phrase."""
    says_it = _PUSH.details["warnings"].as_string().contains(phrase, autoescape=True)
    return bool(connection.scalar(sa.select(sa.exists().where(_stands(signal), _PUSH.last_report >= since, says_it))))


def last_news(connection: sa.Connection, signal: Signal, through: int | None = None) -> int | None:
    """The last day, up to another, on which a standing push may have brought more than a frozen feed does."""
    conditions = [_stands(signal), _PUSH.kind != "removal"]
    conditions += [] if through is None else [_PUSH.first_report <= through]
    live = sa.func.max(_PUSH.last_report).filter(_PUSH.frozen_from.is_(None))
    froze_later = sa.func.max(_PUSH.frozen_from).filter(_PUSH.frozen_from > _PUSH.first_report)
    last_live, froze_on = connection.execute(sa.select(live, froze_later).where(*conditions)).one()
    days = [day for day in (last_live, None if froze_on is None else froze_on - 1) if day is not None]
    return min(max(days), EVER[1] if through is None else through) if days else None


def holds_anything(connection: sa.Connection, signal: Signal) -> bool:
    """Whether a push stands, even one whose rows were all removed: that removal can be taken back."""
    return bool(connection.scalar(sa.select(sa.exists().where(_stands(signal), _PUSH.kind != "removal"))))


class _PageTable(Mapping[int, Sequence[Page]]):
    """An entry's pages by report date. A whole list has one for every earlier day, and few are ever looked at."""

    def __init__(self, blob: bytes) -> None:
        self._blob = blob

    @cached_property
    def _table(self) -> Ints:
        table = packing.unpacked(self._blob).astype(np.int64)
        return table[np.argsort(table[:, 0], kind="stable")]

    @cached_property
    def _days(self) -> Ints:
        return self._table[:, 0].copy()

    def __getitem__(self, day: int) -> list[Page]:
        first, stop = self._days.searchsorted((day, day + 1))
        if first == stop:
            raise KeyError(day)
        return [Page(*page) for page in self._table[first:stop, 1:].tolist()]

    def __iter__(self) -> Iterator[int]:
        return iter(dict.fromkeys(self._days.tolist()))

    def __len__(self) -> int:
        return len(np.unique(self._days))


def _entries(connection: sa.Connection, signal: Signal, *conditions: sa.ColumnElement[bool]) -> list[Entry]:
    """Oldest first. A feed names the same series day after day, so each set of them is made once."""

    @cache
    def series(blob: bytes) -> frozenset[int]:
        return frozenset(packing.unpacked(blob)[:, 0].astype(np.int64).tolist())

    @cache
    def scope(*names: tuple[str, str]) -> frozenset[int] | None:
        return _scope(connection, signal, dict(names))

    query = sa.select(*(column for column in _PUSH if column.name not in ("details", "received_at"))).where(*conditions)
    return [
        Entry(
            id=row.id,
            first_report=row.first_report,
            last_report=row.last_report,
            series=series(row.series),
            pages=_PageTable(row.pages),
            is_removal=row.kind == "removal",
            is_line_list=row.is_line_list,
            overrules=row.overrules,
            scope=scope(*row.scope.items()),
            known_omits=row.omits,
        )
        for row in connection.execute(query.order_by(_PUSH.id)).all()
    ]


def _scope(connection: sa.Connection, signal: Signal, names: dict[str, str] | None) -> frozenset[int] | None:
    if not names:
        return None
    matching = signals.series(connection, signal, names.get("location"), names.get("stratum"), removed_too=True)
    return frozenset(series.id for series in matching)


def _records() -> sa.Select[*tuple[Any, ...]]:
    columns = (schema.signals.c.name if name == "signal" else _PUSH[name] for name in PushRow._fields)
    return sa.select(*columns).join_from(schema.pushes, schema.signals)


def record(connection: sa.Connection, entry_id: int) -> PushRow:
    if (row := connection.execute(_records().where(_PUSH.id == entry_id)).first()) is None:
        raise NotFound(f"There is no push {entry_id}.", "GET /pushes lists them.")
    return PushRow(*row)


def records(connection: sa.Connection, signal_id: int | None, limit: int, offset: int) -> list[PushRow]:
    """Newest first."""
    query = _records().order_by(_PUSH.id.desc()).limit(limit).offset(offset)
    query = query if signal_id is None else query.where(_PUSH.signal_id == signal_id)
    return [PushRow(*row) for row in connection.execute(query)]
