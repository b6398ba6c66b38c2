"""The quantile levels of every nowcast, and arithmetic on rows of quantiles."""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from lagcast.core.arrays import Floats, significant
from lagcast.core.errors import InvalidInput

LEVELS = np.array([0.01, 0.025, *(round(0.05 * k, 2) for k in range(1, 20)), 0.975, 0.99])
"""The 23 hub levels. Every nowcast is made at these, so asking for others never changes the fit."""
MEDIAN, QUARTILES = 11, (6, 16)  # their positions
MASS = np.diff([0, *(LEVELS[1:] + LEVELS[:-1]) / 2, 1])
"""The probability that each level stands for."""
DIGITS = 7


def at_levels(quantiles: Floats, levels: Floats) -> Floats:
    """(rows, levels) from (rows, LEVELS)."""
    at = np.searchsorted(LEVELS, levels)
    if (LEVELS[at] == levels).all():
        return quantiles[:, at]
    return np.maximum.accumulate(significant(interpolate(quantiles, LEVELS, levels), DIGITS + 2), axis=1)


def normal_scores(levels: Floats) -> Floats:
    return np.array([NormalDist().inv_cdf(level) for level in levels])


def interpolate(quantiles: Floats, known: Floats, wanted: Floats) -> Floats:
    """(..., wanted) from (..., known): linear in the normal score, and so exact for a normal distribution."""
    x, at = normal_scores(known), normal_scores(wanted)
    left = np.clip(np.searchsorted(x, at, side="right") - 1, 0, len(x) - 2)
    share = (at - x[left]) / (x[left + 1] - x[left])
    return quantiles[..., left] * (1 - share) + quantiles[..., left + 1] * share


def parse_levels(words: Sequence[str] | str | None) -> Floats:
    """Sorted levels from text such as `0.025,0.5,0.975`."""
    if not (text := words if isinstance(words, str) else ",".join(filter(None, words or ()))):
        return LEVELS
    remedy = f"Give up to 199 levels from {LEVELS[0]} to {LEVELS[-1]}, separated by commas."
    try:
        levels = np.unique([float(word) for word in text.split(",")])
    except ValueError:
        raise InvalidInput(f"The quantiles {text[:80]!r} are not numbers.", remedy) from None
    if len(levels) > 199 or not ((levels >= LEVELS[0]) & (levels <= LEVELS[-1])).all():
        raise InvalidInput(f"The quantiles {text[:80]!r} are out of range.", remedy)
    return levels


TAIL_WEIGHT = np.maximum(np.abs(normal_scores(LEVELS)) - 1.28, 0) / (1.96 - 1.28)
"""How far each level is in a tail: 0 within the 80% interval, and 1 at the ends of the 95% one."""


def widen_tails(quantiles: Floats, factor: float) -> Floats:
    """(..., LEVELS) with the ends of the 95% interval that many times as far from the median, and the 80% as it was."""
    median = quantiles[..., MEDIAN, None]
    return median + (1 + (factor - 1) * TAIL_WEIGHT) * (quantiles - median)
