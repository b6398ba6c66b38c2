"""The ladder's track record: for every report, its estimate, signs of a bias, and the size of error to expect."""

from dataclasses import dataclass

import numpy as np

from lagcast.core.arrays import Bools, Floats, divide
from lagcast.core.triangle import Triangle
from lagcast.methods.ladder.estimates import Estimates
from lagcast.methods.scale import to_log
from lagcast.methods.smoothing import across_lags, running_sum

PROPORTIONAL = 0.12  # the error to expect, as a share of what is still to come, before any has been seen
UNREPORTED = 0.15  # and more for a date with no report at all
HORIZONS = ((1, 14), (4, 42))  # weeks after which an estimate is checked, and the half-life of that check in periods


@dataclass(frozen=True)
class Record:
    """Arrays are (S, T, K) for the lags up to the target lag, on the log scale."""

    triangle: Triangle  # summed over the window
    estimate: Floats
    covariates: dict[str, Floats]
    scale: Floats
    thin: Bools  # less than one event is expected to come, so most likely nothing will change
    error: Floats  # NaN until the target is out, and on days with no vintage

    @classmethod
    def of(cls, triangle: Triangle, window: int, offset: Floats) -> "Record":
        found, summed, settings = Estimates.of(triangle, window), triangle.summed(window), triangle.settings
        young = np.s_[..., : found.main.shape[2]]

        def log(values: Floats) -> Floats:
            return to_log(values, offset[:, None, None])

        reported, estimate = np.nan_to_num(summed.values[young]), log(found.main)
        growth = estimate - log(reported)
        time_left = np.maximum(1 - summed.lags[young] / settings.target_lag, 0.01)
        if found.denominator is not None:
            pending = np.abs(1 - divide(np.nan_to_num(summed.parts[1][young]), found.denominator, 0))
            share = (found.main * found.denominator + 0.2) / (found.denominator + 1)
            events = share * found.denominator * pending
            noise = np.sqrt(share * (1 - share) * (pending + 0.01) / (found.denominator + 1)) / (
                share + offset[:, None, None]
            )
        elif settings.kind == "count":
            pending, events = np.tanh(np.abs(growth)), np.abs(found.main - reported)
            noise = np.sqrt(events + 0.03 * time_left * np.sqrt(found.main + 1)) / (found.main + 1)
        else:
            pending, events = np.broadcast_to(0.2 * time_left**2, growth.shape), np.ones(growth.shape)
            noise = np.broadcast_to(0.1 * np.sqrt(time_left), growth.shape)

        known = summed.observed[young] & (np.isfinite(summed.parts[0][young]) | (settings.kind == "count"))
        known[:, : window - 1] = False
        latest = _carried_forward(np.where(known, estimate, np.nan))
        scale = np.hypot(noise, PROPORTIONAL * np.tanh(np.abs(growth))) + 1e-4
        scale = np.hypot(scale * _volatility(summed, latest, known, scale), np.minimum(0.7 * found.guessed, 1))
        if settings.kind == "count":
            unreported = triangle.trailing(np.isnan(triangle.values), window)[young] / window
            scale = np.hypot(scale, UNREPORTED * unreported * pending)

        week = 7 // settings.step
        level = log(found.main if window >= week else triangle.trailing(found.main, week) / week)
        covariates = {
            "steady": log(found.steady) - estimate,
            "smooth": log(found.smooth) - estimate,
            "trend": pending * _change(_pooled(level, settings.kind), max(week, 2), settings.step),
            "standout": pending
            * (np.clip(estimate - level, -1, 1) if window < week else _change(level, 1, settings.step)),
            "last_error": _last_weeks_error(latest, week),
        }
        error = np.where(known, log(summed.targets[:, :, None]) - estimate, np.nan)
        return cls(summed, estimate, covariates, scale, events < 0.5, error)


def _carried_forward(estimates: Floats) -> Floats:
    for k in range(1, estimates.shape[2]):
        np.copyto(estimates[:, :, k], estimates[:, :, k - 1], where=np.isnan(estimates[:, :, k]))
    return estimates


def _volatility(triangle: Triangle, latest: Floats, known: Bools, scale: Floats) -> Floats:
    """How far recent estimates have since moved, in units of `scale`. Waiting for targets would be too slow."""
    step, k = triangle.settings.step, np.arange(scale.shape[2])
    sharing = across_lags(triangle.lags[k], step, 0.3) if step == 1 else across_lags(np.maximum(k - 6, 0), 1, 0.3)
    rows = np.arange(scale.shape[1])[:, None] + k // step  # each report's period
    product = np.ones(scale.shape)
    for weeks, half_life in HORIZONS:
        moved = np.abs(latest[:, :, np.minimum(k + 7 * weeks, k[-1])] - latest) / scale
        checked = known & (k < k[-1])
        checked_in = rows + -(-np.minimum(7 * weeks, k[-1] - k) // step) + (step > 1)
        sums = np.zeros((2, len(scale), checked_in.max() + 1, len(k)))
        sums[:, :, checked_in, k] = np.where(checked, np.minimum(moved, 20), 0), checked
        total, count = running_sum(sums @ sharing, half_life)
        shared = (total.sum(axis=0) + 3) / (count.sum(axis=0) + 3)
        product *= ((total + 10 * shared) / (count + 10) + 0.02)[:, rows, k]
    return product ** (1 / len(HORIZONS))


def _change(level: Floats, periods: int, step: int) -> Floats:
    """Since that many periods earlier, in the same vintage."""
    change = np.zeros(level.shape)
    change[:, periods:, : -periods * step] = (
        level[:, periods:, : -periods * step] - level[:, :-periods, periods * step :]
    )
    return np.clip(change, -0.7, 0.7)


def _pooled(level: Floats, kind: str) -> Floats:
    """(1, T, K) the log level of all series together. Only counts can be added up."""
    return np.log(np.exp(level).sum(axis=0, keepdims=True)) if kind == "count" else level.mean(axis=0, keepdims=True)


def _last_weeks_error(latest: Floats, week: int) -> Floats:
    """How far the estimate made a week ago, at the same lag, has moved since."""
    moved = np.zeros(latest.shape)
    moved[:, week:, :-7] = np.nan_to_num(latest[:, :-week, 7:] - latest[:, :-week, :-7])
    return np.clip(moved, -0.5, 0.5)
