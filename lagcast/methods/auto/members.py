"""The members of the mixture. Each gives quantiles for any report of a triangle, from what was known on its day."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lagcast.core.arrays import Floats, Ints
from lagcast.core.nowcast import LEVELS
from lagcast.methods.auto import analogues, arrivals
from lagcast.methods.ladder.calibration import Calibration
from lagcast.methods.plausible import Range
from lagcast.methods.scale import from_log, to_log


@dataclass(frozen=True)
class Members:
    likeness: analogues.Likeness
    offset: Floats
    calibration: Calibration
    forest: dict[str, NDArray[Any]]  # empty until enough targets are out
    plausible: Range

    def at(self, t: Ints, k: Ints, levels: Ints) -> dict[str, Floats]:
        """By name, (S, cells, levels) on the log scale. `levels` are positions among the 23."""
        record, offset = self.likeness.record, self.offset[:, None, None]
        report, centre = (
            np.nan_to_num(self.likeness.logs[:, t, k, None]),
            self.calibration.centre(record, t, k)[..., None],
        )
        reported = from_log(report, offset)
        found = {
            "report": report.repeat(len(levels), axis=2),
            "ladder": self.calibration.predict(record, t, k)[..., levels],
        }
        if self.forest:
            revision, error = analogues.quantiles(self.forest, self.likeness, t, k, LEVELS[levels])
            found["analogues"] = report + revision
            found["ladder_by_analogues"] = centre + record.scale[:, t, k, None] * error
        if record.triangle.settings.kind == "count":
            to_come = np.maximum(from_log(centre, offset) - reported, 0)[..., 0]
            variation = np.hypot(arrivals.VARIATION, record.guessed[t, k])
            found["arrivals"] = to_log(reported + arrivals.quantiles(to_come, variation, LEVELS[levels]), offset)
        low, high = (to_log(limit, offset) for limit in self.plausible.limits(reported[..., 0]))
        return {name: np.clip(quantiles, low, high) for name, quantiles in found.items()}
