"""A round's file as its hub would accept it, or a refusal that says what the hub would object to."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import pyarrow as pa
import pyarrow.compute as pc

from lagcast.core.arrays import Floats
from lagcast.core.calendar import iso, optional_day
from lagcast.core.errors import InvalidInput
from lagcast.core.quantiles import LEVELS
from lagcast.core.signal import SeriesKey
from lagcast.formats.hubs import validation
from lagcast.formats.hubs.hub_tasks import Hub
from lagcast.formats.hubs.hubverse import NEED_TASKS, Export, HubOptions
from lagcast.formats.hubs.model_tasks import Answering, Request
from lagcast.formats.hubs.quantities import Source, scaled
from lagcast.formats.hubs.rows import long_tables
from lagcast.formats.hubs.series import check_one_stratum, named


@dataclass(frozen=True)
class HubFile:
    stem: str
    tables: Iterator[pa.Table]
    warnings: Sequence[str] = ()


def make(source: Source, options: HubOptions, hub: Hub | None, levels: Floats | None, samples: int | None) -> HubFile:
    """Everything that can be refused is, before any table is given out."""
    silent, warnings = _outages(source, options)
    request = Request(source, options, levels, samples, silent)
    file = _for_the_hub(request, hub) if hub else _in_the_usual_columns(request)
    return replace(file, warnings=[*warnings, *file.warnings])


def _outages(source: Source, options: HubOptions) -> tuple[frozenset[SeriesKey], list[str]]:
    """The series to leave out, and what to say. Their newest weeks would look like any other's in a hub's file."""

    def flagged(*codes: str) -> list[SeriesKey]:
        return [key for key in source.keys if any(flag.code in codes for flag in source.flags.get(key, ()))]

    silent = [] if options.keep_silent else flagged("silent")
    if silent and len(silent) == len(source.keys):
        cause = f"Every series has gone silent. {source.flags[silent[0]][0].reason}"
        raise InvalidInput(cause, "To submit a forecast from before that, set the option `keep_silent`.")
    warnings = []
    if silent:
        left_out = f"These have gone silent, so they were left out: {named(silent, source.keys)}."
        warnings.append(f"{left_out} The option `keep_silent` keeps them.")
    if kept := [key for key in flagged("silent", "stall") if key not in silent]:
        names = named(kept, source.keys)
        warnings.append(f"These are silent or stalled, so their newest dates rest on older reports: {names}.")
    return frozenset(silent), warnings


def _for_the_hub(request: Request, hub: Hub) -> HubFile:
    source, options = request.source, request.options
    terms = hub.terms(options.target, source.signal, optional_day(options.round), source.as_of)
    due = terms.due if options.due_days is None else terms.round - options.due_days
    if due is not None and source.as_of > due:
        cause = f"The round {iso(terms.round)} was due on {iso(due)}, before the vintage of {iso(source.as_of)}."
        raise InvalidInput(cause, "Leave out the option `as_of`.")
    round = hub.in_round(terms.round)
    answering = Answering(request, terms.name, round)
    blocks = answering.blocks()
    validation.check(long_tables(blocks, round), round)
    stem = f"{iso(terms.round)}-{options.team}-{options.model}"
    return HubFile(stem, long_tables(blocks, round), list(dict.fromkeys(answering.warnings)))


def _in_the_usual_columns(request: Request) -> HubFile:
    source, options, levels, samples, silent = request
    if given := [name for name in NEED_TASKS if getattr(options, name) is not None]:
        raise InvalidInput(
            f"The option `{given[0]}` needs the hub's tasks.json.", "Give that, or leave the option out."
        )
    check_one_stratum(source.keys)
    export = Export(options, source.settings, source.signal, source.as_of, source.anchor)

    def exported(ours: pa.Table) -> pa.Table:
        ours = ours.filter(
            pc.invert(pc.is_in(ours["location"], pa.array([key.location for key in silent], pa.string())))
        )
        values = scaled(ours["value"].to_numpy(), options.scale or 1)
        return export.of(ours.drop_columns("value").append_column("value", [values]))

    ours = source.samples(samples) if samples else source.quantiles(LEVELS if levels is None else levels)
    tables = filter(len, map(exported, ours))
    if (first := next(tables, None)) is None:
        raise InvalidInput(*validation.NO_ROWS)
    return HubFile(export.stem, chain([first], tables))
