"""The log of pushes and removals, and the pages that hold what the pushes said."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any, Literal, NamedTuple

import numpy as np
import sqlalchemy as sa
from cachetools import LRUCache

from app.store import packing, schema, signals
from app.store.signals import Signal
from lagcast.core.arrays import Floats, locate, same_rows
from lagcast.core.errors import NotFound
from lagcast.core.history import Rows
from lagcast.core.log import Entry, Page, Statements

Kind = Literal["push", "removal", "upgrade"]

ALL_SERIES = (0, 2**31 - 1)
AS_IN_BASE = 4  # added to what a statement says, if its value is that of the same cell in the page's base
LONGEST_CHAIN = 15  # of bases, all of which must be read to read a page
AT_A_TIME = 500  # digests in one query
_PUSH, _PAGE = schema.pushes.c, schema.pages.c


class Record(NamedTuple):
    """An entry as the log shows it."""

    id: int
    signal: str
    kind: Kind
    received_at: datetime
    undone_at: datetime | None
    details: dict[str, Any]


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
                rows.values[is_copied] = base.values[np.searchsorted(base.cells, rows.cells[is_copied])]
            self._recent[page_id] = Statements(rows, says % AS_IN_BASE)
        found = self._recent[page_id]  # It may have been read as another day's base.
        return Statements(replace(found.rows, report=np.full(len(found), day)), found.says)

    def save(self, pages: Iterable[tuple[int, Page, Statements]]) -> dict[int, list[Page]]:
        """Store those that no push has brought before. Returns all by report date, with their ids."""
        by_digest = {_digest(day, said): (day, page, said) for day, page, said in pages}
        ids = self._ids(list(by_digest))
        if new := [digest for digest in by_digest if digest not in ids]:
            own = {"signal_id": self.signal.id}
            rows = [own | {"digest": digest} | self._stored(by_digest[digest][2], len(new) == 1) for digest in new]
            self.connection.execute(sa.insert(schema.pages), rows)
            ids |= self._ids(new)
        self._held |= {ids[digest]: said for digest, (_, _, said) in by_digest.items()}
        return {day: [page._replace(id=ids[digest])] for digest, (day, page, _) in by_digest.items()}

    def _stored(self, said: Statements, is_alone: bool) -> dict[str, Any]:
        """A daily file mostly repeats the one before, so its page keeps only the values that differ from that one's.

        Pages are never deleted or changed, so a base outlives the undo of its push.
        """
        table, based = _table(said), dict[str, Any](base_id=None, depth=0)
        newest = sa.select(_PAGE.id, _PAGE.depth).where(_PAGE.signal_id == self.signal.id).order_by(_PAGE.id.desc())
        if (
            is_alone
            and len(said)
            and (last := self.connection.execute(newest.limit(1)).first())
            and last.depth < LONGEST_CHAIN
        ):
            base = self.read(last.id, 0).rows
            at, is_copied = locate(base.cells, said.rows.cells)
            is_copied[is_copied] = same_rows(base.values[at[is_copied]], said.rows.values[is_copied])
            if is_copied.mean() > 0.5:
                table[is_copied, 2] += AS_IN_BASE
                table[is_copied, 3:] = 0
                based = {"base_id": last.id, "depth": last.depth + 1}
        return based | {"content": packing.packed(table, 2)}

    def _ids(self, digests: Sequence[str]) -> dict[str, int]:
        query = sa.select(_PAGE.digest, _PAGE.id).where(_PAGE.signal_id == self.signal.id)
        return {
            digest: page_id
            for first in range(0, len(digests), AT_A_TIME)
            for digest, page_id in self.connection.execute(
                query.where(_PAGE.digest.in_(digests[first : first + AT_A_TIME]))
            )
        }


def _table(said: Statements) -> Floats:
    return np.column_stack([said.rows.series, said.rows.reference, said.says, said.rows.values])


def _digest(day: int, said: Statements) -> str:
    return hashlib.sha256(f"{day}:".encode() + packing.flattened(_table(said), 2)).hexdigest()[:32]


def add(connection: sa.Connection, signal: Signal, entry: Entry, scope: dict[str, str] | None = None) -> Entry:
    """Log an entry, and return it with its id. `scope` has the location or stratum that its omissions keep to."""
    is_confined = entry.series and not (entry.is_removal or entry.corrects or entry.omits)
    first_series, last_series = (min(entry.series), max(entry.series)) if is_confined else ALL_SERIES
    pages = np.array([(day, *page) for day, some in entry.pages.items() for page in some], dtype=float)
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
        scope=scope or {},
        series=packing.packed(np.array(sorted(entry.series), dtype=float)[:, None], 1),
        pages=packing.packed(pages.reshape(-1, 5), 4),
        details={},
    )
    key = connection.execute(insert).inserted_primary_key
    assert key
    return replace(entry, id=key[0], scope=_scope(connection, signal, scope))


def describe(connection: sa.Connection, entry_id: int, details: dict[str, Any]) -> None:
    connection.execute(sa.update(schema.pushes).where(_PUSH.id == entry_id).values(details=details))


def take_back(connection: sa.Connection, entry_id: int) -> None:
    """The entry stays in the log, but stands no more. What it overruled is overruled no longer."""
    connection.execute(sa.update(schema.pushes).where(_PUSH.id == entry_id).values(undone_at=schema.now()))
    connection.execute(sa.delete(schema.replaced).where(schema.replaced.c.push_id == entry_id))


def entry(connection: sa.Connection, signal: Signal, entry_id: int) -> Entry:
    return _entry(connection, signal, connection.execute(sa.select(schema.pushes).where(_PUSH.id == entry_id)).one())


def standing(
    connection: sa.Connection, signal: Signal, since: int | None = None, near: frozenset[int] | None = None
) -> list[Entry]:
    """Oldest first: those that speak of a report date from `since` on, and that may bear on the series in `near`."""
    query = sa.select(schema.pushes).where(_PUSH.signal_id == signal.id, _PUSH.undone_at.is_(None))
    query = query if since is None else query.where(_PUSH.last_report >= since)
    query = query.where(_PUSH.first_series <= max(near), _PUSH.last_series >= min(near)) if near else query
    return [_entry(connection, signal, row) for row in connection.execute(query.order_by(_PUSH.id)).all()]


def holds_anything(connection: sa.Connection, signal: Signal) -> bool:
    """Whether a push stands, even one whose rows were all removed: that removal can be taken back."""
    stands = sa.exists().where(_PUSH.signal_id == signal.id, _PUSH.undone_at.is_(None), _PUSH.kind != "removal")
    return bool(connection.scalar(sa.select(stands)))


def _entry(connection: sa.Connection, signal: Signal, row: sa.Row[*tuple[Any, ...]]) -> Entry:
    pages: dict[int, list[Page]] = {}
    for day, *page in packing.unpacked(row.pages).astype(np.int64).tolist():
        pages.setdefault(day, []).append(Page(*page))
    return Entry(
        id=row.id,
        first_report=row.first_report,
        last_report=row.last_report,
        series=frozenset(packing.unpacked(row.series)[:, 0].astype(np.int64).tolist()),
        pages=pages,
        is_removal=row.kind == "removal",
        is_line_list=row.is_line_list,
        overrules=row.overrules,
        scope=_scope(connection, signal, row.scope),
    )


def _scope(connection: sa.Connection, signal: Signal, names: dict[str, str] | None) -> frozenset[int] | None:
    if not names:
        return None
    matching = signals.series(connection, signal, names.get("location"), names.get("stratum"), removed_too=True)
    return frozenset(one.id for one in matching)


def _records() -> sa.Select[*tuple[Any, ...]]:
    columns = (schema.signals.c.name if name == "signal" else _PUSH[name] for name in Record._fields)
    return sa.select(*columns).join_from(schema.pushes, schema.signals)


def record(connection: sa.Connection, entry_id: int) -> Record:
    if (row := connection.execute(_records().where(_PUSH.id == entry_id)).first()) is None:
        raise NotFound(f"There is no push {entry_id}.", "GET /pushes lists them.")
    return Record(*row)


def records(connection: sa.Connection, signal_id: int | None, limit: int, offset: int) -> list[Record]:
    """Newest first."""
    query = _records().order_by(_PUSH.id.desc()).limit(limit).offset(offset)
    query = query if signal_id is None else query.where(_PUSH.signal_id == signal_id)
    return [Record(*row) for row in connection.execute(query)]
