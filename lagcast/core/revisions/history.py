"""A revision history in columns: what files are read into and triangles are built from."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from lagcast.core.arrays import Bools, Floats, Ints, is_nonzero
from lagcast.core.signal import SeriesKey, Settings

CHUNK = 16  # series
_DAY_BITS = 20  # Room for any date from the 6th century to the 34th.
_DAY_BIAS = 1 << (_DAY_BITS - 1)


def pack(high: Ints, days: Ints) -> Ints:
    """One integer that sorts as the pair does. `pack(series, reference)` identifies a cell."""
    return (high << _DAY_BITS) + days + _DAY_BIAS


def unpack(keys: Ints) -> tuple[Ints, Ints]:
    return keys >> _DAY_BITS, (keys & ((1 << _DAY_BITS) - 1)) - _DAY_BIAS


@dataclass(frozen=True)
class Rows:
    """Values of cells on report dates. A row of NaN says that the cell was withdrawn."""

    series: Ints  # (n,)
    reference: Ints  # (n,)
    report: Ints  # (n,)
    values: Floats  # (n, parts); a fraction has two parts

    def __len__(self) -> int:
        return len(self.series)

    def __getitem__(self, which: Ints | Bools | slice) -> "Rows":
        return Rows(self.series[which], self.reference[which], self.report[which], self.values[which])

    @classmethod
    def empty(cls, parts: int) -> Self:
        none = np.empty(0, np.int64)
        return cls(none, none, none, np.empty((0, parts)))

    @classmethod
    def join(cls, pieces: Sequence["Rows"]) -> Self:
        columns = zip(*((p.series, p.reference, p.report, p.values) for p in pieces), strict=True)
        return cls(*map(np.concatenate, columns))

    @cached_property
    def cells(self) -> Ints:
        return pack(self.series, self.reference)

    def sorted(self) -> "Rows":
        """By series, reference date and report date."""
        return self[np.argsort(pack(self.cells, self.report), kind="stable")]

    def nonzero(self) -> "Rows":
        """Without the zeros and the withdrawals."""
        return self[np.flatnonzero(is_nonzero(self.values))]

    def renumbered(self, numbers: Ints) -> "Rows":
        """With series `i` called `numbers[i]`."""
        return replace(self, series=numbers[self.series])

    def on(self, cells: Ints, days: Ints) -> Floats:
        """(n, parts) each cell's value on a date of its own, or NaN. The rows must be sorted."""
        if not len(self):
            return np.full((len(cells), self.values.shape[1]), np.nan)
        at = np.searchsorted(self._keys, pack(cells, days), side="right") - 1
        return np.where(((at >= 0) & (self.cells[at] == cells))[:, None], self.values[at], np.nan)

    @cached_property
    def _keys(self) -> Ints:
        return pack(self.cells, self.report)

    def standing(self, as_of: int) -> "Rows":
        """Each cell's newest row on that date, without withdrawn cells. The rows must be sorted."""
        known = self[self.report <= as_of]
        newest = known[np.diff(known.cells, append=-1) != 0]
        return newest[~np.isnan(newest.values[:, 0])]


@dataclass(frozen=True)
class History:
    """The revisions of some series. `rows` are sorted, and `rows.series` indexes `series`."""

    series: tuple[SeriesKey, ...]  # sorted
    first_report: Ints  # (series,) lags before this date were never observed
    vintages: Ints  # sorted report dates, also those on which nothing changed
    anchor: int  # any reference date; for a weekly signal it fixes the weekday
    rows: Rows
    companions: Mapping[str, tuple[Settings, "History"]] = field(default_factory=dict)

    def known_on(self, day: int) -> list[SeriesKey]:
        return [key for key, first in zip(self.series, self.first_report, strict=True) if first <= day]

    def until(self, day: int) -> "History":
        """Without the later vintages."""
        return replace(self, vintages=self.vintages[self.vintages <= day], rows=self.rows[self.rows.report <= day])

    def in_chunks(self, keys: Sequence[SeriesKey]) -> Iterator["History"]:
        """Those series, a few at a time, so that their triangles need not all be in memory."""
        return (self.only(keys[first : first + CHUNK]) for first in range(0, len(keys), CHUNK))

    def only(self, keys: Sequence[SeriesKey]) -> "History":
        wanted = set(keys)
        keep = np.array([key in wanted for key in self.series], dtype=bool)
        if keep.all():
            return self
        rows = self.rows[keep[self.rows.series]].renumbered(keep.cumsum() - 1)
        series = tuple(key for key in self.series if key in wanted)
        return replace(self, series=series, first_report=self.first_report[keep], rows=rows)
