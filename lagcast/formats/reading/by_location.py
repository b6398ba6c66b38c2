"""A table with a column for each place, made into one with a row for each."""

import re
from collections import Counter
from dataclasses import replace
from itertools import islice

import pyarrow as pa

from lagcast.core.errors import InvalidInput
from lagcast.core.limits import Limits
from lagcast.formats.cells import dates, numbers
from lagcast.formats.cells.grid import Grid, listed, simplified
from lagcast.formats.columns import contents, gazetteer, words
from lagcast.formats.columns.contents import Profile
from lagcast.formats.options import ReadOptions
from lagcast.formats.pairs import written
from lagcast.formats.reading.roles import HISTORY, Roles

HEADER = "(header)"
JOINT = re.compile(r"\s*[_:|/(\[]+\s*| - |[.\s-]+|(?<=[a-z])(?=[A-Z])")
FIRM_JOINT = re.compile(r"[_:|/(\[]| - ")  # The others also occur within names, as in `North Dakota` and `St. Louis`.
MOST_JOINTS = 8  # of a name
OF_MEASURES = {"count", "number", "outcome"}

Family = dict[int, str]
"""Columns of one measure, and the place of each."""


def melted(grid: Grid, roles: Roles, options: ReadOptions, limits: Limits) -> tuple[Grid, Roles]:
    """If the file is of one location already, the columns are its strata."""
    has_location = bool(roles.candidates["location"]) or (bool(options.location) and options.form != "by_location")
    role = "stratum" if has_location else "location"
    if roles.candidates[role] or (has_location and options.form == "by_location"):
        remedy = "Leave out the option `form`. For a column for each stratum, set columns=value:*."
        raise InvalidInput(f"The file already has a column for the {role}.", remedy)
    numeric = measured(grid, roles.spare())
    pattern, family = _chosen({j: grid.names[j].strip() for j in numeric}, roles.family)
    if not family or any(dates.single(name, 0) != dates.BAD for name in family.values()):
        cause = f"The file has no column for each place: {'its headers are dates' if family else 'none has numbers'}."
        raise InvalidInput(cause, "Leave out the option `form`, or any `*` in the option `columns`.")
    if len(family) < len(numeric) and roles.family is None:
        others = [grid.names[j] for j in numeric if j not in family]
        grid.notes.warnings.append(f"The columns {pattern!r} were read, and {listed(others)} left out.")
    limits.check_rows(len(family) * len(grid))
    kept = [j for j in range(len(grid.names)) if j not in numeric]
    limits.check_cells(len(family) * len(grid) * (len(kept) + 2))
    long, source = grid.melted(kept, list(family))
    table = long.table.rename_columns([*long.names[:-1], pattern])
    long = replace(long, table=table.add_column(len(kept), HEADER, pa.array(family.values(), pa.string()).take(source)))
    summed = [grid.names[j] for j in roles.summed]
    return long, Roles(long, HISTORY, {**roles.mapped, role: HEADER, "value": pattern}, summed)


def measured(grid: Grid, positions: list[int]) -> list[int]:
    """The columns that could be those of places: all but texts, dates and their parts, and the numbers of the rows."""
    sample = contents.sample(grid)

    def is_measured(profile: Profile) -> bool:
        if not len(profile.numbers):  # One number is enough, or a column would be lost for a few slips.
            return all(numbers.SUPPRESSED.fullmatch(text.casefold()) for text in profile.texts)
        named = profile.hints - {"number"}
        is_numbering = named == {"code"} and len(words.of(profile.name)) <= 2 and profile.holds == "identifiers"
        return not is_numbering and profile.holds != "parts of dates" and not (named and profile.holds == "dates")

    return [j for j in positions if is_measured(Profile(sample[j]))]


def are_named_as_places(names: dict[int, str]) -> bool:
    return any(gazetteer.are_places(family.values()) for family in (names, *_families(names).values()))


