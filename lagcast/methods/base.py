"""What every method looks like from outside: a triangle in, learned arrays out, and quantiles from the two.

Shapes use S series, R open dates, and the 23 `LEVELS`. docs/developing.md shows how to add a method.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from lagcast.core.arrays import Floats, Ints
from lagcast.core.results.nowcast import Flag
from lagcast.core.signal import SeriesKey, Settings
from lagcast.core.triangle import Triangle


@dataclass(frozen=True)
class Model:
    """A fit, as plain arrays and JSON so that it outlives any library version."""

    series: tuple[SeriesKey, ...] = ()
    arrays: dict[str, NDArray[Any]] = field(default_factory=dict)
    summary: dict[str, Any] = field(default_factory=dict)  # what `/models` shows
    failures: dict[SeriesKey, str] = field(default_factory=dict)

    def part(self, name: str) -> "Model":
        """The arrays whose names start with `name.`, for a method that is made of others."""
        own = {key.removeprefix(f"{name}."): array for key, array in self.arrays.items() if key.startswith(f"{name}.")}
        return Model(self.series, own)

    def without(self, name: str) -> "Model":
        return replace(
            self, arrays={key: array for key, array in self.arrays.items() if not key.startswith(f"{name}.")}
        )

    def positions(self, series: Sequence[SeriesKey]) -> Ints:
        """Where each series lies in this model's arrays, or -1 if it is newer than the fit."""
        known = {key: position for position, key in enumerate(self.series)}
        return np.array([known.get(key, -1) for key in series], dtype=np.int64)


@dataclass(frozen=True)
class Prediction:
    quantiles: Floats  # (S, R, LEVELS) for the triangle's open dates; the pipeline sorts and bounds them
    too_young: dict[int, str] = field(default_factory=dict)  # series that got no estimate, and why
    cold: dict[int, str] = field(default_factory=dict)  # series that got a rough one, and why
    flags: dict[int, Flag] = field(default_factory=dict)  # series whose data the method itself finds odd
    weights: dict[str, Floats] = field(default_factory=dict)  # by member, (S, 2) for young reports and for old ones


class Method(Protocol):
    """A method is a module with these three functions."""

    def memory(self, settings: Settings) -> int:
        """How many days of finished reference dates it learns from."""

    def fit(self, triangle: Triangle, window: int) -> Model:
        """Learn from what was known at a training cut-off."""

    def predict(self, model: Model, triangle: Triangle, window: int) -> Prediction:
        """Quantiles as of the triangle's date. The model is empty if nothing was known at the cut-off."""


def usual_memory(settings: Settings) -> int:
    return 270 if settings.cadence == "day" else 3 * 364


def finished_dates_needed(settings: Settings) -> int:
    """The fewest reference dates, followed from first release to target, that a regression is fitted on."""
    return 14 if settings.cadence == "day" else 8


def finished_dates(triangle: Triangle) -> Ints:
    """(S,) reference dates that were watched from the start and have reached their target."""
    return (triangle.watched & np.isfinite(triangle.targets)).sum(axis=1)


def shortfall(settings: Settings, have: int) -> str:
    need = finished_dates_needed(settings)
    return (
        f"At the last training cut-off, {have} of the {need} reference dates needed had been followed from first "
        f"release to lag {settings.target_lag}. Push older vintages if there are any, or use the method auto."
    )
