"""The last stages, which keep a senseless number from being served. Quantiles are (S, R, LEVELS)."""

import numpy as np

from lagcast.core.arrays import Floats, significant
from lagcast.core.bounds import Bounds
from lagcast.core.quantiles import DIGITS
from lagcast.pipeline.context import Context


def clip_to_bounds(quantiles: Floats, context: Context) -> Floats:
    """Within the range that the series' history supports, to seven digits, and in order."""
    low, high = Bounds.of(context.triangle, context.window).limits(context.reported)
    rounded = significant(np.clip(quantiles, low, high), DIGITS)
    return np.sort(np.maximum(rounded, low)) + 0.0  # Adding 0 turns -0 into 0.


def fall_back_to_report(quantiles: Floats, context: Context) -> Floats:
    """A series that the method could not serve gets its reported value at every level."""
    is_corrected = np.array([verdict.is_corrected for verdict in context.verdicts])
    return np.where(is_corrected[:, None, None], quantiles, np.nan_to_num(context.reported)[..., None])
