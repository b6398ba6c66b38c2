"""Developing every report of a triangle to its target, from the hazards as they were known on its day."""

import numpy as np

from lagcast.core.arrays import Bools, Floats
from lagcast.numerics.compiled import (
    Bools2D,
    Bools3D,
    Floats1D,
    Floats2D,
    Floats3D,
    Floats4D,
    Ints2D,
    Ints3D,
    compiled,
    contiguous,
    subroutine,
)

DEVIATION_DECAY = 0.97  # what is left of a deviation a period further ahead
UNPUBLISHED_FROM = 3.0  # Where this many cases should be in by now, a missing report is no zero.
TREND_GAIN = 0.15  # the share of a correction of the level that becomes a trend
TREND_DAMPING = 0.9  # what a period leaves of that
MIN_SHARE = 0.02  # A report that is a smaller share of its target is not scaled up any further.
SHARE_RANGE = 1e-6, 10.0  # A value may be expected to fall, but to no less than a tenth.
MIN_SURVIVAL = 1e-3  # of a value, that was there the day before
DIFFUSE_VARIANCE = 1e3  # the relative variance of a level before any report
MIN_LEVEL = 0.05  # cases; a level of 0 could never rise again


def reported_shares(
    hazard: Floats,
    deviation: Floats,
    observed: Bools,
    expected: Bools,
    step: int,
    target: int,
    window: int,
    seen: Floats | None = None,
    first_day: int = 0,
) -> Floats:
    """(S, T, K, window) the share of its later value that each report is expected to be.

    "Later" is the last vintage expected by lag position `target`, and then each period after that,
    which is when a date is read as an earlier part of a window.

    Each day ahead takes the hazard of the last such weekday. Where half of what has been `seen` (U, K) of a lag came
    after that, or nothing has, as in an outbreak's first days, it takes the newest instead. Reports before `first_day`
    are left at 1.
    """
    shares, end = np.ones((*hazard.shape, window)), target + (window - 1) * step
    decay = DEVIATION_DECAY ** (np.arange(end + 1) / step)
    days, ahead = np.arange(len(expected))[:, None], np.arange(7)
    newest = np.maximum((days - (days + ahead) % step) // step, 0)  # the last period that has had that weekday
    same_weekday = np.maximum(newest - (-ahead) % (7 // step), 0)
    is_scarce = np.zeros((*newest.shape, end + 1), bool)
    if seen is not None:
        seen = seen[:, : end + 1]
        is_scarce[first_day:] = 2 * seen[same_weekday[first_day:]] <= seen[newest[first_day:]]
    rows = np.where(is_scarce, newest[..., None], same_weekday[..., None])
    room = np.empty((2, 7, end + 1)), np.ones((end + 1, end // step + 1))
    inputs = contiguous(hazard, deviation, observed, expected, rows, newest, decay)
    _fill_shares(*inputs, step, target, first_day, *room, shares)
    return shares


@compiled
def _fill_shares(
    hazard: Floats3D,
    deviation: Floats3D,
    observed: Bools3D,
    expected: Bools2D,
    rows: Ints3D,  # (days, 7, lags) whose hazard each day ahead takes
    newest: Ints2D,  # (days, 7) and whose deviation
    decay: Floats1D,
    step: int,
    target: int,
    first_day: int,
    of_the_day: Floats3D,  # room for those hazards and deviations, by days ahead and lag
    survival: Floats2D,  # and by days ahead, for each report of one day from the youngest
    shares: Floats4D,
) -> None:
    baseline, recent, end = of_the_day[0], of_the_day[1], len(decay) - 1
    for s in range(len(hazard)):
        for day in range(first_day, len(expected)):
            youngest = day % step
            reports = min((end - youngest + step - 1) // step, day // step + 1)
            if reports <= 0 or not observed[s, day // step, youngest]:
                continue
            for ahead in range(7):
                for j in range(end + 1):
                    baseline[ahead, j] = hazard[s, rows[day, ahead, j], j]
            for ahead in range(step):
                for j in range(end + 1):
                    recent[ahead, j] = deviation[s, newest[day, ahead], j]
            for ahead in range(1, end + 1 - youngest):
                j = youngest + ahead
                count = min((end - j) // step + 1, reports)
                hazards, deviations = baseline[ahead % 7, j:], recent[ahead % step, j:]
                before, after, fade = survival[ahead - 1], survival[ahead], decay[ahead]
                if step == 1:  # The same, in a form that vectorises.
                    for n in range(count):
                        after[n] = before[n] * _survival(hazards[n], fade * deviations[n])
                else:
                    for n in range(count):
                        after[n] = before[n] * _survival(hazards[n * step], fade * deviations[n * step])
            for n in range(reports):
                t, k = day // step - n, youngest + n * step
                for back in range(shares.shape[3]):
                    ahead = max(target + back * step - k, 0)
                    while not expected[day, ahead % 7]:
                        ahead -= 1
                    shares[s, t, k, back] = min(max(survival[ahead, n], SHARE_RANGE[0]), SHARE_RANGE[1])


@subroutine
def _survival(hazard: float, deviation: float) -> float:
    """One minus the hazard, moved by a deviation in units of `deviation_scale`. That can stop, but not reverse it."""
    return max(1 - hazard - abs(hazard) * (1 - max(hazard, 0.0)) * max(-1.0, deviation), MIN_SURVIVAL)


@subroutine
def beyond_chance(count: float) -> float:
    """What is left of a count without three standard deviations of Poisson noise."""
    return count - 3 * np.sqrt(count)


@subroutine
def jump_variance(count: float, prior: float) -> float:
    """No timing explains a count of over twice all that was expected. So the level has jumped."""
    return max(beyond_chance(count) / prior - 2, 0) ** 2


def kalman_estimates(
    values: Floats,
    share: Floats,
    observed: Bools,
    pattern: Floats,
    step: int,
    state_variance: float,
    share_variance: float,
    first_day: int = 0,
) -> Floats:
    """(S, T, K) estimates of counts that lean on earlier dates as far as their own report is uncertain.

    Within each vintage, a Kalman filter follows the level from date to date. The level moves with relative
    variance `state_variance`. A report sees it through Poisson noise, and through a reported share that itself
    varies, by `share_variance`. With no weight on the report this is Bornhuetter-Ferguson, and with all, the ladder.
    """
    estimates, states = np.zeros(values.shape), np.empty((3, values.shape[1] * step))
    variances = float(state_variance), float(share_variance)
    _filter(*contiguous(values, share, observed, pattern), step, *variances, first_day, states, estimates)
    return estimates


@compiled
def _filter(
    values: Floats3D,
    share: Floats3D,
    observed: Bools3D,
    pattern: Floats2D,
    step: int,
    state_variance: float,
    share_variance: float,
    first_day: int,
    states: Floats2D,
    estimates: Floats3D,
) -> None:
    """Each vintage has a filter. They advance side by side, which is several times quicker than one after another."""
    series, periods, lags = values.shape
    levels, variances, trends, days = states[0], states[1], states[2], periods * step
    for s in range(series):
        for day in range(days):
            levels[day], variances[day], trends[day] = -1.0, DIFFUSE_VARIANCE, 0.0
        for t in range(periods):
            for k in range(max(first_day - t * step, 0), min(lags, days - t * step)):
                if not observed[s, t, k]:
                    continue
                day, count, p = t * step + k, values[s, t, k], share[s, t, k]
                level, variance, trend = levels[day] * np.exp(trends[day]), variances[day] + state_variance, trends[day]
                prior = level * pattern[s, t]
                if np.isnan(count) and (level < 0 or prior * p > UNPUBLISHED_FROM):  # Not published, rather than zero.
                    estimates[s, t, k] = max(prior, 0)
                    levels[day], variances[day], trends[day] = level, variance, TREND_DAMPING * trend
                    continue
                count = 0.0 if np.isnan(count) else count
                prior = prior if level > 0 else (count + 0.5) / max(p, MIN_SHARE)
                timing_variance = share_variance * max(1 - p, 0) / (p + MIN_SHARE)
                report_variance = 1 / (prior * p + 1e-3) + timing_variance
                variance = max(variance, jump_variance(count / max(p, 1.0), prior))
                gain = variance / (variance + report_variance)
                posterior = max(prior + gain * (count / p - prior), MIN_LEVEL)
                # What is unusual in the count is partly timing, and that part is reversed later.
                to_come = (1 - p) * posterior - (count - p * posterior) * timing_variance / report_variance
                estimates[s, t, k] = count + max(to_come, 0) if p < 1 else count / p
                trends[day] = TREND_DAMPING * trend + TREND_GAIN * min(max(np.log(posterior / prior), -1.0), 1.0)
                levels[day], variances[day] = posterior / pattern[s, t], variance * (1 - gain)
