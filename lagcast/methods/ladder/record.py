"""The ladder's track record: for every report, its estimate, signs of a bias, and the size of error to expect."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from lagcast.core.arrays import Bools, Floats, filled, together
from lagcast.core.triangle import Triangle
from lagcast.methods.ahead import UNPUBLISHED
from lagcast.methods.compiled import compiled
from lagcast.methods.ladder import noise, signs
from lagcast.methods.ladder.carry import Carry
from lagcast.methods.ladder.estimates import Estimates
from lagcast.methods.ladder.noise import HORIZONS as HORIZONS
from lagcast.methods.ladder.noise import PROPORTIONAL as PROPORTIONAL
from lagcast.methods.ladder.noise import UNREPORTED as UNREPORTED
from lagcast.methods.scale import to_log

THIN = 0.5  # events still to come, below which most likely nothing will change
FIRST_VINTAGES = 3  # Their estimates rest on next to nothing, and say nothing of how later ones will move.
LEAST_TIME_LEFT = 0.01  # of the target lag


@dataclass(frozen=True)
class Record:
    """Arrays are (S, T, K) for the lags up to the target lag, on the log scale."""

    triangle: Triangle  # summed over the window
    estimate: Floats
    covariates: dict[str, Floats]  # the signs of a bias
    scale: Floats
    thin: Bools
    error: Floats  # NaN until the target is out, and where there was no report to correct
    guessed: Floats  # (T, K) the error that comes of lags and weekdays never seen

    @classmethod
    def of(cls, triangle: Triangle, window: int, offset: Floats, carry: Carry | None = None) -> "Record":
        """With a carry, only of the dates that it records."""
        carry = carry or Carry()
        found, triangle = Estimates.of(triangle, window, carry), triangle.since(carry.cut + carry.skips.recorded)
        summed, settings = triangle.summed(window), triangle.settings
        young, offset = np.s_[..., : found.main.shape[2]], offset[:, None, None]
        checked, read = (
            partial(logs_since, offset=offset.ravel(), step=settings.step, first=first - carry.skips.recorded)
            for first in (carry.skips.estimates, carry.skips.signs)
        )
        estimate, reported = checked(found.main), filled(summed.values[young])
        growth, known = estimate - checked(reported), _is_correctable(triangle, found.main, window)
        known &= summed.reports[young] >= summed.reports[carry.skips.estimates - carry.skips.recorded, 0]
        latest = _carried_forward(np.where(known, estimate, np.nan))

        chance = _chance(summed, found, reported, growth, offset)
        scale, guessed = noise.expected_error(chance, growth), np.minimum(noise.GUESSED * found.guessed, 1)
        is_informed = summed.reports[young] >= summed.vintages[: FIRST_VINTAGES + 1].max(initial=0)
        scale *= noise.recent_movement(summed, latest, known & is_informed, scale, carry)
        youth = noise.of_youth(triangle, growth.shape[2])
        others = [youth * np.tanh(np.abs(growth))] if youth.any() else []
        if settings.kind == "count":
            others.append(
                UNREPORTED / window * triangle.trailing(np.isnan(triangle.values), window)[young] * chance.pending
            )
        scale = together(scale, guessed, *others)

        week = 7 // settings.step
        level = read(found.main if window >= week else triangle.trailing(found.main, week) / week)
        covariates = {
            "steady": read(found.steady) - estimate,
            "smooth": read(found.smooth) - estimate,
            "trend": chance.pending * signs.trend(level, settings),
            "standout": chance.pending * signs.standout(estimate, level, window, settings.step),
            "last_error": signs.last_error(latest, settings.step),
        }
        error = np.where(known, to_log(summed.targets[:, :, None], offset) - estimate, np.nan)
        return cls(summed, estimate, covariates, scale, chance.events < THIN, error, np.hypot(guessed, youth))


def _is_correctable(triangle: Triangle, estimate: Floats, window: int) -> Bools:
    """Where a vintage had a report, or the lack of one that is a count of zero so far. The rest would be forecasts."""
    young = np.s_[..., : estimate.shape[2]]
    is_zero_so_far = (
        (triangle.settings.kind == "count") & (triangle.lags[young] >= 0) & (estimate < UNPUBLISHED * window)
    )
    known = triangle.observed[young] & (np.isfinite(triangle.parts[0][young]) | is_zero_so_far)
    known[:, : window - 1] = False
    if triangle.settings.kind == "value":
        known &= triangle.values[young] != 0  # No factor takes a zero to its later value.
    return known


def _chance(summed: Triangle, found: Estimates, reported: Floats, growth: Floats, offset: Floats) -> noise.Noise:
    lags = growth.shape[2]
    time_left = np.maximum(1 - summed.lags[:lags] / summed.settings.target_lag, LEAST_TIME_LEFT)
    if found.denominator is not None:
        return noise.of_fraction(found.main, found.denominator, np.nan_to_num(summed.parts[1, ..., :lags]), offset)
    if summed.settings.kind == "count":
        return noise.of_count(found.main, reported, growth, time_left)
    return noise.of_value(growth.shape, time_left)


@compiled
def logs_since(values: Floats, offset: Floats, step: int, first: int) -> Floats:
    """`to_log` of the reports from the period `first` on, and 0 for the rest, which are most of a nowcast's cells."""
    series, periods, lags = values.shape
    result = np.zeros(values.shape)
    for s in range(series):
        for t in range(periods):
            for k in range(max((first - t) * step, 0), lags):
                x = values[s, t, k]
                if x != 0:
                    result[s, t, k] = np.copysign(np.log1p(abs(x) / offset[s]), x)
    return result


@compiled
def _carried_forward(estimates: Floats) -> Floats:
    for series in estimates:
        for date in series:
            for k in range(1, len(date)):
                date[k] = date[k - 1] if np.isnan(date[k]) else date[k]
    return estimates
