"""Runs a method under the product's rules. The service and the backtest both go through here."""

import logging
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from lagcast.core import calendar
from lagcast.core.arrays import Floats, significant
from lagcast.core.clock import Clock
from lagcast.core.companions import aligned
from lagcast.core.errors import InvalidInput
from lagcast.core.history import History
from lagcast.core.nowcast import DIGITS, LEVELS, SeriesNowcast, Verdict
from lagcast.core.signal import Kind, SeriesKey, Settings
from lagcast.core.triangle import Triangle
from lagcast.methods import registry
from lagcast.methods.base import Model, Prediction, usual_memory
from lagcast.methods.isolation import NUMERICAL as NUMERICAL
from lagcast.methods.isolation import isolated
from lagcast.methods.paths import basis, trend
from lagcast.methods.plausible import Range

if TYPE_CHECKING:  # It loads numba, which the API and most commands never need.
    from lagcast.methods.oddities import Oddities

log = logging.getLogger(__name__)

LOOKBACK = 14  # days that covariates reach behind a reference date
COMPANION_COPIES = 3  # of a companion's triangle, that a job holds


@dataclass(frozen=True)
class Task:
    """One method on one window of a signal."""

    settings: Settings
    method: str
    window: int

    def __post_init__(self) -> None:
        registry.lookup(self.method, self.settings)

    @property
    def entry(self) -> registry.Entry:
        return registry.METHODS[self.method]

    @property
    def is_plain(self) -> bool:
        """Whether it takes the data as it is. Its series are flagged all the same."""
        return self.method == "uncorrected" or (self.settings.plain and self.method not in ("auto", "ladder"))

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
        return self.clock.span(self._reach(self.entry.load().memory(self.clock.inner))[0])

    def _reach(self, memory: int = 0) -> tuple[int, int]:
        """In ticks: how far back the dates go, and the lag to which they are followed."""
        inner = self.clock.inner
        max_lag = inner.target_lag + (self.window - 1) * inner.step + LOOKBACK
        return max_lag + memory, max_lag

    @property
    def block_size(self) -> int:
        """As many series as the method's memory has room for. The ladder holds a copy for each period of a window."""
        copies = self.entry.copies + (0 if self.entry.reads_companions else self.window)
        return int(np.clip(self.entry.room // (copies * self._series_bytes), 1, self.entry.block_size))

    @cached_property
    def _series_bytes(self) -> int:
        """Of one series' triangle, by the usual memory, so that the method need not be loaded."""
        inner = self.clock.inner
        days, max_lag = self._reach(usual_memory(inner))
        return 8 * (days // inner.step + 1) * (max_lag - inner.min_lag + 1) * len(inner.value_columns)

    def require_room(self, companion_series: int) -> None:
        """Every block reads all of the companions, so smaller blocks would not help."""
        if companion_series > (most := self.entry.room // (COMPANION_COPIES * self._series_bytes)):
            cause = f"The companions have {companion_series:,} series, and {self.method} has memory for {most:,}."
            raise InvalidInput(cause, "Name fewer companions, or shorten the target lag or the window.")

    def cutoff(self, as_of: int) -> int:
        return calendar.cutoff(as_of, self.settings.retrain_days)

    def triangle(self, history: History, as_of: int) -> Triangle:
        def built(some: History, kind: Kind) -> Triangle:
            return Triangle.build(some, self.settings.model_copy(update={"kind": kind}), as_of, *reach)

        reach = self._reach(self.entry.load().memory(self.clock.inner))
        read = sorted(history.companions.items()) if self.entry.reads_companions else []
        self.require_room(sum(len(other.series) for _, (_, other) in read))
        companions = {
            name: built(aligned(other, its, self.settings, history.anchor), its.kind) for name, (its, other) in read
        }
        return replace(built(history, self.settings.kind), companions=companions)

    def blocks(self, at_cutoff: Sequence[SeriesKey], now: Sequence[SeriesKey]) -> list[list[SeriesKey]]:
        """Split the sorted series into the groups that are fitted together, one job each.

        Blocks bound a job's memory and let more workers finish sooner. They are drawn at the cut-off,
        and a series that appears later joins its neighbours' block.
        """
        drawn = at_cutoff or now
        count = -(-len(drawn) // self.block_size)
        fences = [drawn[len(drawn) * block // count] for block in range(1, count)]
        blocks: list[list[SeriesKey]] = [[] for _ in range(count)]
        for key in now:
            blocks[bisect_right(fences, key)].append(key)
        return blocks


def fit(task: Task, history: History, cutoff: int) -> Model:
    """Fit one block. A series that breaks the fit is named in the model and left out of it."""
    triangle = task.triangle(history, cutoff)
    method = task.entry.load()
    if not triangle.series:
        return Model()
    triangle = triangle if task.is_plain else _oddities(triangle).clean
    fitted = isolated(lambda some: method.fit(some, task.window), triangle, f"The {task.method} fit")
    failures = {triangle.series[s]: reason for s, reason in fitted.failures.items()}
    if len(fitted.parts) != 1:  # Models of single series cannot be joined into one.
        together = f"The {task.method} fit failed on this series together with the others of its block."
        return Model(failures=dict.fromkeys(triangle.series, together) | failures)
    [(_, model)] = fitted.parts
    return replace(_with_dependence(model, task, triangle), failures=failures)


def _with_dependence(model: Model, task: Task, triangle: Triangle) -> Model:
    """Sample paths need a record of errors. A method that keeps none borrows the ladder's.

    A series that breaks only the ladder's fit is still served, with the mean dependence of the others.
    """
    if "dependence" in model.arrays or task.method == "uncorrected" or not model.series:
        return model
    ladder, own = replace(task, method="ladder"), Model(triangle.series).positions(model.series)
    learned: dict[SeriesKey, Floats] = {}
    for block in np.array_split(own, -(-len(own) // ladder.block_size)):
        fitted = isolated(lambda some: ladder.entry.load().fit(some, task.window), triangle.only(block), "The ladder")
        for _, part in fitted.parts:
            learned.update(zip(part.series, part.arrays["dependence"], strict=True))
    if not learned:
        return model
    mean = np.mean(list(learned.values()), axis=0).round(3)
    return replace(model, arrays=model.arrays | {"dependence": np.array([learned.get(k, mean) for k in model.series])})


def nowcast(task: Task, model: Model, history: History, as_of: int) -> list[SeriesNowcast]:
    """Nowcast one block. A series that the method cannot serve gets its reported values, and says so."""
    from lagcast.methods import doubts

    assert as_of in history.vintages, "Methods read today's values from today's vintage."
    triangle = task.triangle(history, as_of)
    if not triangle.series:
        return []
    reported = triangle.newest(triangle.summed(task.window).values)
    is_reported = np.isfinite(triangle.newest(triangle.parts[0]))
    has_row = is_reported | ((triangle.open_lags >= 0) & (task.settings.kind == "count"))
    odd = _oddities(triangle)
    prediction, failures = _predict(task, model, triangle if task.is_plain else odd.at_face_value)
    estimates = prediction.quantiles
    if not task.is_plain:
        estimates = doubts.allowed_for(
            estimates, odd, task.window, lambda then: _predict(task, model, then)[0].quantiles
        )
    tidied = _tidy(estimates, Range.of(triangle, task.window), reported)
    trained, bases = set(model.series), basis.of_block(triangle, task.window, model, has_row)

    results = []
    for s, key in enumerate(triangle.series):
        rows = has_row[s]
        quantiles = prediction.quantiles[s, rows]
        if failure := model.failures.get(key) or failures.get(s):
            verdict = Verdict("uncorrected", "failed", failure)
        elif s in prediction.too_young:
            verdict = Verdict("uncorrected", "insufficient_history", prediction.too_young[s])
        elif not np.isfinite(quantiles).all():
            verdict = Verdict("uncorrected", "failed", f"The {task.method} method gave values that are not finite.")
        elif s in prediction.cold:
            verdict = Verdict(task.method, "cold_start", prediction.cold[s])
        else:
            verdict = Verdict(task.method)
        if verdict.method == "uncorrected":
            quantiles = np.repeat(np.nan_to_num(reported[s, rows, None]), len(LEVELS), axis=1)
        else:
            quantiles = tidied[s, rows]
        through = task.cutoff(as_of) if key in trained and verdict.method != "uncorrected" else None
        shown = np.where(is_reported[s], reported[s], np.nan)[rows]
        references = triangle.references[triangle.open][rows]
        results.append(SeriesNowcast(key, verdict, through, references, shown, quantiles, odd.flags[s], bases[s]))
    if task.settings.months:
        results = [_by_the_calendar(one, task, as_of) for one in results]
    return trend.added(results, task.settings, task.window, as_of)


def _by_the_calendar(one: SeriesNowcast, task: Task, as_of: int) -> SeriesNowcast:
    """From ticks. A date that reached its target lag within the last tick is settled."""
    dates, settled_dates = task.clock.days(one.references), task.clock.days(one.basis.settled_dates)
    done = int((as_of - dates >= task.settings.target_lag).sum())
    settled = np.append(one.basis.settled, np.nan_to_num(one.reported[:done]))
    basis = replace(one.basis, settled_dates=np.append(settled_dates, dates[:done]), settled=settled)
    verdict = one.verdict
    if verdict.status in ("cold_start", "insufficient_history"):  # The methods' own words would count in ticks.
        reason = f"Too few {task.settings.cadence}s have been followed to the target lag. Push older vintages."
        verdict = verdict._replace(
            reason=reason + " Until then, intervals are wide." * (verdict.status == "cold_start")
        )
    return replace(one, verdict=verdict, basis=basis, references=dates).between(
        as_of - task.settings.target_lag + 1, None
    )


def _predict(task: Task, model: Model, triangle: Triangle) -> tuple[Prediction, dict[int, str]]:
    """A series that broke the fit, or that breaks the nowcast, is left out, and its quantiles are NaN."""
    method, what = task.entry.load(), f"The {task.method} nowcast"
    sound = np.flatnonzero([key not in model.failures for key in triangle.series])
    found = isolated(lambda some: method.predict(model, some, task.window), triangle, what, sound)
    whole = Prediction(np.full((len(triangle.series), len(triangle.open), len(LEVELS)), np.nan))
    for positions, part in found.parts:
        if len(positions) == len(triangle.series):
            return part, {}
        whole.quantiles[positions] = part.quantiles
        whole.too_young.update((int(positions[s]), reason) for s, reason in part.too_young.items())
        whole.cold.update((int(positions[s]), reason) for s, reason in part.cold.items())
    return whole, found.failures


def _oddities(triangle: Triangle) -> "Oddities":
    """A series that breaks the search is taken as it is."""
    from lagcast.methods.oddities import Oddities

    return Oddities.joined(triangle, isolated(Oddities.of, triangle, "The search for odd data").parts)


def _tidy(quantiles: Floats, plausible: Range, reported: Floats) -> Floats:
    """Ordered, and in range."""
    low, high = plausible.limits(reported)
    return np.sort(np.clip(significant(np.clip(quantiles, low, high), DIGITS), low, None)) + 0.0
