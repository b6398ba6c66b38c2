"""A lasting change in how quickly a series is reported."""

import numpy as np

from lagcast.core.arrays import Floats, divide, nan_quantile
from lagcast.core.triangle import Triangle

RECENT_DATES = {"day": 7, "week": 3}  # dates that are judged together
BASELINE_STRETCHES = 8  # stretches of that many dates, before the last two, that show what is usual
MIN_LOG_SHIFT = 0.3  # on the log scale: the first reports hold a quarter less of the later value, or a third more
MIN_Z_SCORE = 5


def early_shares(triangle: Triangle, values: Floats) -> tuple[Floats, Floats]:
    """(S,) the share of a date's later value that its first reports hold, lately and usually.

    The first is NaN unless it has shifted. "Later" is three days on, or a week, so that a shift shows soon.
    """
    settings = triangle.settings
    size, wait = RECENT_DATES[settings.cadence], 3 if settings.cadence == "day" else 7
    is_out = triangle.observed & (values > 0)
    first = int(np.median(is_out.argmax(axis=2)[is_out.any(axis=2)])) if is_out.any() else 0
    dates = np.flatnonzero(triangle.reports[:, min(first + wait, values.shape[2] - 1)] <= triangle.as_of)
    dates, nothing = dates[-size * (BASELINE_STRETCHES + 2) :], np.full(len(values), np.nan)
    is_signed = triangle.is_slow and settings.kind == "value" and bool((values < 0).any())  # It has no shares.
    if len(dates) < size * (BASELINE_STRETCHES + 2) or first + wait >= values.shape[2] or is_signed:
        return nothing, nothing
    counted = (triangle.reports[dates, first] > triangle.first_report[:, None]) & triangle.observed[:, dates, first]

    def by_stretch(lags: slice) -> Floats:
        sizes = np.abs(np.nan_to_num(values[:, dates, lags])).mean(axis=2) * counted
        return sizes.reshape(len(values), -1, size).sum(axis=2)

    early, late = by_stretch(slice(first, first + wait)), by_stretch(slice(first + wait, first + wait + 1))
    share = np.log(np.maximum(divide(early, late), 1e-3))
    usual = nan_quantile(share[:, :BASELINE_STRETCHES], 0.5)
    deviation = 1.5 * nan_quantile(np.abs(share[:, :BASELINE_STRETCHES] - usual[:, None]), 0.5)
    if settings.kind == "value":  # With no count to say how noisy it is, it must lie well outside all of the baseline.
        chance = nan_quantile(np.abs(share[:, :BASELINE_STRETCHES] - usual[:, None]), 1) / 2
    else:
        chance = 1 / np.sqrt(late[:, -1] * np.exp(np.minimum(usual, 0)) + 1)
    has_shifted = np.abs(share[:, -1] - usual) > np.maximum(MIN_LOG_SHIFT, MIN_Z_SCORE * np.hypot(deviation, chance))
    has_shifted &= np.isfinite(share[:, :BASELINE_STRETCHES]).sum(axis=1) >= BASELINE_STRETCHES / 2
    return np.where(has_shifted, np.exp(share[:, -1]), np.nan), np.exp(usual)
