"""A finished file against its hub's tasks.json. It reads only the rows, and knows nothing of how they were made."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from lagcast.core.arrays import Floats, are_whole
from lagcast.core.errors import InvalidInput
from lagcast.formats.cells.grid import listed
from lagcast.formats.hubs.hub_tasks import END_DATES, Choice, ModelTask, Output, SampleIds, Terms, as_text

Cell = tuple[str | None, ...]
"""A row's task ids, in the order of the columns."""
OWN_COLUMNS = "output_type", "output_type_id", "value"
NO_ROWS = "The file would have no rows.", "Check which series and dates were asked for."
OTHER_UNIT = "If the signal is in another unit, set the option `scale`, such as to 0.01 for percentages."


def check(tables: Iterable[pa.Table], round: Sequence[Terms]) -> None:
    """Refuses the first thing that the hub would. A cell's rows of one output type must lie together."""
    tasks = [_Task(task, round[0].round_column) for task in {id(terms.task): terms.task for terms in round}.values()]
    for table in filter(len, tables):
        columns = [name for name in table.column_names if name not in OWN_COLUMNS]
        for cell, output_type, ids, values in _cells(table, columns):
            row = dict(zip(columns, cell, strict=True))
            if not (takers := [task for task in tasks if task.takes(row, output_type)]):
                raise InvalidInput(f"The hub takes no {output_type} for {_named(row)}.", "Check its tasks.json.")
            for task in takers:
                task.add(row, output_type, ids, values)
    if not any(task.given for task in tasks):
        raise InvalidInput(*NO_ROWS)
    for task in tasks:
        task.check_required()


def _cells(table: pa.Table, columns: list[str]) -> Iterator[tuple[Cell, str, list[str | None], Floats]]:
    texts = [table[name].cast(pa.string()).combine_chunks() for name in (*columns, "output_type")]
    codes = np.array([text.dictionary_encode(null_encoding="encode").indices for text in texts])
    starts = np.flatnonzero(np.append(True, (codes[:, 1:] != codes[:, :-1]).any(axis=0)))
    heads = zip(*(text.take(starts).to_pylist() for text in texts), strict=True)
    ids, values = table["output_type_id"].cast(pa.string()).to_pylist(), table["value"].to_numpy().astype(float)
    for (*cell, output_type), start, stop in zip(heads, starts, [*starts[1:], len(table)], strict=True):
        yield tuple(cell), output_type, ids[start:stop], values[start:stop]


def _texts(choice: Choice) -> set[str | None]:
    """A column that takes no value must be empty."""
    return {*map(as_text, choice.allowed)} if choice.allowed else {None}


def _named(row: dict[str, str | None]) -> str:
    return ", ".join(f"{name} {text!r}" for name, text in row.items() if text is not None)


