"""Which lags are calibrated together."""

import numpy as np

from lagcast.core.arrays import Ints
from lagcast.core.signal import Settings

EDGES = (1, 2, 4, 8, 15, 29)  # periods at which a band of lags begins


def bands(lags: Ints, settings: Settings) -> Ints:
    """Lags that are calibrated together. Each band is about twice as wide as the one before."""
    return np.searchsorted(EDGES, lags // settings.step, side="right")
