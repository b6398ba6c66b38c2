"""What the quotas on nowcasts and on models share. A result is evictable if only readers caused it."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from datetime import date
from itertools import accumulate
from typing import NamedTuple

import sqlalchemy as sa

from app.store import schema
from lagcast.core.calendar import to_day

_JOB, _SIGNAL = schema.jobs.c, schema.signals.c


class Quota(NamedTuple):
    """How many evictable results a signal may keep, and their total size."""

    most: int
    bytes: int

    def fitting(self, sizes: Sequence[int]) -> int:
        """How many of the first fit."""
        return bisect_right(list(accumulate(sizes[: self.most])), self.bytes)


def in_progress(connection: sa.Connection, signal_id: int) -> set[tuple[str, int, int]]:
    """The method, the window and the day of each nowcast that a job is working towards."""
    active = connection.scalars(sa.select(_JOB.arguments).where(_JOB.signal_id == signal_id, schema.IS_ACTIVE))
    return {
        (arguments["method"], arguments["window"], to_day(date.fromisoformat(arguments["as_of"])))
        for arguments in active
        if arguments.keys() >= {"method", "window", "as_of"}
    }


def lock_signals(connection: sa.Connection, table: sa.Table) -> Iterator[int]:
    """Lock the signals that have evictable results in a table. One that is being written is left for next time."""
    query = sa.select(_SIGNAL.id).where(_SIGNAL.id.in_(sa.select(table.c.signal_id).where(~table.c.on_record)))
    return iter(connection.scalars(query.with_for_update(key_share=True, skip_locked=True)).all())
