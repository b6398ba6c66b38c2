"""What `lagcast.methods` offered."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from lagcast.core.arrays import Bools, Floats, Ints, divide, filled
from lagcast.core.bounds import Bounds
from lagcast.core.offsets import offsets
from lagcast.core.triangle import Triangle
from lagcast.methods.auto import weighting
from lagcast.methods.auto.features import Features
from lagcast.methods.auto.members import Ensemble
from lagcast.methods.base import Model
from lagcast.methods.ladder import UNUSED_COVARIATES, bias_covariates
from lagcast.methods.ladder.calibration import Calibration
from lagcast.methods.ladder.checkpoint import Checkpoint
from lagcast.methods.ladder.estimates import PointEstimates
from lagcast.methods.ladder.record import TrackRecord
from lagcast.numerics.compiled import REORDERED
from lagcast.numerics.scale import from_log

_MEMBERS = {"quantile_forest": "analogues", "ladder_by_forest": "ladder_by_analogues", "negative_binomial": "arrivals"}

PRIOR = {_MEMBERS.get(name, name): weight for name, weight in weighting.PRIOR_WEIGHTS.items()}
del PRIOR["ladder_by_companions"]
NEARLY_FINISHED, LATE, WIDENING = 0.75, 0.25, (1.15, 1.6)
SERIES_WEEKDAY_PRIOR, SERIES_WEEKDAY_WIDTH = 60, 0.15
UNREPORTED, THIN, MARGIN, HIGHEST = 0.15, 0.5, 1.1, 0.999
STALLED, DEVIATIONS, LONGEST = 0.3, 4.0, 7
FIRST_WOBBLE, WOBBLE_VINTAGES, LARGEST_MISS = 0.5, 20, 3.0
LARGEST_STANDOUT, LARGEST_ERROR = 1.0, 0.5


def hindcast(triangle: Triangle, window: int, origin: int, t: Ints, k: Ints, levels: Floats) -> Floats:
    """(S, cells, levels) what the ladder, calibrated at an earlier origin, makes of some later reports."""
    offset = offsets(triangle)
    record = TrackRecord.of(triangle, window, offset)
    return from_log(Calibration.fit(record, levels, origin).predict(record, t, k), offset[:, None, None])


def stand_in(today: dict[str, Floats]) -> Floats:
    return weighting.proxy_target({"quantile_forest": today.get("analogues", today["ladder"]), **today})


@dataclass(frozen=True)
class Members:
    """An `Ensemble` whose members have their released names."""

    likeness: Features
    offset: Floats
    calibration: Calibration
    forest: dict[str, NDArray[Any]]
    plausible: Bounds

    def at(self, t: Ints, k: Ints, levels: Ints) -> dict[str, Floats]:
        members = Ensemble(self.likeness, self.offset, self.calibration, self.forest, self.plausible).at(t, k, levels)
        return {_MEMBERS.get(name, name): quantiles for name, quantiles in members.items()}


@dataclass(frozen=True)
class Carry(Checkpoint):
    """A checkpoint that tells arrays of one name, or of none, apart by the order in which they are asked for."""

    uses: Counter[str] = field(default_factory=Counter)

    @classmethod
    def to_put_down(cls, triangle: Triangle, window: int, days_back: int = 0) -> "Carry":
        return cls.for_fit(triangle, window, days_back)

    @classmethod
    def taken_up(cls, model: Model, triangle: Triangle) -> "Carry":
        return cls.restored(model, triangle)

    def resumed(self, state: Floats) -> Floats:
        earlier_uses = self.uses[self.name]
        self.uses[self.name] += 1
        return Checkpoint.resumed(replace(self, name=self.name + "+" * earlier_uses), state)

    passed = resumed
    running_sum = Checkpoint.discounted_sum


def widening(low: Floats, median: Floats, high: Floats, outcomes: Floats) -> float:
    """The factor by which intervals that have any width must be stretched, to hold 95% of the outcomes."""
    half_width = np.where(outcomes > median, high - median, median - low)
    needed = divide(np.abs(outcomes - median), half_width - 1e-6)
    needed = needed[np.isfinite(needed)]
    least, most = WIDENING
    return float(np.clip(least * np.quantile(needed, 0.95), least, most)) if len(needed) else least


def is_revised_late(triangle: Triangle, logs: Floats) -> bool:
    """Whether much of the revision comes in the second half of the target lag, as with a yearly benchmark."""
    target = triangle.settings.target_lag - triangle.settings.min_lag
    is_out = triangle.observed[..., :target] & np.isfinite(triangle.values[..., :target])
    first = is_out.argmax(axis=2)[..., None]
    whole, late = (
        np.abs(logs[..., target] - np.take_along_axis(logs, k, axis=2)[..., 0]) for k in (first, (first + target) // 2)
    )
    used = triangle.watched & is_out.any(axis=2) & np.isfinite(whole + late)
    return bool(late[used].sum() > LATE * whole[used].sum())


@dataclass(frozen=True)
class Record:
    """A `TrackRecord` that also marks the cells which expect less than half an event."""

    triangle: Triangle
    estimate: Floats
    covariates: dict[str, Floats]
    scale: Floats
    thin: Bools
    error: Floats
    guessed: Floats

    @classmethod
    def of(cls, triangle: Triangle, window: int, offset: Floats, carry: Checkpoint | None = None) -> "Record":
        record = TrackRecord.of(triangle, window, offset, carry)
        reported = np.nan_to_num(record.triangle.values[..., : record.estimate.shape[2]])
        to_come = np.abs(from_log(record.estimate, offset[:, None, None]) - reported)
        unused = {name: np.zeros(record.estimate.shape) for name in UNUSED_COVARIATES}
        record = replace(record, covariates=record.covariates | unused)
        return cls(**vars(record), thin=(to_come < THIN) & (triangle.settings.kind == "count"))


@dataclass(frozen=True)
class Estimates:
    """`PointEstimates` with `steady`. No second estimate is made any more, so that is `main`."""

    main: Floats
    steady: Floats
    smooth: Floats
    guessed: Floats
    denominator: Floats | None = None

    @classmethod
    def of(cls, triangle: Triangle, window: int, carry: Checkpoint | None = None) -> "Estimates":
        made = PointEstimates.of(triangle, window, carry)
        return cls(made.main, made.main, made.smooth, made.guessed, made.denominator)


def is_stalled(expected: float, arrived: float, wobble: float) -> bool:
    """Far less came than was expected, by the series' own running error and by Poisson noise."""
    log_error = abs(np.log((max(arrived, 0) + 1) / (max(expected, 0) + 1)))
    is_short = 0 <= arrived < STALLED * expected and log_error > DEVIATIONS * wobble
    return bool(is_short and expected - arrived > DEVIATIONS * np.sqrt(expected))


def standout(estimate: Floats, level: Floats, window: int, step: int) -> Floats:
    """How far a date stands out from its week, or a week from the one before."""
    if window * step < 7:
        return np.clip(estimate - level, -LARGEST_STANDOUT, LARGEST_STANDOUT)
    return bias_covariates.change(level, 1, step)


def last_error(latest: Floats, step: int) -> Floats:
    """How far the estimate made a week ago, at the same lag, has moved since."""
    revision, week = np.zeros(latest.shape), 7 // step
    revision[:, week:, :-7] = filled(latest[:, :-week, 7:] - latest[:, :-week, :-7])
    return np.clip(revision, -LARGEST_ERROR, LARGEST_ERROR)


# Today's loops may not make arrays, and a released program's may.
compiled = njit(cache=True, nogil=True, fastmath=REORDERED, error_model="numpy")
compiled_finite = njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
