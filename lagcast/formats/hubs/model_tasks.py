"""What Lagcast answers to each of a round's model tasks: which output types, for which series and dates."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lagcast.core.arrays import Floats, Ints
from lagcast.core.calendar import iso
from lagcast.core.errors import InvalidInput
from lagcast.core.quantiles import LEVELS
from lagcast.core.signal import MAX_AHEAD, SeriesKey
from lagcast.formats.cells.grid import listed
from lagcast.formats.hubs import units
from lagcast.formats.hubs.calendars import Calendar, Step
from lagcast.formats.hubs.hub_tasks import END_DATES, Item, SampleIds, Terms
from lagcast.formats.hubs.hubverse import FURTHER, HubOptions, least_lag
from lagcast.formats.hubs.quantities import Quantities, Source, change_bounds
from lagcast.formats.hubs.rows import Block
from lagcast.formats.hubs.series import Selection, named

OUTPUT_TYPES = "quantile", "sample", "median", "mean"  # Unless told, a file has the first that the hub takes.
OF_A_SEASON = re.compile(r"(?<![a-z])(peak|onset|max)", re.IGNORECASE)  # in the name of a target that has no dates


class Request(NamedTuple):
    source: Source
    options: HubOptions
    levels: Floats | None
    samples: int | None
    silent: frozenset[SeriesKey]  # to leave out


@dataclass
class Answering:
    """One target, which may be spread over several model tasks, and its categories of change if they are asked for."""

    request: Request
    target: str
    round: Sequence[Terms]
    warnings: list[str] = field(default_factory=list)

    def blocks(self) -> list[Block]:
        source, options = self.request.source, self.request.options
        tasks = [_Task(self.request, terms, self.warnings) for terms in self._terms()]
        answered = [task for task in tasks if task.keys]
        if all(task.terms.name != self.target for task in answered):
            raise tasks[0].selection.refusal()
        taken = {name for task in answered for name in task.terms.task.output_type}
        wanted = self._output_types(taken)
        blocks = [block for task in answered for block in task.blocks(wanted)]
        covered = {horizon for block in blocks for horizon in block.horizons}
        if beyond := sorted({*options.asked_horizons} - covered):
            raise answered[0].uncovered(beyond)
        if lacking := sorted(wanted - {block.output_type for block in blocks if block.horizons}):
            cause = f"The file would have no {lacking[0]} rows. {' '.join(self.warnings)}".strip()
            raise InvalidInput(cause, f"Check which series and dates were asked for. {FURTHER}")
        if left := {*source.keys} - self.request.silent - {key for task in answered for key in task.keys}:
            self.warnings.append(f"The hub does not take {named(left, source.keys)}, so they were left out.")
        return blocks

    def _terms(self) -> list[Terms]:
        own, options = [terms for terms in self.round if terms.name == self.target], self.request.options
        is_dated = any(terms.task.is_dated for terms in own)
        if not is_dated and (OF_A_SEASON.search(self.target) or any(terms.task.is_dated for terms in self.round)):
            cause = f"The target {self.target!r} is of a whole season, and Lagcast forecasts only the next few periods."
            raise InvalidInput(cause, "Pick a target that has horizons.")
        of_change = [terms for terms in self.round if terms.task.categories_of_change]
        if not any(terms.task.output_type.keys() & {*OUTPUT_TYPES} for terms in own) and not options.changes:
            cause = f"The hub takes {self.target!r} only as {listed(list(own[0].task.output_type))}."
            remedy = "Say how large each category's change is with the option `changes`."
            raise InvalidInput(cause, remedy if own[0].task.categories_of_change else "Pick another target.")
        if not options.changes or any(terms.task.categories_of_change for terms in own):
            return own
        if len(names := sorted({terms.name for terms in of_change})) != 1:
            cause = f"The hub's targets with categories of change are {listed(names) or 'none'}."
            raise InvalidInput(cause, "Name one with the option `target`, or leave out the option `changes`.")
        return own + of_change

    def _output_types(self, taken: set[str]) -> set[str]:
        """Besides those that a task requires."""
        options, offered = self.request.options, [name for name in OUTPUT_TYPES if name in taken]
        asked = set(options.outputs.split(",") if options.outputs else ())
        wanted = ({*offered} if "all" in asked else asked) | ({"sample"} if self.request.samples else set())
        if refused := sorted(wanted - taken):
            option = "samples" if self.request.samples and refused[0] == "sample" else "outputs"
            raise InvalidInput(
                f"The hub takes no {refused[0]}s of {self.target!r}.", f"Leave out the option `{option}`."
            )
        return (wanted or {*offered[:1]}) | ({"pmf"} if options.changes else set())


@dataclass
class _Task:
    request: Request
    terms: Terms
    warnings: list[str]

    def __post_init__(self) -> None:
        self.source, self.options, self.task = self.request.source, self.request.options, self.terms.task
        signal = self.source.settings, self.source.window, self.source.anchor
        self.calendar = Calendar(self.terms, *signal, self.options.horizon_zero)
        self.selection = Selection(self.task, self.source.keys, self.request.silent)
        self.keys = self.selection.keys

    def blocks(self, wanted: set[str]) -> list[Block]:
        outputs, can_give = self.task.output_type, {*OUTPUT_TYPES}
        can_give |= {"pmf"} if self.task.categories_of_change and self.options.changes else set()
        demanded = {name for name, output in outputs.items() if output.is_demanded}
        if others := sorted(demanded - can_give):
            cause = f"The hub requires the output type {others[0]!r} for {self.terms.name!r}."
            remedy = "Lagcast writes quantiles, samples, medians and means, and categories with the option `changes`."
            raise InvalidInput(cause, remedy)
        if not self.steps:  # Another task has the horizons that were asked for.
            return []
        return [
            self._block(name) for name in (*OUTPUT_TYPES, "pmf") if name in (demanded | wanted) & can_give & {*outputs}
        ]

    def _block(self, output_type: str) -> Block:
        steps, constants = self.steps, self.constants
        dates, ids = np.array([step.date for step in steps], dtype=np.int64), list[Item]([None])
        if output_type == "pmf":
            ids, (steps, values) = list(self.task.categories_of_change), self._changes()
        elif output_type == "sample":
            ids = list(range(count := self._sample_count()))
            values = self.quantities.paths(dates, count)
        elif output_type == "mean":
            values = self.quantities.means(dates)
        else:
            levels = self._levels() if output_type == "quantile" else np.array([0.5])
            ids, values = (
                levels.tolist() if output_type == "quantile" else ids,
                self.quantities.quantiles(dates, levels),
            )
        is_rounded = self.options.rounds(self.source.settings) and output_type not in ("pmf", "mean")
        if self.task.output_type[output_type].value.type == "integer" or is_rounded:
            values = np.round(values)
        values = self._only_whole(values, steps, every_date=output_type == "sample")
        return Block(self.terms, output_type, constants, self.selection.stratum_column, self.keys, steps, ids, values)

    def _only_whole(self, values: Floats, steps: Sequence[Step], every_date: bool) -> Floats:
        """Without the series that lack a required date, and then without the places that lack a required stratum."""
        has_row, required = np.asarray(np.isfinite(values).all(axis=2)), self.task.choice("horizon").needed
        is_required = np.array([step.horizon in required for step in steps], dtype=bool)
        needed = has_row[:, is_required | (every_date & has_row.any(axis=0))]
        whole = [key for s, key in enumerate(self.keys) if needed[s].all() and has_row[s].any()]
        kept = {*self.selection.has_required_strata(whole)}
        if steps and (lacking := {*self.keys} - kept):
            names = named(lacking, self.source.keys)
            self.warnings.append(f"These lack dates or strata that the hub needs, so they were left out: {names}.")
        return np.where(np.array([key in kept for key in self.keys])[:, None, None], values, np.nan)

    def _levels(self) -> Floats:
        choice, asked = self.task.output_type["quantile"].output_type_id, self.request.levels
        try:
            allowed, needed = ({float(str(item)) for item in items} for items in (choice.allowed, choice.needed))
        except ValueError:
            raise InvalidInput("The hub's quantile levels are not numbers.", "Check its tasks.json.") from None
        levels = {level for level in allowed if LEVELS[0] <= level <= LEVELS[-1]}
        if not levels or not needed <= levels:
            cause = f"The hub requires levels beyond Lagcast's, which run from {LEVELS[0]} to {LEVELS[-1]}."
            raise InvalidInput(cause, "Submit samples, if it takes those alone.")
        if asked is not None and not needed <= {*asked.tolist()} <= levels:
            raise InvalidInput("The hub does not take those quantile levels.", "Leave out the option `quantiles`.")
        return np.array(sorted(levels)) if asked is None else asked

    def _sample_count(self) -> int:
        ids, asked = self.task.output_type["sample"].output_type_id_params or SampleIds(), self.request.samples
        least, most = ids.min_samples_per_task, ids.max_samples_per_task
        if asked and not least <= asked <= (most or asked):
            raise InvalidInput(f"The hub does not take {asked} samples.", f"Ask for {least}.")
        return asked or max(least, min(100, most or 100))

    def _changes(self) -> tuple[list[Step], Floats]:
        """Since the period before horizon 0, for the horizons whose bounds are given."""
        options, grades = self.options, len(self.task.categories_of_change) // 2
        by_horizon = change_bounds(options.changes or "")
        steps = [step for step in self.steps if step.horizon in by_horizon and step.date > self.calendar.date_of(-1)]
        if not steps or any(len(sizes) != grades for sizes in by_horizon.values()):
            cause = f"The option `changes` does not fit the {2 * grades + 1} categories of {self.terms.name!r}."
            raise InvalidInput(cause, f"Give {grades} sizes for each horizon from 0 on that the file is to have.")
        bounds = np.multiply.outer(self._people(), [by_horizon[step.horizon or 0] for step in steps])
        dates: Ints = np.array([step.date for step in steps])
        return steps, self.quantities.changes(
            self.calendar.date_of(-1), dates, np.maximum(bounds, options.changes_least)
        )

    def _people(self) -> Floats:
        """Of each series, in units of `changes_per`."""
        if not self.options.changes_per:
            return np.ones(len(self.keys))
        places, settings = self.source.places, self.source.settings
        people = {key: places[key.location].population for key in self.keys if key.location in places}
        if lacking := [key for key in self.keys if not (people.get(key) and settings.is_everyone(key.stratum))]:
            cause = f"Changes per head need the population of {named(lacking, self.source.keys)}."
            raise InvalidInput(cause, "Give the signal places with a population. A stratum has none.")
        return np.array([people[key] for key in self.keys], dtype=float) / self.options.changes_per

    @cached_property
    def quantities(self) -> Quantities:
        return units.in_the_hub_s_terms(Quantities(self.source, self.keys), self.terms, self.options, self.warnings)

    @cached_property
    def covered(self) -> list[Step]:
        """Those of the hub's dates that the nowcast and its forecast have."""
        as_of, settings = self.source.as_of, self.source.settings
        return [step for step in self.calendar.steps if least_lag(settings) <= as_of - step.date < settings.target_lag]

    @cached_property
    def steps(self) -> list[Step]:
        asked, settings = self.options.asked_horizons, self.source.settings
        steps = sorted(step for step in self.covered if not asked or step.horizon in asked)
        lacking = [item for item in self.task.choice("horizon").needed if item not in {step.horizon for step in steps}]
        if lacking or not (steps or (asked and self.covered)):
            raise self.uncovered(lacking or asked)
        self.warnings += filter(None, [self.calendar.remark])
        beyond = [step.horizon for step in self.calendar.steps if step.date > self.source.as_of + settings.ahead]
        if beyond and self.task.horizons and not asked and settings.ahead == MAX_AHEAD[settings.cadence]:
            self.warnings.append(f"The horizons from {beyond[0]} on are too far ahead, so they were left out.")
        return steps

    def uncovered(self, wanted: Sequence[Item]) -> InvalidInput:
        choice, as_of = self.task.choice("horizon"), iso(self.source.as_of)
        if not self.task.horizons:
            cause = f"The hub has no horizons {list(wanted)}." if wanted else "The nowcast has none of the hub's dates."
            return InvalidInput(cause, f"Check the options `round` and `horizons`. {FURTHER}")
        covered = [step.horizon for step in self.covered if step.horizon not in wanted]
        cause = (
            f"The hub takes the horizons {self.task.horizons} and requires {choice.needed or 'none'}. "
            f"Of those, the nowcast as of {as_of} covers {covered}."
        )
        return InvalidInput(cause, f"Ask for those only. {FURTHER}")

    @cached_property
    def constants(self) -> dict[str, Item]:
        known = {self.terms.round_column, self.selection.stratum_column, "horizon", "location", *END_DATES}
        constants: dict[str, Item] = {}
        for name, choice in self.task.task_ids.items():
            if name in (keys := self.terms.target.target_keys or {}):
                constants[name] = keys[name]
            elif name not in known:
                if len(options := choice.needed or choice.allowed) > 1:
                    cause = f"The hub's column {name!r} may be any of {listed(list(map(str, options)))}."
                    raise InvalidInput(cause, "Keep only the one that you submit in the tasks.json.")
                constants[name] = next(iter(options), None)
        return constants
