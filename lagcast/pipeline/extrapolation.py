"""Forecasting dates with no report yet. Nothing can be corrected there, so a series goes on from its last dates."""

import numpy as np

from lagcast.core.arrays import Floats
from lagcast.core.offsets import offsets
from lagcast.core.quantiles import LEVELS, MEDIAN
from lagcast.core.signal import Settings
from lagcast.core.triangle import Triangle
from lagcast.numerics.scale import from_log, to_log

HISTORY_PERIODS = {"day": 56, "week": 20}  # whose changes say how far the series can move
WEEKLY_CHANGE, PRIOR_PERIODS = 0.2, 3  # on the log scale, what a series is taken to move by until it shows otherwise
MAX_TYPICAL_CHANGE = 0.5  # Beyond it, an interval says nothing more by being wider.
CHANGE_SCALE, CHANGE_DEGREES = 1.1, 5  # A change is Student's t, in units of the mean absolute one.


def seasonal_naive(logs: Floats, last: int, settings: Settings, window: int) -> Floats:
    """(T, LEVELS) `logs` of one series, with the dates after position `last` forecast from those up to it.

    A day follows the last of its weekday. The interval adds how far the series has lately moved over that distance.
    """
    from scipy.special import stdtrit  # Every command would pay for it at the top.

    result, known, shape = logs.copy(), logs[: last + 1, MEDIAN], CHANGE_SCALE * stdtrit(CHANGE_DEGREES, LEVELS)
    season = 7 if settings.cadence == "day" and window < 7 and np.isfinite(known[-7:]).sum() == 7 else 1
    for t in range(last + 1, len(logs)):
        distance = season * int(np.ceil((t - last) / season))
        changes = np.abs(known[distance:] - known[:-distance])[-HISTORY_PERIODS[settings.cadence] :]
        prior = WEEKLY_CHANGE * np.sqrt(distance * settings.step / 7)
        typical = (np.nansum(changes) + PRIOR_PERIODS * prior) / (np.isfinite(changes).sum() + PRIOR_PERIODS)
        base = logs[t - distance]
        spread = np.hypot(base - base[MEDIAN], min(typical, MAX_TYPICAL_CHANGE) * shape)
        result[t] = base[MEDIAN] + np.sign(shape) * spread
    return result


class Curves:
    """Whole series as the triangle `then` knew them: their targets, followed by their (S, R, LEVELS) nowcasts."""

    def __init__(self, then: Triangle, quantiles: Floats, window: int, now: Triangle) -> None:
        self.now, self.window, self.offset = now, window, offsets(then)
        self.open, self.quantiles, self.medians = then.open, quantiles, then.summed(window).targets.copy()
        self.medians[:, then.open] = quantiles[..., MEDIAN]
        self.is_reported = np.isfinite(then.latest_diagonal(then.parts[0]) + self.medians)

    def last_reported(self, s: int) -> int:
        """The position of the series' newest reported date, or -1."""
        return int(np.flatnonzero(self.is_reported[s]).max(initial=-1))

    def last_median(self, s: int) -> float:
        last = self.last_reported(s)
        return float(self.medians[s, last]) if last >= 0 else np.nan

    def extrapolated(self, s: int, last: int, otherwise: Floats) -> Floats:
        """(R, LEVELS) for the open dates of `now`, of which those after position `last` are forecast."""
        if last < 0:
            return otherwise
        known = np.full((len(self.now.references), len(LEVELS)), np.nan)
        known[: self.medians.shape[1]] = to_log(self.medians[s, :, None], self.offset[s])
        known[self.open] = to_log(self.quantiles[s], self.offset[s])
        logs = seasonal_naive(known, last, self.now.settings, self.window)[self.now.open]
        quantiles = from_log(logs, self.offset[s])
        return np.where(np.isfinite(quantiles), quantiles, otherwise)
