"""A hub's `tasks.json`, as far as it says what a nowcast's file must look like."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from itertools import islice, product
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field, ValidationError, field_validator

from lagcast.core.calendar import iso, to_day
from lagcast.core.errors import InvalidInput, TooLarge
from lagcast.formats.cells.grid import listed, simplified

MAX_BYTES = 2**23
MAX_TARGETS = 1000  # that one entry of a task's metadata may stand for
LATE_ENTRIES = 7  # days. A round that stays open for longer after its date does so for latecomers.
END_DATES = ("target_end_date", "target_date")
CHANGES = ("largedecrease", "decrease", "stable", "increase", "largeincrease")
TEXT_OR_COMMENT = re.compile(rb'("(?:[^"\\]|\\.?)*+"?)|//[^\n]*|/\*.*?(?:\*/|\Z)', re.DOTALL)
"""R's reader, which hubs' validators use, allows comments."""
IdType = Literal["character", "double", "integer"]
Item = str | Annotated[int, Field(gt=-(2**31), lt=2**31)] | Annotated[float, Field(allow_inf_nan=False)] | None


def as_text(item: Item) -> str:
    """So that 1, 1.0 and "1" are one value, as they are in a CSV file."""
    return str(int(item)) if isinstance(item, float) and item.is_integer() else str(item)


def _as_list(given: Any) -> Any:
    """R writes a list of one as its item."""
    return [given] if isinstance(given, str | int | float) else given


class Choice(BaseModel):
    required: list[Item] | None = None
    optional: list[Item] | None = None
    _lists = field_validator("required", "optional", mode="before")(_as_list)

    @property
    def needed(self) -> list[Item]:
        return [item for item in self.required or () if item not in (None, "NA")]

    @property
    def allowed(self) -> list[Item]:
        return [*self.needed, *(item for item in self.optional or () if item not in (None, "NA"))]


class SampleIds(BaseModel):
    type: IdType = "integer"
    is_required: bool = False
    min_samples_per_task: int = Field(1, ge=1)
    max_samples_per_task: int | None = None
    max_length: int | None = None
    compound_taskid_set: list[str] | None = None  # what a sample belongs to. It is one draw over the other task ids.
    _lists = field_validator("compound_taskid_set", mode="before")(_as_list)


class Value(BaseModel):
    type: str = "double"
    minimum: float | None = Field(None, allow_inf_nan=False)
    maximum: float | None = Field(None, allow_inf_nan=False)


class Output(BaseModel):
    output_type_id: Choice = Choice()
    output_type_id_params: SampleIds | None = None
    value: Value = Value()
    is_required: bool | None = None  # from version 4 of the schema

    @property
    def is_demanded(self) -> bool:
        if self.is_required is not None:
            return self.is_required
        return (self.output_type_id_params or SampleIds()).is_required or bool(self.output_type_id.required)


class Target(BaseModel):
    target_id: str = ""
    target_keys: dict[str, str] | None = None
    time_unit: str | None = None
    target_units: str = ""


class ModelTask(BaseModel):
    task_ids: dict[str, Choice]
    output_type: dict[str, Output]
    target_metadata: list[Target] = []

    @field_validator("target_metadata", mode="before")
    @classmethod
    def _one_for_each_key(cls, given: Any) -> Any:
        """Version 3 of the schema allows a list of values for a key."""
        if not isinstance(given, list | dict):
            return given or []
        return [one for target in (given if isinstance(given, list) else [given]) for one in _by_keys(target)]

    @property
    def horizons(self) -> list[int]:
        texts = map(as_text, self.choice("horizon").allowed)
        return sorted({int(text) for text in texts if re.fullmatch(r"-?[0-9]{1,4}", text)})

    @property
    def is_dated(self) -> bool:
        return any(self.choice(name).allowed for name in ("horizon", *END_DATES))

    @property
    def categories_of_change(self) -> list[str]:
        """From the largest fall to the largest rise, if its pmf has the three or the five that hubs use."""
        ids = self.output_type.get("pmf", Output()).output_type_id.allowed
        names = {simplified(str(item)): str(item) for item in ids}
        return next(([names[key] for key in keys] for keys in (CHANGES, CHANGES[1:-1]) if names.keys() == {*keys}), [])

    @property
    def targets(self) -> dict[str, Target]:
        """By the name that a file gives them."""
        named = {str(name): Target(target_keys={"target": str(name)}) for name in self.choice("target").allowed}
        described = {(meta.target_keys or {}).get("target", meta.target_id): meta for meta in self.target_metadata}
        return named | described

    def choice(self, column: str) -> Choice:
        return self.task_ids.get(column, Choice())


def _by_keys(target: Any) -> list[Any]:
    if not isinstance(target, dict):
        return [target]
    target = {name: value for name, value in target.items() if value is not None}
    keys = target.get("target_keys")
    if not isinstance(keys, dict) or not all(isinstance(_as_list(values), list) for values in keys.values()):
        return [target]
    combinations = islice(product(*map(_as_list, keys.values())), MAX_TARGETS)
    return [target | {"target_keys": dict(zip(keys, map(as_text, values), strict=True))} for values in combinations]


class Due(BaseModel):
    end: Annotated[int, Field(ge=-999, le=999)] | date  # days from the round, or a day


class Round(BaseModel):
    round_id_from_variable: bool
    round_id: str
    model_tasks: list[ModelTask]
    submissions_due: Due | None = None

    def days(self, task: ModelTask) -> list[int]:
        texts = task.choice(self.round_id).allowed if self.round_id_from_variable else [self.round_id]
        try:
            return [to_day(date.fromisoformat(str(text))) for text in texts]
        except ValueError:
            return []  # A round with a name of its own is one of scenarios.


@dataclass(frozen=True)
class Terms:
    """What a hub asks of one target in one round."""

    round: int
    due: int | None
    round_column: str | None
    name: str
    target: Target
    task: ModelTask
    id_type: IdType
    has_whole_values: bool  # in all of the hub's tasks, which makes the column one of integers

    @property
    def closes(self) -> int | None:
        """The last day whose data is meant for the round."""
        return self.round if self.due is not None and self.due > self.round + LATE_ENTRIES else self.due


class Hub(BaseModel):
    rounds: list[Round] = Field(min_length=1)
    output_type_id_datatype: str = "auto"

    @property
    def outputs(self) -> list[Output]:
        return [out for round in self.rounds for task in round.model_tasks for out in task.output_type.values()]

    @property
    def id_type(self) -> IdType:
        """Unless the hub names one, it is the simplest that holds the ids of all of its tasks."""
        if self.output_type_id_datatype in ("character", "double", "integer"):
            return self.output_type_id_datatype  # type: ignore[return-value]
        types = {type(item) for output in self.outputs for item in output.output_type_id.allowed}
        sample_ids = filter(None, (output.output_type_id_params for output in self.outputs))
        types |= {str for ids in sample_ids if ids.type != "integer"}
        return "character" if str in types else "double" if float in types else "integer"

    def every(self) -> list[Terms]:
        """The targets that take quantiles or samples, round by round."""
        return [terms for terms in self._all() if terms.task.output_type.keys() & {"quantile", "sample"}]

    def in_round(self, day: int) -> list[Terms]:
        """Each target of each model task, whatever it takes."""
        return self._all(day)

    def _all(self, only: int | None = None) -> list[Terms]:
        if len(terms := list(islice(self._terms(only), MAX_BYTES // 64 + 1))) > MAX_BYTES // 64:
            raise TooLarge("The hub has too many rounds and targets.", "Keep those that you submit to.")
        return sorted(terms, key=lambda some: some.round)

    def _terms(self, only: int | None) -> Iterator[Terms]:
        id_type, is_whole = self.id_type, all(output.value.type == "integer" for output in self.outputs)
        for round in self.rounds:
            end = round.submissions_due.end if round.submissions_due else None
            column = round.round_id if round.round_id_from_variable else None
            for task in round.model_tasks:
                days, targets = (day for day in round.days(task) if only in (None, day)), task.targets or {"": Target()}
                for day, name in product(days, targets):
                    due = to_day(end) if isinstance(end, date) else None if end is None else day + end
                    yield Terms(day, due, column, name, targets[name], task, id_type, is_whole)

    def terms(self, target: str | None, signal: str, round: int | None, as_of: int = 0) -> Terms:
        """Of that round, or else of the first that is still open on `as_of`. It is the target's first model task."""
        every = self.every()
        if round is None:
            closing = ((terms.round, terms.round if terms.closes is None else terms.closes) for terms in every)
            if (round := next((day for day, closes in closing if closes >= as_of), None)) is None:
                cause = f"The hub's last round, {iso(every[-1].round)}, was due before {iso(as_of)}."
                raise InvalidInput(cause, "Name a past round with the option `round`, or give a newer tasks.json.")
        if not (names := list(dict.fromkeys(terms.name for terms in every if terms.round == round))):
            nearest = min((terms.round for terms in every), key=lambda day: abs(day - round))
            raise InvalidInput(f"The hub has no round on {iso(round)}.", f"The nearest is {iso(nearest)}.")
        name = target or (names[0] if len(names) == 1 else signal)
        for terms in self.in_round(round):
            if terms.name == name:
                return terms
        cause = f"The hub's targets in that round are {listed(names)}."
        raise InvalidInput(cause, "Pick one with the option `target`.")


def read(content: bytes) -> Hub:
    remedy = "Give the hub's file hub-config/tasks.json as it is."
    if len(content) > MAX_BYTES:
        raise TooLarge(f"The file is over {MAX_BYTES >> 20} MB.", remedy)
    try:
        hub = Hub.model_validate_json(TEXT_OR_COMMENT.sub(rb"\1", content.removeprefix(b"\xef\xbb\xbf")))
    except ValidationError as error:
        first = error.errors()[0]
        where = f" at {'.'.join(map(str, first['loc']))[:200]}" if first["loc"] else ""
        raise InvalidInput(f"The file is no hub's tasks.json{where}: {first['msg']}.", remedy) from None
    if not hub.every():
        raise InvalidInput("The hub has no dated round that takes quantiles or samples.", remedy)
    return hub
