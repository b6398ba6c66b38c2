"""Scores of quantiles against their targets.

Every metric takes `quantiles` (cells, levels), their `levels` and the `target` (cells,), and
returns one number for each cell.
"""

import numpy as np

from lagcast.core.arrays import Floats, Ints, divide, pinball
from lagcast.core.quantiles import LEVELS
from lagcast.core.signal import Kind
from lagcast.numerics.scale import to_log

NAMES = ("wis", "log_wis", "median_error", "cover_50", "cover_95")


def wis(quantiles: Floats, levels: Floats, target: Floats) -> Floats:
    """The weighted interval score, as the mean over levels of `2 * (1[y < q] - level) * (q - y)`.

    Bracher, Ray, Gneiting and Reich (2021). For a point estimate it is the absolute error. NaN levels are left out.
    """
    losses = 2 * pinball(quantiles, levels, target)
    return divide(np.nansum(losses, axis=1), np.isfinite(losses).sum(axis=1))


def median_error(quantiles: Floats, levels: Floats, target: Floats) -> Floats:
    """`|median - y|`."""
    return np.asarray(np.abs(quantiles[:, np.searchsorted(levels, 0.5)] - target))


def covered(quantiles: Floats, levels: Floats, target: Floats, *, tail: float, slack: float) -> Floats:
    """1 where `y` lies between the quantiles at `tail` and `1 - tail`, give or take `slack`."""
    low, high = quantiles[:, np.abs(levels - tail).argmin()], quantiles[:, np.abs(levels - (1 - tail)).argmin()]
    return ((low - slack <= target) & (target <= high + slack)).astype(float)


def of_cells(quantiles: Floats, target: Floats, offset: Floats, kind: Kind) -> tuple[Floats, ...]:
    """Each of `NAMES`, for quantiles at `LEVELS`."""
    slack = 0.5 if kind == "count" else 1e-9  # A count's quantile stands for its nearest whole number.
    return (
        wis(quantiles, LEVELS, target),
        wis(logged(quantiles, offset, kind), LEVELS, logged(target, offset, kind)),
        median_error(quantiles, LEVELS, target),
        covered(quantiles, LEVELS, target, tail=0.25, slack=slack),
        covered(quantiles, LEVELS, target, tail=0.025, slack=slack),
    )


def logged(values: Floats, offset: Floats, kind: Kind) -> Floats:
    """(cells, ...) on the log scale. A count's offset is always 1, and any other's is from `log_offsets`."""
    return to_log(np.maximum(values, 0), 1) if kind == "count" else to_log(values.T, offset).T


def log_offsets(series: Ints, target: Floats, median: Floats) -> Floats:
    """For each cell, a hundredth of its series' mean target, so that a log score does not depend on the unit."""
    cells = np.maximum(np.bincount(series), 1)
    of_targets, of_medians = np.bincount(series, np.abs(target)) / cells, np.bincount(series, np.abs(median)) / cells
    size = np.where(of_targets > 0, of_targets, np.where(of_medians > 0, of_medians, 1))
    return size[series] / 100
