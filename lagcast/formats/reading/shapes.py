"""The layouts of a history, each brought to one row for each stated value."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lagcast.core.arrays import Bools, Ints
from lagcast.core.errors import InvalidInput
from lagcast.core.limits import Limits
from lagcast.core.signal import Settings
from lagcast.formats.cells import dates, periods
from lagcast.formats.cells.grid import NOTHING, Column, Grid, simplified
from lagcast.formats.options import DelayUnit, Form, ReadOptions
from lagcast.formats.pairs import written
from lagcast.formats.reading import clutter, timing
from lagcast.formats.reading.roles import Roles

DELAY_COLUMN = re.compile(r"(value[_ ]|delay[_ ]?|lag[_ ]?|d|x)?(-?\d{1,3})([dw])?", re.IGNORECASE)
NAMED_UNITS: dict[str, DelayUnit] = {"d": "day", "w": "week"}
KIT_RELEASE = 4  # days from the Sunday that names a week to its first release
UNKNOWN = ("unknown", "unk", "missing", "pending", "not available", "not reported", "asymptomatic", "?")
OF_A_CASE = re.compile(
    r"(^| |case|record|patient|row|uu|u)id$"
    r"|^(age|age years|no|nr|row|index|unnamed 0|(case|record|row) (no|nr|number))$"
)
DATE_REMEDY = "Write dates as YYYY-MM-DD."


@dataclass(frozen=True)
class Layout:
    """`grid` has a row for each entry of the arrays."""

    shape: str
    grid: Grid
    reference: Ints
    report: Ints
    columns: dict[str, Column]  # by role
    form: Form | None = None  # where the shape itself says

    def within(self, grid: Grid, rows: Bools) -> "Layout":
        """`grid` has only those rows."""
        columns = {role: replace(column, codes=column.codes[rows]) for role, column in self.columns.items()}
        return replace(self, grid=grid, reference=self.reference[rows], report=self.report[rows], columns=columns)


def recognise(grid: Grid, roles: Roles, settings: Settings, options: ReadOptions, limits: Limits) -> Layout:
    spare = [] if roles.candidates[settings.value_columns[0]] or options.form == "line_list" else roles.spare()
    dated = [j for j in spare if dates.looks_like_a_date(grid.names[j].strip())]
    delayed = [j for j in spare if DELAY_COLUMN.fullmatch(grid.names[j].strip())]
    if wide := dated or delayed:
        if settings.kind == "fraction":
            raise InvalidInput("A table with a column for each date or delay has no denominators.", "Send long rows.")
        limits.check_rows(len(wide) * len(grid))
        layout = (_matrix if dated else _by_delay)(grid, roles, wide, settings, options)
    else:
        layout = _long(grid, roles, settings, options)
    if not settings.months or options.form == "line_list":
        return layout
    layout.grid.check()
    return replace(layout, reference=periods.by_first_day(layout.grid, layout.reference, settings))


def _long(grid: Grid, roles: Roles, settings: Settings, options: ReadOptions) -> Layout:
    key, source = roles.require("reference_date"), timing.source(roles, options)
    grid, is_line_list = clutter.removed(_with_years(grid, roles, key, options), key), options.form == "line_list"
    is_undated = grid[key].map(_is_unknown)
    if source and is_line_list:
        is_undated |= grid[roles.require(source)].map(_is_unknown)
    elif is_undated.any() and options.snapshot is not False and not source:  # A snapshot would withdraw what they are.
        is_undated &= is_line_list or bool(options.skip_undated)
    what = "are cases without a date" if is_line_list else "have no date"
    grid = grid.without_few(is_undated, what, options.skip_undated)
    wanted = ["location", "stratum", "reference_date", *filter(None, [source])]
    columns = {role: grid[j] for role in wanted if (j := roles.get(role)) is not None}
    columns |= {role: grid[j] for role, j in _value_positions(grid, roles, settings, options).items()}
    reference, *reported = _days(grid, [columns[role] for role in columns if role.endswith("_date")], settings, options)
    if source == "delay":
        report = timing.delayed(grid, columns["delay"], columns["reference_date"], reference, settings, options)
    elif reported:
        report = timing.of_column(grid, columns["report_date"], reported[0], options)
    else:
        report = timing.stated(grid, options)
        if len(grid) and not options.report_date:
            timing.check_name(grid, roles, reference, int(report[0]))
    if source and options.report_date and not is_line_list and "has not ended" not in grid.notes.facts.get("weeks", ""):
        grid.notes.warnings.append("The file dates its own rows, so the option `report_date` was not used.")
    return Layout("long", grid, reference, report, columns)


def _is_unknown(text: str) -> bool:
    return text.casefold() in NOTHING or text.casefold() in UNKNOWN


def _value_positions(grid: Grid, roles: Roles, settings: Settings, options: ReadOptions) -> dict[str, int]:
    if options.form == "line_list":
        if settings.kind != "count":
            raise InvalidInput(f"A line list gives counts, not a {settings.kind}.", "Use a signal of kind count.")
        return {"value": roles.require("value")} if "value" in roles.mapped else {}
    if settings.kind == "fraction":
        return {role: roles.require(role) for role in settings.value_columns}
    if roles.get("value") is None and len(spare := roles.spare()) == 1 and not roles.candidates["numerator"]:
        name = grid.names[spare[0]]
        words = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", name).casefold().strip()
        if OF_A_CASE.search(words):
            remedy = f"If each row is one case, set form=line_list. If not, set columns={written([('value', name)])}."
            cause = f"The only column left for the values is {name!r}, which seems to describe a case."
            raise InvalidInput(cause, remedy)
        grid.notes.warnings.append(
            f"The values were taken from {name!r}, the only column left. If each row is one case, set form=line_list."
        )
        return {"value": spare[0]}
    remedy = "Name it with columns=value:NAME, or set form=line_list if each row is one case."
    if roles.candidates["denominator"]:
        remedy = "A numerator and a denominator need a signal of kind fraction."
    return {"value": roles.require("value", remedy)}


def _with_years(grid: Grid, roles: Roles, key: int, options: ReadOptions) -> Grid:
    """Week numbers joined to their years, where those are two columns."""
    week = grid[key]
    if "week" not in simplified(week.name) or (year := roles.get("year")) is None:
        return grid
    if any(map(dates.looks_like_a_date, week.texts)):
        return grid
    if not dates.week_system(week.name, options):
        cause = f"The weeks in {week.name!r} could be MMWR weeks or ISO weeks."
        raise InvalidInput(cause, "Set the option `week_system` to mmwr or iso.")
    parts = (pc.utf8_trim_whitespace(grid.table.column(j).fill_null("")) for j in (year, key))
    joined = pc.replace_substring_regex(pc.binary_join_element_wise(*parts, "-W"), "^-W$", "")
    return replace(grid, table=grid.table.set_column(key, week.name, joined))


def _days(grid: Grid, columns: list[Column], settings: Settings, options: ReadOptions, report: int = 1) -> list[Ints]:
    """`report` is the position of the column of report dates, if there is one."""
    days, weeks = dates.parse(columns, options, grid.notes), grid.notes.facts.pop("weeks", None)
    grid.notes.facts |= {"weeks": weeks} if weeks and not settings.months else {}
    for number, column in enumerate(columns):
        days[number] = periods.read(column, days[number], settings, number == report)
        if len(grid) and (days[number] == dates.BAD).all() and all(periods.of(text, True) for text in column.texts):
            cause = f"The dates, such as {column.texts[0]!r}, could be months or weeks."
            raise InvalidInput(cause, "Set the cadence to month. For weeks, set the option `week_system`.")
        grid.fault(days[number] == dates.BAD, column, "is not a date", DATE_REMEDY)
    return days


def _melted(grid: Grid, roles: Roles, key: int | None, wide: list[int]) -> tuple[Grid, dict[str, Column], Ints]:
    kept = {role: j for role in ("location", "stratum") if (j := roles.get(role)) is not None and j != key}
    kept |= {} if key is None else {"key": key}
    if kept:
        grid = clutter.removed(grid, next(iter(kept.values())) if key is None else key, dated=key is not None)
    long, source = grid.melted(list(kept.values()), wide)
    return long, {role: long[j] for j, role in enumerate([*kept, "value"])}, source


def _matrix(grid: Grid, roles: Roles, wide: list[int], settings: Settings, options: ReadOptions) -> Layout:
    """A column for each reference date and a row for each report, or the other way round, or a row for each place."""
    first = (j for j in range(wide[0]) if j not in roles.candidates["location"] + roles.candidates["stratum"])
    is_dated = (j for j in first if any(dates.looks_like_a_date(text) and len(text) > 5 for text in grid[j].texts[:5]))
    named = roles.candidates["report_date"] + roles.candidates["reference_date"]
    unnamed = 0 if wide[0] == 1 and not roles.candidates["location"] and not options.report_date else None
    key = named[0] if named else next(is_dated, unnamed)
    header = Column.of("(header)", pa.chunked_array([[grid.names[j] for j in wide]]))
    grid, columns, source = _melted(grid, roles, key, wide)
    header = replace(header, codes=header.codes[source])
    if key is None:
        [reference] = _days(grid, [header], settings, options)
        return Layout("matrix", grid, reference, timing.stated(grid, options), columns | {"reference_date": header})
    down = columns.pop("key")
    is_zero = columns["value"].map(lambda text: not text.strip("0.,"))
    across, along = dates.parse([header, down], options, grid.notes)
    across, along = periods.read(header, across, settings, True), periods.read(down, along, settings, True)
    references, reports = (down, header) if np.sign(across - along)[~is_zero].sum() > 0 else (header, down)
    reference, report = _days(grid, [references, reports], settings, options)  # No value precedes its date.
    real = ~is_zero | (report - reference >= settings.min_lag) | (report == dates.BAD)  # Some fill the future with 0.
    columns |= {"reference_date": references, "report_date": reports}
    return Layout("matrix", grid, reference, report, columns).within(grid.only(real), real)


def _by_delay(grid: Grid, roles: Roles, wide: list[int], settings: Settings, options: ReadOptions) -> Layout:
    """A row for each reference date and a column for each delay, as in KIT's triangles."""
    parts = [match.groups("") for j in wide if (match := DELAY_COLUMN.fullmatch(grid.names[j].strip().lower()))]
    is_kit = all(prefix.startswith("value") and unit for prefix, _, unit in parts)
    if not is_kit and options.form is None:
        cause = "The columns are delays, and their values could be totals or increments."
        raise InvalidInput(cause, "Set the option `form` to totals or increments.")
    if len(units := {unit for _, _, unit in parts}) > 1:
        cause = "The columns of delays are in more than one unit."
        raise InvalidInput(cause, "Name them all in days, or all in weeks.")
    unit = NAMED_UNITS.get(units.pop()) or options.delay_unit or settings.cadence
    delays = np.array([int(delay) for _, delay, _ in parts])
    release = KIT_RELEASE if is_kit and unit == "week" else 0
    grid.notes.facts["delay_unit"] = unit
    for name in grid.names:
        if name.lower().startswith(("value_>", "value >")):
            grid.notes.warnings.append(f"The column {name!r} has no report date, so it was left out.")
    key = roles.require("reference_date") if roles.candidates["reference_date"] or wide[0] != 1 else 0
    grid, columns, source = _melted(_with_years(grid, roles, key, options), roles, key, wide)
    columns["reference_date"] = columns.pop("key")
    [reference] = _days(grid, [columns["reference_date"]], settings, options)
    report = timing.later(reference, delays[source], unit) + release
    return Layout("delay columns", grid, reference, report, columns, "increments" if is_kit else None)
