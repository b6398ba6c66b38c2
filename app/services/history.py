"""Reading the history back."""

from collections.abc import Callable, Iterator

import numpy as np
import pyarrow as pa

from app.services.runtime import Runtime
from app.store import history, signals
from app.store.signals import Signal
from lagcast.formats.tables import history_table


def tables(
    runtime: Runtime,
    name: str,
    location: str | None,
    stratum: str | None,
    references: tuple[int | None, int | None],
    as_of: int | None,
    replaced: bool = False,
    tell: Callable[[Signal], None] | None = None,
) -> Iterator[pa.Table]:
    """The canonical table in pieces: every revision, or with `as_of` each cell's standing row.

    `tell` is given the signal as this read sees it.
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
                start = -np.inf if references[0] is None else references[0]
                end = np.inf if references[1] is None else references[1]
                when = pa.array([moment.isoformat() for moment in moments], pa.string())
                table = history_table(keys, rows, signal.settings).append_column("replaced_at", when)
                yield table.filter((rows.reference >= start) & (rows.reference <= end))
            else:
                rows = history.load(connection, signal, chunk, references, through=as_of).rows
                yield history_table(keys, rows if as_of is None else rows.standing(as_of), signal.settings)
