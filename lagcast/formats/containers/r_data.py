"""Data frames in R's .rds or .rda. The file is only parsed: nothing in it is evaluated, and no R is needed."""

import warnings
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from rdata.parser import RObject, RObjectType
from rdata.parser._xdr import ParserXDR

from lagcast.core.errors import InvalidInput, LagcastError, TooLarge
from lagcast.core.limits import Limits, check_columns
from lagcast.formats.cells import zones
from lagcast.formats.cells.grid import Grid, Notes, listed
from lagcast.formats.containers import r_lists
from lagcast.formats.containers.parquet import as_text

OBJECT_COST = 20  # rows; each text in the file becomes a few Python objects
DEEPEST, MOST_VISITS = 2, 10_000  # levels of lists in which a data frame is looked for, such as an epi_archive's
LATIN_1 = 4  # the flag of a text's encoding
DAYS_IN = {"secs": 1 / 86_400, "mins": 1 / 1440, "hours": 1 / 24, "days": 1, "weeks": 7}

warnings.filterwarnings("ignore", module="rdata")


class _Parser(ParserXDR):
    """The library trusts every length that a file states."""

    def __init__(self, content: bytes, limits: Limits) -> None:
        super().__init__(memoryview(content), expand_altrep=False, altrep_constructor_dict={})
        self.left = self.most = limits.rows // OBJECT_COST

    def parse_R_object(self, *arguments: Any, **keywords: Any) -> RObject:
        self.left -= 1
        if self.left < 0:
            remedy = "Make its text columns factors, save it as Parquet or CSV, or raise LAGCAST_MAX_ROWS."
            raise TooLarge(f"The R file has more than {self.most:,} texts.", remedy)
        return super().parse_R_object(*arguments, **keywords)

    def parse_int(self) -> int:
        if len(word := self.file.read(4)) < 4:
            raise EOFError
        return int.from_bytes(word, signed=True)

    def _parse_bytecode(self, *_: Any, **__: Any) -> Any:
        raise InvalidInput("The R file holds compiled code.", "Save the data frame alone, with saveRDS.")


def read(content: bytes, wanted: str | None, notes: Notes, limits: Limits) -> Grid:
    is_workspace = content.startswith(b"RDX")
    try:
        root = _Parser(content[7 if is_workspace else 2 :], limits).parse_all().object
        reader = _Reader(limits, notes)
        frames = dict(reader.frames(_pairs(root) if is_workspace else {"": root}))
        name, table = _chosen(frames, wanted, reader)
    except LagcastError:
        raise
    except Exception as error:  # A parser of arbitrary objects fails in arbitrary ways.
        cause = f"The R file is damaged or cut short ({type(error).__name__})."
        raise InvalidInput(cause, "Save the data frame alone, with saveRDS.") from None
    notes.facts |= {"container": "rda" if is_workspace else "rds", "sheet": name or None}
    notes.date_origin = "r"
    return Grid(table, np.arange(len(table)) + 1, notes, "row", has_decimal_point=True)


def _chosen(frames: dict[str, RObject], wanted: str | None, reader: "_Reader") -> tuple[str, pa.Table]:
    if not frames:
        raise InvalidInput("The R file holds no data frame.", "Convert it with as.data.frame, and save it again.")
    if wanted in frames or (len(frames) == 1 and not wanted):
        name = wanted or next(iter(frames))
        return name, reader.table(frames[name])
    remedy = "Pick one with the option `sheet`."
    if not wanted and len({frozenset(reader.texts(frame, "names")) for frame in frames.values()}) == 1:
        tables = {name: reader.table(frame) for name, frame in frames.items()}
        if (stacked := r_lists.stacked(tables, reader.notes)) is not None:
            reader.limits.check_rows(len(stacked))
            return "", stacked
        remedy += " If they are releases, name each by the day on which it came out, as YYYY-MM-DD."
    raise InvalidInput(f"The R file holds the data frames {listed(list(frames))}.", remedy)


