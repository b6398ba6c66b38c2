"""Reading the history back."""

from collections.abc import Callable, Generator, Sequence
from contextlib import closing

import numpy as np
import pyarrow as pa
import sqlalchemy as sa

from app.services.runtime import Runtime
from app.store import signals
from app.store.revisions import history
from app.store.signals import Filter, Series, Signal
from lagcast.core.arrays import Bools, Ints
from lagcast.core.errors import Unavailable
from lagcast.formats.writing.tables import history_table

PIECE_ROWS, PIECE_SERIES = 20_000, 16  # about what is read on one connection, and the most in one query


def tables(
    runtime: Runtime,
    name: str,
    location: Filter,
    stratum: Filter,
    references: tuple[int | None, int | None],
    as_of: int | None,
    replaced: bool = False,
    tell: Callable[[Signal], None] | None = None,
    reports: tuple[int | None, int | None] = (None, None),
) -> Generator[pa.Table]:
    """The canonical table in pieces: every revision, or with `as_of` each cell's standing row.

    `tell` is given the signal as this read sees it. `reports` keeps the rows that were published in a range.

    No connection is held between pieces. All are of the history as it stood at the start: later vintages are left out,
    and a change to any other is an error.
    """
    through = reports[1] if as_of is None else as_of
    left, step = list[Series](), 1

    def read(connection: sa.Connection, batch: Sequence[Series]) -> pa.Table:
        keys = [series.key for series in batch]
        if replaced:
            rows, moments = history.replaced_rows(connection, signal, batch)
            when = pa.array([moment.isoformat() for moment in moments], pa.string())
            table = history_table(keys, rows, signal.settings).append_column("replaced_at", when)
            return table.filter(_within(rows.reference, *references) & _within(rows.report, *reports))
        rows = history.load(connection, signal, batch, references, through).rows
        rows = rows if as_of is None else rows.standing(as_of)
        return history_table(keys, rows[_within(rows.report, *reports)], signal.settings)

    def version(connection: sa.Connection) -> object:
        """What changes if the rows do. A name that is deleted and used again starts at a higher edition."""
        now = signals.get(connection, name)
        return now.id, now.edition if replaced else signals.vintages(connection, now, through).edition

    def piece(connection: sa.Connection) -> list[pa.Table]:
        nonlocal left, step
        batches = list[pa.Table]()
        while not batches or (left and sum(map(len, batches)) < PIECE_ROWS and len(batches) < PIECE_SERIES):
            batches.append(read(connection, left[:step]))
            left, step = left[step:], min(max(step * PIECE_ROWS // (len(batches[-1]) + 1), 1), PIECE_SERIES)
        return batches

    with runtime.database.read() as connection:
        signal = signals.get(connection, name)
        if tell:
            tell(signal)
        left = signals.matching(connection, signal, location, stratum, removed_too=replaced)
        if (last := signals.vintages(connection, signal).last) is not None:
            through = last if through is None else min(through, last)
        began_at, batches = version(connection), piece(connection)
    yield pa.concat_tables(batches)
    while left:
        with runtime.database.read() as connection:
            if version(connection) != began_at:
                raise Unavailable(f"The history of {name} was changed while it was being read.", "Ask again.")
            batches = piece(connection)
        yield pa.concat_tables(batches)


def _within(days: Ints, first: int | None, last: int | None) -> Bools:
    return (days >= (-np.inf if first is None else first)) & (days <= (np.inf if last is None else last))


def page(pieces: Generator[pa.Table], offset: int, limit: int) -> tuple[pa.Table, int | None]:
    """Some rows of `tables`, and the offset of the next page if there is one."""
    kept = pa.concat_tables(rows_from(pieces, offset, limit + 1))
    return kept.slice(0, limit), offset + limit if len(kept) > limit else None


def rows_from(pieces: Generator[pa.Table], offset: int, limit: int) -> Generator[pa.Table]:
    """Those rows of `tables`, piece by piece. There is always one piece."""
    seen = 0
    with closing(pieces):
        for number, piece in enumerate(pieces):
            first, stop = (min(max(bound - seen, 0), len(piece)) for bound in (offset, offset + limit))
            if first < stop or not number:
                yield piece.slice(first, stop - first)
            seen += len(piece)
            if seen >= offset + limit:
                return
