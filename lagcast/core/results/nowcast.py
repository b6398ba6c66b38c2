"""A finished nowcast."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from lagcast.core.arrays import Bools, Floats, Ints, locate
from lagcast.core.quantiles import LEVELS, at_levels
from lagcast.core.results.joint import Basis, Sum
from lagcast.core.results.trend import Trend
from lagcast.core.signal import SeriesKey

Status = Literal["ok", "cold_start", "insufficient_history", "failed"]
FlagCode = Literal["silent", "stall", "dump", "break", "delay_shift", "partial", "spike", "cadence"]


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
    # A total's forecast continues these three fields of its `Sum`.
    rest: Floats | None = None  # (F,)
    second_rest: Floats | None = None  # (F,)
    weeks: Floats | None = None  # (F, LEVELS)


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
    forecast_dates: Ints | None = None  # the rows that `with_forecast` has added
    weights: dict[str, tuple[float, ...]] = field(default_factory=dict)  # of an ensemble's members, young and old

    @property
    def doubt(self) -> str | None:
        """Why its newest week gets no direction and no level."""
        if flags := [flag for flag in self.flags if flag.code != "cadence"]:  # That leaves each week's sum as it is.
            return f"The series is flagged {flags[0].code}. {flags[0].reason}"
        if not self.verdict.is_corrected:
            return f"The values are not corrected, so a fall may be mere delay. {self.verdict.reason or ''}".strip()
        return self.verdict.reason if self.verdict.status == "failed" else None

    def with_forecast(self, last: int) -> "SeriesNowcast":
        """With its forecast's dates up to `last` as rows that have no report. It must still have all of its rows."""
        if (forecast := self.forecast) is None:
            return self
        added = forecast.references[forecast.references <= last]
        dates, rows = np.concatenate([self.references, added]), len(self.references)
        order = np.argsort(dates)

        def merged(own: Floats, ahead: Floats | None) -> Floats:
            """`own` may begin with the settled dates. One that was never filled stays as it is."""
            if ahead is None or (settled := len(own) - rows) < 0:
                return own
            return np.concatenate([own[:settled], np.concatenate([own[settled:], ahead])[order]])

        basis, total = self.basis, self.total
        if basis.denominators is not None and forecast.denominators is not None:
            sizes = np.column_stack([np.zeros(len(forecast.references)), forecast.denominators])
            basis = replace(basis, denominators=merged(basis.denominators.T, sizes).T)
        if total:
            total = replace(
                total,
                rest=merged(total.rest, forecast.rest),
                second_rest=merged(total.second_rest, forecast.second_rest),
                weeks=None if total.weeks is None else merged(total.weeks, forecast.weeks),
            )
        return replace(
            self,
            references=dates[order],
            reported=merged(self.reported, np.full(len(added), np.nan)),
            quantiles=merged(self.quantiles, forecast.quantiles),
            basis=basis,
            total=total,
            own=self.own and self.own.with_forecast(last),
            forecast=None,
            forecast_dates=added,
        )

    def is_forecast(self, dates: Ints) -> Bools:
        """Which of those dates are rows only by `with_forecast`."""
        return np.zeros(len(dates), bool) if self.forecast_dates is None else locate(self.forecast_dates, dates)[1]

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
        return self if np.array_equal(levels, LEVELS) else self._with(quantiles=at_levels(self.quantiles, levels))

    def between(self, start: int | None, end: int | None) -> "SeriesNowcast":
        first = 0 if start is None else self.references.searchsorted(start)
        keep = slice(first, None if end is None else self.references.searchsorted(end, side="right"))
        return self._with(
            references=self.references[keep], reported=self.reported[keep], quantiles=self.quantiles[keep]
        )

    def _with(self, **arrays: Floats | Ints) -> "SeriesNowcast":
        """As `replace`, which would take a twentieth of a read."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), **arrays)
        return other


def newest_published(nowcasts: Iterable[SeriesNowcast]) -> int | None:
    """The newest reference date that any of them has."""
    dates = [nowcast.trend.published for nowcast in nowcasts if nowcast.trend]
    return max((date for date in dates if date is not None), default=None)
