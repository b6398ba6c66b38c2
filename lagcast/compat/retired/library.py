"""What `lagcast` offered, apart from its methods. The docstring of a class's retired method names its successor."""

import re
import statistics
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
import pyarrow as pa

from lagcast.core.arrays import Floats, Ints
from lagcast.core.limits import Limits
from lagcast.core.results.nowcast import SeriesNowcast
from lagcast.core.revisions import merge as merging
from lagcast.core.revisions.history import History
from lagcast.core.revisions.log import EffectivePage, Entry, Log, Read
from lagcast.core.revisions.push import Push
from lagcast.evaluation.backtest import steps_by_kind
from lagcast.evaluation.fallbacks import Fallbacks
from lagcast.formats.cells import dates as date_cells
from lagcast.formats.hubs import forecasts, hubverse
from lagcast.formats.pairs import parsed
from lagcast.formats.reading import forms
from lagcast.formats.writing.tables import nowcast_table
from lagcast.pipeline.task import Task

NO_HORIZON = 10**6
OPTION = r"(?:the )?option `(\w+)`"
PAIRS = re.compile(r'\b(?:the option )?(columns|where)=((?:"[^"]*"|[^":,])+:(?:"[^"]*"|[^"])+?)(?=[.,](?: |$))')


def ranges(starts: Ints, stops: Ints) -> Ints:
    """`arange(start, stop)` for each pair, joined into one array."""
    lengths = stops - starts
    return np.repeat(stops - lengths.cumsum(), lengths) + np.arange(lengths.sum())


def voices(entries: Iterable[Entry], day: int) -> list[EffectivePage]:
    return Log(entries).effective_pages(day)


def merge(
    others: Sequence[Entry], entry: Entry, joins: bool, region: merging.Region, stored: merging.Stored, read: Read
) -> merging.Merged:
    days = Log([*others, entry]).days(entry.first_report, entry.last_report)
    return merging.merge(others, entry, joins, region, stored, read, sorted({entry.first_report, *days}))


def _region_of(entry: Entry, others: Sequence[Entry]) -> merging.Region:
    """reach(entry, others).region"""
    return merging.reach(entry, others).region


region_of = staticmethod(_region_of)


def report_fallbacks(self: Fallbacks) -> None:
    """Fallbacks.summary"""
    for line in self.summary():
        print(f"lagcast: {line}", file=sys.stderr)


def median_last_report(nowcasts: Sequence[SeriesNowcast]) -> int | None:
    """The newest date that half of the series have reported."""
    reported_dates = [nowcast.references[np.isfinite(nowcast.reported)] for nowcast in nowcasts]
    ends = [int(dates[-1]) for dates in reported_dates if len(dates)]
    return statistics.median_high(ends) if ends else None


def is_week(text: str) -> bool:
    column: Any = SimpleNamespace(texts=[text])
    return date_cells.are_weeks(column)


def pairs(text: str | None, option: str, example: str) -> dict[str, str]:
    return dict(parsed(text, option, example))


def joined(tables: Sequence[tuple[forecasts.ModelOutput, pa.Table]]) -> pa.Table:
    return pa.concat_tables(forecasts.aligned(lambda: tables))


def with_implied_zeros(push: Push, step: int, limits: Limits, dates: Ints | None = None) -> Push:
    every = np.arange(push.rows.reference.min(), push.rows.reference.max() + 1, step) if dates is None else dates
    settings: Any = SimpleNamespace(dates=lambda *_: every)
    return forms.with_implied_zeros(push, settings, limits)


@dataclass(frozen=True)
class Export(hubverse.Export):
    has_strata: bool

    def table(self, nowcasts: Sequence[SeriesNowcast], levels: Floats) -> pa.Table:
        return self.of(nowcast_table(nowcasts, self.as_of, levels))

    def of(self, ours: pa.Table) -> pa.Table:
        table = super().of(ours)
        if not self.has_strata:
            return table
        strata = super().of(ours.drop_columns("location").append_column("location", ours["stratum"]))["location"]
        return table.add_column(table.column_names.index("location") + 1, "stratum", strata)


def steps(task: Task, history: History, days: Ints) -> int:
    return sum(steps_by_kind(task, history, days).values())