def _chosen(names: dict[int, str], pattern: str | None) -> tuple[str, Family]:
    """The pattern of the columns to read, in which `*` stands for the place."""
    if pattern:
        return _matching(names, pattern)
    families = {} if gazetteer.are_places(names.values()) else _families(names)
    patterns = _of_measures(families, len(names))
    if len(patterns) > 1:
        cause = f"The file has several sets of columns: {listed(patterns)}."
        remedy = f"Pick one, with `*` for the place, as in columns={written([('value', patterns[0])])}."
        raise InvalidInput(cause, remedy, suggestion={"columns": written([("value", "|".join(patterns[:6]))])})
    return (patterns[0], families[patterns[0]]) if patterns else ("*", names)


def _of_measures(families: dict[str, Family], columns: int) -> list[str]:
    """The patterns that could each be one measure's. A few names that begin alike, as `North` does, are no measure."""

    def cover_most(patterns: list[str]) -> bool:
        return 2 * len({j for pattern in patterns for j in families[pattern]}) > columns

    places = Counter(frozenset(family.values()) for family in families.values())
    crossed = [pattern for pattern, family in families.items() if places[frozenset(family.values())] > 1]
    named = [pattern for pattern in families if words.hints(pattern) & OF_MEASURES]
    if cover_most(crossed):  # Several measures of the same places, or several places of the same measures.
        return [pattern for pattern in crossed if pattern in named] or crossed
    if cover_most(named):
        return [own for own in named if not any(families[own].keys() < families[other].keys() for other in named)]
    return [pattern for pattern, family in families.items() if len(family) == columns]


def _matching(names: dict[int, str], pattern: str) -> tuple[str, Family]:
    """A measure's bare name finds its columns too."""
    if "*" in pattern:
        families = {pattern: _family(names, pattern)}
    else:
        every = {other for name in names.values() for other in _patterns(name)}
        families = {other: _family(names, other) for other in sorted(every) if simplified(other) == simplified(pattern)}
    if not any(families.values()):
        raise InvalidInput(f"No column of numbers is named like {pattern!r}.", f"They are {listed([*names.values()])}.")
    return max(families.items(), key=lambda item: len(item[1]))


def _family(names: dict[int, str], pattern: str) -> Family:
    before, _, after = pattern.partition("*")
    shape = re.compile(rf"{re.escape(before)}\s*(.+?)\s*{re.escape(after)}", re.IGNORECASE | re.DOTALL)
    return {j: match[1] for j, name in names.items() if (match := shape.fullmatch(name))}


def _patterns(name: str) -> list[str]:
    """`cases_North` is one of `cases_*`, or one of `*_North`."""
    patterns = []
    for joint in islice(JOINT.finditer(name[:200]), MOST_JOINTS):
        if joint.start() > 0 and joint.end() < len(name):
            closing = name[-1] if joint[0].strip() + name[-1] in ("()", "[]") else ""
            patterns += [f"{name[: joint.end()]}*{closing}", f"*{name[joint.start() :]}"]
    return patterns


def _families(names: dict[int, str]) -> dict[str, Family]:
    """The patterns that two columns or more have, and that are set off firmly or name a measure.

    Of those with the same columns, the one that leaves known places is kept, or else the longest.
    """
    families: dict[str, Family] = {}
    for j, name in names.items():
        for pattern in _patterns(name):
            before, _, after = pattern.partition("*")
            if FIRM_JOINT.search(before[-3:] + after[:3]) or words.hints(pattern) & OF_MEASURES:
                families.setdefault(pattern, {})[j] = name[len(before) : len(name) - len(after)].strip()
    shared = [pattern for pattern, family in families.items() if len(family) > 1]
    shared.sort(key=lambda pattern: (gazetteer.are_places(families[pattern].values()), len(pattern)))
    best = {frozenset(families[pattern]): pattern for pattern in shared}
    return {pattern: families[pattern] for pattern in sorted(best.values())}
