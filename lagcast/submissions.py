"""A round's file for a hub, from a history."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from lagcast import functions, keywords, messages, sources
from lagcast.core.calendar import to_day
from lagcast.core.errors import InvalidInput
from lagcast.display import File, Shown
from lagcast.evaluation.backtest import vintages_between
from lagcast.formats import disk
from lagcast.formats.frames import as_frame
from lagcast.formats.hubs import calendars, hub_files, hub_tasks
from lagcast.formats.hubs.hubverse import HubOptions
from lagcast.formats.hubs.quantities import Source
from lagcast.keywords import Day
from lagcast.pipeline import registry
from lagcast.results import Nowcast, Revisions
from lagcast.sampling import paths
from lagcast.sampling.settled import MAX_PAST


@dataclass(frozen=True, repr=False, eq=False)
class Submission(Shown):
    """A hub's model output. `name` is the file's, without its suffix."""

    name: str  #: The hub's name for the file.
    table: pa.Table
    nowcast: Nowcast  #: The nowcast that it was made from.

    def to_frame(self) -> pd.DataFrame:
        """The file's rows, in the hub's columns."""
        return as_frame(self.table)

    @messages.public
    def save(self, folder: str | os.PathLike[str] = ".", *, parquet: bool = False) -> Path:
        """Write it under the name that the hub expects, and return its path."""
        path = Path(folder) / f"{self.name}.{'parquet' if parquet else 'csv'}"
        disk.write_tables([self.table], path)
        return path

    def plot(self, path: File = None) -> Any:
        """A chart of the nowcast that it was made from."""
        return self.nowcast.plot(path)

    def _display(self) -> tuple[str, pd.DataFrame]:
        return f"{self.name}, from the vintage of {self.nowcast.as_of}", self.to_frame()


@messages.public
def submission(
    data: sources.Source,
    *,
    tasks: str | os.PathLike[str] | bytes | None = None,
    as_of: Day | None = None,
    quantiles: Sequence[float] | str | None = None,
    samples: int | None = None,
    seed: int = 0,
    **options: Any,
) -> Submission:
    """A nowcast and its forecast as a hub's file. `tasks` is the hub's tasks.json, which the file is checked against.

    That supplies the columns, the levels and the horizons, and the forecast goes as far as those need. Without it,
    horizons that lie in the future need `ahead`. A past `round` uses only what was out by its due date.

    It takes the keywords of `nowcast`, and `round`, `target`, `horizons`, `team`, `model`, `outputs`, `changes`,
    `changes_per`, `changes_least`, `scale`, `sum_from`, `horizon_zero`, `keep_silent`, `rounding`, `due_days` and
    `numeric_levels`. `changes` may map each horizon to its sizes, as in `{0: (0.3, 1.7), 1: (0.5, 3)}`.
    """
    if keywords.past_days(options.get("past")):
        raise InvalidInput("A hub's file has a fixed shape.", "Leave out the option `past`.")
    asked = _hub_options({name: options.pop(name) for name in HubOptions.model_fields if name in options})
    hub = None if tasks is None else hub_tasks.read(sources.content(tasks)[0])
    levels = None if quantiles is None else keywords.levels(quantiles)
    if samples is not None:
        paths.check(samples, seed)
    read = _read(data, options)
    last = as_of or calendars.due_date(asked, read.settings, read.name, hub)
    if hub and options.get("ahead") is None:
        vintage = int(vintages_between(read.history, None, keywords.day(last, "as_of"))[-1])
        options["ahead"] = calendars.reach(hub, asked, read.settings, read.name, vintage)
    result = functions.nowcast(read, as_of=last, **options)
    source = Source(
        read.name,
        result.task.settings,
        result.task.window,
        to_day(result.as_of),
        read.history.anchor,
        [nowcast.key for nowcast in result.series],
        lambda levels: [result.to_arrow(levels.tolist())],
        lambda count: result.sample_tables(count, seed),
        lambda: [replace(result, past=MAX_PAST).to_arrow([0.5])],
        {nowcast.key: nowcast.flags for nowcast in result.series},
        result.places,
    )
    file = hub_files.make(source, asked, hub, levels, samples)
    messages.warn(file.warnings)
    return Submission(file.stem, pa.concat_tables(file.tables), result)


def _hub_options(given: dict[str, Any]) -> HubOptions:
    """Python may give as numbers and lists what a URL gives as text."""
    if isinstance(changes := given.get("changes"), Mapping):
        sizes = ([horizon, *np.ravel(some)] for horizon, some in changes.items())
        given["changes"] = [":".join(np.format_float_positional(size, trim="-") for size in some) for some in sizes]
    for name in ("horizons", "outputs", "changes"):
        if isinstance(items := given.get(name), int | list | tuple | range):
            given[name] = ",".join(map(str, [items] if isinstance(items, int) else items))
    return keywords.options(HubOptions, given)


def _read(data: sources.Source, options: dict[str, Any]) -> Revisions:
    """It takes the keywords that say how to read out of `options`."""
    own = ("places", "progress", "signal", *keywords.EXPLICIT)
    keywords.check({name: value for name, value in options.items() if name not in own}, keywords.Keywords)
    settings = sources.settings(data, options)
    reading = {name: options.pop(name) for name in keywords.Reading.__annotations__ if name in options}
    with_companions = registry.lookup(options.get("method", "auto"), settings).reads_companions
    return sources.revisions(
        data, settings, options.pop("signal", None), reading, with_companions, options.get("progress", True)
    )
