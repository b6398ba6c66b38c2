"""A flat baseline, like the forecast hubs': the newest value stays, give or take the series' past changes.

Theirs add up changes over one period. This takes those over the whole distance, which allows for lasting growth.
"""

import numpy as np

from lagcast.core.arrays import Floats, Ints
from lagcast.core.quantiles import LEVELS
from lagcast.core.signal import Kind

RANGES = {"count": (0, np.inf), "fraction": (0, 1), "value": (-np.inf, np.inf)}


def flat(values: Floats, series: Ints, horizons: Ints, kind: Kind, cycle: int = 1, levels: Floats = LEVELS) -> Floats:
    """(cells, levels) for those rows of `values`, that many periods after their last column.

    `values` (S, T) has NaN for what is unknown, and a value in each row. The median is the newest value that lies a
    whole number of `cycle`s earlier, as 7 keeps the weekday, or else the newest of all. With no past change over the
    same distance, it is the whole forecast.
    """
    periods = values.shape[1]
    known = np.where(np.isfinite(values), np.arange(periods), -1)
    newest = np.column_stack([known[:, phase::cycle].max(axis=1, initial=-1) for phase in range(cycle)])
    newest = np.where(newest < 0, newest.max(axis=1, keepdims=True), newest)  # (S, cycle) positions
    target = periods - 1 + horizons
    anchor = newest[series, target % cycle]
    quantiles = values[series, anchor, None].repeat(len(levels), axis=1)
    distances = target - anchor
    for distance in np.unique(distances[distances < periods]):
        cells = np.flatnonzero(distances == distance)
        rows, row = np.unique(series[cells], return_inverse=True)
        quantiles[cells] += _symmetrised(values[rows, distance:] - values[rows, :-distance], levels)[row]
    return np.clip(quantiles, *RANGES[kind])


def _symmetrised(changes: Floats, levels: Floats) -> Floats:
    """(rows, levels) quantiles of each row's changes together with their negatives. 0 if all are NaN."""
    ordered = np.sort(np.hstack([changes, -changes]))
    place = levels * np.maximum(2 * np.isfinite(changes).sum(axis=1, keepdims=True) - 1, 0)
    low, high = (np.take_along_axis(ordered, end(place).astype(int), axis=1) for end in (np.floor, np.ceil))
    return np.nan_to_num(low + (high - low) * (place % 1))
