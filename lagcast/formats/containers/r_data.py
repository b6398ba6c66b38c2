"""A data frame in R's .rds or .rda. The file is only parsed: nothing in it is evaluated, and no R is needed."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from rdata.parser import RObject, RObjectType
from rdata.parser._xdr import ParserXDR

from lagcast.core.errors import InvalidInput, LagcastError, TooLarge
from lagcast.core.limits import Limits, check_columns
from lagcast.formats.cells.grid import Grid, Notes, listed
from lagcast.formats.containers import zones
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
        found = _Reader(limits)
        frames = dict(found.frames(_pairs(root) if is_workspace else {"": root}))
        name = _chosen(list(frames), wanted)
        table = found.table(frames[name])
    except LagcastError:
        raise
    except Exception as error:  # A parser of arbitrary objects fails in arbitrary ways.
        cause = f"The R file is damaged or cut short ({type(error).__name__})."
        raise InvalidInput(cause, "Save the data frame alone, with saveRDS.") from None
    notes.facts |= {"container": "rda" if is_workspace else "rds", "sheet": name or None}
    return Grid(table, np.arange(len(table)) + 1, notes, "row", has_decimal_point=True)


def _chosen(names: list[str], wanted: str | None) -> str:
    if not names:
        raise InvalidInput("The R file holds no data frame.", "Convert it with as.data.frame, and save it again.")
    if wanted not in names and (wanted or len(names) > 1):
        raise InvalidInput(f"The R file holds the data frames {listed(names)}.", "Pick one with the option `sheet`.")
    return wanted or names[0]


class _Reader:
    def __init__(self, limits: Limits) -> None:
        self.limits, self.cells, self.bytes, self.visits = limits, 0, 0, 0

    def frames(self, objects: dict[str, RObject], depth: int = 0) -> Iterator[tuple[str, RObject]]:
        for name, one in objects.items():
            self.visits += 1
            if one.info.type == RObjectType.VEC and self.visits <= MOST_VISITS:
                if "data.frame" in self.texts(one, "class"):
                    yield name, one
                elif depth < DEEPEST:
                    inside = zip(self.texts(one, "names"), one.value, strict=False)
                    yield from self.frames({f"{name}${key}".lstrip("$"): part for key, part in inside}, depth + 1)

    def table(self, frame: RObject) -> pa.Table:
        """Columns that are lists or matrices are left out."""
        check_columns(len(frame.value))
        pairs = zip(self.texts(frame, "names"), frame.value, strict=True)
        plain = [(name, one) for name, one in pairs if "dim" not in _attributes(one)]
        columns = [(name, found) for name, one in plain if (found := self.column(one)) is not None]
        return pa.table([column for _, column in columns], [name or "" for name, _ in columns])

    def column(self, one: RObject) -> pa.Array | None:
        if (values := self.vector(one)) is None:
            return None
        classes = self.texts(one, "class")
        if "factor" in classes:
            levels, codes = pa.array(self.texts(one, "levels"), pa.string()), pc.subtract(values, 1)
            self.bytes += pc.sum(pc.binary_length(levels).take(codes)).as_py() or 0
            self.limits.check_bytes(self.bytes)
            values = levels.take(codes)
        elif "Date" in classes:
            values = pc.floor(values).cast(pa.int32()).cast(pa.date32())
        elif "POSIXct" in classes:  # Its own clock says which day it was.
            zone = next(filter(None, self.texts(one, "tzone")), "UTC")
            values = zones.local(pc.floor(values).cast(pa.int64()).cast(pa.timestamp("s", zone)))
        elif "difftime" in classes:
            values = pc.multiply(values, DAYS_IN[self.texts(one, "units")[0]])
        elif "integer64" in classes:
            values = pa.array(bits := one.value.view(np.int64), mask=bits == -(2**63))
        return as_text(values)

    def vector(self, one: RObject) -> pa.Array | None:
        kind, value = one.info.type, one.value
        if kind == RObjectType.ALTREP:  # R's short forms of a sequence, and of a vector that it has wrapped
            if not _symbol(value[0].value[0]).startswith("compact_"):
                return self.vector(value[1].value[0])
            count, start, step = value[1].value
            self._count(int(count))
            return pa.array(start + step * np.arange(int(count)))
        if kind not in (RObjectType.STR, RObjectType.REAL, RObjectType.INT, RObjectType.LGL):
            return None
        self._count(len(value))
        return (
            pa.array(map(_text, value), pa.string()) if kind == RObjectType.STR else pa.array(value, from_pandas=True)
        )

    def texts(self, one: RObject, attribute: str) -> list[str]:
        found = _attributes(one).get(attribute)
        return [] if found is None or (texts := self.vector(found)) is None else texts.cast(pa.string()).to_pylist()

    def _count(self, length: int) -> None:
        self.limits.check_rows(length)
        self.cells += max(length, 0)
        self.limits.check_cells(3 * self.cells)  # A number is held as itself, and as text.


def _attributes(one: RObject) -> dict[str, RObject]:
    return _pairs(one.value[2] if one.info.type == RObjectType.ALTREP else one.attributes)


def _pairs(node: RObject | None) -> dict[str, RObject]:
    found = {}
    while node is not None and node.info.type == RObjectType.LIST and node.tag:
        found[_symbol(node.tag)], node = node.value
    return found


def _symbol(one: RObject) -> str:
    return _text((one.referenced_object or one).value) or ""


def _text(one: RObject) -> str | None:
    if one.value is None:
        return None
    try:
        return one.value.decode("cp1252" if one.info.gp & LATIN_1 else "utf-8")
    except UnicodeDecodeError:
        return one.value.decode("latin-1")
