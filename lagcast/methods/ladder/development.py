"""Developing every report of a triangle to its target, from the hazards as they were known on its day."""

import numpy as np

from lagcast.core.arrays import Bools, Floats
from lagcast.methods.compiled import compiled

PERSISTENCE = 0.97  # what is left of a surprise a period further ahead
IMPLAUSIBLE = 3.0  # Where this many cases should be in by now, a missing report is no zero.
TREND, TREND_FADE = (
    0.15,
    0.9,
)  # the share of a surprise in the level that becomes a trend, and what a period leaves of it
LEAST_SHARE = 0.02  # A report that is a smaller share of its target is not scaled up any further.
SHARE_RANGE = 1e-6, 10.0  # A value may be expected to fall, but to no less than a tenth.
LEAST_KEPT = 1e-3  # of a value, that was there the day before
UNKNOWN = 1e3  # the relative variance of a level before any report
LEAST_LEVEL = 0.05  # cases; a level of 0 could never rise again


@compiled
def shares(
    hazard: Floats,
    surprise: Floats,
    observed: Bools,
    expected: Bools,
    step: int,
    target: int,
    window: int,
    seen: Bools | None = None,
) -> Floats:
    """(S, T, K, window) the share of its later value that each report is expected to be.

    "Later" is the last vintage expected by lag position `target`, and then each period after that,
    which is when a date is read as an earlier part of a window.

    Each day ahead takes the hazard of the last such weekday. Where `seen` (U, K) says that no date had reached the lag
    by then, as in a history's first days, it takes the newest instead.
    """
    series, periods, lags = hazard.shape
    result = np.ones((series, periods, lags, window))
    season, end = 7 // step, target + (window - 1) * step
    fading, remaining = PERSISTENCE ** (np.arange(lags) / step), np.ones(lags)
    row, same_weekday = np.empty(lags, np.int64), np.empty(lags, np.int64)
    for t in range(periods):
        for k in range(min(end, len(expected) - t * step)):
            day = t * step + k
            for j in range(k + 1, end + 1):
                row[j] = max((day - j % step) // step, 0)
                same_weekday[j] = max(row[j] - (k - j) % season, 0)
                if seen is not None:
                    same_weekday[j] = same_weekday[j] if seen[same_weekday[j], j] else row[j]
            for s in range(series):
                if not observed[s, t, k]:
                    continue
                share = remaining[k] = 1.0
                for j in range(k + 1, end + 1):
                    usual = hazard[s, same_weekday[j], j]
                    change = max(-1.0, fading[j - k] * surprise[s, row[j], j])
                    share *= max(1 - usual - abs(usual) * (1 - max(usual, 0.0)) * change, LEAST_KEPT)
                    remaining[j] = share
                for back in range(window):
                    j = max(k, target + back * step)
                    while not expected[day, (j - k) % 7]:
                        j -= 1
                    result[s, t, k, back] = min(max(remaining[j], SHARE_RANGE[0]), SHARE_RANGE[1])
    return result


@compiled
def kalman_level(
    values: Floats, share: Floats, observed: Bools, pattern: Floats, step: int, drift: float, jitter: float
) -> Floats:
    """(S, T, K) estimates of counts that lean on earlier dates as far as their own report is thin.

    Within each vintage, a Kalman filter follows the level from date to date. The level moves with relative
    variance `drift`. A report sees it through Poisson noise, and through a reported share that itself
    varies, by `jitter`. With no weight on the report this is Bornhuetter-Ferguson, and with all of it, the ladder.
    """
    series, periods, lags = values.shape
    result = np.zeros(values.shape)
    for s in range(series):
        for day in range(periods * step):
            level, variance, trend = -1.0, UNKNOWN, 0.0
            for t in range(max(0, (day - lags) // step + 1), min(periods, day // step + 1)):
                k = day - t * step
                if not observed[s, t, k]:
                    continue
                count, p = values[s, t, k], share[s, t, k]
                prior = level * pattern[s, t] * np.exp(trend)
                if np.isnan(count) and (level < 0 or prior * p > IMPLAUSIBLE):  # Not published, rather than zero.
                    result[s, t, k] = max(prior, 0)
                    level, variance, trend = level * np.exp(trend), variance + drift, TREND_FADE * trend
                    continue
                count = 0.0 if np.isnan(count) else count
                prior = prior if level > 0 else (count + 0.5) / max(p, LEAST_SHARE)
                timing = jitter * max(1 - p, 0) / (p + LEAST_SHARE)
                noise = 1 / (prior * p + 1e-3) + timing
                gain = (variance + drift) / (variance + drift + noise)
                posterior = max(prior + gain * (count / p - prior), LEAST_LEVEL)
                # What is unusual in the count is partly timing, and that part is made up later.
                to_come = (1 - p) * posterior - (count - p * posterior) * timing / noise
                result[s, t, k] = count + max(to_come, 0) if p < 1 else count / p
                trend = TREND_FADE * trend + TREND * min(max(np.log(posterior / prior), -1.0), 1.0)
                level, variance = posterior / pattern[s, t], (variance + drift) * (1 - gain)
    return result


leaning = kalman_level