class _Reader:
    def __init__(self, limits: Limits, notes: Notes) -> None:
        self.limits, self.notes, self.cells, self.bytes, self.visits = limits, notes, 0, 0, 0

    def frames(self, objects: dict[str, RObject], depth: int = 0) -> Iterator[tuple[str, RObject]]:
        for name, item in objects.items():
            self.visits += 1
            if self.visits > MOST_VISITS:
                raise TooLarge(f"The R file's lists hold more than {MOST_VISITS:,} objects.", "Save fewer at a time.")
            if _is_list(item):
                if "data.frame" in self.texts(item, "class"):
                    yield name, item
                elif depth < DEEPEST:
                    inside = zip(self.keys(item), item.value, strict=True)
                    lists = {f"{name}${key}".lstrip("$"): part for key, part in inside if _is_list(part)}
                    yield from self.frames(lists, depth + 1)

    def keys(self, item: RObject) -> list[str]:
        """The names of a list's elements. One that has none of its own goes by its number."""
        names = self.texts(item, "names")[: len(item.value)]
        counts, padded = Counter(names), names + [""] * (len(item.value) - len(names))
        return [name if name and counts[name] == 1 else str(number) for number, name in enumerate(padded, 1)]

    def table(self, frame: RObject) -> pa.Table:
        """Columns that are lists or matrices are left out."""
        check_columns(len(frame.value))
        pairs = zip(self.texts(frame, "names"), frame.value, strict=True)
        plain = [(name, item) for name, item in pairs if "dim" not in _attributes(item)]
        columns = [(name, column) for name, item in plain if (column := self.column(name, item)) is not None]
        return pa.table([column for _, column in columns], [name or "" for name, _ in columns])

    def column(self, name: str, item: RObject) -> pa.Array | None:
        if (values := self.vector(item)) is None:
            return None
        classes = self.texts(item, "class")
        if "factor" in classes:
            levels, codes = pa.array(self.texts(item, "levels"), pa.string()), pc.subtract(values, 1)
            self.bytes += pc.sum(pc.binary_length(levels).take(codes)).as_py() or 0
            self.limits.check_bytes(self.bytes)
            values = levels.take(codes)
        elif "Date" in classes:
            values = pc.floor(values).cast(pa.int32()).cast(pa.date32())
        elif "POSIXct" in classes:  # Its own clock says which day it was.
            zone = next(iter(self.texts(item, "tzone")), "")
            values = pc.floor(values).cast(pa.int64()).cast(pa.timestamp("s", zone or "UTC"))
            if zone:
                values = zones.local(values)
            else:
                self.notes.zoneless.add(name)
        elif "difftime" in classes:
            values = pc.multiply(values, DAYS_IN[self.texts(item, "units")[0]])
        elif "integer64" in classes:
            bits = item.value.view(np.int64)
            values = pa.array(bits, mask=bits == -(2**63))
        return as_text(values)

    def vector(self, item: RObject) -> pa.Array | None:
        kind, value = item.info.type, item.value
        if kind == RObjectType.ALTREP:  # R's short forms of a sequence, and of a vector that it has wrapped
            if not _symbol(value[0].value[0]).startswith("compact_"):
                return self.vector(value[1].value[0])
            count, start, step = value[1].value
            self._count(int(count))
            return pa.array(start + step * np.arange(int(count)))
        if kind not in (RObjectType.STR, RObjectType.REAL, RObjectType.INT, RObjectType.LGL):
            return None
        self._count(len(value))
        if kind == RObjectType.STR:
            return pa.array(map(_text, value), pa.string())
        return pa.array(value, from_pandas=True)

    def texts(self, item: RObject, attribute: str) -> list[str]:
        stored = _attributes(item).get(attribute)
        return [] if stored is None or (texts := self.vector(stored)) is None else texts.cast(pa.string()).to_pylist()

    def _count(self, length: int) -> None:
        self.limits.check_rows(length)
        self.cells += max(length, 0)
        self.limits.check_cells(3 * self.cells)  # A number is held as itself, and as text.


def _is_list(item: RObject) -> bool:
    return bool(item.info.type == RObjectType.VEC)


def _attributes(item: RObject) -> dict[str, RObject]:
    return _pairs(item.value[2] if item.info.type == RObjectType.ALTREP else item.attributes)


def _pairs(node: RObject | None) -> dict[str, RObject]:
    pairs = {}
    while node is not None and node.info.type == RObjectType.LIST and node.tag:
        pairs[_symbol(node.tag)], node = node.value
    return pairs


def _symbol(item: RObject) -> str:
    return _text((item.referenced_object or item).value) or ""


def _text(item: RObject) -> str | None:
    if item.value is None:
        return None
    try:
        return item.value.decode("cp1252" if item.info.gp & LATIN_1 else "utf-8")
    except UnicodeDecodeError:
        return item.value.decode("latin-1")
