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
from lagcast.methods.ladder.checkpoint import Checkpoint
from lagcast.methods.ladder.development import MIN_SURVIVAL
from lagcast.numerics.compiled import Bools3D, Floats1D, Floats3D, compiled, contiguous, subroutine
from lagcast.numerics.smoothing import lag_kernel

BASELINE_HALF_LIFE, DEVIATION_HALF_LIFE = 84, 2  # in periods
# How many events' worth of evidence it takes to move an estimate halfway from the broader one behind it:
POOLED_PRIOR, WEEKDAY_PRIOR, SERIES_PRIOR, DEVIATION_PRIOR = 1, 3, 20, 30
SIZE_POWER = 0.4  # Large counts are overdispersed, so a day's weight grows less than its size.
BASELINE_CAP, DEVIATION_CAP = 3.0, 1.0  # the most that one cell may exceed its expected gain by, as a multiple of it
# How far evidence is shared between lags, on the log lag. A broader estimate has more evidence, and can be sharper.
POOLED_BANDWIDTH, SERIES_BANDWIDTH = 0.08, 0.4
VALUE_EVENTS = 300  # A value has no events to count, so each is weighted as a count of this size.
REFERENCE_COUNT = 100  # the count whose events each weigh 1
SIZE_HALF_LIFE = 3  # the half-life, in periods, of the mean that stands in for a cell's own size
TAIL_FROM = 0.6  # of the longest lag seen: the hazards from there on set the height of the extrapolated tail
MAX_GROWTH_FROM_ZERO = 10  # A first report up to this grew from zero. A larger one had merely not been published.


@dataclass(frozen=True)
class Increments:
    """Each day's change in each cell, and the value after it. With a checkpoint, rows start where a nowcast resumes."""

    triangle: Triangle
    gain: Floats
    after: Floats
    checkpoint: Checkpoint = field(default_factory=Checkpoint)

    @classmethod
    def of(cls, triangle: Triangle, values: Floats, checkpoint: Checkpoint | None = None) -> "Increments":
        checkpoint, is_value = checkpoint or Checkpoint(), triangle.settings.kind == "value"
        row, half_life = checkpoint.starts.dates, BASELINE_HALF_LIFE if is_value else SIZE_HALF_LIFE
        sizes = checkpoint.named("sizes").discounted_sum(np.fmax(np.abs(values), 0), row, half_life)
        known = checkpoint.named("known").discounted_sum(np.isfinite(values), row, half_life)
        step, first = triangle.settings.step, checkpoint.skips.hazards
        by_day = vintage_weights(values, triangle.observed, is_value, step, first * step)
        gain, after = _daily_increments(values, triangle.observed, sizes, known, by_day, is_value, step, first)
        return cls(triangle, gain, after, checkpoint)

    @cached_property
    def events(self) -> Floats:
        """(U, K) how many had been followed to the lag by that period."""
        return self.named("seen").summed(self.after.sum(axis=0), np.inf)

    @property
    def seen(self) -> Bools:
        """(U, K) whether any had."""
        return self.events > 0

    def named(self, name: str) -> "Increments":
        """The same, with its sums saved under that name in the checkpoint."""
        return replace(self, checkpoint=self.checkpoint.named(name))

    def pooled(self) -> "Increments":
        return replace(self, gain=self.gain.sum(axis=0, keepdims=True), after=self.after.sum(axis=0, keepdims=True))

    def summed(self, x: Floats, half_life: float, season: int = 1) -> Floats:
        checkpoint = self.checkpoint
        return checkpoint.discounted_sum(x, checkpoint.starts.hazards - checkpoint.skips.hazards, half_life, season)

    def evidence(
        self, hazard: Floats, bandwidth: float, half_life: float, cap: float, season: int = 1
    ) -> tuple[Floats, Floats]:
        """Running sums of the gain beyond `hazard`, and of the gain expected, both shared between nearby lags."""
        expected = self.after * deviation_scale(hazard)
        limit = cap * (expected + np.sqrt(expected + 1))
        excess = np.clip(self.gain - self.after * hazard, -limit, limit)
        kernel = lag_kernel(self.triangle.lags, self.triangle.settings.step, bandwidth)
        excess = self.named("excess").summed(excess @ kernel, half_life, season)
        return excess, self.named("expected").summed(expected @ kernel, half_life, season)

    def refined(self, hazard: Floats, prior: float, bandwidth: float, season: int = 1) -> Floats:
        """One step of shrinkage: `hazard`, moved toward these increments as far as they outweigh `prior` events."""
        excess, expected = self.evidence(hazard, bandwidth, BASELINE_HALF_LIFE, BASELINE_CAP, season)
        return np.minimum(hazard + deviation_scale(hazard) * excess / (expected + prior), 1 - MIN_SURVIVAL)


