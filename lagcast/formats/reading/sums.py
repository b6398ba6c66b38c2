"""Rows that are added up: those of several facilities or groups, and the days of a week or a month."""

from dataclasses import replace

import numpy as np

from lagcast.core.arrays import Bools, Floats, Ints, is_nonzero
from lagcast.core.calendar import iso, weekday
from lagcast.core.errors import InvalidInput, TooLarge
from lagcast.core.revisions.history import Rows, pack
from lagcast.core.signal import Settings
from lagcast.formats.cells import dates
from lagcast.formats.cells.grid import Column, label, shortened
from lagcast.formats.columns import keys, words
from lagcast.formats.options import Form, ReadOptions, doubt
from lagcast.formats.pairs import written
from lagcast.formats.reading import checks, forms, roles
from lagcast.formats.reading.layout import Layout
from lagcast.formats.reading.roles import Roles

LAST_WEEKDAY = {"mmwr": 5, "iso": 6}
MOST_PARTS = 2**22  # With two dates, as many as one integer has room for.
DECIMALS = 9  # Adding and taking away leaves errors beyond them.


def are_days_added(layout: Layout, named: Roles, settings: Settings, options: ReadOptions) -> bool:
    """Increments of several days can only mean their sum. Totals are added when the user says so."""
    if settings.cadence == "day" or dates.are_weeks(layout.columns["reference_date"]):
        return False
    if {*named.candidates["reference_date"]} & {*named.summed}:
        return True
    days = np.unique(layout.reference[layout.reference != dates.BAD])
    are_days = len(np.unique(weekday(days))) > 1 and np.median(np.diff(days)) < 28
    return bool(options.form == "increments" and are_days and (settings.months or options.week_system))


def in_periods(layout: Layout, settings: Settings, options: ReadOptions) -> Layout:
    """Each row in the week, month or quarter that holds its day."""
    layout.grid.check()
    if settings.months:
        return replace(layout, reference=settings.shifted(layout.reference, 0), days=layout.reference)
    if not options.week_system:
        cause = "The rows are dated by day, and the signal is weekly. Its weeks could end on Saturday or on Sunday."
        raise doubt(cause, "week_system", "mmwr", "iso")
    what = "case" if options.form == "line_list" else "day"
    system = options.week_system.upper()
    layout.grid.notes.facts["weeks"] = f"Each {what} is counted in its {system} week, named by its last day"
    days_to_week_end = (LAST_WEEKDAY[options.week_system] - weekday(layout.reference)) % 7
    return replace(layout, reference=layout.reference + days_to_week_end, days=layout.reference)


def added_up(
    layout: Layout, rows: Rows, stated: Bools, withheld: Bools, form: Form, is_snapshot: bool, last_wins: bool
) -> Rows:
    """Sorted, with one row for each cell and report date. A part is what one row is of, such as a facility's day.

    A part's total stands until it is stated again, except in a snapshot. A total with a part withheld is not known.
    """
    summed = [layout.grid[roles.position(layout.grid, name)] for name in layout.grid.notes.facts["summed_over"]]
    summed = [column for column in summed if column.name != layout.columns["reference_date"].name]
    for column in summed:
        _check_has_no_total(column, rows, stated)
    sources = keys.combined([rows.series, *map(_codes, summed)], len(rows))
    if sources.max() >= MOST_PARTS:
        raise TooLarge(
            f"The file has more than {MOST_PARTS:,} parts to add up.", "If they are cases, set form=line_list."
        )
    days = rows.reference if layout.days is None else layout.days
    counted = stated | withheld if form == "totals" else stated
    parts = Rows(sources, days, rows.report, np.column_stack([rows.values, withheld, rows.series, rows.reference]))
    parts = checks.without_repeats(layout, parts, counted, form, last_wins)
    values, (is_withheld, series, reference) = parts.values[:, :-3], parts.values[:, -3:].T.astype(np.int64)

    terms = np.column_stack([np.nan_to_num(values), ~np.isnan(values[:, 0]), is_withheld])
    stands = form == "totals" and not is_snapshot
    if stands:
        terms = _changes(parts.cells, terms)
        _warn_of_replaced(layout, summed, np.isin(sources, _replaced(parts, pack(series, reference))))
    sums = forms.summed(Rows(series, reference, parts.report, terms))
    totals = (_running(sums.cells, sums.values) if stands else sums.values).round(DECIMALS)
    values, (known, lacking) = totals[:, :-2], totals[:, -2:].T
    if lacking.all():
        raise InvalidInput("Every sum has a part that is suppressed, so none is known.", "Ask for the sums themselves.")
    if lacking.any():
        layout.grid.notes.warnings.append(
            f"{(lacking > 0).sum():,} of the sums lack such a row, and were left out too."
        )
    return replace(sums, values=np.where(known[:, None] > 0, values, np.nan))[lacking == 0]


