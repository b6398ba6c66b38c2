"""The roles of the columns that a file names in its own way, or the questions that would settle them.

A column gets a role only if its cells fit that role, and no other column's do. So the values are numbers that change
from date to date, a report date follows the reference date without being fixed by it, and a place is one by its own
name or by those in it. Whatever is less sure than that is asked.
"""

from lagcast.core.signal import Settings
from lagcast.formats.cells.grid import Grid
from lagcast.formats.columns.contents import Profile
from lagcast.formats.options import ReadOptions
from lagcast.formats.reading import clutter
from lagcast.formats.reading.proposals import dating, series, values
from lagcast.formats.reading.proposals.draft import Draft, Proposal
from lagcast.formats.reading.roles import Roles


def of(grid: Grid, roles: Roles, settings: Settings, options: ReadOptions) -> Proposal:
    draft = Draft(_without_clutter(grid), roles, settings, options)
    if dating.propose(draft):
        values.propose(draft)
        series.propose(draft)
    return draft.proposal


def _without_clutter(grid: Grid) -> Grid:
    """A row of totals would pass for one more place, and a note for a cell that is no number."""
    dated = (j for j in range(len(grid.names)) if Profile(grid[j]).holds == "dates")
    return grid if (key := next(dated, None)) is None else clutter.removed(grid, key)