def deviation_scale(hazard: Floats) -> Floats:
    """The unit in which a hazard is adjusted: its own size when small, and what is left to 1 when large."""
    return np.abs(hazard) * (1 - np.clip(hazard, 0, 1)) + 1e-5


def baseline(increments: Increments) -> tuple[Floats, Floats]:
    """The baseline hazards, and (U, K) the part of them that is extrapolated to lags that no cell has reached.

    Each estimate refines a broader one: no revision at all, then all series, by weekday, and this series.
    """
    pool, settings = increments.pooled(), increments.triangle.settings
    season = 7 // settings.step
    kernel = lag_kernel(increments.triangle.lags, settings.step, POOLED_BANDWIDTH)
    gain = pool.named("gain").summed(pool.gain[0] @ kernel, BASELINE_HALF_LIFE)
    after = pool.named("after").summed(pool.after[0] @ kernel, BASELINE_HALF_LIFE)
    hazard = gain / (after + POOLED_PRIOR)
    tail = _tail(hazard, increments.seen)
    hazard = np.where(tail != 0, tail, hazard)[None]
    if season > 1:
        hazard = pool.named("weekday").refined(hazard, WEEKDAY_PRIOR, POOLED_BANDWIDTH, season)
    if len(increments.gain) > 1:
        hazard = increments.named("series").refined(hazard, SERIES_PRIOR, SERIES_BANDWIDTH)
    return hazard, tail


def recent_deviation(increments: Increments, hazard: Floats) -> Floats:
    """How far the last few periods ran above the baseline, in units of `deviation_scale`, shrunk toward all series'."""
    recent = increments.named("deviation")
    excess, expected = recent.evidence(hazard, SERIES_BANDWIDTH, DEVIATION_HALF_LIFE, DEVIATION_CAP)
    pooled = excess.sum(axis=0) / (expected.sum(axis=0) + DEVIATION_PRIOR)
    return (excess + DEVIATION_PRIOR * pooled) / (expected + DEVIATION_PRIOR) if len(excess) > 1 else pooled[None]


def _tail(hazard: Floats, seen: Bools) -> Floats:
    """Beyond the longest lag seen, hazards are taken to fall with the square of the lag.

    An outbreak's first vintages add to all lags alike, which would give a tail of any size. So its sum is held under 1.
    """
    k = np.arange(hazard.shape[1])
    longest = (seen * k).max(axis=1, keepdims=True)
    last = seen & (k >= TAIL_FROM * longest)
    count = last.sum(axis=1, keepdims=True).astype(float)
    height = divide((hazard * (k + 1) ** 2 * last).sum(axis=1, keepdims=True), count, 0)
    tail = np.where(k > longest, height / (k + 1) ** 2, 0)
    total = tail.sum(axis=1, keepdims=True)
    return tail * divide(np.tanh(total), total, 1)


@subroutine
def _weight(size: float, sizes: float, known: float, is_value: bool) -> float:
    """Of each unit of a cell's change. `sizes` and `known` are running sums over the dates, of which it is the last."""
    if is_value:
        return VALUE_EVENTS * known / sizes if sizes > 0 else 0.0
    others = known - 1 - 1e-3  # A cell's own size is left out where it can be, or cells that grew would count for less.
    typical = (sizes - size) / others if others > 0 else size
    # Among a handful of cases the weight stops rising, or one event would outweigh any prior.
    return np.exp((SIZE_POWER - 1) * np.log(max(typical, MAX_GROWTH_FROM_ZERO) / REFERENCE_COUNT))


