"""Keeps a failure with the series that caused it, while the rest of its block is still worked on together."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from lagcast.core.arrays import Ints
from lagcast.core.triangle import Triangle

log = logging.getLogger(__name__)

NUMERICAL = (ArithmeticError, ValueError, IndexError)  # what odd data can raise, unlike a fault of the machine
Result = TypeVar("Result")


@dataclass(frozen=True)
class Outcome(Generic[Result]):
    parts: list[tuple[Ints, Result]]  # the positions of some series in the triangle, and the result for them
    failures: dict[int, str]  # by position, why a series is in no part


def isolated(
    step: Callable[[Triangle], Result], triangle: Triangle, what: str, positions: Ints | None = None
) -> Outcome[Result]:
    """Run a step on the series at `positions`, or on all, leaving out those on which it fails alone.

    Series share evidence, so the rest are one part, with the result that a block of only them would have. Only if they
    still fail together is each a part of its own.
    """

    def attempt(some: Ints) -> list[tuple[Ints, Result]]:
        is_whole = len(some) == len(triangle.series)
        return [(some, step(triangle if is_whole else triangle.only(some)))] if len(some) else []

    positions = np.arange(len(triangle.series)) if positions is None else positions
    try:
        return Outcome(attempt(positions), {})
    except NUMERICAL:
        log.exception("%s failed; looking for the series at fault", what)
    alone, failures = [], {}
    for s in positions.tolist():
        try:
            alone += attempt(np.array([s]))
        except NUMERICAL as error:
            failures[s] = f"{what} failed: {error}."
    if failures and len(alone) > 1:
        try:
            return Outcome(attempt(np.setdiff1d(positions, list(failures))), failures)
        except NUMERICAL:
            log.exception("%s failed without the series at fault too", what)
    return Outcome(alone, failures)
