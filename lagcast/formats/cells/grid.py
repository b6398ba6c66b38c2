"""A file as named columns of text, which remember where each cell stood so that a refusal can point at it."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from lagcast.core.arrays import Bools, Ints
from lagcast.core.errors import InvalidInput
from lagcast.core.limits import MAX_TEXT
from lagcast.formats.options import DateOrigin
from lagcast.formats.writing.tables import FORMULA

SHOWN = 10  # bad rows in a refusal
FEW_ROWS, FEW_SHARE = 3, 0.2
PADDING = " \t\r\n\x00\xa0\u202f\u3000\u200b\ufeff"
NOTHING = frozenset(["", "na", "n/a", "nan", "nat", "null", "none", "<na>", "#n/a", "-", "\u2013", "\u2014", "."])
SPACES = re.compile("[ \xa0\u2000-\u200a\u202f\u205f\u3000]+")
INVISIBLE = str.maketrans("\u2010\u2011", "--", "\xad\u200b\u200e\u200f\u2060\ufeff")  # and hyphens that do not break
CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f]")


def simplified(name: str) -> str:
    """`Reference Date`, `referenceDate` and `reference_date` are one name."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def shortened(text: str) -> str:
    return text if len(text) <= 60 else f"{text[:57]}..."


def listed(texts: Sequence[str], most: int = 12) -> str:
    more = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(repr(shortened(text)) for text in texts[:most]) + more


@dataclass(frozen=True)
class Column:
    """Each distinct text once, so that a million rows cost only as much parsing as they have different cells."""

    name: str
    distinct: pa.Array  # trimmed; null where a row ended before this column
    codes: NDArray[np.int32]  # (rows,)

    @classmethod
    def of(cls, name: str, cells: pa.ChunkedArray) -> "Column":
        coded = pc.dictionary_encode(cells, null_encoding="encode").combine_chunks()
        return cls(name, pc.utf8_trim(coded.dictionary, PADDING), coded.indices.to_numpy())

    @cached_property
    def texts(self) -> list[str]:
        return list(self.distinct.fill_null("").to_pylist())

    def map(self, function: Callable[[str], Any], dtype: type = bool) -> NDArray[Any]:
        """(rows,) a function of each cell."""
        return np.array([function(text) for text in self.texts], dtype=dtype)[self.codes]

    def __getitem__(self, row: int) -> str:
        return self.distinct[int(self.codes[row])].as_py() or ""

    @property
    def is_blank(self) -> Bools:
        return self.map(lambda text: text.casefold() in NOTHING)

    @property
    def is_cut_off(self) -> Bools:
        return self.distinct.is_null().to_numpy(zero_copy_only=False)[self.codes]


class Fault(NamedTuple):
    line: int
    column: str
    value: str
    problem: str
    remedy: str


@dataclass
class Notes:
    """What has been learned about a file so far."""

    facts: dict[str, Any] = field(default_factory=dict)  # the fields of the receipt's `read_as`
    warnings: list[str] = field(default_factory=list)
    encoding_doubt: InvalidInput | None = None  # raised if it comes to matter
    is_one_release: bool = False  # Each report date stands for a release, though a column holds it.
    faults: list[Fault] = field(default_factory=list)  # the first few
    fault_count: int = 0
    faulty_lines: list[tuple[str, Ints]] = field(default_factory=list)  # all of them, by column
    date_origin: DateOrigin | None = None  # of the program that wrote the file
    zoneless: set[str] = field(default_factory=set)  # columns of local times, which are shown in UTC for want of a zone

    def fresh(self) -> "Notes":
        """A copy with no faults, for one attempt at reading."""
        learned = {"facts": dict(self.facts), "warnings": list(self.warnings)}
        return replace(self, **learned, faults=[], fault_count=0, faulty_lines=[])  # type: ignore[arg-type]


