"""What the ladder knows about reporting, on every day of a triangle.

The *hazard* at a lag is the share of the value at that lag which was added since the day before. It
is the chain ladder's development factor, `1 / (1 - hazard)`, in a form that stays finite when nothing
had been reported, and it is negative where values fall.

Arrays here are (S, U, K): row `u` is a report period, so a running mean down the rows uses only the past.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from lagcast.core.arrays import Bools, Floats, divide
from lagcast.core.triangle import Triangle
from lagcast.methods.compiled import compiled
from lagcast.methods.ladder.carry import Carry
from lagcast.methods.smoothing import across_lags

SLOW, QUICK = 84, 2  # half-lives, in periods, of the usual hazards and of the surprise
# How many events' worth of evidence it takes to move an estimate halfway from the broader one behind it:
WEEKDAY_PRIOR, SERIES_PRIOR, SERIES_WEEKDAY_PRIOR, SURPRISE_PRIOR = 3, 20, 60, 30
SIZE_POWER = 0.4  # Large counts are overdispersed, so a day's weight grows less than its size.
SLOW_CAP, QUICK_CAP = 3.0, 1.0  # the most that one cell may exceed its expected gain by, as a multiple of it
# How far evidence is shared between lags, on the log lag. A broader estimate has more evidence, and can be sharper.
POOLED_WIDTH, SERIES_WIDTH, SERIES_WEEKDAY_WIDTH, SURPRISE_WIDTH = 0.08, 0.4, 0.15, 0.4
AS_EVENTS = 300  # A value has no events to count, so each is weighted as a count of this size.
FULL_WEIGHT = 100  # the count whose events each weigh 1
NEIGHBOURS = 3  # the half-life, in periods, of the mean that stands in for a cell's own size
HIGHEST = 0.999  # of a hazard. At 1, nothing that was reported the day before would count.
TAIL_FROM = 0.6  # of the longest lag seen: the hazards from there on set the height of the guessed tail
FEW = 10  # A first report up to this grew from zero. A larger one had merely not been published.


@dataclass(frozen=True)
class Steps:
    """Each day's change in each cell, and the value after it. With a carry, rows start where that is taken up."""

    triangle: Triangle
    gain: Floats
    after: Floats
    carry: Carry = field(default_factory=Carry)

    @classmethod
    def of(cls, triangle: Triangle, values: Floats, carry: Carry | None = None) -> "Steps":
        carry, size, is_known = carry or Carry(), np.fmax(np.abs(values), 0), np.isfinite(values)
        is_value = triangle.settings.kind == "value"
        sizes, known = (
            carry.running_sum(x, carry.starts.dates, SLOW if is_value else NEIGHBOURS) for x in (size, is_known)
        )
        step, first = triangle.settings.step, carry.skips.hazards
        gain, after = _spread(values, triangle.observed, sizes, known, is_value, step, first)
        return cls(triangle, gain, after, carry)

    @cached_property
    def seen(self) -> Bools:
        """(U, K) whether any date had reached the lag by that period."""
        return self.summed(self.after.sum(axis=0), np.inf) > 0

    def pooled(self) -> "Steps":
        return replace(self, gain=self.gain.sum(axis=0, keepdims=True), after=self.after.sum(axis=0, keepdims=True))

    def summed(self, x: Floats, half_life: float, season: int = 1) -> Floats:
        carry = self.carry
        return carry.running_sum(x, carry.starts.hazards - carry.skips.hazards, half_life, season)

    def evidence(
        self, hazard: Floats, width: float, half_life: float, cap: float, season: int = 1
    ) -> tuple[Floats, Floats]:
        """Running sums of the gain beyond `hazard`, and of the gain expected, both shared between nearby lags."""
        expected = self.after * leeway(hazard)
        limit = cap * (expected + np.sqrt(expected + 1))
        excess = np.clip(self.gain - self.after * hazard, -limit, limit)
        sharing = across_lags(self.triangle.lags, self.triangle.settings.step, width)
        return self.summed(excess @ sharing, half_life, season), self.summed(expected @ sharing, half_life, season)

    def refined(self, hazard: Floats, prior: float, width: float, season: int = 1) -> Floats:
        excess, expected = self.evidence(hazard, width, SLOW, SLOW_CAP, season)
        return np.minimum(hazard + leeway(hazard) * excess / (expected + prior), HIGHEST)


