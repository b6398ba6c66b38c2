"""The one reader of histories, behind `/ingest` and every command."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from pydantic import BaseModel, Field

from lagcast.core.arrays import Bools, Floats, Ints
from lagcast.core.calendar import iso, optional_day, to_day
from lagcast.core.errors import InvalidInput
from lagcast.core.limits import Limits
from lagcast.core.revisions.history import Rows
from lagcast.core.revisions.push import Export, Push
from lagcast.core.signal import SeriesKey, Settings
from lagcast.formats import pairs
from lagcast.formats.cells import dates, numbers
from lagcast.formats.cells.grid import Grid, label, listed
from lagcast.formats.containers import open_grid
from lagcast.formats.options import DateOrder, DateOrigin, Decimal, DelayUnit, Form, ReadOptions
from lagcast.formats.reading import (
    advice,
    bad_rows,
    cases,
    checks,
    forms,
    proposals,
    roles,
    sense,
    shapes,
    sums,
    tidying,
    timing,
)
from lagcast.formats.reading.layout import Layout
from lagcast.formats.reading.proposals.draft import Proposal
from lagcast.formats.reading.roles import HISTORY, Roles

EPIDATA_DELETED = "4"


class ReadAs(BaseModel):
    """How a file was understood."""

    container: Literal[
        "csv", "json", "json lines", "parquet", "xlsx", "rds", "rda", "sas7bdat", "xpt", "dta", "sav", "por", "dbf"
    ]
    gzipped: bool = False
    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None
    header_line: int | None = None
    shape: Literal["long", "matrix", "delay columns", "by location"]
    form: Form
    snapshot: bool
    columns: dict[str, str] = Field(description="The column that each role was read from.")
    summed_over: list[str] = Field([], description="Rows that differ only in these columns were added up.")
    dated_by: Literal["file", "option", "name"] = Field("file", description="Where the report dates came from.")
    date_order: DateOrder | None = None
    date_origin: DateOrigin | None = Field(None, description="By whose count numbers became dates.")
    weeks: str | None = Field(None, description="How numbered weeks became dates.")
    decimal: Decimal | None = None
    delay_unit: DelayUnit | None = None
    superseded: int = Field(0, description="Rows that a later version of the same day took the place of.")


@dataclass(frozen=True)
class Reading:
    push: Push
    read_as: ReadAs
    warnings: list[str]
    filename: str | None = None
    digest: str | None = None
    may_be_whole: bool = False  # a line list that was read as new cases only, though nothing said so

    @property
    def is_stamped(self) -> bool:
        """Whether it was read as new cases, with a column of report dates that holds only one."""
        push = self.push
        is_new_cases = push.is_line_list and not push.export and len(push.rows) > 0
        return is_new_cases and self.read_as.dated_by == "file" and push.rows.report.min() == push.rows.report.max()

    @property
    def has_numbered_weeks(self) -> bool:
        return self.read_as.weeks is not None


class HistoryFile:
    """A file that has been opened. It may hold several signals."""

    def __init__(self, content: bytes, options: ReadOptions, limits: Limits, grid: Grid | None = None) -> None:
        """`grid` stands in for the content, if that has been opened before."""
        named = pairs.parsed(options.columns, "columns", "value:new_positive,location:fips")
        known = roles.known_names(HISTORY, {str(number): name for number, (_, name) in enumerate(named)})
        is_list = options.form == "line_list"
        self.opened = open_grid(content, options, known, limits, forgiving=is_list) if grid is None else grid
        self.options, self.limits = options, limits
        with self._advised(None, None, None) if grid is None else nullcontext():
            self._tidy(named)

    def _tidy(self, named: list[tuple[str, str]]) -> None:
        grid, options = tidying.with_partitions(self.opened, self.options.filename), self.options
        for name, texts in _filters(options.where).items() if len(grid) else ():
            grid = _rows_with(grid, roles.position(grid, name), *texts)
        grid, mapped = tidying.with_one_stratum(grid, named)
        mapped, family = tidying.with_family(grid, mapped, options)
        grid, mapped = tidying.with_whole_dates(grid, mapped)
        self.grid, mapped = tidying.with_bare_dates(grid, mapped)
        summed = pairs.names(options.sum_over)
        self.roles = Roles(self.grid, HISTORY, mapped, summed, family) if len(grid) else Roles(self.grid, HISTORY, {})
        self.signal = self.roles.get("signal")
        signals = set() if self.signal is None else {*self.grid[self.signal].texts} - {self.grid.names[self.signal]}
        self.signals = sorted(signals - {""})

    def read(self, settings: Settings, signal: str | None = None, unnamed: str | None = None) -> Reading:
        """`signal` picks among several. `unnamed` is the location of a file that has none, and was given none."""
        with self._advised(settings, signal, unnamed):
            return self._read(settings, signal, unnamed)

    def _read(self, settings: Settings, signal: str | None, unnamed: str | None) -> Reading:
        def read(grid: Grid) -> Reading:
            grid.notes.facts["summed_over"] = [grid.names[j] for j in self.roles.summed]
            layout = shapes.recognise(grid, self.roles, settings, self.options, self.limits)
            if self.options.form == "line_list":
                layout = cases.in_periods(layout, settings, self.options)
            return _reading(layout, self.roles, settings, self.options, self.limits, unnamed)

        if not len(self.grid):
            return _no_new_cases(replace(self.grid, notes=self.grid.notes.fresh()), settings, self.options)
        return bad_rows.forgiven(read, self._rows_of(signal), self.roles, self.options)

    def _rows_of(self, signal: str | None) -> Grid:
        if self.signal is None or len(self.signals) < 2:
            return self.grid
        if signal is None or signal not in self.signals:
            remedy = "Pick one with --signal NAME, or with the option where=signal:NAME."
            raise InvalidInput(f"The file holds the signals {listed(self.signals, 30)}.", remedy)
        return _rows_with(self.grid, self.signal, signal)

    @contextmanager
    def _advised(self, settings: Settings | None, signal: str | None, unnamed: str | None) -> Iterator[None]:
        """A refusal lists the file's columns, and the options with which it can be read."""
        try:
            yield
        except InvalidInput as error:
            tried = trials(self.limits, signal, unnamed)
            raise advice.advised(error, self.opened, self.options, settings or Settings(), tried) from None

    def companions(self, settings: Settings, signal: str | None) -> Iterator[tuple[str, Settings, Push]]:
        """The other signals, without those that cannot be read."""
        alike = companion_settings(settings)
        for name in self.signals:
            if name != signal and len(self.signals) > 1:
                with suppress(InvalidInput):
                    yield name, alike, self._read(alike, name, "all").push


