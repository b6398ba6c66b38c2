"""What the bounds on readers' nowcasts and models share. A spare is one that only readers caused."""

from collections.abc import Iterator, Sequence
from datetime import date
from typing import NamedTuple

import sqlalchemy as sa

from app.store import schema
from lagcast.core.calendar import to_day


class Quota(NamedTuple):
    """For each signal."""

    most: int
    bytes: int

    def fitting(self, sizes: Sequence[int]) -> int:
        """How many of the first fit."""
        total = 0
        for number, size in enumerate(sizes[: self.most]):
            if (total := total + size) > self.bytes:
                return number
        return min(len(sizes), self.most)


def under_way(connection: sa.Connection, signal_id: int) -> set[tuple[str, int, int]]:
    """The method, the window and the day of each nowcast that a job is working towards."""
    job = schema.jobs.c
    active = connection.scalars(sa.select(job.arguments).where(job.signal_id == signal_id, schema.IS_ACTIVE))
    return {
        (arguments["method"], arguments["window"], to_day(date.fromisoformat(arguments["as_of"])))
        for arguments in active
        if arguments.keys() >= {"method", "window", "as_of"}
    }


def owners(connection: sa.Connection, table: sa.Table) -> Iterator[int]:
    """Lock the signals that have spares in a table. One that is being written is left for next time."""
    signal = schema.signals.c
    query = sa.select(signal.id).where(signal.id.in_(sa.select(table.c.signal_id).where(~table.c.on_record)))
    return iter(connection.scalars(query.with_for_update(key_share=True, skip_locked=True)).all())
