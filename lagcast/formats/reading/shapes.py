"""Telling a history's shape, and reading the one that has a row for each value."""

import re
from dataclasses import replace

from lagcast.core.errors import InvalidInput
from lagcast.core.limits import Limits
from lagcast.core.signal import Settings
from lagcast.formats.cells import periods
from lagcast.formats.cells.grid import NOTHING, Grid
from lagcast.formats.columns import words
from lagcast.formats.columns.contents import Profile
from lagcast.formats.options import ReadOptions
from lagcast.formats.pairs import written
from lagcast.formats.reading import by_location, cases, clutter, days, sums, timing, wide
from lagcast.formats.reading.layout import Layout
from lagcast.formats.reading.roles import Roles

UNKNOWN = ("unknown", "unk", "missing", "pending", "not available", "not reported", "asymptomatic", "?")
OF_A_CASE = re.compile(
    r"(^| |case|record|patient|row|uu|u)id$"
    r"|^(age|age years|no|nr|row|index|unnamed 0|(case|record|row) (no|nr|number))$"
)


def recognise(grid: Grid, roles: Roles, settings: Settings, options: ReadOptions, limits: Limits) -> Layout:
    is_by_location = options.form == "by_location" or roles.family is not None
    dated, delayed = ([], []) if is_by_location else wide.columns(grid, roles, settings, options)
    if settings.kind == "fraction" and (is_by_location or dated or delayed):
        raise InvalidInput(
            "A table with a column for each place, date or delay has no denominators.", "Send long rows."
        )
    if is_by_location:
        layout = _long(
            *by_location.melted(_uncluttered(grid, roles, options), roles, options, limits), settings, options
        )
        layout = replace(layout, shape="by location")
    elif dated or delayed:
        limits.check_rows(len(dated or delayed) * len(grid))
        layout = (wide.matrix if dated else wide.by_delay)(grid, roles, dated or delayed, settings, options)
    else:
        layout = _long(grid, roles, settings, options)
    days.check_not_months(layout.grid, layout.columns["reference_date"], layout.report, settings, options)
    if options.form == "line_list":
        return layout
    if sums.are_days_added(layout, roles, settings, options):
        return sums.in_periods(layout, settings, options)
    if not settings.months:
        return layout
    layout.grid.check()
    return replace(layout, reference=periods.by_first_day(layout.grid, layout.reference, settings))


def _uncluttered(grid: Grid, roles: Roles, options: ReadOptions) -> Grid:
    key = roles.require("reference_date")
    return clutter.removed(days.with_years(grid, roles, key, options), key)


def _long(grid: Grid, roles: Roles, settings: Settings, options: ReadOptions) -> Layout:
    key, source = roles.require("reference_date"), timing.source(roles, options)
    grid, is_line_list = _uncluttered(grid, roles, options), options.form == "line_list"
    if source and source not in roles.mapped and timing.is_only_a_version(grid[roles.require(source)], options):
        source = None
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
    reference, *reported = days.read(grid, [columns[role] for role in columns if "_date" in role], settings, options)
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
        if "value" not in roles.mapped:
            cases.check_each_row_is_one(grid, roles)
        return {"value": roles.require("value")} if roles.mapped.get("value") else {}
    if settings.kind == "fraction":
        return {role: roles.require(role) for role in settings.value_columns}
    if roles.get("value") is None and len(spare := roles.spare()) == 1 and not roles.candidates["numerator"]:
        _check_could_be_values(grid, spare[0])
        return {"value": spare[0]}
    if roles.get("value") is None and roles.candidates["denominator"]:
        remedy = "A numerator and a denominator need a signal of kind fraction."
        raise InvalidInput("No column holds the value.", remedy, suggestion={"kind": "fraction"})
    remedy = "Name it with columns=value:NAME, or set form=line_list if each row is one case."
    return {"value": roles.require("value", remedy)}


def _check_could_be_values(grid: Grid, position: int) -> None:
    """For the only column that has no role."""
    name = grid.names[position]
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", name).casefold().strip()
    if OF_A_CASE.search(spaced) or (words.says_what_a_row_is(name) and Profile(grid[position]).is_whole):
        remedy = f"If each row is one case, set form=line_list. If not, set columns={written([('value', name)])}."
        raise InvalidInput(
            f"The only column left for the values is {name!r}, which seems to describe a case or a series.", remedy
        )
    grid.notes.warnings.append(
        f"The values were taken from {name!r}, the only column left. If each row is one case, set form=line_list."
    )
