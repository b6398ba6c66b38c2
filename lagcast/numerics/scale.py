"""The log scale on which errors are relative."""

import numpy as np

from lagcast.core.arrays import Floats


def to_log(x: Floats, offset: Floats | float) -> Floats:
    """`log(x + a) - log(a)`, mirrored for negative `x`."""
    logs = np.asarray(np.abs(x) / offset)
    return np.copysign(np.log1p(logs, out=logs), x, out=logs)


def from_log(y: Floats, offset: Floats | float) -> Floats:
    return np.asarray(np.copysign(np.expm1(np.minimum(np.abs(y), 200)), y) * offset)
