"""Each series' offset on the log scale, which decides from what size on its errors are relative."""

import numpy as np

from lagcast.core.arrays import Bools, Floats
from lagcast.core.triangle import Triangle

NEAR_ZERO = 0.05  # of a typical value. Below it, a change is judged by its size and not by its ratio.
LINEAR_UP_TO = 2  # times a large value of a series that crosses zero


def offsets(triangle: Triangle) -> Floats:
    """(S,) the `a` of `log(x + a)`: 1 for counts, and one case in a typical denominator for fractions.

    For a value it is a small share of a typical one. If the series crosses zero, relative errors mean nothing, and it
    is so large that the scale is nearly linear.
    """
    kind, result = triangle.settings.kind, np.ones(len(triangle.series))
    if kind != "count":
        is_signed = crosses_zero(triangle)
        for position, every in enumerate(triangle.parts[-1]):
            sample = every[:, :: triangle.settings.step]
            values = every if np.isnan(sample).all() else sample  # A series' first days may miss every 7th lag.
            if len(sizes := np.abs(values[np.nan_to_num(values) != 0])):
                typical = np.median(sizes)
                of_value = LINEAR_UP_TO * np.quantile(sizes, 0.9) if is_signed[position] else NEAR_ZERO * typical
                result[position] = 1 / typical if kind == "fraction" else of_value
    return result


def part_offsets(triangle: Triangle) -> Floats:
    """(parts, S) as `offsets`, for a fraction's two counts apart."""
    return np.ones(triangle.parts.shape[:2]) if triangle.settings.kind == "fraction" else offsets(triangle)[None]


def crosses_zero(triangle: Triangle) -> Bools:
    """(S,)"""
    if triangle.settings.kind != "value":  # A triangle reads a negative count as zero.
        return np.zeros(len(triangle.series), dtype=bool)
    return np.asarray((triangle.parts[0] < 0).any(axis=(1, 2)) & (triangle.parts[0] > 0).any(axis=(1, 2)))
