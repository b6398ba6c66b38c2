"""Arrays of values as the rows of a hub's file, in its columns and types."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date

import numpy as np
import pyarrow as pa

from lagcast.core.arrays import Floats, Ints
from lagcast.core.calendar import iso
from lagcast.core.errors import InvalidInput
from lagcast.core.signal import SeriesKey
from lagcast.formats.hubs.calendars import Step
from lagcast.formats.hubs.hub_tasks import END_DATES, Item, SampleIds, Terms, as_text

ID_TYPES = {"character": pa.string(), "double": pa.float64(), "integer": pa.int32()}
TABLE_ROWS = 100_000  # at a time


@dataclass(frozen=True)
class Block:
    """The rows of one output type in one model task."""

    terms: Terms
    output_type: str
    constants: Mapping[str, Item]  # the columns that are the same on every row, other than the round's
    stratum_column: str | None
    keys: Sequence[SeriesKey]
    steps: Sequence[Step]
    ids: Sequence[Item]
    values: Floats  # (keys, steps, ids) NaN where there is no row

    @property
    def horizons(self) -> set[int | None]:
        """Those that have rows."""
        return {step.horizon for d, step in enumerate(self.steps) if np.isfinite(self.values[:, d]).any()}

    def task_ids(self) -> Iterator[tuple[int, int, dict[str, Item]]]:
        """Of each cell that has rows, after the positions of its series and its date."""
        for s, d in np.argwhere(np.isfinite(self.values).all(axis=2)).tolist():
            key, step = self.keys[s], self.steps[d]
            ends = {name: iso(step.end_date) for name in END_DATES if self.terms.task.choice(name).allowed}
            row = {**self.constants, "location": key.location, "horizon": step.horizon, **ends}
            row |= {self.stratum_column or "": key.stratum, self.terms.round_column or "": iso(self.terms.round)}
            yield s, d, {name: row.get(name) if ids.allowed else None for name, ids in self.terms.task.task_ids.items()}


def long_tables(blocks: Sequence[Block], round: Sequence[Terms]) -> Iterator[pa.Table]:
    """A cell that two model tasks take is written once."""
    types, terms = _column_types(round), round[0]
    written, compound_tasks = set[tuple[Item, ...]](), dict[tuple[Item, ...], int]()
    for block in blocks:
        cells = [cell for cell in block.task_ids() if (block.output_type, *cell[2].values()) not in written]
        written.update((block.output_type, *row.values()) for *_, row in cells)
        count = len(block.ids)
        for first in range(0, len(cells), size := max(TABLE_ROWS // count, 1)):
            series, dates, rows = zip(*cells[first : first + size], strict=True)
            each = np.arange(len(rows)).repeat(count)
            columns = {name: _typed([row.get(name) for row in rows], kind).take(each) for name, kind in types.items()}
            if block.output_type == "sample":
                ids = pa.array(_sample_ids(block, rows, compound_tasks)).cast(ID_TYPES[terms.id_type])
            else:
                ids = _typed(block.ids, ID_TYPES[terms.id_type]).take(np.tile(np.arange(count), len(rows)))
            values = _values(block.values[series, dates].ravel(), terms.has_whole_values)
            own = {"output_type": pa.repeat(block.output_type, len(each)), "output_type_id": ids, "value": values}
            yield pa.table(columns | own)


def _sample_ids(block: Block, rows: Sequence[dict[str, Item]], compound_tasks: dict[tuple[Item, ...], int]) -> Ints:
    """From 1. If the hub names what a sample belongs to, such as a location, each of those goes on counting."""
    names = (block.terms.task.output_type["sample"].output_type_id_params or SampleIds()).compound_taskid_set or ()
    numbers = [compound_tasks.setdefault(tuple(map(row.get, names)), len(compound_tasks)) for row in rows]
    return np.add.outer(len(block.ids) * np.array(numbers), np.arange(1, len(block.ids) + 1)).ravel()


def _values(values: Floats, are_whole: bool) -> pa.Array:
    if are_whole and np.abs(values).max() >= 2**31:
        raise InvalidInput(f"The hub's values are integers, which cannot hold {values.max():g}.", "Check the unit.")
    return pa.array(values + 0.0, pa.float64()).cast(pa.int32() if are_whole else pa.float64())


def _column_types(round: Sequence[Terms]) -> dict[str, pa.DataType]:
    """The simplest that holds all that the round's tasks allow."""
    allowed: dict[str, set[Item]] = {}
    for task in {id(terms.task): terms.task for terms in round}.values():
        for name, ids in task.task_ids.items():
            allowed.setdefault(name, set()).update(ids.allowed)
    return {name: _simplest_type(items) for name, items in allowed.items()}


def _simplest_type(items: set[Item]) -> pa.DataType:
    if items and not any(isinstance(item, str) for item in items):
        return pa.int32() if all(isinstance(item, int) for item in items) else pa.float64()
    with suppress(ValueError):
        if items and all(date.fromisoformat(str(item)).isoformat() == item for item in items):
            return pa.date32()
    return pa.string()


def _typed(items: Sequence[Item], kind: pa.DataType) -> pa.Array:
    return pa.array([None if item is None else as_text(item) for item in items], pa.string()).cast(kind)
