"""Carrying the ladder's state from a fit to the nowcasts that follow, so that they need not work through the year.

All that the ladder remembers is running sums and hold-ups. A fit puts them down as they stood some weeks before its
cut-off, and a nowcast takes them up there. It is not the cut-off itself, because an estimate is checked against those
of the next four weeks, and because a lull or a jump that is found later changes how the weeks before it are read.
"""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from lagcast.core.arrays import Floats
from lagcast.core.triangle import Triangle
from lagcast.methods.base import Model
from lagcast.methods.smoothing import running_sum

LONGEST_CHECK = 28  # days after which an estimate is last checked


class Carry:
    """Fit and nowcast ask for the same arrays in the same order. One that is made with no arguments carries nothing.

    Positions count periods from the start of `recent`. A nowcast has no date before `first`, no hazard before the
    report period `hazards`, and no estimate before `estimates`. From `whole` on, its record is that of the whole year.
    """

    def __init__(self, days: NDArray[Any] | None = None, triangle: Triangle | None = None) -> None:
        self.days, self._kept = days, list[Floats]()
        self._given: Iterator[Floats] | None = None
        self._recent: Triangle | None = None
        self.cut = self.first = self.hazards = self.estimates = self.whole = 0
        if days is not None and triangle:
            places = (days[:4] - triangle.reports[0, 0]) // triangle.settings.step
            self.first, self.hazards, self.estimates, self.whole = places.tolist()

    @classmethod
    def to_put_down(cls, triangle: Triangle, days_back: int = 0) -> Self:
        """For nowcasts that read the record from that many days before the cut-off."""
        step, start = triangle.settings.step, int(triangle.reports[0, 0])
        whole = triangle.as_of - days_back
        checked = whole - LONGEST_CHECK - step
        estimates = max(triangle.vintages[triangle.vintages <= checked], default=checked)
        days = np.array([estimates - 7 - len(triangle.lags) - step, estimates - 7, estimates, whole, triangle.as_of])
        return cls() if triangle.is_slow or days[0] < start + 7 else cls(days, triangle)

    @classmethod
    def taken_up(cls, model: Model, triangle: Triangle) -> Self:
        """Series share evidence, so the state is of no use once a block has gained one."""
        arrays = model.part("carry").arrays
        if not arrays or model.series != triangle.series:
            return cls()
        found = cls(days := arrays.pop("days"), triangle)
        if found.first < 0 or triangle.as_of < days[-1]:
            return cls()
        found._given = (arrays[str(number)] for number in range(len(arrays)))
        found.cut, found.first = found.first, 0
        found.hazards, found.estimates, found.whole = (
            place - found.cut for place in (found.hazards, found.estimates, found.whole)
        )
        return found

    @property
    def arrays(self) -> dict[str, NDArray[Any]]:
        """For the model."""
        named = {} if self.days is None else {"days": self.days, **dict(enumerate(self._kept))}
        return {f"carry.{name}": array for name, array in named.items()}

    def recent(self, triangle: Triangle) -> Triangle:
        if self._recent is None:
            self._recent = triangle.since(self.cut)
        return self._recent

    def skips(self, position: int) -> int:
        """Where work starts that a nowcast needs only from that position on."""
        return 0 if self._given is None else position

    def passed(self, state: Floats) -> Floats:
        """In a nowcast, what the fit had here."""
        if self._given is not None:
            return next(self._given)
        if self.days is not None:
            self._kept.append(state.copy())
        return state

    def running_sum(self, x: NDArray[Any], row: int, half_life: float, season: int = 1, kept: int = 0) -> Floats:
        """A nowcast reads `x` from `row` on. Before that it has a season's sums, or `kept` rows', and else 0."""
        if self._given is None:
            sums = running_sum(x, half_life, season)
            self.passed(sums[..., row - max(season, kept) : row, :])
            return sums
        before = next(self._given)
        sums = running_sum(np.concatenate([before, x[..., row:, :]], axis=-2), half_life, season, before.shape[-2])
        return led_by_zeros(sums, x.shape[-2])


def led_by_zeros(array: NDArray[Any], rows: int) -> Floats:
    """(..., rows, columns) that end with the array's last rows."""
    if array.shape[-2] >= rows:
        return array[..., -rows:, :]
    result = np.zeros((*array.shape[:-2], rows, array.shape[-1]))
    result[..., -array.shape[-2] :, :] = array
    return result
