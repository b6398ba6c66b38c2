"""What a briefing is made from. The service and the library each gather it in their own way."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lagcast.briefing.words import Words
from lagcast.core.arrays import Ints
from lagcast.core.places import Place, parents_of
from lagcast.core.results.nowcast import SeriesNowcast
from lagcast.core.signal import SeriesKey, Settings, Totals
from lagcast.evaluation import statements
from lagcast.formats.writing.trends import Record, by_priority, is_current, key_of
from lagcast.pipeline.task import Task
from lagcast.sampling import hierarchy

LEVELS = np.array([0.025, 0.5, 0.975])  # of every quantile in it
SPAN_DAYS = {"day": 182, "week": 364, "month": 1096, "quarter": 2192}  # of its chart, and of its track record


class TrackRecord(NamedTuple):
    """How earlier statements had turned out by the briefing's date."""

    tally: statements.Tally = statements.Tally()
    days: Sequence[int] = ()  # the vintages that they were made from
    replayed: int = 0  # how many of those were made afterwards


def record_span(settings: Settings, as_of: int) -> tuple[int, int]:
    """The first and the last day of the vintages that are scored. Later ones' five weeks are not final yet."""
    last = as_of - settings.target_lag - 2 * max(7, settings.step)
    return last - SPAN_DAYS[settings.cadence], last


def spread_over(days: Sequence[int], most: int) -> list[int]:
    """At most so many, evenly, with the newest."""
    return [days[at] for at in np.unique(np.linspace(len(days) - 1, 0, min(most, len(days))).round().astype(int))]


@dataclass(frozen=True)
class Facts:
    name: str
    task: Task
    report_dates: Ints  # up to the briefing's own vintage
    read_on: int  # the day that it was asked for, or else today
    trends: Sequence[Record]
    earlier: Sequence[Record]  # those of the vintage before
    places: Mapping[str, Place]
    record: TrackRecord
    weeks_of: Callable[[SeriesKey], SeriesNowcast]  # a series by week, with its past
    is_stale: bool = False

    @property
    def settings(self) -> Settings:
        return self.task.settings

    @property
    def as_of(self) -> int:
        return int(self.report_dates[-1])

    @cached_property
    def _divisions(self) -> dict[SeriesKey, hierarchy.Division]:
        parents, keys = parents_of(self.places.values()), sorted(map(key_of, self.trends))
        if not hierarchy.applies(self.settings, bool(parents)):
            return {}
        return hierarchy.divisions(keys, self.settings.totals or Totals(), parents)

    @cached_property
    def _listed(self) -> list[Record]:
        """Each place's whole population if the signal has that, and otherwise every series."""
        ranked = sorted(self.trends, key=by_priority)
        return [trend for trend in ranked if self.settings.is_everyone(trend["stratum"])] or ranked

    @cached_property
    def parts(self) -> list[Record]:
        """The series that are counted, with those that matter most first. A sum of places is not one of them."""
        sums = {key.location for key, division in self._divisions.items() if division.by_location}
        return [trend for trend in self._listed if trend["location"] not in sums] or self._listed

    @cached_property
    def whole(self) -> Record | None:
        """The largest total, or the only series."""
        if len(self._listed) == 1:
            return self._listed[0]
        top = next(reversed(self._divisions), None)
        return next((trend for trend in self._listed if key_of(trend) == top), None)

    @cached_property
    def current(self) -> list[Record]:
        """The parts that have reached the newest week."""
        return list(filter(is_current, self.parts))

    @property
    def has_parts(self) -> bool:
        return self.parts != [self.whole]

    @cached_property
    def words(self) -> Words:
        is_by_place = len({trend["location"] for trend in self.parts}) == len(self.parts)
        return Words(self.settings, self.task.window, is_by_place)

    @cached_property
    def groups(self) -> list[Record]:
        """The strata of the whole."""
        if (whole := self.whole) is None:
            return []
        return [trend for trend in self.trends if trend["location"] == whole["location"] and trend is not whole]
