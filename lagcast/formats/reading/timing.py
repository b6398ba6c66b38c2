"""When a long table's rows were reported: by a column of dates or of delays, an option, or the file's name."""

from datetime import UTC, datetime

import numpy as np

from lagcast.core.arrays import Ints
from lagcast.core.calendar import iso, months_later, to_day, today
from lagcast.core.errors import InvalidInput
from lagcast.core.signal import MONTHS, STEPS, Settings
from lagcast.formats.cells import dates, numbers
from lagcast.formats.cells.grid import Column, Grid, simplified
from lagcast.formats.options import DelayUnit, ReadOptions
from lagcast.formats.pairs import written
from lagcast.formats.reading import roles
from lagcast.formats.reading.roles import Roles

STAMPS = roles.known_names({"": (roles.STAMPS,)}, {})
UNITS: tuple[DelayUnit, ...] = ("day", "week", "month", "quarter")
SHORTEST_MONTH = 28


def source(named: Roles, options: ReadOptions) -> str | None:
    """The role of the column that dates the rows, if one does."""
    role = next((role for role in ("report_date", "delay") if named.get(role) is not None), None)
    is_weak = role is not None and role not in named.mapped and named.name(role) in (*STAMPS, "lag")
    return None if is_weak and options.report_date else role


def is_only_a_version(column: Column, options: ReadOptions) -> bool:
    """A column such as `version` that holds `3` or `final` dates nothing, and the option or the file's name may."""
    is_dated = options.report_date is not None or dates.in_name(options.filename) is not None
    texts = [text for text in column.texts[:3] if text]
    could_be_date = any(dates.looks_like_a_date(text) or (text.isdigit() and len(text) > 4) for text in texts)
    return is_dated and len(column.distinct) <= 2 and len(texts) == 1 and not could_be_date


def stated(grid: Grid, options: ReadOptions) -> Ints:
    return np.full(len(grid), stated_day(grid, options))


def stated_day(grid: Grid, options: ReadOptions) -> int:
    day = to_day(options.report_date) if options.report_date else dates.in_name(options.filename)
    if day is None or not dates.FIRST <= day <= dates.LAST:
        remedy = "Set the option `report_date`, put the date in the file's name, or use columns=report_date:NAME."
        cause = "The file does not say when it was published: no column holds the report_date."
        raise InvalidInput(cause, remedy, suggestion={"report_date": "YYYY-MM-DD"})
    grid.notes.facts["dated_by"] = "option" if options.report_date else "name"
    return day


def check_name(grid: Grid, named: Roles, reference: Ints, day: int) -> None:
    """A file's name may hold the day of its download. Another date that all of its rows repeat may be the true one."""
    for column in (grid[j] for j in named.spare()):
        other = dates.single(column.texts[0], day) if len(column.distinct) == 1 else day
        could_be_true = other not in (day, dates.BAD) and other >= reference.max()
        if could_be_true and not simplified(column.name).startswith(("end", "weekend")):
            grid.notes.warnings.append(
                f"The file was dated {iso(day)} by its name, but its column {column.name!r} says {iso(other)}. "
                f"If that is when it came out, set columns={written([('report_date', column.name)])}."
            )


def of_column(grid: Grid, column: Column, days: Ints, options: ReadOptions) -> Ints:
    """A numbered week that has not ended is out already, so it cannot be dated by its last day."""
    one_day = len(days) and (days == days[0]).all()
    if one_day and simplified(column.name) in STAMPS and (named := dates.in_name(options.filename)) is not None:
        grid.notes.is_one_release = True
        if named != days[0]:
            text = f"The file was dated {iso(days[0])} by its column {column.name!r}, and not {iso(named)} by its name."
            grid.notes.warnings.append(text)
    return brought_forward(grid, days, options) if "weeks" in grid.notes.facts and dates.are_weeks(column) else days


def brought_forward(grid: Grid, week_ends: Ints, options: ReadOptions) -> Ints:
    now = to_day(options.report_date or datetime.now(UTC).date())
    if not (is_current := (week_ends > now) & (week_ends - 6 <= (now if options.report_date else today()))).any():
        return week_ends
    day = max(now, int(week_ends[is_current][0]) - 6)
    grid.notes.facts["weeks"] = f"The week that has not ended is taken as published on {iso(day)}"
    return np.where(is_current, day, week_ends)


def delayed(grid: Grid, column: Column, by: Column, reference: Ints, settings: Settings, options: ReadOptions) -> Ints:
    """The report dates of rows that have a delay from the reference dates in the column `by`."""
    delays = numbers.parse(grid, [column], options, are_counts=True)[0][:, 0]
    is_bad = ~(np.abs(delays) < 10_000)
    is_bad[~is_bad] = delays[~is_bad] % 1 != 0
    grid.fault(is_bad, column, "is not a delay", "Give whole days, or whole weeks for a weekly signal.")
    whole, are_weeks = np.where(is_bad, 0, delays).astype(np.int64), not settings.months and dates.are_weeks(by)
    unit = options.delay_unit or likely_unit(grid, simplified(column.name), whole, are_weeks, settings)
    grid.notes.facts["delay_unit"] = unit
    report = later(reference, whole, unit)
    return brought_forward(grid, report, options) if are_weeks and unit == "week" else report


def later(reference: Ints, delays: Ints, unit: DelayUnit) -> Ints:
    return months_later(reference, delays * MONTHS[unit]) if unit in MONTHS else reference + delays * STEPS[unit]


def likely_unit(grid: Grid, name: str, delays: Ints, are_weeks: bool, settings: Settings) -> DelayUnit:
    """Of the delays in a column of that `name`, or in headers. A guess draws a warning."""
    for unit in UNITS:
        if name.endswith(f"{unit}s"):
            return unit
    distinct = np.unique(delays)
    if settings.cadence == "day" or not distinct.any():
        return "day"
    if are_weeks and name == "lag":  # as in Epidata
        return "week"
    are_whole_weeks = not (distinct % 7).any() or (len(distinct) > 1 and not (np.diff(distinct) % 7).any())
    are_whole_months = len(distinct) > 2 and np.diff(distinct).min() >= SHORTEST_MONTH
    if are_whole_months if settings.months else are_whole_weeks:
        return "day"
    unit = "day" if name == "lag" else settings.cadence
    grid.notes.warnings.append(f"The delays were read as {unit}s. If they are not, set the option `delay_unit`.")
    return unit
