"""A round's file as its hub would accept it, or a refusal that says what the hub would object to."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lagcast.core.arrays import Floats, Ints
from lagcast.core.calendar import iso, optional_day, to_date, to_day
from lagcast.core.errors import InvalidInput
from lagcast.core.quantiles import LEVELS, parse_levels
from lagcast.core.signal import MAX_AHEAD, STEPS, SeriesKey, Settings
from lagcast.formats.cells.grid import listed
from lagcast.formats.hubs.hub_tasks import Hub, Item, SampleIds, Terms
from lagcast.formats.hubs.hubverse import FURTHER, Export, HubOptions, check_weekday, least_lag
from lagcast.formats.reading import roles
from lagcast.formats.writing.tables import dates

WEEKLY_DUE_DAYS = 3
"""Weekly hubs name a round by a Saturday, and close it on the Wednesday before. Daily ones close on the day."""
NO_HORIZON = 10**6
END_DATES = ("target_end_date", "target_date")
PICK_A_STRATUM = "Pick one stratum, or give a tasks.json that has a column such as age_group."
ID_TYPES = {"character": pa.string(), "double": pa.float64(), "integer": pa.int32()}


def due_date(options: HubOptions, settings: Settings, signal: str, hub: Hub | None) -> date | None:
    """The last day whose vintage a file for `options.round` may use."""
    if (day := optional_day(options.round)) is None:
        return None
    if options.due_days is not None:
        return to_date(day - options.due_days)
    due = hub.terms(options.target, signal, day).due if hub else None
    return to_date(_usual_due(day, settings) if due is None else due)


def _usual_due(round: int, settings: Settings) -> int:
    return round - WEEKLY_DUE_DAYS if settings.cadence == "week" else round


def days_needed(hub: Hub, settings: Settings) -> int:
    """The `ahead` that reaches the hub's last horizon, from any vintage of the week or period up to a due date."""
    needed = 0
    for terms in hub.every():
        if horizons := [item for item in terms.task.choice("horizon").allowed if isinstance(item, int)]:
            step = STEPS.get(terms.target.time_unit or "", settings.step)
            due = _usual_due(terms.round, settings) if terms.due is None else terms.due
            needed = max(needed, terms.round + max(horizons) * step - (due - max(step, 7) + 1))
    return min(needed, MAX_AHEAD[settings.cadence])


@dataclass(frozen=True)
class Source:
    """The nowcast that a file is made from. Its tables have forecasts as far as `settings.ahead`."""

    signal: str
    settings: Settings
    window: int
    as_of: int
    anchor: int  # any reference date
    keys: Sequence[SeriesKey]
    quantiles: Callable[[Floats], Iterable[pa.Table]]
    samples: Callable[[int], Iterable[pa.Table]]


@dataclass(frozen=True)
class HubFile:
    stem: str
    tables: Iterator[pa.Table]
    warnings: Sequence[str] = ()


def make(source: Source, options: HubOptions, hub: Hub | None, levels: Floats | None, samples: int | None) -> HubFile:
    """Everything that can be refused is, before any table is made."""
    if hub:
        terms = hub.terms(options.target, source.signal, optional_day(options.round), source.as_of)
        return _ByTerms(source, options, terms).file(levels, samples)
    _check_one_stratum(source.keys)
    export = Export(options, source.settings, source.signal, source.as_of, source.anchor)
    tables = source.samples(samples) if samples else source.quantiles(LEVELS if levels is None else levels)
    return HubFile(export.stem, map(export.of, tables))


def _check_one_stratum(keys: Sequence[SeriesKey]) -> None:
    if len(strata := sorted({key.stratum for key in keys})) > 1:
        raise InvalidInput(f"A hub's file has no column for the strata {listed(strata)}.", PICK_A_STRATUM)


