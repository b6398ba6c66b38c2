"""A finished nowcast."""

from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from lagcast.core.arrays import Floats, Ints
from lagcast.core.quantiles import LEVELS, at_levels
from lagcast.core.results.joint import Basis, Sum
from lagcast.core.results.trend import Trend
from lagcast.core.signal import SeriesKey

Status = Literal["ok", "cold_start", "insufficient_history", "failed"]
FlagCode = Literal["silent", "stall", "dump", "break", "delay_shift"]


class Verdict(NamedTuple):
    """Which method really served a series, and why when it is not the one that was asked for."""

    method: str
    status: Status = "ok"
    reason: str | None = None

    @property
    def is_corrected(self) -> bool:
        return self.method != "uncorrected"


class Flag(NamedTuple):
    """An anomaly in a series' data."""

    code: FlagCode
    reason: str


@dataclass(frozen=True)
class Forecast:
    """The open and future dates that have no report, and no row in the nowcast, up to `ahead` days after its date."""

    references: Ints  # (F,)
    quantiles: Floats  # (F, LEVELS)
    denominators: Floats | None = None  # (F,) of a fraction, as expected at the target lag


@dataclass(frozen=True)
class SeriesNowcast:
    key: SeriesKey
    verdict: Verdict
    trained_through: int | None
    references: Ints  # (R,)
    reported: Floats  # (R,) NaN where nothing is reported
    quantiles: Floats  # (R, levels)
    flags: tuple[Flag, ...] = ()
    basis: Basis = field(default_factory=Basis)
    trend: Trend | None = None
    total: Sum | None = None  # if its paths are made from other series'
    own: "SeriesNowcast | None" = None  # and then what the method made of this series alone, if it was pushed
    forecast: Forecast | None = None  # kept apart from the rows, which are the same with it and without

    def with_forecast(self, last: int) -> "SeriesNowcast":
        """With its forecast's dates up to `last` as rows that have no report. It must still have all of its rows."""
        if self.forecast is None:
            return self
        is_kept, basis = self.forecast.references <= last, self.basis
        dates = np.concatenate([self.references, self.forecast.references[is_kept]])
        order = np.argsort(dates)
        if basis.denominators is not None and self.forecast.denominators is not None:
            expected = self.forecast.denominators[is_kept]
            settled, sizes = np.split(basis.denominators, [len(basis.settled)], axis=1)
            sizes = np.hstack([sizes, [np.zeros(len(expected)), expected]])[:, order]
            basis = replace(basis, denominators=np.hstack([settled, sizes]))
        return replace(
            self,
            references=dates[order],
            reported=np.append(self.reported, np.full(is_kept.sum(), np.nan))[order],
            quantiles=np.concatenate([self.quantiles, self.forecast.quantiles[is_kept]])[order],
            basis=basis,
            forecast=None,
        )

    def with_settled(self) -> "SeriesNowcast":
        """Led by the settled dates of its basis, each with its value at every level."""
        dates, values = self.basis.settled_dates, self.basis.settled
        if not len(dates):
            return self
        return replace(
            self,
            references=np.concatenate([dates, self.references]),
            reported=np.concatenate([values, self.reported]),
            quantiles=np.concatenate([values[:, None].repeat(self.quantiles.shape[1], axis=1), self.quantiles]),
        )

    def at(self, levels: Floats) -> "SeriesNowcast":
        return self if np.array_equal(levels, LEVELS) else replace(self, quantiles=at_levels(self.quantiles, levels))

    def between(self, start: int | None, end: int | None) -> "SeriesNowcast":
        first = 0 if start is None else np.searchsorted(self.references, start)
        keep = slice(first, None if end is None else np.searchsorted(self.references, end, side="right"))
        return replace(
            self, references=self.references[keep], reported=self.reported[keep], quantiles=self.quantiles[keep]
        )
