"""Signs of a wrong history that no single row shows. The service and the library both look for them.

Each takes sorted `revisions`, and those of them that are `new`. Only the new ones are judged.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from lagcast.core.arrays import Floats, filled
from lagcast.core.calendar import iso
from lagcast.core.revisions.history import Rows, pack
from lagcast.core.signal import SeriesKey, Settings

Keys = Mapping[int, SeriesKey] | Sequence[SeriesKey]

WHOLE_LIST_CELLS, WHOLE_LIST_SHARE = 5, 0.9
A_YEAR_LATE = 355, 430  # days from the end of a year's first week to the reports of that year's last days
QUIET_DAYS = 26 * 7  # after a first week. A real revision of last year touches some of them too.
MUCH = 0.1  # of a value
COUNTED_AGAIN = (
    "The line list seems to hold every earlier case, and they are all counted again. "
    "If it has every case so far, set snapshot=true."
)


def below_zero(new: Rows, keys: Keys, settings: Settings) -> list[str]:
    """Increments and weighted cases may be negative, but their sum cannot be."""
    negative = new[np.flatnonzero((new.values < 0).any(axis=1))]
    if settings.kind == "value" or not len(negative):
        return []
    return [
        f"{len(np.unique(negative.cells)):,} of the totals fall below zero, as to {negative.values[0].min():g} for "
        f"{keys[negative.series[0]]} on {iso(negative.reference[0])}. Methods read them as 0. Check for a push that is "
        "missing, or for rows that mark deleted cases."
    ]


def week_one_of_the_old_year(revisions: Rows, new: Rows, keys: Keys) -> list[str]:
    """An export that pairs the calendar year with the week's number files late December under the January before.

    That week then changes much a year late, and alone.
    """
    lag, dates = new.report - new.reference, new.reference.astype("datetime64[D]")
    day_of_year = (dates - dates.astype("datetime64[Y]")).astype(np.int64) + 1
    late = new[(A_YEAR_LATE[0] <= lag) & (lag <= A_YEAR_LATE[1]) & (day_of_year >= 4) & (day_of_year <= 10)]
    before = filled(revisions.on(late.cells, late.report - 1))
    late = late[np.flatnonzero((np.abs(late.values - before) > MUCH * np.abs(before)).any(axis=1))]
    if not len(late):
        return []
    others = new[np.isin(new.report, late.report)].nonzero()  # A line list implies zeros for the weeks between.
    ordered = np.sort(pack(pack(others.series, others.report), others.reference))
    own = pack(pack(late.series, late.report), late.reference)
    following = np.searchsorted(ordered, own + QUIET_DAYS, side="right") - np.searchsorted(ordered, own, side="right")
    if not len(alone := late[following == 0]):
        return []
    year = int(iso(alone.reference[0])[:4])
    return [
        f"The vintage of {iso(alone.report[0])} changes week 1 of {year}, which ends on {iso(alone.reference[0])}, and "
        f"none of the weeks after it, for {keys[alone.series[0]]}. If those are the last days of December, they belong "
        f"to week 1 of {year + 1}: export the week's own year, and not the calendar year."
    ]


def are_held_again(earlier: Floats, later: Floats, least_equal: float = 0) -> bool:
    """Whether the cases of one report are among those of a later one. Both are counts for the earlier one's cells.

    New cases can outnumber the last report's in every cell, but seldom equal them in many.
    """
    is_held = len(earlier) >= WHOLE_LIST_CELLS and (later >= earlier).mean() >= WHOLE_LIST_SHARE
    return bool(is_held and (later == earlier).sum() >= least_equal)


def added_to_standing(revisions: Rows, day: int) -> tuple[Floats, Floats]:
    """The counts that stood before a day, and what it added to them, over the series and dates that it added to."""
    changed = revisions[revisions.report == day]
    changed = changed[changed.values[:, 0] > 0]
    standing = revisions.standing(day - 1)
    is_covered = np.isin(standing.series, changed.series) & (standing.reference >= changed.reference.min(initial=day))
    standing = standing[is_covered & (standing.values[:, 0] > 0)]
    return standing.values[:, 0], (revisions.on(standing.cells, np.full(len(standing), day)) - standing.values)[:, 0]


def counts_cases_again(revisions: Rows, day: int) -> bool:
    """Whether a day added all the cases that stood, as a whole line list does when it is read as new cases."""
    standing, added = added_to_standing(revisions, day)
    return are_held_again(standing, added, least_equal=max(WHOLE_LIST_CELLS, len(standing) / 2))
