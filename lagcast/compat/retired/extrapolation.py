"""What `lagcast.methods.ahead` and `doubts` offered: a series was carried forward from its last dates."""

from collections.abc import Callable

import numpy as np
from scipy.special import stdtrit

from lagcast.anomalies.delay_shifts import RECENT_DATES
from lagcast.anomalies.detection import Anomalies
from lagcast.core.arrays import Floats, are_whole
from lagcast.core.offsets import offsets
from lagcast.core.quantiles import LEVELS, MEDIAN
from lagcast.core.signal import Settings
from lagcast.core.triangle import Triangle
from lagcast.numerics.scale import from_log, to_log
from lagcast.pipeline.adjustments import LOW_REPORT_SHARE, envelope, mixture

REMEMBERED = {"day": 56, "week": 20}  # whose changes say how far the series can move
WEEKLY_CHANGE, PRIOR_PERIODS = 0.2, 3  # on the log scale, what a series is taken to move by until it shows otherwise
WIDEST = 0.5  # Beyond it, an interval says nothing more by being wider.
SHAPE = 1.1 * stdtrit(5, LEVELS)  # of a change, in units of the mean absolute one
UNPUBLISHED = 10  # A count of this size with no report was taken as not published, and a smaller one as zero so far.
RESUMES = 0.95  # the chance that a silent series will ever report the dates that it has missed

Predict = Callable[[Triangle], Floats]


def carried_forward(logs: Floats, last: int, settings: Settings, window: int) -> Floats:
    """(T, LEVELS) `logs` of one series, with the dates after position `last` forecast from those up to it.

    A day follows the last of its weekday. The interval adds how far the series has lately moved over that distance.
    """
    result, known = logs.copy(), logs[: last + 1, MEDIAN]
    season = 7 if settings.cadence == "day" and window < 7 and np.isfinite(known[-7:]).sum() == 7 else 1
    for t in range(last + 1, len(logs)):
        distance = season * int(np.ceil((t - last) / season))
        changes = np.abs(known[distance:] - known[:-distance])[-REMEMBERED[settings.cadence] :]
        prior = WEEKLY_CHANGE * np.sqrt(distance * settings.step / 7)
        typical = (np.nansum(changes) + PRIOR_PERIODS * prior) / (np.isfinite(changes).sum() + PRIOR_PERIODS)
        base = logs[t - distance]
        spread = np.hypot(base - base[MEDIAN], min(typical, WIDEST) * SHAPE)
        result[t] = base[MEDIAN] + np.sign(SHAPE) * spread
    return result


def allowed_for(quantiles: Floats, odd: Anomalies, window: int, predict: Predict) -> Floats:
    triangle, result = odd.at_face_value, np.sort(quantiles)
    if not len(triangle.open):
        return quantiles
    is_count, curves = triangle.settings.kind == "count", _Curves(triangle, result.copy(), window, triangle)
    reported = np.nan_to_num(triangle.open_diagonal(triangle.summed(window).values))
    before_shift = len(triangle.references) - 1 - 2 * RECENT_DATES[triangle.settings.cadence]
    for s, own in enumerate(result):
        is_unreported = triangle.open > (last := curves.last_reported(s))
        if is_count and is_unreported.any() and curves.last_median(s) >= UNPUBLISHED * window:
            own[is_unreported] = curves.extrapolated(s, last, otherwise=own)[is_unreported]
        if odd.delay_ratio[s] > 1:
            level = np.minimum(curves.extrapolated(s, before_shift, otherwise=own), own * odd.delay_ratio[s] ** 2)
            is_low = (triangle.open > before_shift) & (reported[s] < LOW_REPORT_SHARE * level[:, MEDIAN])
            own[is_low] = np.maximum(own, envelope(own, level))[is_low]
    for day in np.unique(odd.last_active_vintage[odd.last_active_vintage < triangle.as_of]).tolist():
        silent = np.flatnonzero(odd.last_active_vintage == day)
        before = _before_outage(odd.clean.only(silent).earlier(day), window, predict, triangle)
        for position, s in enumerate(silent.tolist()):
            if_backfilled = before.extrapolated(position, before.last_reported(position), otherwise=result[s])
            if_final = np.where(triangle.has_report[s, :, None], result[s], reported[s, :, None])
            chance = np.where(triangle.has_report[s], odd.backfill_chance[s], RESUMES)
            result[s] = mixture(if_final, if_backfilled, chance)
    result = envelope(result, result * odd.reversal_factor[:, None, None])
    return np.round(result) if is_count and are_whole(quantiles) else result


def _before_outage(then: Triangle, window: int, predict: Predict, now: Triangle) -> "_Curves":
    if then.as_of > now.as_of - now.settings.target_lag:
        return _Curves(then, np.sort(predict(then)), window, now)
    reports = then.open_diagonal(then.summed(window).values)
    return _Curves(then, reports[..., None].repeat(len(LEVELS), axis=2), window, now)


class _Curves:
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
        logs = carried_forward(known, last, self.now.settings, self.window)[self.now.open]
        quantiles = from_log(logs, self.offset[s])
        return np.where(np.isfinite(quantiles), quantiles, otherwise)
