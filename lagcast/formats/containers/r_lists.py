"""A list of data frames that are the releases of one table, as R's users keep them."""

from collections.abc import Mapping

import pyarrow as pa
import pyarrow.compute as pc

from lagcast.core.calendar import iso
from lagcast.formats.cells import dates
from lagcast.formats.cells.grid import Notes

RELEASE = "vintage_date"  # Any other name for the report date outranks it.


def stacked(tables: Mapping[str, pa.Table], notes: Notes) -> pa.Table | None:
    """One table, if each is dated by a column or by its name. A name makes it a snapshot, as a file's name does."""
    names = next(iter(tables.values())).column_names
    if len(set(names)) < len(names) or any(set(table.column_names) != set(names) for table in tables.values()):
        return None
    alike = [table.select(names) for table in tables.values()]
    days = [day for name in tables if (day := dates.in_name(name.rpartition("$")[2])) is not None]
    if len(set(days)) == len(tables) and RELEASE not in names:
        notes.is_one_release = True
        return pa.concat_tables(
            table.append_column(RELEASE, pa.repeat(iso(day), len(table)))
            for table, day in zip(alike, days, strict=True)
        )
    if any(_dates_each([table.column(name) for table in alike]) for name in names):
        return pa.concat_tables(alike)
    return None


def _dates_each(columns: list[pa.ChunkedArray]) -> bool:
    """Whether a column holds one date in each table, and another in the next."""
    distinct = [pc.unique(column).slice(0, 2).to_pylist() for column in columns if len(column)]
    firsts = {texts[0] for texts in distinct if len(texts) == 1 and dates.looks_like_a_date(texts[0])}
    return len(firsts) == len(distinct) > 1
