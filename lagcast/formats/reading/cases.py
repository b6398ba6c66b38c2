"""Line lists as they are exported: with a few impossible dates, by day where the signal is by week, or counted up."""

import numpy as np

from lagcast.core.arrays import Ints
from lagcast.core.calendar import iso, today, weekday
from lagcast.core.errors import InvalidInput
from lagcast.core.signal import Settings
from lagcast.formats.cells import dates
from lagcast.formats.cells.grid import Grid, listed
from lagcast.formats.columns import contents, keys, words
from lagcast.formats.columns.contents import Profile
from lagcast.formats.options import ReadOptions
from lagcast.formats.pairs import written
from lagcast.formats.reading import sums
from lagcast.formats.reading.layout import Layout
from lagcast.formats.reading.roles import Roles

NAMED_WEEKS = 4  # Cases on this many dates that all fall on one weekday are by week already.
BY_CHANCE = 10  # repeated rows. Where so many are expected and none is found, the rows are no single cases.
MOST_TRIED = 10  # columns of numbers
YEAR = 366


def in_periods(layout: Layout, settings: Settings, options: ReadOptions) -> Layout:
    """Each case in its reference period, without those that were reported before they began."""
    if "report_date" in layout.columns and 2 * (layout.report <= today()).sum() >= len(layout.report):
        is_far = layout.report > today() + YEAR
        layout.grid.fault(is_far, layout.columns["report_date"], "is years ahead", "Leave it empty if it is not known.")
    layout.grid.check()
    are_days = settings.cadence != "week" or _are_days(layout, options)
    is_early = layout.report - layout.reference < (0 if are_days else settings.min_lag)
    grid = layout.grid.without_few(is_early, "are cases that were reported before their date", options.skip_undated)
    layout = layout.within(grid, ~is_early)
    _warn_of_lone_early_cases(layout)
    return layout if settings.cadence == "day" or not are_days else sums.in_periods(layout, settings, options)


def _are_days(layout: Layout, options: ReadOptions) -> bool:
    if dates.are_weeks(layout.columns["reference_date"]):
        return False
    days = np.unique(layout.reference)
    return len(np.unique(weekday(days))) > 1 or (bool(options.week_system) and len(days) < NAMED_WEEKS)


def _warn_of_lone_early_cases(layout: Layout) -> None:
    """A child's date of birth, or a mistyped year. It may be true, so the case is kept."""
    distinct = np.unique(layout.reference)
    if "report_date" in layout.columns and len(gaps := np.flatnonzero(np.diff(distinct) > YEAR)):
        resumed = distinct[gaps[-1] + 1]
        is_lone = (layout.reference < resumed) & (layout.report >= resumed)
        if is_lone.mean() < 0.01 or is_lone.sum() == 1:
            layout.grid.warn(
                is_lone, f"are dated over a year before the cases from {iso(resumed)} on. Check their years"
            )


def check_each_row_is_one(grid: Grid, roles: Roles) -> None:
    """Many files that look like lists have a row for each group of cases, and a column that counts them."""
    positions, sample = [*roles.candidates["value"], *roles.spare()], contents.sample(grid)
    named = [Profile(grid[j]) for j in positions if words.says_counts(grid.names[j])]
    if named := [profile for profile in named if could_count(profile)]:
        raise _counted(named, "by its name")
    profiles = [Profile(sample[j]) for j in range(len(grid.names)) if grid.names[j].strip()]
    tried = [profile for profile in profiles if grid.names.index(profile.name) in positions and could_count(profile)]
    if not (tried := sorted(tried, key=lambda profile: not profile.hints & {"count", "number"})[:MOST_TRIED]):
        return
    is_identified = any(profile.holds == "identifiers" for profile in profiles)
    describing = [one for one in profiles if one.holds != "identifiers" and (one.holds != "numbers" or one in tried)]
    doubtful = [profile for profile in tried if _is_named_as_measure(profile)]
    for counts in (tried, *([profile] for profile in tried)):
        others = _independent([profile for profile in describing if profile not in counts], len(sample))
        if keys.count(others, len(sample)) < len(sample):
            continue
        if keys.repeats_by_chance(others, len(sample)) >= BY_CHANCE:
            raise _counted(counts, "since no two rows are alike without it")
        doubtful += [] if is_identified else counts
    if names := list(dict.fromkeys(profile.name for profile in doubtful)):
        grid.notes.warnings.append(
            f"Each row was counted as one case. If {' or '.join(map(repr, names))} says how many it stands for, set "
            f"columns={written([('value', names[0] if len(names) == 1 else 'NAME')])}. If not, set columns=value:."
        )


def _independent(profiles: list[Profile], rows: int) -> list[Ints]:
    """A case's dates lie close together, so they count as one column."""
    dated = [profile for profile in profiles if profile.holds in ("dates", "parts of dates")]
    return [keys.combined((one.codes for one in dated), rows), *(one.codes for one in profiles if one not in dated)]


def could_count(profile: Profile) -> bool:
    """A column of only 0 and 1 marks cases, unless its name says that it counts them."""
    if not profile.is_numeric or profile.holds != "numbers" or not profile.is_whole:
        return False
    return bool((profile.numbers != 1).any() if words.says_counts(profile.name) else (profile.numbers > 1).any())


def _is_named_as_measure(profile: Profile) -> bool:
    """Such as `covid_cases`. A name that only begins so, as `n_contacts` does, is of something that a case has."""
    return any("count" in words.hints(word) for word in words.of(profile.name)[1:])


def _counted(profiles: list[Profile], why: str) -> InvalidInput:
    names = [profile.name for profile in profiles]
    cause = f"Each row seems to stand for several cases, which {listed(names[:1])} counts, {why}."
    if len(names) > 1:
        cause = f"Each row seems to stand for several cases, and any of {listed(names)} could count them."
    remedy = f"Count them with columns={written([('value', names[0] if len(names) == 1 else 'NAME')])}."
    suggestion = {"columns": written([("value", "|".join(names))])}
    return InvalidInput(
        cause, f"{remedy} If each row is one case after all, set columns=value:.", suggestion=suggestion
    )
