"""The ladder's state, saved by a fit and restored by the nowcasts that follow, so that they need not redo the year.

All that the ladder remembers is discounted sums and the backlog. A fit saves them as they stood some weeks before its
cut-off, and a nowcast resumes there. It is not the cut-off itself, because an estimate is compared with those of the
next four weeks, and because an outage or a level shift that is found later changes how the weeks before it are read.
"""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from lagcast.core.arrays import Floats, Ints
from lagcast.core.triangle import Triangle
from lagcast.methods.base import Model
from lagcast.methods.ladder.spikes import COMPARED_DAYS
from lagcast.numerics.smoothing import discounted_sum

LONGEST_HORIZON = 28  # days after which an estimate is last compared with a later one


class Starts(NamedTuple):
    """Where a nowcast resumes each step: as a day, or as the position of that day's period in a triangle."""

    dates: int = 0  # the oldest that the first hazards are learned from
    recorded: int = 0  # the oldest that are still open when the estimates start, and their windows
    hazards: int = 0
    estimates: int = 0
    covariates: int = 0  # From here on, the track record is what it would be from the whole year.
    nowcasts: int = 0  # the cut-off

    @classmethod
    def of(cls, triangle: Triangle, window: int, days_back: int) -> "Starts":
        """In days. A vintage is followed from the one before, and by the hazards of a week earlier."""
        settings, covariates = triangle.settings, triangle.as_of - days_back
        compared = covariates - LONGEST_HORIZON - settings.step
        estimates = int(max(triangle.vintages[triangle.vintages <= compared], default=compared))
        dates = estimates - 7 - len(triangle.lags) - settings.step - COMPARED_DAYS
        recorded = estimates - (settings.target_lag - settings.min_lag) - window * settings.step
        return cls(dates, recorded, estimates - 7, estimates, covariates, triangle.as_of)


def _positions(days: Ints, triangle: Triangle) -> Ints:
    return (days - triangle.reports[0, 0]) // triangle.settings.step


@dataclass(frozen=True)
class Checkpoint:
    """Arrays by name, which a fit saves and a nowcast restores. One made with no arguments does neither."""

    days: Starts | None = None  # set in a fit that saves
    is_restored: bool = False
    state: dict[str, Floats] = field(default_factory=dict)
    name: str = ""  # of the array that `resumed` and `discounted_sum` mean
    cut: int = 0  # how many of the triangle's dates a nowcast leaves out
    starts: Starts = field(default_factory=Starts)  # positions among the rest
    skips: Starts = field(default_factory=Starts)  # the same in a nowcast, and 0 in a fit, which skips nothing

    @classmethod
    def for_fit(cls, triangle: Triangle, window: int, days_back: int = 0) -> Self:
        """For nowcasts that read the track record from that many days before the cut-off."""
        days = Starts.of(triangle, window, days_back)
        starts = Starts(*_positions(np.array(days), triangle).tolist())
        return cls() if triangle.is_slow or starts.dates < 1 else cls(days, starts=starts)

    @classmethod
    def restored(cls, model: Model, triangle: Triangle) -> Self:
        """Series share evidence, so the state is of no use once a block has gained one."""
        state = model.part("checkpoint").arrays
        if not state or model.series != triangle.series:
            return cls()
        days = state.pop("days")
        positions = _positions(days, triangle)
        if positions[0] < 0 or triangle.as_of < Starts(*days).nowcasts:
            return cls()
        cut = int(positions[0])
        starts = Starts(*(positions - cut).tolist())
        return cls(is_restored=True, state=state, cut=cut, starts=starts, skips=starts)

    @property
    def arrays(self) -> dict[str, NDArray[Any]]:
        """For the model."""
        saved = {"days": np.array(self.days), **self.state} if self.days else {}
        return {f"checkpoint.{name}": array for name, array in saved.items()}

    def named(self, name: str) -> Self:
        """The same checkpoint, for the array of that name. Names nest, as in `denominator.backlog.outstanding`."""
        return replace(self, name=f"{self.name}.{name}" if self.name else name)

    def resumed(self, state: Floats) -> Floats:
        """A fit saves `state` and goes on with it. A nowcast goes on with what the fit saved."""
        if self.is_restored:
            return self.state[self.name]
        if self.days:
            assert self.name not in self.state, f"Two arrays are named {self.name!r}."
            self.state[self.name] = state.copy()
        return state

    def discounted_sum(self, x: NDArray[Any], row: int, half_life: float, season: int = 1, kept: int = 0) -> Floats:
        """A nowcast reads `x` from `row` on. Before that it has a season's sums, or `kept` rows', and else 0."""
        if self.is_restored:
            sums = discounted_sum(x[..., row:, :], half_life, season, before=self.resumed(x))
            return zero_padded(sums, x.shape[-2])
        sums = discounted_sum(x, half_life, season)
        self.resumed(sums[..., row - max(season, kept) : row, :])
        return sums


def zero_padded(array: NDArray[Any], rows: int) -> NDArray[Any]:
    """(..., rows, columns) that end with the array's last rows."""
    if array.shape[-2] >= rows:
        return array[..., -rows:, :]
    result = np.zeros((*array.shape[:-2], rows, array.shape[-1]), array.dtype)
    result[..., -array.shape[-2] :, :] = array
    return result
