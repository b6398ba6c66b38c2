"""Line lists as they are exported: with a few impossible dates, and by day where the signal is by week."""

from dataclasses import replace

import numpy as np

from lagcast.core.calendar import weekday
from lagcast.core.errors import InvalidInput
from lagcast.core.signal import Settings
from lagcast.formats.cells import dates
from lagcast.formats.options import ReadOptions
from lagcast.formats.reading.shapes import Layout

LAST_WEEKDAY = {"mmwr": 5, "iso": 6}
NAMED_WEEKS = 4  # Cases on this many dates that all fall on one weekday are by week already.


def in_periods(layout: Layout, settings: Settings, options: ReadOptions) -> Layout:
    """Each case in its reference period, without those that were reported before they began."""
    layout.grid.check()
    are_days = settings.cadence != "week" or _are_days(layout, options)
    is_early = layout.report - layout.reference < (0 if are_days else settings.min_lag)
    grid = layout.grid.without_few(is_early, "are cases that were reported before their date", options.skip_undated)
    layout = layout.within(grid, ~is_early)
    if settings.months:
        return replace(layout, reference=settings.shifted(layout.reference, 0))
    if settings.cadence == "day" or not are_days:
        return layout
    assert options.week_system
    grid.notes.facts["weeks"] = f"Each case is counted in its {options.week_system.upper()} week, named by its last day"
    days_to_week_end = (LAST_WEEKDAY[options.week_system] - weekday(layout.reference)) % 7
    return replace(layout, reference=layout.reference + days_to_week_end)


def _are_days(layout: Layout, options: ReadOptions) -> bool:
    if dates.are_weeks(layout.columns["reference_date"]):
        return False
    days = np.unique(layout.reference)
    if len(np.unique(weekday(days))) <= 1:
        return bool(options.week_system) and len(days) < NAMED_WEEKS
    if not options.week_system:
        cause = "The cases are dated by day, and the signal is weekly. Its weeks could end on Saturday or on Sunday."
        raise InvalidInput(cause, "Set the option `week_system` to mmwr or iso.")
    return True
