"""The log scale on which errors are relative."""

import numpy as np

from app.core.arrays import Floats
from app.core.triangle import Triangle


def offsets(triangle: Triangle) -> Floats:
    """(S,) the `a` of `log(x + a)`: 1 for counts, and otherwise a size that suits the series.

    That is a hundredth of a typical value, or a whole one for a series that crosses zero, where
    relative errors near zero mean nothing.
    """
    result = np.ones(len(triangle.series))
    if triangle.settings.kind != "count":
        for position, values in enumerate(triangle.values[:, :, :: triangle.settings.step]):
            sizes = np.abs(values[np.nan_to_num(values) != 0])
            if len(sizes):
                result[position] = np.median(sizes) * (1 if (values < 0).any() else 0.01)
    return result


def to_log(x: Floats, offset: Floats | float) -> Floats:
    """`log(x + a) - log(a)`, mirrored for negative `x`."""
    return np.asarray(np.copysign(np.log1p(np.abs(x) / offset), x))


def from_log(y: Floats, offset: Floats | float) -> Floats:
    return np.asarray(np.copysign(np.expm1(np.minimum(np.abs(y), 200)), y) * offset)
