"""A refusal's advice is right, or is a question."""

import re
from collections import Counter

import numpy as np
import pandas as pd
import pytest

from lagcast.core.calendar import to_day
from lagcast.core.errors import InvalidInput
from lagcast.core.limits import Limits
from lagcast.core.signal import Settings
from lagcast.formats import pairs
from lagcast.formats.options import ReadOptions
from lagcast.formats.reading.reader import HistoryFile
from tests.harness import foreign_tables


def followed(table, unnamed):
    """What a user gets who takes each suggestion as it is: a reading, or the refusal that asks something."""
    options, settings = dict(table.given), {}
    for _ in range(3):
        try:
            file = HistoryFile(table.text.encode(), ReadOptions(**options), Limits())
            return file.read(Settings(**settings), unnamed=unnamed)
        except InvalidInput as refusal:
            suggestion = dict(refusal.details.get("suggestion", {}))
            if not suggestion or re.search(r"\||NAME|YYYY", str(suggestion)):
                return refusal
            settings |= {name: suggestion.pop(name) for name in ("cadence", "kind") if name in suggestion}
            options |= suggestion
    raise AssertionError(f"The advice goes round in circles: {options}")


def is_right(reading, table):
    """Each series has its true totals on each report date. A place may go by its code, and a list has no strata."""
    by_name = {name: column for column, name in table.names.items()}
    used = {role: [by_name[part] for part in name.split("+")] for role, name in reading.read_as.columns.items()}
    strata, truth = used.get("stratum", []), table.truth.assign(code=table.truth.place.map(table.codes).astype(str))
    if used.get("location") not in (["place"], ["code"]) or not {*strata} <= {"sex", "age"}:
        return False
    truth = truth.assign(location=truth[used["location"][0]], stratum="all")
    truth = truth.assign(stratum=truth[strata].agg(" / ".join, axis=1)) if strata else truth
    wanted = truth.groupby(["location", "stratum", "reference", "report"]).value.sum().reset_index()
    history = reading.push.history()
    numbers = {tuple(key): number for number, key in enumerate(history.series)}
    series = np.array([numbers.get(key, len(numbers)) for key in zip(wanted.location, wanted.stratum, strict=True)])
    cells = type(history.rows)(series, *(wanted[name].map(to_day).to_numpy() for name in ("reference", "report")), None)
    found = np.nan_to_num(history.rows.on(cells.cells, cells.report)[:, 0])
    return (found == wanted.value).all() and np.isin(history.rows.nonzero().cells, cells.cells).all()


def outcome(seed):
    table = foreign_tables.made(seed)
    result = followed(table, unnamed=["all", None][seed % 2])
    if isinstance(result, InvalidInput):
        return "question" if "?" in result.remedy or "|" in str(result.details.get("suggestion")) else "refusal"
    if is_right(result, table):
        return "right"
    return "warned" if any("counted as one case" in warning for warning in result.warnings) else "wrong"