def companion_settings(settings: Settings) -> Settings:
    """Nothing is known of a file's other signals, so they are read as any numbers."""
    return settings if settings.kind == "fraction" else settings.model_copy(update={"kind": "value"})


def trials(limits: Limits, signal: str | None, unnamed: str | None) -> advice.Trials:
    def read(sample: Grid, options: ReadOptions, settings: Settings) -> Push:
        return HistoryFile(b"", options, limits, sample)._read(settings, signal, unnamed).push

    def propose(sample: Grid, options: ReadOptions, settings: Settings) -> Proposal:
        file = HistoryFile(b"", options, limits, sample)
        return proposals.of(file._rows_of(signal), file.roles, settings, options)

    return advice.Trials(read, propose)


def _filters(where: str | None) -> dict[str, list[str]]:
    """A column that is named twice may hold either text."""
    filters: dict[str, list[str]] = {}
    for name, text in pairs.parsed(where, "where", "target:wk inc flu hosp"):
        filters.setdefault(name, []).append(text)
    return filters


def _rows_with(grid: Grid, position: int, *wanted: str) -> Grid:
    column, labels = grid[position], set(map(label, wanted))
    if not (rows := column.map(lambda text: label(text) in labels)).any():
        cause = f"No row has {listed(wanted)} in the column {column.name!r}."
        raise InvalidInput(cause, f"It holds {listed(column.texts)}.")
    return grid.only(rows)


