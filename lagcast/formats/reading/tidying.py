"""Columns that a file spreads out, or keeps in its path, made into the single columns that roles are read from."""

import re
from collections.abc import Sequence
from dataclasses import replace
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.compute as pc

from lagcast.core.errors import InvalidInput
from lagcast.formats.cells import dates
from lagcast.formats.cells.grid import PADDING, Grid, listed, simplified
from lagcast.formats.options import ReadOptions
from lagcast.formats.pairs import written
from lagcast.formats.reading import roles

Mapped = dict[str, str]

BETWEEN_STRATA = " / "
DATE_PARTS = ("year", "month", "day")
PART = re.compile(r"(.*?)(year|month|day)(.*)")
DECORATED = re.compile(r"([^\W\d][^\d]*?)[ _.:(-]*(\d[-\w/.: ]{2,22}\d)\)?")
OF_A_PERIOD = re.compile(r"([A-Za-z]\w*?)_?((?:19|20)?\d\d[QM]\d\d?)")  # such as ROUTPUT25Q1


def with_partitions(grid: Grid, filename: str | None) -> Grid:
    """A folder named `location=06` stands for a column that its files leave out."""
    table = grid.table
    for folder in re.split(r"[/\\]", filename or "")[:-1]:
        name, is_partition, text = map(unquote, folder.partition("="))
        if is_partition and dates.in_name(f"{folder}/") is None and name not in table.column_names:
            table = table.append_column(name, pa.repeat(text, len(table)))
    return grid if table is grid.table else replace(grid, table=table)


def with_one_stratum(grid: Grid, named: Sequence[tuple[str, str]]) -> tuple[Grid, Mapped]:
    """Such as `00-04 / f` from an age and a sex. An empty part is `all`."""
    mapped, names = dict(named), list(dict.fromkeys(name for role, name in named if role == "stratum"))
    for role, name in named:
        if role != "stratum" and mapped[role] != name:
            cause = f"The option `columns` names two columns for the {role}."
            raise InvalidInput(cause, "Only a stratum can have two.")
    if len(names) < 2:
        return grid, mapped
    positions = [roles.position(grid, name) for name in names]
    parts = [pc.replace_substring_regex(_trimmed(grid, j), "^$", "all") for j in positions]
    name = "+".join(names)
    return _merged(grid, positions, name, parts, BETWEEN_STRATA), mapped | {"stratum": name}


def with_whole_dates(grid: Grid, mapped: Mapped) -> tuple[Grid, Mapped]:
    """`year,month,day` become `date`, and `report_year,report_month,report_day` become `reportdate`."""
    groups: dict[str, dict[str, int]] = {}
    for j, name in enumerate(grid.names):
        if match := PART.fullmatch(simplified(name)):
            groups.setdefault(f"{match[1]}date{match[3]}", {})[match[2]] = j
    if mapped.keys() >= {*DATE_PARTS}:
        groups = {name: by_part for name, by_part in groups.items() if name != "date"}
        groups["date"] = {part: roles.position(grid, mapped[part]) for part in DATE_PARTS}
        mapped = {role: name for role, name in mapped.items() if role not in DATE_PARTS} | {"reference_date": "date"}
    known = roles.Roles(grid, roles.HISTORY, mapped if mapped.get("reference_date") != "date" else {})
    taken, names = {simplified(name) for name in grid.names}, grid.names
    for name, by_part in groups.items():
        role = "report_date" if roles.is_name_of(name, "report_date") else "reference_date"
        is_needed = set(known.candidates[role]) <= {*by_part.values()} or name in map(simplified, mapped.values())
        if len(by_part) == len(DATE_PARTS) and name not in taken and is_needed:
            positions = [roles.position(grid, names[by_part[part]]) for part in DATE_PARTS]
            parts = [pc.replace_substring_regex(_trimmed(grid, j), r"\.0+$", "") for j in positions]
            grid = _merged(grid, positions, name, parts, "-")
    whole = _with_whole_periods(grid, mapped)
    return whole, {role: name for role, name in mapped.items() if whole is grid or role not in DATE_PARTS}


def _with_whole_periods(grid: Grid, mapped: Mapped) -> Grid:
    """A `year` and a `month` or a `quarter`, where nothing else dates the rows, become `period`."""
    known = roles.Roles(grid, roles.HISTORY, mapped)
    years, parts = known.candidates["year"], known.candidates["reference_date"]
    name = known.name("reference_date")
    if "month" in mapped and not parts:
        name, parts = "month", known.candidates["month"]
    if "reference_date" in mapped or name not in ("month", "quarter") or len(years) != 1 or not parts:
        return grid
    positions = [years[0], parts[0]]
    if any(map(dates.looks_like_a_date, grid[positions[1]].texts[:5])):
        return grid
    year, part = (pc.replace_substring_regex(_trimmed(grid, j), r"\.0+$", "") for j in positions)
    part = pc.replace_substring_regex(part, r"^(\d)", rf"{name[0]}\1")
    return _merged(grid, positions, "period", [year, part], " ")


def with_bare_dates(grid: Grid, mapped: Mapped) -> tuple[Grid, Mapped]:
    """Headers such as `CLAIMS_20250306` become their dates. Of several such families, the value's name picks one."""
    families: dict[str, dict[int, str]] = {}
    for j, name in enumerate(grid.names):
        short = name.strip()[:100]
        match = OF_A_PERIOD.fullmatch(short) or DECORATED.fullmatch(short)
        if match and not dates.looks_like_a_date(name):
            day = match[2]
            if dates.looks_like_a_date(day) and (not day.isdigit() or len(day) == 8):
                families.setdefault(match[1].strip(), {})[j] = day
    families = {prefix: days for prefix, days in families.items() if len(days) > 1}
    wanted = [prefix for prefix in families if simplified(prefix) == simplified(mapped.get("value", prefix))]
    has_values = "value" not in mapped and any(roles.is_name_of(name, "value") for name in grid.names)
    if not wanted or has_values or mapped.get("value") in grid.names:
        return grid, mapped
    if len(wanted) > 1:
        remedy = f"Pick one, as with columns={written([('value', wanted[0])])}."
        suggestion = {"columns": written([("value", "|".join(wanted[:6]))])}
        raise InvalidInput(f"The file has dated columns for each of {listed(wanted)}.", remedy, suggestion=suggestion)
    table = grid.table.rename_columns([families[wanted[0]].get(j, name) for j, name in enumerate(grid.names)])
    return replace(grid, table=table), {role: name for role, name in mapped.items() if role != "value"}


def with_family(grid: Grid, mapped: Mapped, options: ReadOptions) -> tuple[Mapped, str | None]:
    """The name for the values, such as `cases_*`, where it stands for a column for each place. No one column does."""
    name = mapped.get("value", "")
    if options.form == "by_location" or ("*" in name and name not in grid.names):
        return mapped | {"value": ""}, name or None
    return mapped, None


def _trimmed(grid: Grid, position: int) -> pa.ChunkedArray:
    return pc.utf8_trim(grid.table.column(position).fill_null(""), PADDING)


def _merged(grid: Grid, positions: list[int], name: str, parts: list[pa.ChunkedArray], between: str) -> Grid:
    """With one column in place of several. It is empty where all of them are."""
    joined = pc.binary_join_element_wise(*parts, between)
    joined = pc.if_else(pc.match_substring_regex(joined, "^(NA)?(-(NA)?-| )(NA)?$"), "", joined)
    kept = [j for j in range(len(grid.names)) if j not in positions]
    return replace(grid, table=grid.table.select(kept).add_column(min(positions), name, joined))
