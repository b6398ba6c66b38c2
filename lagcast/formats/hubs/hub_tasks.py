"""A hub's `tasks.json`, as far as it says what a nowcast's file must look like."""

from dataclasses import dataclass
from datetime import date
from typing import Annotated, Literal

from pydantic import BaseModel, Field, ValidationError

from lagcast.core.calendar import iso, to_day
from lagcast.core.errors import InvalidInput, TooLarge
from lagcast.formats.cells.grid import listed

MAX_BYTES = 2**23
IdType = Literal["character", "double", "integer"]
Item = str | Annotated[int, Field(gt=-(2**31), lt=2**31)] | Annotated[float, Field(allow_inf_nan=False)] | None


class Choice(BaseModel):
    required: list[Item] | None = None
    optional: list[Item] | None = None

    @property
    def allowed(self) -> list[Item]:
        return [item for item in (*(self.required or ()), *(self.optional or ())) if item not in (None, "NA")]


class SampleIds(BaseModel):
    type: IdType = "integer"
    is_required: bool = False
    min_samples_per_task: int = Field(1, ge=1)
    max_samples_per_task: int | None = None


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


class ModelTask(BaseModel):
    task_ids: dict[str, Choice]
    output_type: dict[str, Output]
    target_metadata: list[Target] = []

    @property
    def targets(self) -> dict[str, Target]:
        """By the name that a file gives them."""
        named = {str(name): Target(target_keys={"target": str(name)}) for name in self.choice("target").allowed}
        return named | {(meta.target_keys or {}).get("target", meta.target_id): meta for meta in self.target_metadata}

    def choice(self, column: str) -> Choice:
        return self.task_ids.get(column, Choice())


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
        terms, id_type = list[Terms](), self.id_type
        is_whole = all(output.value.type == "integer" for output in self.outputs)
        for round in self.rounds:
            end = round.submissions_due.end if round.submissions_due else None
            column = round.round_id if round.round_id_from_variable else None
            for task in (task for task in round.model_tasks if task.output_type.keys() & {"quantile", "sample"}):
                days, targets = round.days(task), task.targets or {"": Target()}
                if len(terms) + len(days) * len(targets) > MAX_BYTES // 64:
                    raise TooLarge("The hub has too many rounds and targets.", "Keep those that you submit to.")
                for day in days:
                    due = to_day(end) if isinstance(end, date) else None if end is None else day + end
                    terms += [Terms(day, due, column, name, targets[name], task, id_type, is_whole) for name in targets]
        return sorted(terms, key=lambda some: some.round)

    def terms(self, target: str | None, signal: str, round: int | None, as_of: int = 0) -> Terms:
        """Of that round, or else of the first that is still open on `as_of`."""
        every = self.every()
        if round is None:
            still_open = (terms.round for terms in every if (terms.round if terms.due is None else terms.due) >= as_of)
            if (round := next(still_open, None)) is None:
                cause = f"The hub's last round, {iso(every[-1].round)}, was due before {iso(as_of)}."
                raise InvalidInput(cause, "Name a past round with the option `round`, or give a newer tasks.json.")
        if not (by_name := {terms.name: terms for terms in every if terms.round == round}):
            nearest = min((terms.round for terms in every), key=lambda day: abs(day - round))
            raise InvalidInput(f"The hub has no round on {iso(round)}.", f"The nearest is {iso(nearest)}.")
        name = target or (next(iter(by_name)) if len(by_name) == 1 else signal)
        if name not in by_name:
            cause = f"The hub's targets in that round are {listed(list(by_name))}."
            raise InvalidInput(cause, "Pick one with the option `target`.")
        return by_name[name]


def read(content: bytes) -> Hub:
    remedy = "Give the hub's file hub-config/tasks.json as it is."
    if len(content) > MAX_BYTES:
        raise TooLarge(f"The file is over {MAX_BYTES >> 20} MB.", remedy)
    try:
        hub = Hub.model_validate_json(content.removeprefix(b"\xef\xbb\xbf"))
    except ValidationError as error:
        first = error.errors()[0]
        where = f" at {'.'.join(map(str, first['loc']))[:200]}" if first["loc"] else ""
        raise InvalidInput(f"The file is no hub's tasks.json{where}: {first['msg']}.", remedy) from None
    if not hub.every():
        raise InvalidInput("The hub has no dated round that takes quantiles or samples.", remedy)
    return hub
