"""Carrying the ladder's state from a fit to the nowcasts that follow, so that they need not work through the year.

All that the ladder remembers is running sums and hold-ups. A fit puts them down as they stood some weeks before its
cut-off, and a nowcast takes them up there. It is not the cut-off itself, because an estimate is checked against those
of the next four weeks, and because a lull or a jump that is found later changes how the weeks before it are read.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from lagcast.core.arrays import Floats, Ints
from lagcast.core.triangle import Triangle
from lagcast.methods.base import Model
from lagcast.methods.smoothing import running_sum

LONGEST_CHECK = 28  # days after which an estimate is last checked


class Starts(NamedTuple):
    """Where a nowcast takes up each step: as a day, or as the position of that day's period in a triangle."""

    dates: int = 0  # the oldest that the first hazards are learned from
    recorded: int = 0  # the oldest that are still open when the estimates start, and their windows
    hazards: int = 0
    estimates: int = 0
    signs: int = 0  # From here on, the record is what it would be from the whole year.
    nowcasts: int = 0  # the cut-off

    @classmethod
    def of(cls, triangle: Triangle, window: int, days_back: int) -> "Starts":
        """In days. A vintage is followed from the one before, and by the hazards of a week earlier."""
        settings, signs = triangle.settings, triangle.as_of - days_back
        checked = signs - LONGEST_CHECK - settings.step
        estimates = int(max(triangle.vintages[triangle.vintages <= checked], default=checked))
        dates = estimates - 7 - len(triangle.lags) - settings.step
        recorded = estimates - (settings.target_lag - settings.min_lag) - window * settings.step
        return cls(dates, recorded, estimates - 7, estimates, signs, triangle.as_of)


def _positions(days: Ints, triangle: Triangle) -> Ints:
    return (days - triangle.reports[0, 0]) // triangle.settings.step


class Carry:
    """A fit and a nowcast ask it for the same arrays in the same order. One made with no arguments carries nothing."""

    def __init__(self, days: Starts | None = None) -> None:
        self._days, self._kept = days, list[Floats]()
        self._given: Iterator[Floats] | None = None
        self.cut = 0  # how many of the triangle's dates a nowcast leaves out
        self.starts = Starts()  # positions among the rest
        self.skips = Starts()  # the same in a nowcast, and 0 in a fit, which skips nothing

    @classmethod
    def to_put_down(cls, triangle: Triangle, window: int, days_back: int = 0) -> Self:
        """For nowcasts that read the record from that many days before the cut-off."""
        days = Starts.of(triangle, window, days_back)
        starts = Starts(*_positions(np.array(days), triangle).tolist())
        if triangle.is_slow or starts.dates < 1:
            return cls()
        found = cls(days)
        found.starts = starts
        return found

    @classmethod
    def taken_up(cls, model: Model, triangle: Triangle) -> Self:
        """Series share evidence, so the state is of no use once a block has gained one."""
        arrays, found = model.part("carry").arrays, cls()
        if arrays and model.series == triangle.series:
            positions = _positions(days := arrays.pop("days"), triangle)
            if positions[0] >= 0 and triangle.as_of >= Starts(*days).nowcasts:
                found._given, found.cut = (arrays[str(number)] for number in range(len(arrays))), int(positions[0])
                found.starts = found.skips = Starts(*(positions - found.cut).tolist())
        return found

    @property
    def arrays(self) -> dict[str, NDArray[Any]]:
        """For the model."""
        named = [("days", np.array(self._days)), *enumerate(self._kept)] if self._days else []
        return {f"carry.{name}": array for name, array in named}

    def passed(self, state: Floats) -> Floats:
        """In a nowcast, what the fit had here."""
        if self._given is not None:
            return next(self._given)
        if self._days:
            self._kept.append(state.copy())
        return state

    def running_sum(self, x: NDArray[Any], row: int, half_life: float, season: int = 1, kept: int = 0) -> Floats:
        """A nowcast reads `x` from `row` on. Before that it has a season's sums, or `kept` rows', and else 0."""
        if self._given is None:
            sums = running_sum(x, half_life, season)
            self.passed(sums[..., row - max(season, kept) : row, :])
            return sums
        return led_by_zeros(running_sum(x[..., row:, :], half_life, season, next(self._given)), x.shape[-2])


def led_by_zeros(array: NDArray[Any], rows: int) -> NDArray[Any]:
    """(..., rows, columns) that end with the array's last rows."""
    if array.shape[-2] >= rows:
        return array[..., -rows:, :]
    result = np.zeros((*array.shape[:-2], rows, array.shape[-1]), array.dtype)
    result[..., -array.shape[-2] :, :] = array
    return result
