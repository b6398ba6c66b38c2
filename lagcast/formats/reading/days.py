"""A table's columns of dates, read for a signal's cadence."""

import re
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from lagcast.core.arrays import Ints
from lagcast.core.calendar import month_number
from lagcast.core.errors import InvalidInput
from lagcast.core.signal import Settings
from lagcast.formats.cells import dates, periods
from lagcast.formats.cells.grid import Column, Grid, simplified
from lagcast.formats.options import ReadOptions, doubt, of_another_cadence
from lagcast.formats.reading.roles import Roles

DATE_REMEDY = "Write dates as YYYY-MM-DD."
EXPLAINED = 50  # texts that are no dates
OF_WEEKS = re.compile(r"week|woche|seman|semaine|settimana|vecka|uge$|uke$|^kw|kw$|mmwr|epi|timevalue")
OF_MONTHS = re.compile(r"month|monat|mois|^mese?$|anomes|maand|yyyymm")
PROMPT = 100  # days from the start of a month to its first report, in a feed that keeps up


def with_years(grid: Grid, roles: Roles, key: int, options: ReadOptions) -> Grid:
    """Week numbers joined to their years, where those are two columns."""
    week = grid[key]
    is_week = OF_WEEKS.search(simplified(week.name)) or (options.week_system and "year" in roles.mapped)
    if not is_week or (year := roles.get("year")) is None or any(map(dates.looks_like_a_date, week.texts)):
        return grid
    if not dates.week_system(week.name, options):
        raise doubt(f"The weeks in {week.name!r} could be MMWR weeks or ISO weeks.", "week_system", "mmwr", "iso")
    parts = (pc.utf8_trim_whitespace(grid.table.column(j).fill_null("")) for j in (year, key))
    joined = pc.replace_substring_regex(pc.binary_join_element_wise(*parts, "-W"), "^-W$", "")
    return replace(grid, table=grid.table.set_column(key, week.name, joined))


def read(grid: Grid, columns: list[Column], settings: Settings, options: ReadOptions) -> list[Ints]:
    """The reference dates, and the report dates if there is a second column. A cell that is no date is a fault."""
    days, weeks = dates.parse(columns, options, grid.notes), grid.notes.facts.pop("weeks", None)
    grid.notes.facts |= {"weeks": weeks} if weeks and not settings.months else {}
    for number, column in enumerate(columns):
        days[number] = periods.read(column, days[number], settings, is_report=number == 1)
        if len(grid) and (days[number] == dates.BAD).all() and all(periods.of(text, True) for text in column.texts):
            cause = f"The dates, such as {column.texts[0]!r}, could be months or weeks."
            remedy = "Set the cadence to month. For weeks, set the option `week_system`."
            raise InvalidInput(cause, remedy, **({"suggestion": {"cadence": "month"}} if _wrap(column) else {}))
        _note_faults(grid, column, days[number], options)
    return days


def _note_faults(grid: Grid, column: Column, days: Ints, options: ReadOptions) -> None:
    is_bad = days == dates.BAD
    system, order = dates.week_system(column.name, options), grid.notes.facts.get("date_order", options.date_order)
    for code in np.unique(column.codes[is_bad])[:EXPLAINED].tolist():
        if flaw := dates.flaw(column.texts[code], system, order):
            grid.fault(column.codes == code, column, f"is not a date, since {flaw[0]}", flaw[1])
            is_bad &= column.codes != code
    grid.fault(is_bad, column, "is not a date", DATE_REMEDY)


def check_not_months(grid: Grid, column: Column, report: Ints, settings: Settings, options: ReadOptions) -> None:
    """`202503` is a week or a month. It is read as a week only if the file does not speak against that."""
    if not dates.are_weeks(column) or not all(text.removesuffix(".0").isdigit() for text in column.texts):
        return
    name, example = simplified(column.name), column.texts[0]
    months = [periods.of(text, True) for text in column.texts]
    if settings.months and sum(month is None for month in months) > max(len(months) / 5, 1):
        raise of_another_cadence(f"The reference dates are weeks, and the signal's are {settings.cadence}s.", "week")
    if settings.months or options.week_system or OF_WEEKS.search(name) or not all(months):
        return
    first = np.array([month.first for month in months if month])
    if ((lags := report - first[column.codes]) < 0)[
        report != dates.BAD
    ].any():  # No month is reported before it begins.
        return
    first_lags = np.full(len(first), np.inf)
    np.minimum.at(first_lags, column.codes, lags)
    is_prompt = len(first) > 2 and np.unique(month_number(first + first_lags.astype(int))).size > 2
    if _wrap(column) or OF_MONTHS.search(name) or (is_prompt and np.median(first_lags) < PROMPT):
        cause = f"The reference dates, such as {example!r}, are months, and the signal's cadence is {settings.cadence}."
        raise of_another_cadence(cause, "month", more=" Were they weeks, the option `week_system` would say so.")
    if settings.cadence == "day":
        cause = f"The reference dates, such as {example!r}, could be weeks or months, and the signal is daily."
        raise of_another_cadence(cause, "week", "month")
    if len(first) > 1:
        grid.notes.warnings.append(
            f"Dates such as {example!r} were read as weeks, though they could be months. For months, set the cadence "
            "to month. For weeks, set the option `week_system`."
        )


def _wrap(column: Column) -> bool:
    """Whether the twelfth period of a year is followed by the first of the next."""
    firsts = np.array([month.first for text in column.texts if (month := periods.of(text, True))])
    months = np.unique(month_number(firsts))
    return bool(((np.diff(months) == 1) & (months[1:] % 12 == 0)).any())