@dataclass(frozen=True)
class Grid:
    table: pa.Table  # of strings
    lines: Ints  # (rows,)
    notes: Notes
    unit: str = "line"  # what `lines` counts
    has_decimal_point: bool = False  # the container leaves no room for a decimal comma
    origins: pa.ChunkedArray | None = None  # after `melted`, the column that each value came from
    _columns: dict[int, Column] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def names(self) -> list[str]:
        return list(self.table.column_names)

    def __getitem__(self, position: int) -> Column:
        if position not in self._columns:
            self._columns[position] = Column.of(self.names[position], self.table.column(position))
        return self._columns[position]

    def row(self, row: int) -> list[str]:
        return [(column[row].as_py() or "").strip(PADDING) for column in self.table.columns]

    def is_empty(self, padding: str = PADDING) -> Bools:
        """(rows,) whether every cell holds nothing but padding."""
        is_empty = np.ones(len(self), dtype=bool)
        for cells in self.table.columns:
            is_empty &= pc.equal(pc.utf8_trim(cells.fill_null(""), padding), "").to_numpy()
        return is_empty

    def only(self, rows: Bools) -> "Grid":
        if rows.all():
            return self
        origins = None if self.origins is None else self.origins.filter(rows)
        return replace(self, table=self.table.filter(rows), lines=self.lines[rows], origins=origins)

    def melted(self, kept: Sequence[int], wide: Sequence[int]) -> tuple["Grid", Ints]:
        """A row for each filled cell of the `wide` columns, after the `kept` ones; and which it was in."""
        cells = pa.chunked_array([chunk for j in wide for chunk in self.table.column(j).chunks], pa.string())
        filled = np.flatnonzero(~Column.of("", cells).is_blank)
        source, row = np.divmod(filled, len(self))
        columns = [*(self.table.column(j).take(row) for j in kept), cells.take(filled)]
        table = pa.table(columns, [*(self.names[j] for j in kept), ""])
        origins = pa.chunked_array([pa.DictionaryArray.from_arrays(source, [self.names[j] for j in wide])])
        return replace(self, table=table, lines=self.lines[row], origins=origins), source

    def labels(self, column: Column, blank: str | None = None) -> tuple[list[str], Ints]:
        """A column of names: the sorted distinct ones, and each row's. An empty cell is `blank`, or else a fault."""
        if self.notes.encoding_doubt and not all(text.isascii() for text in column.texts):
            raise self.notes.encoding_doubt
        self.fault(column.map(lambda text: len(text) > MAX_TEXT), column, "is too long", "Shorten the name.")
        self.fault(column.map(CONTROL.search), column, "holds a control character", "Remove it.")
        if blank is None:
            self.fault(
                column.map(lambda text: not label(text)), column, "is empty", f"Fill in {column.name} on every row."
            )
        elif blank:
            self.warn(column.map(lambda text: not text), f"have no {column.name}, and are read as {blank!r}")
        texts = [label(text) or blank or "" for text in column.texts]
        numbers = {text: number for number, text in enumerate(sorted(set(texts)))}
        return list(numbers), np.array([numbers[text] for text in texts], dtype=np.int64)[column.codes]

    def warn(self, rows: Bools, what: str) -> None:
        if count := int(rows.sum()):
            first = self.lines[rows].min()
            self.notes.warnings.append(f"{count} of the rows {what}. The first is {self.unit} {first}.")

    def without_few(self, rows: Bools, what: str, however_many: bool | None) -> "Grid":
        """A few rows that cannot be dated are left out. Many would leave a history that is not the file's."""
        if not are_few(count := int(rows.sum()), len(self)) and not however_many:
            cause = f"{count:,} of the {len(self):,} rows {what}. The first is {self.unit} {self.lines[rows].min()}."
            raise InvalidInput(cause, "Check the date columns, or set skip_undated=true to leave those rows out.")
        self.warn(rows, f"{what}, and were left out")
        return self.only(~rows)

    def fault(self, rows: Bools, column: Column, problem: str, remedy: str) -> None:
        """Note bad rows. `check` then reports those of all columns together."""
        bad = np.flatnonzero(rows)
        self.notes.fault_count += len(bad)
        self.notes.faulty_lines += [(column.name, self.lines[bad])] if len(bad) else []
        for row in bad[np.argsort(self.lines[bad], kind="stable")[:SHOWN]].tolist():
            is_melted = self.origins is not None and column.name in ("", self.names[-1])
            name = self.origins[row].as_py() if self.origins is not None and is_melted else column.name
            fault = Fault(int(self.lines[row]), shortened(name), shortened(column[row]), problem, remedy)
            self.notes.faults.append(fault)

    def check(self) -> None:
        if faults := sorted(self.notes.faults, key=lambda fault: fault.line)[:SHOWN]:
            sentences = [
                f"{self.unit.title()} {f.line}, column {f.column}: {f.value!r} {f.problem}." for f in faults[:3]
            ]
            if (more := self.notes.fault_count - len(sentences)) > 0:
                sentences.append(f"There are {more} more faults.")
            rows = [{name: getattr(fault, name) for name in Fault._fields[:4]} for fault in faults]
            raise InvalidInput(" ".join(sentences), faults[0].remedy, rows=rows)


def are_few(count: int, rows: int) -> bool:
    return count <= max(FEW_ROWS, FEW_SHARE * rows)


def label(text: str) -> str:
    """One spelling of each accent and space, and without the apostrophe that keeps a spreadsheet from running it."""
    return as_it_looks(text[1:] if text.startswith("'") and FORMULA.match(text) else text)


def as_it_looks(text: str) -> str:
    """Names that nobody could tell apart in print are one name."""
    return unicodedata.normalize("NFC", SPACES.sub(" ", text.translate(INVISIBLE)).strip(" "))
