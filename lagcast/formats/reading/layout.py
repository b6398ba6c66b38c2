"""A file of any shape, brought to one row for each stated value."""

from dataclasses import dataclass, replace

from lagcast.core.arrays import Bools, Ints
from lagcast.formats.cells.grid import Column, Grid
from lagcast.formats.options import Form


@dataclass(frozen=True)
class Layout:
    """`grid` has a row for each entry of the arrays."""

    shape: str
    grid: Grid
    reference: Ints
    report: Ints
    columns: dict[str, Column]  # by role
    form: Form | None = None  # where the shape itself says
    days: Ints | None = None  # the rows' own dates, where several are added up to one reference date

    def within(self, grid: Grid, rows: Bools) -> "Layout":
        """`grid` has only those rows."""
        columns = {role: replace(column, codes=column.codes[rows]) for role, column in self.columns.items()}
        days = None if self.days is None else self.days[rows]
        reference, report = self.reference[rows], self.report[rows]
        return replace(self, grid=grid, reference=reference, report=report, columns=columns, days=days)
