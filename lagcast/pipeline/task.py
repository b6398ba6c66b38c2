"""One method on one window of a signal: how much history it reads, and in which blocks."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lagcast.core import calendar
from lagcast.core.clock import Clock
from lagcast.core.errors import InvalidInput
from lagcast.core.revisions.companions import aligned, counterparts
from lagcast.core.revisions.history import History
from lagcast.core.signal import Kind, SeriesKey, Settings
from lagcast.core.triangle import Triangle
from lagcast.methods.base import usual_memory
from lagcast.pipeline import registry

LOOKBACK = 14  # days that covariates reach behind a reference date
CURVE_YEARS = {"day": 5, "week": 10, "month": 20, "quarter": 40}  # that the model of the curve learns from
RECENT_STEPS = 16  # finished weeks, months or quarters, that a forecast reads anew
COMPANION_COPIES = 3  # of a companion's triangle, that a job holds


@dataclass(frozen=True)
class Task:
    """One method on one window of a signal."""

    settings: Settings
    method: str
    window: int
    with_trends: bool = True  # They take a third of a nowcast's time, and refining reads only the quantiles.

    def __post_init__(self) -> None:
        registry.lookup(self.method, self.settings)

    @property
    def spec(self) -> registry.MethodSpec:
        return registry.METHODS[self.method]

    @property
    def stage_groups(self) -> tuple[registry.StageGroup, ...]:
        return self.spec.plain_stages if self.settings.plain else self.spec.stages

    @property
    def is_plain(self) -> bool:
        """Whether the method gets the data as reported, anomalies and all. Its series are flagged all the same."""
        return "adjustments" not in self.stage_groups

    @cached_property
    def clock(self) -> Clock:
        return Clock(self.settings)

    @property
    def max_lag(self) -> int:
        """In days."""
        return self.clock.span(self._reach()[1])

    @property
    def days(self) -> int:
        """How far before a date the reference dates go that a fit or a nowcast on that date reads."""
        return max(self.clock.span(self._reach(self.spec.load().memory(self.clock.inner))[0]), self.recent_days)

    @property
    def lender(self) -> "Task | None":
        """The task whose fit shows how this one's errors go together, unless its own does."""
        return replace(self, method=self.spec.dependence_from) if self.spec.dependence_from else None

    @property
    def fit_days(self) -> int:
        """As `days`, with what the lender reads."""
        return max(self.days, self.lender.days if self.lender else 0)

    @property
    def recent_days(self) -> int:
        """How far back a forecast reads. That overlaps with the older values, which its model keeps."""
        return self.clock.span(self._reach(7 * RECENT_STEPS)[0]) + self.settings.retrain_days

    @property
    def curve_days(self) -> int:
        """As `days`, for fitting the model of the curve. Of the older dates it reads only the values that stand."""
        return max(self.fit_days, CURVE_YEARS[self.settings.cadence] * 366)

    def _reach(self, memory: int = 0) -> tuple[int, int]:
        """In ticks: how far back the dates go, and the lag to which they are followed."""
        inner = self.clock.inner
        max_lag = inner.target_lag + (self.window - 1) * inner.step + LOOKBACK
        return max_lag + memory, max_lag

    @property
    def block_size(self) -> int:
        """As many series as fit in the method's memory. The ladder holds a copy for each period of a window."""
        is_graph = self.spec.reads_companions and not self.spec.pairs_companions
        copies = self.spec.copies + (0 if is_graph else self.window)
        return int(np.clip(self.spec.room // (copies * self._series_bytes), 1, self.spec.block_size))

    @cached_property
    def _series_bytes(self) -> int:
        """Of one series' triangle, by the usual memory, so that the method need not be loaded."""
        inner = self.clock.inner
        days, max_lag = self._reach(usual_memory(inner))
        return 8 * (days // inner.step + 1) * (max_lag - inner.min_lag + 1) * len(inner.value_columns)

    def require_room(self, companion_series: int) -> None:
        """Every block reads all of the companions, so smaller blocks would not help."""
        most = self.spec.room // (COMPANION_COPIES * self._series_bytes)
        if companion_series > most and not self.spec.pairs_companions:
            cause = f"The companions have {companion_series:,} series, and {self.method} has memory for {most:,}."
            raise InvalidInput(cause, "Name fewer companions, or shorten the target lag or the window.")

    def cutoff(self, as_of: int) -> int:
        return calendar.cutoff(as_of, self.settings.retrain_days)

    def for_fit(self) -> "Task":
        """A model outlasts the setting `delay_prior`, and so is fitted without it."""
        return replace(self, settings=self.settings.model_copy(update={"delay_prior": None}))

    def triangle(self, history: History, as_of: int) -> Triangle:
        def built(some: History, kind: Kind) -> Triangle:
            return Triangle.build(some, self.settings.model_copy(update={"kind": kind}), as_of, *reach)

        reach = self._reach(self.spec.load().memory(self.clock.inner))
        read = sorted(history.companions.items()) if self.spec.reads_companions else []
        self.require_room(sum(len(other.series) for _, (_, other) in read))
        own, companions = built(history, self.settings.kind), {}
        for name, (its, other) in read:
            if self.spec.pairs_companions:
                other = counterparts(own.series, other.only(other.known_on(as_of)))
            if other.series or not self.spec.pairs_companions:
                companions[name] = built(aligned(other, its, self.settings, history.anchor), its.kind)
        return replace(own, companions=companions)

    def blocks(self, at_cutoff: Sequence[SeriesKey], now: Sequence[SeriesKey]) -> list[list[SeriesKey]]:
        """Split the sorted series into the groups that are fitted together, one job each.

        Blocks bound a job's memory and let more workers finish sooner. They are drawn at the cut-off,
        and a series that appears later joins its neighbours' block.
        """
        drawn = at_cutoff or now
        count = math.ceil(len(drawn) / self.block_size)
        boundaries = [drawn[len(drawn) * block // count] for block in range(1, count)]
        blocks: list[list[SeriesKey]] = [[] for _ in range(count)]
        for key in now:
            blocks[bisect_right(boundaries, key)].append(key)
        return blocks
