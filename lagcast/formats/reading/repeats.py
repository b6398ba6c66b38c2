"""Why a file has several rows for one cell and report date: the columns that they differ in, and what to do."""

import numpy as np
import pyarrow.compute as pc

from lagcast.core.arrays import Ints
from lagcast.formats.cells.grid import listed
from lagcast.formats.columns import contents
from lagcast.formats.columns.contents import Profile
from lagcast.formats.pairs import written, written_names
from lagcast.formats.reading.layout import Layout

MOST_PAIRS, MOST_COLUMNS = 1000, 200
TELLING = ("ages", "sexes", "labels", "codes", "dates", "parts of dates", "identifiers", "numbers", "nothing")
"""From the likeliest cause. A rate differs wherever the value does, so numbers come last."""


def differing(layout: Layout, first: Ints, second: Ints) -> list[str]:
    """The names of the unused columns that tell some pairs of rows apart, other than measures and row numbers."""
    return [profile.name for profile in _differing(layout, first, second) if not _is_incidental(profile)]


def remedy(layout: Layout, first: Ints, second: Ints) -> str:
    grid, profiles = layout.grid, _differing(layout, first, second)
    names = [profile.name for profile in profiles]
    if not profiles:
        return (
            f"It is also on {grid.unit} {grid.lines[first[0]]}. Keep one, or set repeats=last if the later row is "
            "right, or set form=line_list if each row is one case."
        )
    lead = f"The rows differ in {listed(names)}."
    if places := [profile.name for profile in profiles if "location" not in layout.columns and profile.is_place]:
        return f"{lead} Read the place with columns={written([('location', places[0])])}."
    if profiles[0].holds == "identifiers":
        return (
            f"{lead} If each row is one case, set form=line_list. To add them up, set sum_over={written_names(names)}."
        )
    if profiles[0].holds == "dates" and "report_date" not in layout.columns:
        lead += f" If that says when each was reported, set columns={written([('report_date', names[0])])}."
    strata = layout.columns["stratum"].name.split("+") if "stratum" in layout.columns else []
    return f"{lead} {ways_to_tell_apart(profiles, strata)}"


def ways_to_tell_apart(profiles: list[Profile], strata: list[str]) -> str:
    names = [profile.name for profile in profiles]
    as_strata = written(("stratum", name) for name in (*strata, *names))
    picked = written((profile.name, next(iter(profile.texts), "")) for profile in profiles)
    return (
        f"If they are parts of a whole, add them up with sum_over={written_names(names)}. "
        f"Or else keep them apart with columns={as_strata}, or pick some with where={picked}."
    )


def _differing(layout: Layout, first: Ints, second: Ints) -> list[Profile]:
    """As few columns as tell the pairs apart."""
    grid, sample = layout.grid, contents.sample(layout.grid)
    used = {"", *(column.name for column in layout.columns.values()), *grid.notes.facts.get("summed_over", ())}
    spread = np.linspace(0, len(first) - 1, min(len(first), MOST_PAIRS)).astype(int)
    differences = {}
    for j, name in enumerate(grid.names[:MOST_COLUMNS]):
        cells = grid.table.column(j).fill_null("")
        differs = pc.not_equal(cells.take(first[spread]), cells.take(second[spread])).to_numpy()
        if name not in used and differs.any():
            differences[Profile(sample[j])] = differs
    chosen, is_alike = list[Profile](), np.ones(len(spread), dtype=bool)
    for profile in sorted(differences, key=_rank):
        if (differences[profile] & is_alike).any() and not (chosen and _is_incidental(profile)):
            chosen.append(profile)
            is_alike &= ~differences[profile]
    return chosen


def _rank(profile: Profile) -> tuple[bool, int, int]:
    return _is_incidental(profile), TELLING.index(profile.holds), profile.distinct


def _is_incidental(profile: Profile) -> bool:
    is_measure = profile.holds == "numbers" and (not profile.is_whole or bool(profile.hints & contents.OF_QUANTITIES))
    return is_measure or profile.holds == "identifiers"
