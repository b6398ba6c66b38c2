"""Files of SAS, Stata and SPSS, through ReadStat.

That library is written in C, and damaged files have crashed it. So it runs in a process of its own, with a cap on its
memory and its time.
"""

import io
import os
import re
import subprocess
import sys
from tempfile import TemporaryFile
from typing import IO, Any

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.compute as pc

from lagcast.core.errors import InvalidInput, TooLarge
from lagcast.core.limits import Limits, check_columns
from lagcast.formats.cells.grid import Grid, Notes, shortened
from lagcast.formats.cells.serials import EPOCHS
from lagcast.formats.containers import readstat_process
from lagcast.formats.containers.parquet import as_text
from lagcast.formats.options import DateOrigin

MAKERS = {"sas7bdat": "SAS", "xpt": "SAS", "dta": "Stata", "sav": "SPSS", "por": "SPSS"}
ORIGINS: dict[str, DateOrigin] = {"SAS": "sas", "Stata": "stata", "SPSS": "spss"}
SAS_DATES = (
    r"DATE|WEEKDAT[EX]|WORDDAT[EX]|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|MONYY|YYMON|JULIAN|WEEK[UVW]"
    r"|NLDATE[LMSW]?|EURDF(DD|DE|MY)|(IS|[BE])8601DA"
)
SAS_TIMES = r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX)|NLDATM|EURDFDT|(IS|[BE])8601D[NT]"
UNITS = {
    "SAS": {rf"({SAS_DATES})\d*\.?\d*": "D", rf"({SAS_TIMES})\d*\.?\d*": "s"},
    "Stata": {r"%-?t?d.*": "D", r"%-?t[cC].*": "ms", r"%-?tw.*": "W", r"%-?tm.*": "M", r"%-?tq.*": "Q"},
    "SPSS": {r"([AEJS]?DATE|DATETIME|YMDHMS|MOYR|QYR|WKYR)\d*\.?\d*": "s"},
}
"""A date is a number, and only the format in which its column is shown says what that counts."""
XPORT_MEMBER = b"HEADER RECORD*******MEMB"
SECONDS, CELLS_A_SECOND = 20, 100_000  # allowed; it reads about twenty times as many
LEAST_MB = 64


def read(content: bytes, suffix: str, encoding: str | None, notes: Notes, limits: Limits) -> Grid:
    maker = MAKERS[suffix]
    if suffix == "xpt" and (members := content.count(XPORT_MEMBER)) > 1:
        raise InvalidInput(f"The SAS transport file holds {members} data sets.", "Write the one that is meant alone.")
    names, columns = list[str](), list[pa.Array]()
    with TemporaryFile() as parsed:
        _parse(content, suffix, encoding, parsed, limits)
        limits.check_bytes(parsed.seek(0, io.SEEK_END))
        parsed.seek(0)
        for column in map(orjson.loads, parsed):
            names.append(_mended(column["name"] or ""))
            check_columns(len(names))
            columns.append(_texts(column, maker, limits))
            limits.check_bytes(sum(cells.nbytes for cells in columns))
    if len({len(cells) for cells in columns}) != 1:
        raise _damaged(maker)
    notes.facts["container"], notes.date_origin = suffix, ORIGINS[maker]
    return Grid(pa.table(columns, names), np.arange(len(columns[0])) + 1, notes, "row", has_decimal_point=True)