@dataclass
class _Task:
    """One model task, and what the file has of it."""

    task: ModelTask
    round_column: str | None
    given: dict[Cell, set[str]] = field(default_factory=dict)  # the output types of each
    sample_ids: dict[Cell, int] = field(default_factory=dict)  # their hash, for each compound task

    def __post_init__(self) -> None:
        self.allowed = {name: _texts(ids) for name, ids in self.task.task_ids.items()}

    def takes(self, row: dict[str, str | None], output_type: str) -> bool:
        has_all = all(text in self.allowed.get(name, {None}) for name, text in row.items())
        return has_all and self.allowed.keys() <= row.keys() and output_type in self.task.output_type

    def add(self, row: dict[str, str | None], output_type: str, ids: list[str | None], values: Floats) -> None:
        output, where = self.task.output_type[output_type], f"the {output_type} rows for {_named(row)}"
        types = self.given.setdefault(tuple(row[name] for name in self.allowed), set())
        if output_type in types or len({*ids}) < len(ids):
            raise InvalidInput(f"The file would have a key twice, in {where}.", "Pick one location or one stratum.")
        types.add(output_type)
        _check_values(output, values, where)
        if output_type == "sample":
            fault = self._fault_of_samples(output.output_type_id_params or SampleIds(), row, ids)
        else:
            fault = _fault_of_ids(output, output_type, ids, values)
        if fault:
            raise InvalidInput(f"The hub would refuse {where}: {fault}.", "Check the options against its tasks.json.")

    def _fault_of_samples(self, rules: SampleIds, row: dict[str, str | None], ids: list[str | None]) -> str | None:
        if not rules.min_samples_per_task <= len(ids) <= (rules.max_samples_per_task or len(ids)):
            return f"it does not take {len(ids)} samples"
        if rules.max_length and max(len(text or "") for text in ids) > rules.max_length:
            return f"a sample's index is longer than {rules.max_length} characters"
        compound, these = tuple(row.get(name) for name in rules.compound_taskid_set or row), hash(frozenset(ids))
        return None if self.sample_ids.setdefault(compound, these) == these else "its dates have different samples"

    def check_required(self) -> None:
        """Whatever the file has, it must have with each required value in its place, and in each required type."""
        demanded = {name for name, output in self.task.output_type.items() if output.is_demanded}
        free = {self.round_column, *(END_DATES if self.task.horizons else ())}  # An end date follows its horizon.
        choices = {name: ids for name, ids in self.task.task_ids.items() if name not in free and ids.allowed}
        required = {name: list(map(as_text, ids.needed)) for name, ids in choices.items()}
        if demanded and not self.given and all(required.values()):
            cause = f"The hub requires {_named({name: texts[0] for name, texts in required.items()})} in every file."
            raise InvalidInput(cause, "Give a tasks.json without that task, and add its rows to the file yourself.")
        rows = [dict(zip(self.allowed, cell, strict=True)) for cell in self.given]
        present = {tuple(row[name] for name in required) for row in rows}
        for row, types in zip(rows, self.given.values(), strict=True):
            if lacking := sorted(demanded - types):
                raise InvalidInput(
                    f"The hub requires a {lacking[0]} for {_named(row)}.", "Leave out the option `outputs`."
                )
            for name, text in ((name, text) for name, texts in required.items() for text in texts):
                if tuple(text if other == name else row[other] for other in required) not in present:
                    wanted = _named({other: row[other] for other in required} | {name: text})
                    raise InvalidInput(
                        f"The hub requires {wanted}, which the file would lack.", "Push that series too."
                    )


def _check_values(output: Output, values: Floats, where: str) -> None:
    rules = output.value
    if not np.isfinite(values).all() or (rules.type == "integer" and not are_whole(values)):
        raise InvalidInput(f"The hub takes values of the type {rules.type}, and {where} have others.", OTHER_UNIT)
    if rules.maximum is not None and values.max() > rules.maximum:
        remedy = f"{OTHER_UNIT} If only a far forecast is too wide, ask for fewer with the option `horizons`."
        raise InvalidInput(f"The hub takes at most {rules.maximum:g}, and {where} reach {values.max():g}.", remedy)
    if rules.minimum is not None and values.min() < rules.minimum:
        raise InvalidInput(f"The hub takes at least {rules.minimum:g}, and {where} reach {values.min():g}.", OTHER_UNIT)


def _fault_of_ids(output: Output, output_type: str, ids: list[str | None], values: Floats) -> str | None:
    given = [as_text(float(text)) if text and output_type == "quantile" else text for text in ids]
    if lacking := [text for text in map(as_text, output.output_type_id.needed) if text not in given]:
        return f"they lack {listed(lacking)}"
    if extra := {*given} - _texts(output.output_type_id):
        return f"it does not take {listed(sorted(map(str, extra)))}"
    if output_type == "quantile" and (np.diff(values[np.argsort(np.array(given, dtype=float))]) < 0).any():
        return "they fall as the level rises"
    return "they do not add up to 1" if output_type == "pmf" and abs(values.sum() - 1) > 1e-9 else None
