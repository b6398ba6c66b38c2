"""Simulated histories in the forms that tests need."""

import io
import struct
import tempfile
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd

from lagcast.core.errors import InvalidInput
from lagcast.core.limits import Limits
from lagcast.core.quantiles import LEVELS
from lagcast.core.signal import Settings
from lagcast.evaluation import scores
from lagcast.evaluation.backtest import replay
from lagcast.formats.options import ReadOptions
from lagcast.formats.reading.reader import HistoryFile
from lagcast.formats.writing.tables import csv_chunks, history_table
from lagcast.pipeline.task import Task

HEADER = "location,stratum,reference_date,report_date,value\n"


def as_csv(push, settings, keep=slice(None)):
    return csv_of(history_table(push.series, push.rows[keep], settings))


def canonical(*lines):
    return HEADER + "".join(line + "\n" for line in lines)


def frame(text):
    return pd.read_csv(io.StringIO(text), dtype={"location": str, "stratum": str})


def until(push, day):
    return replace(push, rows=push.rows[push.rows.report <= day])


def nowcast(history, settings, method, as_of=None, window=1):
    day = history.vintages[-1] if as_of is None else as_of
    [(_, nowcasts)] = replay(Task(settings, method, window), history, np.array([day]))
    return nowcasts


def scored(history, settings, method, days, window=1):
    """A row of scores for each cell of a replay."""
    targets = scores.Targets(history, settings, window)
    replayed = replay(Task(settings, method, window), history, np.asarray(days))
    return pd.concat([scores.score_cells(targets, day, nowcasts).assign(as_of=day) for day, nowcasts in replayed])


def level(nowcast, wanted):
    return nowcast.quantiles[:, np.searchsorted(LEVELS, wanted)]


def csv_of(table):
    return b"".join(csv_chunks([table]))


def read(content, kind="count", cadence="day", **options):
    content = content.encode() if isinstance(content, str) else content
    return HistoryFile(content, ReadOptions(**options), Limits()).read(Settings(kind=kind, cadence=cadence))


def revisions(content, kind="count", cadence="day", **options):
    """The history that a file gives, as lines of the canonical table."""
    history = read(content, kind, cadence, **options).push.history()
    return csv_of(history_table(history.series, history.rows, Settings(kind=kind))).decode().splitlines()[1:]


def lines(*rows):
    return "\n".join(rows) + "\n"


def messages_of(content, **options):
    """The warnings that a file draws, or its refusal."""
    try:
        return " ".join(read(content, **options).warnings)
    except InvalidInput as error:
        return f"{error.cause} {error.remedy}"


def workbook(*sheets):
    """xlsx from (title, rows) pairs."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets:
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(out := io.BytesIO())
    return out.getvalue()


def zipped(files):
    with zipfile.ZipFile(out := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return out.getvalue()


def saved_by_r(data, suffix="rds", **options):
    """`data` is an object, or for rda a dict of them."""
    import rdata

    with tempfile.TemporaryDirectory() as folder:
        getattr(rdata, f"write_{suffix}")(path := Path(folder) / "file", data, **{"compression": None} | options)
        return path.read_bytes()


def saved_by_r_with_times(times, **others):
    """A data frame whose `times` are POSIXct with an empty zone, as `as.POSIXct` makes them."""
    import rdata

    seconds = {name: [time.timestamp() for time in column] for name, column in times.items()}
    tree = rdata.conversion.convert_python_to_r_data(pd.DataFrame(seconds | others))
    converter = rdata.conversion.to_r.ConverterFromPythonToR()
    for column in tree.object.value[: len(times)]:
        column.attributes = converter.convert_to_r_attributes({"class": np.array(["POSIXct", "POSIXt"]), "tzone": ""})
        column.info.attributes = column.info.object = True
    return rdata.unparser.unparse_data(tree)


def saved_by(program, table, **options):
    """As SPSS (`sav` or `por`), Stata (`dta`) or SAS (`xport`) would."""
    import pyreadstat

    with tempfile.TemporaryDirectory() as folder:
        getattr(pyreadstat, f"write_{program}")(table, path := Path(folder) / "file", **options)
        return path.read_bytes()


def dbase(fields, records, encoding, language_driver=0):
    """A dBase III table. Each field is a name, a type and a width, and each cell a text."""
    sizes = len(records), 32 * len(fields) + 33, sum(width for _, _, width in fields) + 1
    head = struct.pack("<4BIHH17xB2x", 3, 125, 3, 5, *sizes, language_driver)
    head += b"".join(struct.pack("<11sc4xB15x", name.encode(), kind.encode(), width) for name, kind, width in fields)
    rows = (
        b" " + b"".join(cell.encode(encoding).ljust(field[2]) for cell, field in zip(record, fields, strict=True))
        for record in records
    )
    return head + b"\r" + b"".join(rows) + b"\x1a"
