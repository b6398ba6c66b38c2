"""Which lags share a model."""

import numpy as np

from lagcast.core.arrays import Ints
from lagcast.core.signal import Settings


def edges(settings: Settings) -> Ints:
    """Group `g` holds the lags from `edges[g]` up to, and without, `edges[g + 1]`.

    Young lags differ most, so the first 15 days or weeks each have a group. Later groups widen.
    """
    starts = [*range(16), 22, 36, 50, 78, 120, 190, 280]
    days = np.array([-6, *(7 * start for start in starts)] if settings.cadence == "week" else starts)
    return np.append(days[days < settings.target_lag], settings.target_lag)


def group_of(lags: Ints, settings: Settings) -> Ints:
    return np.searchsorted(edges(settings), lags, side="right") - 1