def _parse(content: bytes, suffix: str, encoding: str | None, out: IO[bytes], limits: Limits) -> None:
    megabytes, seconds = max(limits.expanded_mb, LEAST_MB), SECONDS + limits.costly_cells / CELLS_A_SECOND
    request = {"format": suffix, "encoding": encoding, "cells": limits.costly_cells, "bytes": megabytes * 2**20}
    command = [sys.executable, "-P", readstat_process.__file__]  # With -P, its folder's modules hide no library.
    try:
        code = subprocess.run(
            command,
            input=orjson.dumps(request) + b"\n" + content,
            stdout=out,
            stderr=subprocess.DEVNULL,
            timeout=seconds,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        ).returncode
    except subprocess.TimeoutExpired:
        cause = f"The {MAKERS[suffix]} file could not be read within {seconds:.0f} seconds."
        raise TooLarge(cause, "Send it in parts, or save it as CSV or Parquet.") from None
    if code == readstat_process.TOO_MANY_CELLS:
        limits.check_cells(limits.costly_cells + 1, costly=True)
    if code == readstat_process.OUT_OF_MEMORY:
        limits.check_bytes(megabytes * 2**20 + 1)
    if code == readstat_process.DAMAGED:
        out.seek(max(out.seek(0, io.SEEK_END) - 1000, 0))
        raise _damaged(MAKERS[suffix], out.read().splitlines()[-1].decode(errors="replace"))
    if code:
        raise _damaged(MAKERS[suffix])


def _damaged(maker: str, why: str = "") -> InvalidInput:
    if re.search("encoding|byte sequence|decode|charset|character set", why):
        cause = f"The text in the {maker} file is not in the code page that was assumed."
        return InvalidInput(cause, "Name it with the option `encoding`, such as cp1252.")
    return InvalidInput(f"The {maker} file is damaged or cut short{why and f': {shortened(why)}'}.", "Save it again.")


def _texts(column: dict[str, Any], maker: str, limits: Limits) -> pa.Array:
    values = column["values"]
    if any(isinstance(value, str) for value in values):
        return pa.array([_mended(value) if isinstance(value, str) else "" for value in values], pa.string())
    numbers = np.array(values, dtype=float)
    for pattern, unit in UNITS[maker].items():
        if re.fullmatch(pattern, column["format"] or "", re.IGNORECASE):
            return _dates(numbers, unit, ORIGINS[maker])
    return _labelled(numbers, dict(column["labels"]), limits)


def _mended(text: str) -> str:
    """Old files name no code page, and are taken as Western. Bytes that make sense as UTF-8 are that."""
    if text.isascii():
        return text
    try:
        return text.encode("cp1252").decode()
    except UnicodeError:
        return text


def _dates(numbers: np.ndarray, unit: str, origin: DateOrigin) -> pa.Array:
    """Stata's weeks begin on 1 January, and there are 52 of them. One is named by its first day."""
    is_missing = ~(np.abs(numbers) < (1e14 if unit in ("s", "ms") else 1e6))
    counts, epoch = np.floor(np.where(is_missing, 0, numbers)).astype(np.int64), np.datetime64(EPOCHS[origin], "D")
    if unit in ("M", "Q"):
        years, periods = np.divmod(counts, 12 if unit == "M" else 4)
        names = (f"{1960 + year}{unit}{period + 1}" for year, period in zip(years, periods, strict=True))
        return pc.if_else(is_missing, "", pa.array(names, pa.string()))
    if unit == "W":
        instants = (epoch.astype("datetime64[Y]") + counts // 52).astype("datetime64[D]") + 7 * (counts % 52)
    else:
        instants = epoch + counts.astype(f"timedelta64[{unit}]")
    return pc.if_else(is_missing, "", pa.array(np.datetime_as_string(instants), pa.string()))


def _labelled(numbers: np.ndarray, labels: dict[Any, str], limits: Limits) -> pa.Array:
    """A code stands for its label, as a factor's does. So a count of 99 that is labelled `missing` is no number.

    Among plain numbers a zero stays one, whatever it is called.
    """
    texts = as_text(pa.array(numbers, from_pandas=True))
    codes = [code for code in labels if isinstance(code, int | float)]
    if not np.isin(numbers[~np.isnan(numbers)], codes).all():
        codes = [code for code in codes if code != 0]
    if not codes:
        return texts
    names = pa.array([_mended(labels[code]) for code in codes], pa.string())
    which = pc.index_in(pa.array(numbers), pa.array(codes, pa.float64()))
    limits.check_bytes(pc.sum(pc.binary_length(names).take(which)).as_py() or 0)
    return pc.coalesce(names.take(which), texts)
