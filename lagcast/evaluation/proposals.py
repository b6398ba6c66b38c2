"""The corrections that are proposed for a forecast, each a change of its logs. `trust` says how much of each is made.

A change of the medians has a *level*, which moves all of a date's series alike, and a *pattern*, which moves them
against each other.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, get_args

import numpy as np

from lagcast.core.arrays import Floats, Ints, divide, filled, nan_mean
from lagcast.core.results.forecasts import SEVERAL, Submission
from lagcast.evaluation.own_forecasts import OwnForecast
from lagcast.numerics.scale import from_log, to_log

Source = Literal["backfill", "bias", "combination", "network", "spread"]
"""What a change of the medians is put down to. A change of the spread is shown apart."""
SOURCES: tuple[Source, ...] = get_args(Source)


class Part(NamedTuple):
    source: Source
    change: Literal["whole", "level", "pattern", "spread"]

    @property
    def shown_as(self) -> Source:
        return "spread" if self.change == "spread" else self.source

    @property
    def is_fitted(self) -> bool:
        """To the forecaster's past errors. The others come from Lagcast's forecast, which knows nothing of those."""
        return self.source in ("bias", "network")


BACKFILL, BIAS = Part("backfill", "whole"), Part("bias", "level")


class Learned(NamedTuple):
    """What Back2Future proposes for each row."""

    bias: Floats  # the forecast would become `1 + bias` times as large
    gamma: Floats  # likewise, by the network
    stretch: Floats  # the log of how many times as wide its logs would become

    @classmethod
    def none(cls, sent: Submission) -> "Learned":
        return cls(*np.zeros((3, len(sent.dates))))


@dataclass(frozen=True)
class Proposal:
    sent: Submission
    own: OwnForecast
    learned: Learned
    combine: bool
    ceiling: float = np.inf  # of the signal's kind

    @cached_property
    def median_logs(self) -> Floats:
        """(rows, 1)"""
        return self.logs_of(self.sent.medians[:, None])

    @cached_property
    def deviations(self) -> Floats:
        """(rows, levels) of its logs from their median."""
        return self.logs_of(self.sent.quantiles) - self.median_logs

    def logs_of(self, amounts: Floats) -> Floats:
        return to_log(amounts, self.own.offset[:, None])

    def amounts_of(self, logs: Floats) -> Floats:
        """(..., rows, levels) a forecast that has no value below zero, or above the ceiling, gets none."""
        return np.clip(from_log(logs, self.own.offset[:, None]), self._floor, self._ceiling)

    @cached_property
    def series_numbers(self) -> Ints:
        numbers = {key: number for number, key in enumerate(dict.fromkeys(self.sent.series))}
        return np.array([numbers[key] for key in self.sent.series], dtype=np.int64)

    @cached_property
    def _ceiling(self) -> Floats:
        return np.where((self.sent.quantiles > self.ceiling).any(axis=1), np.inf, self.ceiling)[:, None]

    @cached_property
    def _floor(self) -> Floats:
        is_signed = (self.sent.quantiles < 0).any(axis=1) | (self.own.quantiles < 0).any(axis=1)
        return np.where(is_signed, -np.inf, 0)[:, None]

    @cached_property
    def shifts(self) -> dict[Part, Floats]:
        """(rows, 1) of the medians, in the order in which they are tried."""
        bias, gamma = (self._scaled(1 + change) for change in self.learned[:2])
        shifts = {BACKFILL: self._backfill, BIAS: bias}
        if self.combine:
            level, pattern = self.level_and_pattern(self._distance)
            # With no earlier year, Lagcast carries a rise on through its peak, where errors are the largest.
            trusted = self.logs_of(np.minimum(self.own.median, self.own.trusted_up_to)[:, None])
            most = np.maximum(self.level_and_pattern(trusted - self.median_logs)[0], 0)
            level = np.minimum(level, most)
            shifts |= {Part("combination", "whole"): level + pattern, Part("combination", "pattern"): pattern}
        level, pattern = self.level_and_pattern(np.where(gamma == 0, np.nan, gamma))
        return shifts | {Part("network", "level"): level, Part("network", "pattern"): pattern}

    @cached_property
    def spreads(self) -> dict[Part, Floats]:
        """(rows, levels) of the deviations."""
        network = {Part("network", "spread"): filled(np.expm1(self.learned.stretch)[:, None] * self.deviations)}
        return ({Part("combination", "spread"): self._widening} if self.combine else {}) | network

    @cached_property
    def guides(self) -> Floats:
        """(rows, 3) for the network: what backfill does to Lagcast's forecast, and how far off and wider that is."""
        widening = filled(nan_mean(np.sign(self.sent.levels - 0.5) * self._widening))[:, None]
        return np.hstack([self._backfill, self.combine * filled(self._distance), self.combine * widening])

    def level_and_pattern(self, shift: Floats) -> tuple[Floats, Floats]:
        """The level is the mean, weighted by the forecasts' sizes. On a date with few series, it is all.

        A row whose shift is NaN has no part in either.
        """
        date, is_known = np.unique(self.sent.dates, return_inverse=True)[1], np.isfinite(shift[:, 0])
        size, shift = (np.abs(self.sent.medians) + self.own.offset) * is_known, filled(shift)
        moved, total, series = (np.bincount(date, x).astype(float)[date] for x in (size * shift[:, 0], size, is_known))
        level = np.where((series >= SEVERAL) & is_known, divide(moved, total, 0), shift[:, 0])[:, None]
        return level, np.where(np.abs(shift - level) > 1e-9, shift - level, 0)

    def _scaled(self, factor: Floats) -> Floats:
        return self.logs_of((factor * self.sent.medians)[:, None]) - self.median_logs

    @cached_property
    def _own_logs(self) -> Floats:
        return self.logs_of(self.own.median[:, None])

    @cached_property
    def _backfill(self) -> Floats:
        return filled(self._own_logs - self.logs_of(self.own.median_from_reports[:, None]))

    @cached_property
    def _distance(self) -> Floats:
        return self._own_logs - self.median_logs

    @cached_property
    def _widening(self) -> Floats:
        return filled(self.logs_of(self.own.quantiles) - self._own_logs - self.deviations)
