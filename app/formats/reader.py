"""Reading the canonical table, as CSV or JSON."""

import gzip
import io
import json

import numpy as np
import pandas as pd

from app.core.errors import InvalidInput
from app.core.history import Rows, pack
from app.core.merge import Push
from app.core.signal import SeriesKey, Settings


def read(content: bytes, settings: Settings, report_date: int | None = None) -> Push:
    table = _table(gzip.decompress(content) if content[:2] == b"\x1f\x8b" else content)
    if "stratum" not in table:
        table["stratum"] = "all"
    if "report_date" not in table and report_date is not None:
        table["report_date"] = str(np.datetime64(report_date, "D"))
    wanted = ["location", "stratum", "reference_date", "report_date", *settings.value_columns]
    if missing := [name for name in wanted if name not in table]:
        raise InvalidInput(f"The table has no column {missing[0]}.", f"Send the columns {', '.join(wanted)}.")
    if table.empty:
        raise InvalidInput("The table has no rows.", "Send at least one.")

    def refuse(bad: "np.typing.ArrayLike", column: str, problem: str, remedy: str) -> None:
        if len(rows := np.flatnonzero(bad)):
            value = table[column].iloc[rows[0]]
            raise InvalidInput(f"Line {rows[0] + 2}, column {column}: {value!r} {problem}.", remedy)

    days = []
    for column in ("reference_date", "report_date"):
        dates = pd.to_datetime(table[column], format="%Y-%m-%d", errors="coerce")
        refuse(dates.isna(), column, "is not a date", "Write dates as YYYY-MM-DD.")
        days.append(dates.to_numpy().astype("datetime64[D]").astype(np.int64))
    reference, report = days
    refuse(report - reference < settings.min_lag, "report_date", "is before its reference date", "Check both dates.")
    refuse((reference - reference[0]) % settings.step, "reference_date", "is on another weekday", "Use one weekday.")
    refuse(table["location"] == "", "location", "is empty", "Name the location.")
    values = np.column_stack([pd.to_numeric(table[name], errors="coerce") for name in settings.value_columns])
    for part, column in enumerate(settings.value_columns):
        refuse(~np.isfinite(values[:, part]), column, "is not a number", "Correct it or leave the row out.")
    codes, keys = pd.factorize(pd.MultiIndex.from_frame(table[["location", "stratum"]]), sort=True)
    rows = Rows(codes.astype(np.int64), reference, report, values.astype(float))
    repeated = pd.Series(pack(rows.cells, report)).duplicated()
    refuse(repeated, "reference_date", "is given twice for one report date", "Keep one of the rows.")
    return Push(tuple(SeriesKey(*key) for key in keys), rows.sorted())


def _table(content: bytes) -> pd.DataFrame:
    try:
        if content.lstrip()[:1] == b"[":
            return pd.DataFrame(json.loads(content), dtype=object).fillna("").astype(str)
        return pd.read_csv(io.BytesIO(content), dtype=str, keep_default_na=False)
    except ValueError as error:
        raise InvalidInput(f"The file cannot be read: {error}.", "Send CSV, or a JSON list of rows.") from None