@dataclass(frozen=True)
class _ByTerms:
    source: Source
    options: HubOptions
    terms: Terms

    def file(self, levels: Floats | None, samples: int | None) -> HubFile:
        source, terms, outputs = self.source, self.terms, self.terms.task.output_type
        due = terms.due if self.options.due_days is None else terms.round - self.options.due_days
        if due is not None and source.as_of > due:
            cause = f"The round {iso(terms.round)} was due on {iso(due)}, before the vintage of {iso(source.as_of)}."
            raise InvalidInput(cause, "Leave out the option `as_of`.")
        demanded = {name for name, output in outputs.items() if output.is_demanded}
        if others := sorted(demanded - {"quantile", "sample", "median"}):
            cause = f"The hub requires the output type {others[0]!r} for {terms.name!r}."
            raise InvalidInput(cause, "Lagcast writes quantiles, medians and samples. Pick another target.")
        wanted = demanded | {"sample" if samples or "quantile" not in outputs else "quantile"}
        if "sample" in wanted - outputs.keys():
            raise InvalidInput(f"The hub takes no samples of {terms.name!r}.", "Leave out the option `samples`.")
        parts: list[tuple[str, Callable[[], Iterable[pa.Table]]]] = []
        if "quantile" in wanted:
            chosen = self._levels(levels)
            parts.append(("quantile", lambda: source.quantiles(chosen)))
        if "median" in wanted:
            parts.append(("median", lambda: source.quantiles(np.array([0.5]))))
        if "sample" in wanted:
            drawn = source.samples(self._sample_count(samples))
            parts.append(("sample", lambda: drawn))
        kept, _, _ = self.keys, self.lags, self.constants  # Each may refuse, and the tables are made only later.
        left = sorted({key.location if len(self.strata) < 2 else "/".join(key) for key in {*source.keys} - kept})
        warnings = [f"The hub does not take {listed(left)}, so they were left out."] if left else []
        tables = (self._table(name, table) for name, tables in parts for table in tables())
        return HubFile(f"{iso(terms.round)}-{self.options.team}-{self.options.model}", tables, warnings)

    def _levels(self, asked: Floats | None) -> Floats:
        choice = self.terms.task.output_type["quantile"].output_type_id
        allowed = parse_levels(",".join(map(str, choice.allowed)))
        if asked is not None and not {*(choice.required or ())} <= {*asked.tolist()} <= {*allowed.tolist()}:
            raise InvalidInput("The hub does not take those quantile levels.", "Leave out the option `quantiles`.")
        return allowed if asked is None else asked

    def _sample_count(self, asked: int | None) -> int:
        ids = self.terms.task.output_type["sample"].output_type_id_params or SampleIds()
        least, most = ids.min_samples_per_task, ids.max_samples_per_task
        if asked and not least <= asked <= (most or asked):
            raise InvalidInput(f"The hub does not take {asked} samples.", f"Ask for {least}.")
        return asked or max(least, min(100, most or 100))

    def horizons(self, dates: Ints) -> Ints:
        """A daily signal serves a weekly target by its sums over seven days."""
        unit, settings = self.terms.target.time_unit, self.source.settings
        ahead = settings.periods(dates) - settings.periods(self.terms.round)
        if (unit, settings.cadence, self.source.window) == ("week", "day", 7):
            return np.where(ahead % 7, NO_HORIZON, ahead // 7)
        if unit not in (None, settings.cadence):
            remedy = "Use a signal of that cadence, or for weeks from days set the option `window` to 7."
            raise InvalidInput(f"The hub's target is by {unit}, and the signal by {settings.cadence}.", remedy)
        return ahead

    @cached_property
    def lags(self) -> Ints:
        """Those of the hub's horizons or end dates that the nowcast covers."""
        source, task, settings = self.source, self.terms.task, self.source.settings
        check_weekday(self.terms.round, source.anchor, settings)
        first, last = source.as_of - settings.target_lag + 1, source.as_of - least_lag(settings)
        days = settings.dates(source.anchor, first, last)
        by_horizon = dict(zip(self.horizons(days).tolist(), (source.as_of - days).tolist(), strict=True))
        by_horizon.pop(NO_HORIZON, None)
        covered = set(by_horizon)
        if "horizon" in task.task_ids:
            covered &= {*task.choice("horizon").allowed}
        for ends in (task.choice(name).allowed for name in END_DATES if name in task.task_ids):
            covered = {horizon for horizon in covered if iso(source.as_of - by_horizon[horizon]) in ends}
        asked = {int(text) for text in self.options.horizons.split(",")} if self.options.horizons else covered
        required = {*(task.choice("horizon").required or ())}
        if not asked or not required <= asked <= covered:
            cause = (
                f"The hub takes the horizons {task.choice('horizon').allowed} "
                f"and requires {task.choice('horizon').required or 'none'}. "
                f"Of those, the nowcast as of {iso(source.as_of)} covers {sorted(covered)}."
            )
            raise InvalidInput(cause, f"Ask for those only. {FURTHER}")
        return np.array([by_horizon[horizon] for horizon in asked])

    @cached_property
    def strata(self) -> set[str]:
        return {key.stratum for key in self.source.keys}

    @cached_property
    def stratum_column(self) -> str | None:
        """One that is named like a stratum, or that lists some of ours."""
        columns = self.terms.task.task_ids
        named = (name for name in columns if roles.is_name_of(name, "stratum") and columns[name].allowed)
        listing = (name for name in columns if name != "location" and self.strata & {*columns[name].allowed})
        return next(named, None) or next(listing, None)

    @cached_property
    def keys(self) -> set[SeriesKey]:
        """The series that the hub takes."""
        kept, task = set(self.source.keys), self.terms.task
        if self.stratum_column is None:
            _check_one_stratum(self.source.keys)
        if "location" not in task.task_ids and len({key.location for key in kept}) > 1:
            raise InvalidInput("The hub's file has no column for the location.", "Pick one location.")
        for part, name in enumerate(("location", self.stratum_column)):
            if name and name in task.task_ids:
                allowed, ours = list(map(str, task.choice(name).allowed)), {key[part] for key in kept}
                missing = [str(item) for item in task.choice(name).required or () if str(item) not in ours]
                if missing or ours.isdisjoint(allowed):
                    cause = f"The hub {'requires' if missing else 'takes'} the {name} {listed(missing or allowed)}."
                    remedy = f"Push the series under the hub's names. Here they are {listed(sorted(ours))}."
                    raise InvalidInput(cause, remedy)
                kept = {key for key in kept if key[part] in allowed}
        return kept

    @cached_property
    def constants(self) -> dict[str, Item]:
        """The columns that are the same on every row, other than the round's."""
        known = {self.terms.round_column, self.stratum_column, "horizon", "location", *END_DATES}
        constants: dict[str, Item] = {}
        for name, choice in self.terms.task.task_ids.items():
            if name in (keys := self.terms.target.target_keys or {}):
                constants[name] = keys[name]
            elif name not in known:
                if len(options := choice.required or choice.allowed) > 1:
                    cause = f"The hub's column {name!r} may be any of {listed(list(map(str, options)))}."
                    raise InvalidInput(cause, "Keep only the one that you submit in the tasks.json.")
                constants[name] = next(iter(options), None)
        return constants

    def _table(self, output_type: str, ours: pa.Table) -> pa.Table:
        terms, output = self.terms, self.terms.task.output_type[output_type]
        is_kept = np.isin(ours["lag"].to_numpy(), self.lags)
        for part, name in enumerate(SeriesKey._fields):
            is_kept &= pc.is_in(ours[name], pa.array({key[part] for key in self.keys})).to_numpy()
        ours = ours.filter(is_kept)
        horizon = self.horizons(self.source.as_of - ours["lag"].to_numpy())
        columns = {name: _repeated(item, len(ours)) for name, item in self.constants.items()}
        columns |= dict.fromkeys(END_DATES, ours["reference_date"])
        columns |= {"horizon": horizon.astype(np.int32), "location": ours["location"]}
        columns |= {self.stratum_column or "": ours["stratum"]}
        columns |= {terms.round_column or "": dates(np.full(len(ours), terms.round))}
        ids = pa.nulls(len(ours)) if output_type == "median" else ours[output_type]
        values, bounds = ours["value"].to_numpy(), output.value
        if bounds.type == "integer" or self.options.rounds(self.source.settings):
            values = np.round(values) + 0.0
        low = -np.inf if bounds.minimum is None else bounds.minimum
        high = np.inf if bounds.maximum is None else bounds.maximum
        return pa.table(
            {name: columns[name] for name in terms.task.task_ids}
            | {"output_type": pa.repeat(output_type, len(ours)), "output_type_id": ids.cast(ID_TYPES[terms.id_type])}
            | {"value": np.clip(values, low, high).astype(np.int32 if terms.has_whole_values else float)}
        )


def _repeated(item: Item, count: int) -> pa.Array:
    if isinstance(item, str) and len(item) == 10 and item[4::3] == "--":
        with suppress(ValueError):
            return dates(np.full(count, to_day(date.fromisoformat(item))))
    return pa.repeat(pa.scalar(item, {int: pa.int32(), float: pa.float64()}.get(type(item), pa.string())), count)
