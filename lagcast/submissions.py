"""A round's file for a hub, from a history."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from lagcast import functions, keywords, messages, sources
from lagcast.core.calendar import to_day
from lagcast.core.errors import InvalidInput
from lagcast.display import File, Shown
from lagcast.formats import disk
from lagcast.formats.frames import as_frame
from lagcast.formats.hubs import hub_files, hub_tasks
from lagcast.formats.hubs.hubverse import HubOptions
from lagcast.keywords import Day
from lagcast.results import Nowcast
from lagcast.sampling import paths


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
    """A nowcast as a hub's file. `tasks` is the hub's tasks.json, which supplies its columns, levels and horizons.

    It takes the keywords of `nowcast`, and `round`, `target`, `horizons`, `team`, `model`, `rounding`, `due_days` and
    `numeric_levels`. A past `round` uses only what was out by its due date. Horizons that lie in the future need
    `ahead`, with enough days to reach them.
    """
    if keywords.past_days(options.get("past")):
        raise InvalidInput("A hub's file has a fixed shape.", "Leave out the option `past`.")
    given = {name: options.pop(name) for name in HubOptions.model_fields if name in options}
    if isinstance(horizons := given.get("horizons"), int | list | tuple | range):
        given["horizons"] = ",".join(map(str, [horizons] if isinstance(horizons, int) else horizons))
    asked = keywords.options(HubOptions, given)
    hub = None if tasks is None else hub_tasks.read(sources.content(tasks)[0])
    if samples is not None:
        paths.check(samples, seed)
    settings = sources.settings(data, options)
    last = as_of or hub_files.due_date(asked, settings, options.get("signal") or "", hub)
    result = functions.nowcast(data, as_of=last, **options)
    read = result.source()
    source = hub_files.Source(
        read.name,
        read.settings,
        result.task.window,
        to_day(result.as_of),
        read.history.anchor,
        [nowcast.key for nowcast in result.series],
        lambda levels: [result.to_arrow(levels.tolist())],
        lambda count: result.sample_tables(count, seed),
    )
    file = hub_files.make(source, asked, hub, None if quantiles is None else keywords.levels(quantiles), samples)
    messages.warn(file.warnings)
    return Submission(file.stem, pa.concat_tables(file.tables), result)
