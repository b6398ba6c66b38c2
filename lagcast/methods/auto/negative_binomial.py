"""For counts: the cases that are still to come, as a negative binomial.

On the log scale, one more case on a count of zero is a large error, and intervals that allow for it are absurd for
larger counts. Here the noise is on the scale of the cases, and the nowcast is never below the report. It needs no
finished date, so it serves young and sparse series.
"""

import numpy as np

from lagcast.core.arrays import Floats
from lagcast.core.quantiles import normal_scores

VARIATION = 0.4  # of the rate of what is to come. The guess at lags never seen adds to it, as a prior on the delay.


def quantiles(mean: Floats, variation: Floats, levels: Floats) -> Floats:
    """(..., levels) of a Poisson count whose rate has this mean and coefficient of variation.

    The chance of none is exact. Above that it is Wilson and Hilferty's cube, for a gamma of the same mean and variance.
    """
    mean, variation = np.maximum(mean, 1e-9)[..., None], variation[..., None]
    none = (1 + mean * variation**2) ** (-1 / variation**2)
    shifted = mean + 0.5  # A count of n stands for the stretch from n to n + 1.
    spread = np.minimum((mean + (variation * mean) ** 2) / shifted**2 / 9, 0.3)
    cube = shifted * np.maximum(1 - spread + normal_scores(levels) * np.sqrt(spread), 0) ** 3
    return np.where(levels <= none, 0, np.maximum(np.floor(cube), 1))
