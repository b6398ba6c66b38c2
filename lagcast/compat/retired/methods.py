"""What `lagcast.methods` offered."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

from numpy.typing import NDArray

from lagcast.core.arrays import Floats, Ints
from lagcast.core.bounds import Bounds
from lagcast.core.offsets import offsets
from lagcast.core.triangle import Triangle
from lagcast.methods.auto import weighting
from lagcast.methods.auto.features import Features
from lagcast.methods.auto.members import Ensemble
from lagcast.methods.base import Model
from lagcast.methods.ladder.calibration import Calibration
from lagcast.methods.ladder.checkpoint import Checkpoint
from lagcast.methods.ladder.record import TrackRecord
from lagcast.numerics.scale import from_log

_MEMBERS = {"quantile_forest": "analogues", "ladder_by_forest": "ladder_by_analogues", "negative_binomial": "arrivals"}

PRIOR = {_MEMBERS.get(name, name): weight for name, weight in weighting.PRIOR_WEIGHTS.items()}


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