def _no_new_cases(grid: Grid, settings: Settings, options: ReadOptions) -> Reading:
    """A header alone says that a day brought nothing, if the file would have held only what is new."""
    if options.form not in ("line_list", "increments") or options.snapshot:
        raise InvalidInput("The file has no rows.", "Check the export that made it.")
    day, facts = timing.stated_day(grid, options), grid.notes.facts
    push = Push((), Rows.empty(len(settings.value_columns)), True, is_line_list=options.form == "line_list", day=day)
    read_as = ReadAs(**facts, shape="long", form=options.form, snapshot=False, columns={})
    return Reading(push, read_as, grid.notes.warnings + checks.in_the_future(day), options.filename, facts["digest"])


def _reading(
    layout: Layout, named: Roles, settings: Settings, options: ReadOptions, limits: Limits, unnamed: str | None
) -> Reading:
    grid, facts = layout.grid, layout.grid.notes.facts
    if not len(grid):
        raise InvalidInput("The file has no rows with a value.", "Check the export that made it.")
    keys, series = _series(layout, options, unnamed, limits)
    values, withheld = _values(layout, settings, options)
    grid.check()
    rows = Rows(series, layout.reference, layout.report, values)
    stated_form = None if options.form == "by_location" else options.form
    form = stated_form or layout.form or forms.inferred(rows, named, "dated_by" in facts, grid.notes)
    stated = _stated(layout, named, form, np.isnan(values[:, 0]), withheld)
    if not np.isfinite(values[stated]).any() and not (form == "totals" and stated.any()):
        raise InvalidInput("The file has no rows with a value.", "Check the export that made it.")
    sense.check_dates(layout)
    checks.dates(layout, stated, settings)

    is_hub_data = named.name("report_date") == "asof" and named.name("value") == "observation"
    is_whole = is_hub_data or facts.get("dated_by") == "name" or grid.notes.is_one_release
    snapshot = form == "totals" and (is_whole if options.snapshot is None else options.snapshot)
    if form == "line_list":
        rows = forms.summed(rows[stated])
    elif named.summed or layout.days is not None:
        rows = sums.added_up(layout, rows, stated, withheld, form, snapshot, options.repeats == "last")
        if form == "totals" and layout.days is not None:
            rows = sums.without_cut_periods(layout, rows, settings, snapshot)
    else:
        rows = checks.without_repeats(layout, rows, stated, form, options.repeats == "last")
    if options.snapshot and form == "increments":
        raise InvalidInput("A snapshot lists totals or cases, and this file has increments.", "Leave out `snapshot`.")
    may_be_whole = form == "line_list" and options.snapshot is None and "dated_by" in facts
    if may_be_whole:
        grid.notes.warnings.append(
            "The cases have no report dates, so all were counted as new. "
            "Set snapshot=true if the file has every case so far, or snapshot=false if it has only the new ones."
        )
    if not np.bincount(rows.series, minlength=len(keys)).all():  # A series has no row left.
        present, renumbered = np.unique(rows.series, return_inverse=True)
        keys, rows = [keys[number] for number in present], replace(rows, series=renumbered)
    push = Push(tuple(keys), rows, additive=form != "totals")
    if form == "line_list":
        push = replace(push, is_line_list=True, export=_export(push, layout, options) if options.snapshot else None)
        if options.report_date and not options.snapshot and to_day(options.report_date) > push.rows.report.max():
            push = replace(push, day=to_day(options.report_date))
    if snapshot:
        push = replace(push, snapshots=forms.spans_covered(push.rows))
    elif push.additive and layout.shape == "long":
        push = forms.with_implied_zeros(push, settings, limits)
    columns = {role: column.name for role, column in layout.columns.items() if column.name}
    read_as = ReadAs(**facts, shape=layout.shape, form=form, snapshot=snapshot or bool(push.export), columns=columns)
    warnings = list(dict.fromkeys(grid.notes.warnings)) + checks.warnings(push, settings, options.form == "totals")
    if form == "totals":
        warnings += sense.of_values(rows, keys, columns.get("value", "value"))
    return Reading(push, read_as, warnings, options.filename or None, facts["digest"], may_be_whole)