def without_cut_periods(layout: Layout, rows: Rows, settings: Settings, is_snapshot: bool) -> Rows:
    """A file of totals that begins on a Wednesday would otherwise revise that week down to its last days."""
    assert layout.days is not None
    releases, release = np.unique(layout.report * is_snapshot, return_inverse=True)
    first_days = np.full(len(releases), layout.days.max())
    np.minimum.at(first_days, release, layout.days)
    first_day = first_days[np.searchsorted(releases, rows.report * is_snapshot)]
    distinct = np.unique(layout.days)
    spacing = np.diff(distinct).min() if len(distinct) > 1 else 1
    start = rows.reference if settings.months else rows.reference - 6
    if not (is_cut := first_day - start >= spacing).any():
        return rows
    cause = f"The file begins on {iso(first_day[is_cut][0])}, in the middle of a {settings.cadence}"
    if is_cut.all():
        remedy = f"Send each {settings.cadence} from its first day, or send what each day added with form=increments."
        raise InvalidInput(f"{cause}, so its days do not add up to that {settings.cadence}'s total.", remedy)
    layout.grid.notes.warnings.append(f"{cause}, which was left out.")
    return rows[~is_cut]


def _codes(column: Column) -> Ints:
    return np.unique(list(map(label, column.texts)), return_inverse=True)[1][column.codes]


def _check_has_no_total(column: Column, rows: Rows, stated: Bools) -> None:
    """A category that holds the others would count everyone twice. Its name shows it, or its values do."""
    codes, values = _codes(column)[stated], np.nan_to_num(rows.values[stated, -1])
    names = np.unique(list(map(label, column.texts))).tolist()
    suspects = [name for name in names if words.is_everyone(name)] if len(names) > 1 else []
    largest = int(np.bincount(codes, values, len(names)).argmax())
    cell = np.unique(pack(rows.cells, rows.report)[stated], return_inverse=True)[1]
    own, others = np.bincount(cell, values * (codes == largest)), np.bincount(cell, values * (codes != largest))
    if len(names) > 2 and np.count_nonzero(own) > 2 and np.isclose(own, others, rtol=0.01)[own != 0].mean() > 0.9:
        suspects.append(names[largest])
    if suspects:
        cause = f"In {column.name!r}, the rows {suspects[0]!r} are the total of the others, and would count twice."
        picked = written([(column.name, suspects[0])])
        raise InvalidInput(cause, f"Read only them with where={picked}, or name each of the others in that option.")


def _replaced(parts: Rows, sums: Ints) -> Ints:
    """The parts that still count in one of the `sums` when another joins it, and that are never heard of again."""
    is_first = _is_first(parts.cells)
    distinct, sum_of_row = np.unique(sums, return_inverse=True)
    last_joined, last_heard = (np.full(size, dates.BAD) for size in (len(distinct), parts.series.max() + 1))
    np.maximum.at(last_joined, sum_of_row[is_first], parts.report[is_first])
    np.maximum.at(last_heard, parts.series, parts.report)
    still_counts = np.roll(is_first, -1) & is_nonzero(parts.values[:, :1])
    return parts.series[still_counts & (last_heard[parts.series] < last_joined[sum_of_row])]


def _warn_of_replaced(layout: Layout, summed: list[Column], rows: Bools) -> None:
    if rows.any():
        part = " and ".join(f"{column.name} {shortened(column[int(rows.argmax())])!r}" for column in summed)
        layout.grid.notes.warnings.append(
            f"The last totals of {part} still count in sums that another part joined later. If that is the same part "
            "under another name, it counts twice. Give it one name, or set snapshot=true if each report is whole."
        )


def _is_first(cells: Ints) -> Bools:
    return np.diff(cells, prepend=-1) != 0


def _changes(cells: Ints, values: Floats) -> Floats:
    """What each row adds to the row before it of the same cell."""
    return np.where(_is_first(cells)[:, None], values, np.diff(values, axis=0, prepend=values[:1]))


def _running(cells: Ints, changes: Floats) -> Floats:
    """The reverse of `_changes`."""
    import pandas as pd

    return pd.DataFrame(changes).groupby(cells).cumsum().to_numpy()
