"""From a refusal to the whole set of options that would read the file.

Each remedy names one option. This follows the remedies on the file's first rows, and guesses the columns that none
names. A suggestion is made only if those rows can then be read, and Lagcast never acts on it unasked.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from lagcast.core.errors import SUGGESTION, InvalidInput, LagcastError
from lagcast.core.signal import Settings
from lagcast.formats import pairs
from lagcast.formats.cells import dates
from lagcast.formats.cells.grid import Column, Grid, Notes, listed
from lagcast.formats.options import ReadOptions, as_query
from lagcast.formats.reading.roles import HISTORY, Roles

Attempt = Callable[[Grid, ReadOptions, Settings], None]

ROWS, WIDEST, STEPS = 2000, 200, 8
PLACEHOLDERS = {"report_date": ("YYYY-MM-DD", "2999-01-01"), "location": ("NAME", "all")}
NUMBER = re.compile(r"[-+]?[\d., ]*\d%?")
LIKE_REPORT = re.compile(r"report|publi|releas|updat|notif|receiv|as.?of|enter|extract|meld", re.IGNORECASE)
LIKE_ID = re.compile(r"(^|[\W_])(id|nr|no|age|year|zip|code|fips)($|[\W_])|ID$|Id$", re.IGNORECASE)


def added(
    error: InvalidInput, grid: Grid, given: ReadOptions, settings: Settings | None, attempt: Attempt
) -> InvalidInput:
    """With the details `columns` and, if one was found, `suggestion`."""
    names = [name[:100] for name in grid.names[:WIDEST]]
    cause, remedy, details = error.cause, error.remedy, error.details | {"columns": names}
    if "rows" not in details and not all(repr(name) in cause + remedy for name in names[:3]):
        cause += f" The file's columns are {listed(grid.names, 30)}."
    if len(grid.names) <= WIDEST and (suggestion := _suggestion(grid, given, settings or Settings(), attempt)):
        remedy, details["suggestion"] = remedy + SUGGESTION + as_query(suggestion), suggestion
    return InvalidInput(cause, remedy, **details)


def _suggestion(grid: Grid, given: ReadOptions, settings: Settings, attempt: Attempt) -> dict[str, str] | None:
    """Where only the user can tell, an option's value is `this|that`, or a placeholder in capitals."""
    sample, suggested = replace(grid, table=grid.table.slice(0, ROWS), lines=grid.lines[:ROWS]), dict[str, str]()
    for _ in range(STEPS):
        trial = {name: _to_try(name, text) for name, text in suggested.items()}
        chosen: dict[str, Any] = {name: trial.pop(name) for name in ("cadence", "kind") if name in trial}
        try:
            options = ReadOptions.model_validate(given.model_dump(include=set(ReadOptions.model_fields)) | trial)
            attempt(replace(sample, notes=Notes(dict(grid.notes.facts))), options, settings.model_copy(update=chosen))
        except InvalidInput as error:
            if not (more := _step(error, sample, options)) or more.items() <= suggested.items():
                return None
            suggested |= more
        except (LagcastError, ValueError):
            return None
        else:
            return suggested
    return None


def _to_try(name: str, text: str) -> Any:
    if name in PLACEHOLDERS:
        return PLACEHOLDERS[name][1]
    return text if name in ("columns", "where") else text.partition("|")[0]


def _step(error: InvalidInput, grid: Grid, options: ReadOptions) -> dict[str, str]:
    def with_columns(more: list[tuple[str, str]]) -> dict[str, str]:
        kept = [pair for pair in pairs.parsed(options.columns, "columns", "") if pair[0] not in dict(more)]
        return {"columns": pairs.written([*kept, *more])}

    if match := re.search(r"(?i)no column holds the (\w+)", error.cause):
        if "kind fraction" in error.remedy:
            return {"kind": "fraction"}
        if name := _guess(match[1], grid, dict(pairs.parsed(options.columns, "columns", ""))):
            return with_columns([(match[1], name)])
        if match[1] in PLACEHOLDERS:
            return {match[1]: PLACEHOLDERS[match[1]][0]}
        return {"form": "line_list"} if match[1] == "value" else {}
    if match := re.search(r"option `(\w+)` to (\w+) or (\w+)", error.remedy):
        return {match[1]: f"{match[2]}|{match[3]}"}
    if match := re.match(r"Set the cadence to (\w+)", error.remedy):
        return {"cadence": match[1]}
    if error.remedy.startswith("If each row is one case"):
        return {"form": "line_list"}
    if match := re.search(r"columns=(.+?)(?:, or pick with .*|\.$)", error.remedy):
        return with_columns(pairs.parsed(match[1], "columns", ""))
    return {}


def _guess(role: str, grid: Grid, mapped: dict[str, str]) -> str | None:
    """The likeliest of the columns that have no role, by what they hold."""
    named = Roles(grid, HISTORY, {role: name for role, name in mapped.items() if name in grid.names})
    spare = [grid[j] for j in named.spare()]
    dated = {column.name: days for column in spare if (days := _days(column)) is not None}
    if role == "reference_date":
        return min(dated, key=lambda name: (bool(LIKE_REPORT.search(name)), dated[name]), default=None)
    if role == "report_date":
        return max(dated, key=lambda name: (bool(LIKE_REPORT.search(name)), dated[name]), default=None)
    rest = [column for column in spare if column.name not in dated and not column.is_blank.all()]
    if role == "location":
        texts = [column for column in rest if not _is_numeric(column) and not column.is_blank.any()]
        texts = [column for column in texts if len(column.distinct) <= max(len(grid) // 2, 3)]
        return max(texts, key=lambda column: len(column.distinct)).name if texts else None
    counts = [column.name for column in rest if _is_numeric(column) and not LIKE_ID.search(column.name)]
    return counts[0] if counts and role == "value" else None


def _is_numeric(column: Column) -> bool:
    return bool(column.map(NUMBER.fullmatch)[~column.is_blank].mean() > 0.5)


def _days(column: Column) -> float | None:
    """The mean date of a column of dates."""
    days = np.array([dates.single(text, 20_000) for text in column.texts[:200] if text] or [dates.BAD])
    return float(days[days != dates.BAD].mean()) if (days != dates.BAD).mean() > 0.8 else None