def _export(push: Push, layout: Layout, options: ReadOptions) -> Export:
    """A whole line list is of the day that the option or its name gives, or else of its newest case's report."""
    newest = int(push.rows.report.max())
    if options.report_date and to_day(options.report_date) < newest:
        cause = f"The list is of {options.report_date}, and has a case that was reported on {iso(newest)}."
        raise InvalidInput(cause, "Check that case, or the option `report_date`.")
    day = optional_day(options.report_date) or dates.in_name(options.filename) or newest
    given = {role: getattr(push.series[0], role) for role in SeriesKey._fields if getattr(options, role)}
    return Export(max(day, newest), **{role: name for role, name in given.items() if role not in layout.columns})


def _series(layout: Layout, options: ReadOptions, unnamed: str | None, limits: Limits) -> tuple[list[SeriesKey], Ints]:
    grid, parts = layout.grid, []
    for role, given, default in (("location", options.location, unnamed), ("stratum", options.stratum, "all")):
        if role in layout.columns:
            limits.check_series(len(layout.columns[role].distinct))
            parts.append(grid.labels(layout.columns[role], "all" if role == "stratum" else None))
            if given:
                grid.notes.warnings.append(f"The file has a column for the {role}, so that option was not used.")
        elif name := label((given or "").strip()) or default:
            parts.append(([name], np.zeros(len(grid), np.int64)))
        else:
            cause = f"No column holds the location; the file has {listed(grid.names, 30)}."
            remedy = "Name it with columns=location:NAME, or give the option `location` for all rows."
            raise InvalidInput(cause, remedy, suggestion={"location": "NAME"})
    (locations, location), (strata, stratum) = parts
    pairs, series = np.arange(len(locations)), location
    if len(strata) > 1:
        pairs, series = np.unique(location * len(strata) + stratum, return_inverse=True)
    limits.check_series(len(pairs))
    return [SeriesKey(locations[pair // len(strata)], strata[pair % len(strata)]) for pair in pairs.tolist()], series


def _values(layout: Layout, settings: Settings, options: ReadOptions) -> tuple[Floats, Bools]:
    grid, columns = layout.grid, [layout.columns[role] for role in settings.value_columns if role in layout.columns]
    if not columns:  # a line list
        return np.ones((len(grid), 1)), np.zeros(len(grid), dtype=bool)
    values, withheld = numbers.parse(grid, columns, options, are_counts=settings.kind != "value")
    values[np.isnan(values).any(axis=1)] = np.nan
    return values, withheld


def _stated(layout: Layout, named: Roles, form: Form, is_blank: Bools, withheld: Bools) -> Bools:
    """The rows that say something. A blank total is a withdrawal, except where its source means "unknown" by it."""
    grid = layout.grid
    grid.warn(withheld, "have a suppressed value such as <5 or X, and were left out, since it is not a number")
    is_blank = is_blank & ~withheld
    withdrawn = np.zeros(len(grid), dtype=bool)
    if form == "totals" and layout.shape == "long":
        if (code := named.get("missing_value")) is not None:
            withdrawn = is_blank & grid[code].map(lambda text: text == EPIDATA_DELETED)
        elif named.name("value") != "confirm" and named.name("report_date") != "issue":
            withdrawn = is_blank
    grid.warn(withdrawn, "have no value, which withdraws any earlier one")
    grid.warn(is_blank & ~withdrawn, "have no value, and were left out")
    return ~withheld & (~is_blank | withdrawn)
