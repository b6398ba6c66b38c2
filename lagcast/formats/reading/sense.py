"""Whether what was read could be a history at all. Each cell may be well formed, and the whole still absurd."""

from collections.abc import Sequence

import numpy as np

from lagcast.core.arrays import Ints
from lagcast.core.calendar import iso
from lagcast.core.errors import InvalidInput
from lagcast.core.limits import MAX_GAP_YEARS
from lagcast.core.revisions.history import Rows
from lagcast.core.signal import SeriesKey
from lagcast.formats.cells.grid import Column
from lagcast.formats.reading.layout import Layout

EPOCH_YEARS = ("1900", "1904", "1960", "1970")  # from which programs count
BUNCHED = 31  # days
DECADE = 366 * MAX_GAP_YEARS
MANY_DATES, LARGE = 8, 100


def check_dates(layout: Layout) -> None:
    """A number in the wrong unit lands near the first day of its program, and one of the wrong origin decades away."""
    grid, reference = layout.grid, layout.columns["reference_date"]
    gap = int(layout.report.min() - layout.reference.max())
    are_numbers = "date_origin" in grid.notes.facts
    for role, days in (("reference_date", layout.reference), ("report_date", layout.report)):
        column = layout.columns.get(role)
        if column and _are_at_an_epoch(days) and (are_numbers or abs(gap) > DECADE or _are_squeezed(column, days)):
            when = " to ".join(dict.fromkeys(map(iso, (days.min(), days.max()))))
            cause = f"The dates in {column.name!r}, such as {column[0]!r}, all fall on {when}."
            remedy = "They seem to be numbers that were converted wrongly. Export the dates again as YYYY-MM-DD."
            raise InvalidInput(cause, remedy + " Or else set the option `date_origin`." * are_numbers)
    if gap > DECADE and grid.notes.facts.get("dated_by") != "option":
        cause = f"The newest date, {iso(layout.reference.max())}, is {gap // 366} years before the first report date."
        if are_numbers and reference[0].isdigit() and len(reference[0]) == 5:
            remedy = (
                "If the numbers are dates, set the option `date_origin`. For codes of places, set form=by_location."
            )
            raise InvalidInput(f"{cause} It was read from a number such as {reference[0]!r}.", remedy)
        grid.notes.warnings.append(f"{cause} Check how both were read.")


def _are_at_an_epoch(days: Ints) -> bool:
    return iso(days.min())[:4] in EPOCH_YEARS and int(np.ptp(days)) <= BUNCHED


def _are_squeezed(column: Column, days: Ints) -> bool:
    """Texts that differ only in their time of day."""
    return len(np.unique(column.codes)) > len(np.unique(days))


def of_values(rows: Rows, keys: Sequence[SeriesKey], name: str) -> list[str]:
    """A warning for sorted totals that are the same on every date of a series, as its code or its population is."""
    starts = np.flatnonzero(np.diff(rows.series, prepend=-1))
    low, high = (extreme.reduceat(rows.values[:, 0], starts) for extreme in (np.minimum, np.maximum))
    is_long = np.count_nonzero(np.diff(rows.cells, prepend=-1)) >= MANY_DATES * len(starts)
    if is_long and (low == high).all() and (low >= LARGE).all() and len(np.unique(low)) == len(starts) > 1:
        return [
            f"The column {name!r} has one value for each series, such as {low[0]:.15g} on every date for "
            f"{keys[rows.series[0]]}. If that is a code or a population, name the values with columns=value:NAME."
        ]
    return []
