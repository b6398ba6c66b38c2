"""The members of the ensemble. Each gives quantiles for any report of a triangle, from what was known on its day."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lagcast.calibration import distributions
from lagcast.core.arrays import Floats, Ints
from lagcast.core.bounds import Bounds
from lagcast.core.quantiles import LEVELS
from lagcast.methods.auto import negative_binomial, quantile_forest
from lagcast.methods.auto.features import Features
from lagcast.methods.ladder.calibration import Calibration, scaled
from lagcast.numerics.scale import from_log, to_log

REVISION_CHANCE = 0.2  # that the member `report` leaves to the ladder, so that no weight can make it a certainty


@dataclass(frozen=True)
class Ensemble:
    features: Features
    offset: Floats
    calibration: Calibration
    forest: dict[str, NDArray[Any]]  # empty until enough targets are out
    bounds: Bounds

    def at(self, t: Ints, k: Ints, levels: Ints) -> dict[str, Floats]:
        """By name, (S, cells, levels) on the log scale. `levels` are positions among the 23."""
        record, offset = self.features.record, self.offset[:, None, None]
        report = np.nan_to_num(self.features.logs[:, t, k, None])
        centre = self.calibration.centre(record, t, k)[..., None]
        reported = from_log(report, offset)
        of_ladder = self.calibration.predict(record, t, k)
        doubted = distributions.with_point_mass(of_ladder, report, REVISION_CHANCE)
        members = {"report": doubted[..., levels], "ladder": of_ladder[..., levels]}
        if self.forest:
            revision, error = quantile_forest.quantiles(self.forest, self.features, t, k, LEVELS[levels])
            members["quantile_forest"] = report + revision
            members["ladder_by_forest"] = centre + scaled(error, record.scale[:, t, k, None])
        if record.triangle.settings.kind == "count":
            to_come = np.maximum(from_log(centre, offset) - reported, 0)[..., 0]
            variation = np.hypot(negative_binomial.VARIATION, record.guessed[t, k])
            counts = reported + negative_binomial.quantiles(to_come, variation, LEVELS[levels])
            members["negative_binomial"] = to_log(counts, offset)
        low, high = (to_log(limit, offset) for limit in self.bounds.limits(reported[..., 0]))
        if record.triangle.settings.kind != "fraction":  # The last bound must not hide a member's fault.
            low, high = np.where(low < 0, -np.inf, low), np.full(high.shape, np.inf)
        return {name: np.clip(quantiles, low, high) for name, quantiles in members.items()}
