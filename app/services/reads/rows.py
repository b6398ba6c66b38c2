"""The stored rows of a nowcast, through the process's cache."""

from collections.abc import Iterable, Sequence
from typing import Any

from app.services.runtime import Runtime
from app.store.outputs import nowcasts
from app.store.outputs.nowcasts import Published, Row
from lagcast.core.signal import SeriesKey

PAGE = 32  # series ids. A query costs more than all of their rows, and a dashboard soon asks for the others.
ROW_BYTES = 600  # about what one takes in memory, besides its blobs

Address = int | SeriesKey
"""A series' id, or the key of a total."""


def size(row: Row) -> int:
    return ROW_BYTES + sum(len(value) for value in row.values() if isinstance(value, bytes))


class Rows:
    def __init__(self, runtime: Runtime, published: Published, blobs: tuple[str, ...]) -> None:
        self.database, self.numbers = runtime.database, runtime.numbers
        self.id, self.blobs, self.name = published.id, blobs, (published.id, published.published_at, blobs)

    def recall(self, addresses: Sequence[Address]) -> list[Row | None] | None:
        """As `get`, if all are in memory. It never blocks."""
        pages = self._recalled(addresses)
        return None if None in pages.values() else [pages[_page(address)].get(address) for address in addresses]

    def get(self, addresses: Sequence[Address]) -> list[Row | None]:
        """None for a series that is newer than the nowcast."""
        pages = self._recalled(addresses)
        if missing := [page for page, rows in pages.items() if rows is None]:
            read: dict[Address, dict[Address, Row]] = {page: {} for page in missing}
            for address, row in self._read(missing):
                read.get(_page(address), {})[address] = row
            for page, rows in read.items():
                self.numbers.keep((self.name, page), rows, sum(map(size, rows.values())))
            pages |= read
        return [pages[_page(address)].get(address) for address in addresses]

    def _recalled(self, addresses: Iterable[Address]) -> dict[Address, Any]:
        return {page: self.numbers.recall((self.name, page)) for page in {*map(_page, addresses)}}

    def _read(self, pages: Sequence[Address]) -> list[tuple[Address, Row]]:
        ids = [page + n for page in pages if isinstance(page, int) for n in range(PAGE)]
        keys = [page for page in pages if not isinstance(page, int)]
        with self.database.read() as connection:
            own = nowcasts.own_rows(connection, self.id, ids, self.blobs) if ids else {}
            totals = nowcasts.total_rows(connection, self.id, keys, self.blobs) if keys else {}
            if not own and not totals:
                nowcasts.require(connection, self.id)
        return [*own.items(), *totals.items()]


def _page(address: Address) -> Address:
    return address - address % PAGE if isinstance(address, int) else address