def leeway(hazard: Floats) -> Floats:
    """The unit in which a hazard is adjusted: its own size when small, and what is left to 1 when large."""
    return np.abs(hazard) * (1 - np.clip(hazard, 0, 1)) + 1e-5


def usual(steps: Steps) -> tuple[Floats, Floats]:
    """The usual hazards, and (U, K) the part of them that is a guess at lags that no cell has reached.

    Each estimate refines a broader one: all series, by weekday, this series, this series by weekday.
    """
    pool, settings = steps.pooled(), steps.triangle.settings
    season = 7 // settings.step
    sharing = across_lags(steps.triangle.lags, settings.step, POOLED_WIDTH)
    gain, after = (steps.summed(part[0] @ sharing, SLOW) for part in (pool.gain, pool.after))
    hazard = divide(gain, after, 0)
    guessed = _tail(hazard, steps.seen)
    hazard = np.where(guessed != 0, guessed, hazard)[None]
    if season > 1:
        hazard = pool.refined(hazard, WEEKDAY_PRIOR, POOLED_WIDTH, season)
    if len(steps.gain) > 1:
        hazard = steps.refined(hazard, SERIES_PRIOR, SERIES_WIDTH)
        hazard = steps.refined(hazard, SERIES_WEEKDAY_PRIOR, SERIES_WEEKDAY_WIDTH, season)
    return hazard, guessed


def surprise(steps: Steps, hazard: Floats) -> Floats:
    """How far the last few periods ran above the usual hazards, in units of `leeway`, shrunk toward all series'."""
    excess, expected = steps.evidence(hazard, SURPRISE_WIDTH, QUICK, QUICK_CAP)
    shared = excess.sum(axis=0) / (expected.sum(axis=0) + SURPRISE_PRIOR)
    return (excess + SURPRISE_PRIOR * shared) / (expected + SURPRISE_PRIOR) if len(excess) > 1 else shared[None]


def _tail(hazard: Floats, seen: Bools) -> Floats:
    """Beyond the longest lag seen, hazards are taken to fall with the square of the lag."""
    k = np.arange(hazard.shape[1])
    longest = (seen * k).max(axis=1, keepdims=True)
    last = seen & (k >= TAIL_FROM * longest)
    count = last.sum(axis=1, keepdims=True).astype(float)
    strength = divide((hazard * (k + 1) ** 2 * last).sum(axis=1, keepdims=True), count, 0)
    return np.where(k > longest, strength / (k + 1) ** 2, 0)


@compiled
def _weight(size: float, sizes: float, known: float, is_value: bool) -> float:
    """Of each unit of a cell's change. `sizes` and `known` are running sums over the dates, of which it is the last."""
    if is_value:
        return AS_EVENTS * known / sizes if sizes > 0 else 0.0
    others = known - 1 - 1e-3  # A cell's own size is left out where it can be, or cells that grew would count for less.
    typical = (sizes - size) / others if others > 0 else size
    return np.exp((SIZE_POWER - 1) * np.log((typical + 1) / FULL_WEIGHT))


@compiled
def _spread(
    values: Floats, observed: Bools, sizes: Floats, known: Floats, is_value: bool, step: int, first: int
) -> tuple[Floats, Floats]:
    """The change between two vintages is spread evenly over the days between, and counts less if they are many."""
    series, periods, lags = values.shape
    gain, after = np.zeros((series, periods - first, lags)), np.zeros((series, periods - first, lags))
    for s in range(series):
        for t in range(periods):
            last, earliest = -1, (first - t) * step
            for k in range(min(earliest, lags)):
                last = k if observed[s, t, k] else last
            for k in range(max(earliest, 0), min(lags, (periods - t) * step)):
                if not observed[s, t, k]:
                    continue
                start, days = values[s, t, last], k - last
                if np.isnan(start) and 0 < values[s, t, k] <= FEW and not is_value:
                    start = 0.0
                if last >= 0 and not np.isnan(start + values[s, t, k]):
                    change, weight = (values[s, t, k] - start) / days, min(1.0, 7 / days) ** 2
                    weight *= _weight(abs(values[s, t, k]), sizes[s, t, k], known[s, t, k], is_value)
                    outward = 1.0 if start + values[s, t, k] >= 0 else -1.0
                    for j in range(max(last + 1, earliest), k + 1):
                        row = t - first + (j if step == 1 else j // step)
                        gain[s, row, j] = weight * outward * change
                        after[s, row, j] = weight * abs(start + change * (j - last))
                last = k
    return gain, after
