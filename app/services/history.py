"""Reading the history back."""

from collections.abc import Callable, Generator
from contextlib import closing

import numpy as np
import pyarrow as pa

from app.services.runtime import Runtime
from app.store import history, signals
from app.store.signals import Filter, Signal
from lagcast.core.arrays import Bools, Ints
from lagcast.formats.tables import history_table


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
    """
    with runtime.database.read() as connection:
        signal = signals.get(connection, name)
        if tell:
            tell(signal)
        series = signals.matching(connection, signal, location, stratum, removed_too=replaced)
        for chunk in history.chunks(series):
            keys = [one.key for one in chunk]
            if replaced:
                rows, moments = history.replaced_rows(connection, signal, chunk)
                when = pa.array([moment.isoformat() for moment in moments], pa.string())
                table = history_table(keys, rows, signal.settings).append_column("replaced_at", when)
                yield table.filter(_within(rows.reference, *references) & _within(rows.report, *reports))
            else:
                through = reports[1] if as_of is None else as_of
                rows = history.load(connection, signal, chunk, references, through).rows
                rows = rows if as_of is None else rows.standing(as_of)
                yield history_table(keys, rows[_within(rows.report, *reports)], signal.settings)


def _within(days: Ints, first: int | None, last: int | None) -> Bools:
    return (days >= (-np.inf if first is None else first)) & (days <= (np.inf if last is None else last))


def page(pieces: Generator[pa.Table], offset: int, limit: int) -> tuple[pa.Table, int | None]:
    """Some rows of `tables`, and the offset of the next page if there is one."""
    kept, seen = list[pa.Table](), 0
    with closing(pieces):
        for piece in pieces:
            if not kept or seen + len(piece) > offset:
                kept.append(piece.slice(min(max(offset - seen, 0), len(piece))))
            if (seen := seen + len(piece)) > offset + limit:
                break
    return pa.concat_tables(kept).slice(0, limit), offset + limit if seen > offset + limit else None