@subroutine
def _start(before: float, now: float, is_value: bool) -> float:
    """What a count grew from. NaN if it had not been published, or is no longer."""
    if np.isnan(now):
        return np.nan
    return 0.0 if np.isnan(before) and 0 < now <= MAX_GROWTH_FROM_ZERO and not is_value else before


def vintage_weights(values: Floats, observed: Bools, is_value: bool, step: int, first_day: int) -> Floats:
    """(days,) 1, unless a vintage changes the older dates by over half. Then it falls with the square.

    When an outbreak is found, weeks of cases come at once. That says when it was found, and not how long reports take.
    So both the weight of such a vintage and its changes are scaled by this. The newest date may always grow quickly.
    """
    days = values.shape[1] * step
    known, added = np.full(days, 1e-300 if is_value else MAX_GROWTH_FROM_ZERO, float), np.zeros(days)
    _sum_by_vintage(*contiguous(values, observed), is_value, step, first_day, known, added)
    return (known / np.maximum(2 * np.abs(added), known)) ** 2


@compiled
def _sum_by_vintage(
    values: Floats3D, observed: Bools3D, is_value: bool, step: int, first_day: int, known: Floats1D, added: Floats1D
) -> None:
    series, periods, lags = values.shape
    for s in range(series):
        for t in range(max((first_day - lags) // step, 0), periods):
            last = -1
            for k in range(min(lags, (periods - t) * step)):
                if not observed[s, t, k]:
                    continue
                start = _start(values[s, t, last], values[s, t, k], is_value)
                was_newest = last < step or t + 1 == periods or np.isnan(values[s, t + 1, last - step])
                if last >= 0 and not np.isnan(start) and not (was_newest and start != 0):
                    known[t * step + k] += abs(start)
                    added[t * step + k] += abs(values[s, t, k]) - abs(start)
                last = k


def _daily_increments(
    values: Floats, observed: Bools, sizes: Floats, known: Floats, by_day: Floats, is_value: bool, step: int, first: int
) -> tuple[Floats, Floats]:
    """The change between two vintages is spread evenly over the days between, and counts less if they are many."""
    series, periods, lags = values.shape
    gain, after = np.zeros((2, series, periods - first, lags))
    _spread_changes(*contiguous(values, observed, sizes, known, by_day), is_value, step, first, gain, after)
    return gain, after


@compiled
def _spread_changes(
    values: Floats3D,
    observed: Bools3D,
    sizes: Floats3D,
    known: Floats3D,
    by_day: Floats1D,
    is_value: bool,
    step: int,
    first: int,
    gain: Floats3D,
    after: Floats3D,
) -> None:
    series, periods, lags = values.shape
    for s in range(series):
        for t in range(periods):
            last, earliest = -1, (first - t) * step
            for k in range(min(earliest, lags)):
                last = k if observed[s, t, k] else last
            for k in range(max(earliest, 0), min(lags, (periods - t) * step)):
                if not observed[s, t, k]:
                    continue
                start, days = _start(values[s, t, last], values[s, t, k], is_value), k - last
                if last >= 0 and not np.isnan(start + values[s, t, k]):
                    change = (values[s, t, k] - start) / days * by_day[t * step + k]
                    weight = min(1.0, 7 / days) ** 2 * by_day[t * step + k]
                    weight *= _weight(abs(values[s, t, k]), sizes[s, t, k], known[s, t, k], is_value)
                    sign = 1.0 if start + values[s, t, k] >= 0 else -1.0
                    for j in range(max(last + 1, earliest), k + 1):
                        row = t - first + (j if step == 1 else j // step)
                        gain[s, row, j] = weight * sign * change
                        after[s, row, j] = weight * abs(start + change * (j - last))
                last = k
