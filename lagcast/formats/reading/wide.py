"""Tables with a column for each date or for each delay."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from lagcast.core.arrays import Ints
from lagcast.core.errors import InvalidInput
from lagcast.core.signal import Settings
from lagcast.formats.cells import dates, periods
from lagcast.formats.cells.grid import Column, Grid
from lagcast.formats.options import DelayUnit, ReadOptions, doubt
from lagcast.formats.reading import clutter, days, timing
from lagcast.formats.reading.layout import Layout
from lagcast.formats.reading.roles import Roles

DELAY_COLUMN = re.compile(
    r"(value[_ ]|delay[_ ]?|lag[_ ]?|d|x)?(-?\d{1,3})(?:[_ ]?([dw])(?:ays?|eeks?)?)?", re.IGNORECASE
)
NAMED_UNITS: dict[str, DelayUnit] = {"d": "day", "w": "week"}
KIT_COLUMN = re.compile(r"value[_ ]-?\d+[dw]", re.IGNORECASE)
KIT_RELEASE = 4  # days from the Sunday that names a week to its first release
OTHERS_KEPT = 4


def columns(grid: Grid, roles: Roles, settings: Settings, options: ReadOptions) -> tuple[list[int], list[int]]:
    """Those whose names are dates, and those whose names are delays."""
    spare = [] if roles.candidates[settings.value_columns[0]] or options.form == "line_list" else roles.spare()
    dated = [j for j in spare if dates.looks_like_a_date(grid.names[j].strip())]
    return dated, [j for j in spare if DELAY_COLUMN.fullmatch(grid.names[j].strip())]


def _melted(grid: Grid, roles: Roles, key: int | None, wide: list[int]) -> tuple[Grid, dict[str, Column], Ints]:
    """The columns before the wide ones are kept even if they have no role, since rows may differ in them."""
    kept = {role: j for role in ("location", "stratum") if (j := roles.get(role)) is not None and j != key}
    kept |= {} if key is None else {"key": key}
    if kept:
        grid = clutter.removed(grid, next(iter(kept.values())) if key is None else key, dated=key is not None)
    others = {*roles.summed, *[j for j in roles.spare() if j < wide[0]][:OTHERS_KEPT]} - {*kept.values()}
    long, source = grid.melted([*kept.values(), *sorted(others)], wide)
    return long, {role: long[j] for j, role in enumerate(kept)} | {"value": long[len(long.names) - 1]}, source


def matrix(grid: Grid, roles: Roles, wide: list[int], settings: Settings, options: ReadOptions) -> Layout:
    """A column for each reference date and a row for each report, or the other way round, or a row for each place."""
    taken = roles.candidates["location"] + roles.candidates["stratum"] + roles.summed
    first = (j for j in range(wide[0]) if j not in taken)
    is_dated = (j for j in first if any(dates.looks_like_a_date(text) and len(text) > 5 for text in grid[j].texts[:5]))
    named = roles.candidates["report_date"] + roles.candidates["reference_date"]
    unnamed = 0 if wide[0] == 1 and 0 not in taken and not options.report_date and _has_digits(grid[0]) else None
    key = named[0] if named else next(is_dated, unnamed)
    header = Column.of("(header)", pa.chunked_array([[grid.names[j] for j in wide]]))
    grid, by_role, source = _melted(grid, roles, key, wide)
    header = replace(header, codes=header.codes[source])
    if key is None:
        [reference] = days.read(grid, [header], settings, options)
        return Layout("matrix", grid, reference, timing.stated(grid, options), by_role | {"reference_date": header})
    down = by_role.pop("key")
    is_zero = by_role["value"].map(lambda text: not text.strip("0.,"))
    across, along = dates.parse([header, down], options, grid.notes.fresh())
    across, along = periods.read(header, across, settings, True), periods.read(down, along, settings, True)
    references, reports = (down, header) if np.sign(across - along)[~is_zero].sum() > 0 else (header, down)
    reference, report = days.read(grid, [references, reports], settings, options)  # No value precedes its date.
    real = ~is_zero | (report - reference >= settings.min_lag) | (report == dates.BAD)  # Some fill the future with 0.
    by_role |= {"reference_date": references, "report_date": reports}
    return Layout("matrix", grid, reference, report, by_role).within(grid.only(real), real)


def _has_digits(column: Column) -> bool:
    return any(re.search(r"\d", text) for text in column.texts[:5])


def by_delay(grid: Grid, roles: Roles, wide: list[int], settings: Settings, options: ReadOptions) -> Layout:
    """A row for each reference date and a column for each delay, as in KIT's triangles."""
    parts = [match.groups("") for j in wide if (match := DELAY_COLUMN.fullmatch(grid.names[j].strip().lower()))]
    is_kit = all(KIT_COLUMN.fullmatch(grid.names[j].strip()) for j in wide)
    delays = np.array([int(delay) for _, delay, _ in parts])
    if not is_kit and options.form is None:
        raise _of_unknown_form(are_bare=not any(prefix or unit for prefix, _, unit in parts) and delays.min() > 0)
    if len(units := {unit for _, _, unit in parts}) > 1:
        cause = "The columns of delays are in more than one unit."
        raise InvalidInput(cause, "Name them all in days, or all in weeks.")
    unit = NAMED_UNITS.get(units.pop()) or options.delay_unit or timing.likely_unit(grid, "", delays, False, settings)
    release = KIT_RELEASE if is_kit and unit == "week" else 0
    grid.notes.facts["delay_unit"] = unit
    for name in grid.names:
        if name.lower().startswith(("value_>", "value >")):
            grid.notes.warnings.append(f"The column {name!r} has no report date, so it was left out.")
    key = roles.require("reference_date") if roles.candidates["reference_date"] or wide[0] != 1 else 0
    grid, by_role, source = _melted(days.with_years(grid, roles, key, options), roles, key, wide)
    by_role["reference_date"] = by_role.pop("key")
    [reference] = days.read(grid, [by_role["reference_date"]], settings, options)
    report = timing.later(reference, delays[source], unit) + release
    return Layout("delay columns", grid, reference, report, by_role, "increments" if is_kit else None)


def _of_unknown_form(are_bare: bool) -> InvalidInput:
    """Bare numbers with no 0 among them could as well be the codes of places."""
    if are_bare:
        cause = "The columns are delays, whose values could be totals or increments, or else the codes of places."
        return doubt(cause, "form", "totals", "increments", "by_location")
    return doubt(
        "The columns are delays, and their values could be totals or increments.", "form", "totals", "increments"
    )
