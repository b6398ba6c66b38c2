"""Exponentially discounted sums, and a kernel that shares evidence between nearby lags."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lagcast.core.arrays import Floats, Ints
from lagcast.numerics.compiled import Floats3D, compiled


def discounted_sum(x: NDArray[Any], half_life: float, season: int = 1, before: Floats | None = None) -> Floats:
    """Down the rows of (..., rows, columns), each row plus the discounted sum from `season` rows before.

    It continues from the rows of sums in `before`, which then lead the result.
    """
    done = 0 if before is None else before.shape[-2]
    sums = np.empty((*x.shape[:-2], done + x.shape[-2], x.shape[-1]))
    sums[..., :done, :], sums[..., done:, :] = 0 if before is None else before, x
    _accumulate(sums.reshape(-1, *sums.shape[-2:]), 0.5 ** (season / half_life), season, max(season, done))
    return sums


def lag_kernel(lags: Ints, step: int, width: float) -> Floats:
    """(K, K) Gaussian weights on the log lag, so that late lags, which are sparse and alike, share most.

    Only lags a whole number of periods apart share, since only those are reported on the same day.
    """
    place = np.log(np.maximum(lags / step, 0) + 1)
    weights = np.exp(-0.5 * ((place[:, None] - place) / width) ** 2)
    return weights * (weights > 1e-6) * ((lags[:, None] - lags) % step == 0)


@compiled
def _accumulate(sums: Floats3D, discount: float, season: int, first: int) -> None:
    for block in range(len(sums)):
        for row in range(first, sums.shape[1]):
            now, before = sums[block, row], sums[block, row - season]
            for column in range(len(now)):
                now[column] += discount * before[column]
