"""A finished nowcast, and its quantile levels."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from statistics import NormalDist
from typing import Literal, NamedTuple

import numpy as np

from lagcast.core.arrays import Floats, Ints, significant
from lagcast.core.errors import InvalidInput
from lagcast.core.joint import Basis, Sum
from lagcast.core.signal import SeriesKey
from lagcast.core.trend import Trend

LEVELS = np.array([0.01, 0.025, *(round(0.05 * k, 2) for k in range(1, 20)), 0.975, 0.99])
"""The 23 hub levels. Every nowcast is made at these, so asking for others never changes the fit."""
MEDIAN = 11
MASS = np.diff([0, *(LEVELS[1:] + LEVELS[:-1]) / 2, 1])
"""The probability that each level stands for."""
DIGITS = 7

Status = Literal["ok", "cold_start", "insufficient_history", "failed"]
FlagCode = Literal["silent", "stall", "dump", "break", "delay_shift"]


class Verdict(NamedTuple):
    """Which method really served a series, and why when it is not the one that was asked for."""

    method: str
    status: Status = "ok"
    reason: str | None = None


class Flag(NamedTuple):
    """Something odd about a series' data."""

    code: FlagCode
    reason: str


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


def at_levels(quantiles: Floats, levels: Floats) -> Floats:
    """(rows, levels) from (rows, LEVELS)."""
    at = np.searchsorted(LEVELS, levels)
    if (LEVELS[at] == levels).all():
        return quantiles[:, at]
    return np.maximum.accumulate(significant(interpolate(quantiles, LEVELS, levels), DIGITS + 2), axis=1)


def normal_scores(levels: Floats) -> Floats:
    return np.array([NormalDist().inv_cdf(level) for level in levels])


def interpolate(quantiles: Floats, known: Floats, wanted: Floats) -> Floats:
    """(..., wanted) from (..., known): linear in the normal score, and so exact for a normal distribution."""
    x, at = normal_scores(known), normal_scores(wanted)
    left = np.clip(np.searchsorted(x, at, side="right") - 1, 0, len(x) - 2)
    share = (at - x[left]) / (x[left + 1] - x[left])
    return quantiles[..., left] * (1 - share) + quantiles[..., left + 1] * share


def parse_levels(words: Sequence[str] | str | None) -> Floats:
    """Sorted levels from text such as `0.025,0.5,0.975`."""
    if not (text := words if isinstance(words, str) else ",".join(filter(None, words or ()))):
        return LEVELS
    remedy = f"Give up to 199 levels from {LEVELS[0]} to {LEVELS[-1]}, separated by commas."
    try:
        levels = np.unique([float(word) for word in text.split(",")])
    except ValueError:
        raise InvalidInput(f"The quantiles {text[:80]!r} are not numbers.", remedy) from None
    if len(levels) > 199 or not ((levels >= LEVELS[0]) & (levels <= LEVELS[-1])).all():
        raise InvalidInput(f"The quantiles {text[:80]!r} are out of range.", remedy)
    return levels
