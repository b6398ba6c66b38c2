"""The log scale on which errors are relative."""

import numpy as np

from lagcast.core.arrays import Floats
from lagcast.core.triangle import Triangle


def offsets(triangle: Triangle) -> Floats:
    """(S,) the `a` of `log(x + a)`: 1 for counts, and one case in a typical denominator for fractions.

    For a value it is a hundredth of a typical one, or a whole one if the series crosses zero, where
    relative errors near zero mean nothing.
    """
    kind, result = triangle.settings.kind, np.ones(len(triangle.series))
    if kind != "count":
        for position, values in enumerate(triangle.parts[-1, :, :, :: triangle.settings.step]):
            if len(sizes := np.abs(values[np.nan_to_num(values) != 0])):
                typical = np.median(sizes)
                result[position] = 1 / typical if kind == "fraction" else typical * (1 if (values < 0).any() else 0.01)
    return result


def to_log(x: Floats, offset: Floats | float) -> Floats:
    """`log(x + a) - log(a)`, mirrored for negative `x`."""
    return np.asarray(np.copysign(np.log1p(np.abs(x) / offset), x))


def from_log(y: Floats, offset: Floats | float) -> Floats:
    return np.asarray(np.copysign(np.expm1(np.minimum(np.abs(y), 200)), y) * offset)
