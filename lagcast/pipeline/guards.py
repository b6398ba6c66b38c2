"""The last stage, which keeps a senseless number from being served. Quantiles are (S, R, LEVELS)."""

import numpy as np

from lagcast.core.arrays import Floats, significant
from lagcast.core.quantiles import DIGITS
from lagcast.pipeline.context import Context


def keep_in_bounds(quantiles: Floats, context: Context) -> Floats:
    """In the range that the series' history supports, to seven digits, and in order.

    For a series that the method could not serve, the only value that is supported is its report.
    """
    low, high = context.bounds.limits(context.reported)
    rounded = significant(np.clip(quantiles, low, high), DIGITS)
    bounded = np.sort(np.maximum(rounded, low)) + 0.0  # Adding 0 turns -0 into 0.
    is_corrected = np.array([verdict.is_corrected for verdict in context.verdicts])
    return np.where(is_corrected[:, None, None], bounded, np.nan_to_num(context.reported)[..., None])
