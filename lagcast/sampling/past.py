"""A nowcast as a chart needs it: led by the dates that have settled, and for daily data summed over weeks."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lagcast.core.arrays import Floats, Ints, divide, rolling_sum, significant
from lagcast.core.quantiles import DIGITS
from lagcast.core.results.nowcast import SeriesNowcast
from lagcast.core.signal import Settings
from lagcast.sampling import amounts, trend

WEEK = 7


class Settled(NamedTuple):
    """One series before its open dates."""

    dates: Ints  # (D,) with no gap
    parts: Floats  # (D, 1), or (D, 2) for a fraction. NaN where nothing stands.

    def summed(self, window: int) -> "Settled":
        """Over trailing windows. The first dates, whose windows are not whole, are dropped."""
        if window == 1 or len(self.dates) < window:
            return self if window == 1 else Settled(self.dates[:0], self.parts[:0])
        sums = np.where(np.isnan(self.parts[window - 1 :]), np.nan, rolling_sum(np.nan_to_num(self.parts), window))
        return Settled(self.dates[window - 1 :], sums)

    @property
    def values(self) -> Floats:
        return self.parts[:, 0] if self.parts.shape[1] == 1 else np.minimum(divide(*self.parts.T), 1)


def as_read(parts: Floats, settings: Settings) -> Floats:
    """A copy, in which a count below zero is zero, as the methods read it."""
    return parts.copy() if settings.kind == "value" else np.maximum(parts, 0)


def nan_sum(first: Floats, second: Floats) -> Floats:
    """NaN only where both are."""
    return np.where(np.isnan(first), second, first + np.nan_to_num(second))


def with_past(one: SeriesNowcast, settled: Settled) -> SeriesNowcast:
    """Each settled date has its value at every level. One that has no value has no row."""
    has_value = np.isfinite(values := settled.values)
    basis = replace(one.basis, settled_dates=settled.dates[has_value], settled=significant(values[has_value], 12))
    return replace(replace(one, basis=basis).with_settled(), basis=one.basis)


def open_weeks(one: SeriesNowcast, paths: Floats, settings: Settings) -> Floats:
    """(R, LEVELS) of the open dates' amounts, summed over the week up to each. `paths` are those of the open dates."""
    sizes = amounts.sizes(one)[1, len(one.basis.settled) :, None]
    running = np.vstack([np.zeros(paths.shape[1]), (sizes * paths).cumsum(axis=0)])
    sums = running[1:] - running[np.searchsorted(one.references, one.references - WEEK + 1)]
    return trend.sample_quantiles(sums, settings.kind == "count")


def by_week(one: SeriesNowcast, weeks: Floats, settled: Settled, settings: Settings) -> SeriesNowcast:
    """Each row becomes the week that ends on its date, as a trend has it. `weeks` are the series' `open_weeks`."""
    has_value = np.isfinite(settled.values)
    dates, parts = np.append(settled.dates[has_value], one.references), settled.parts[has_value]
    if not len(dates):
        return one

    def over_the_week(settled: Floats, open_: Floats) -> Floats:
        daily = np.zeros(dates[-1] - dates[0] + WEEK)
        daily[dates - dates[0] + WEEK - 1] = np.append(settled, np.nan_to_num(open_))
        return rolling_sum(daily, WEEK)[dates - dates[0]]

    sizes = amounts.sizes(one)[:, len(one.basis.settled) :]
    reported = over_the_week(parts[:, 0], one.reported * sizes[0])
    quantiles = np.vstack([np.zeros((len(parts), weeks.shape[1])), weeks])
    quantiles += over_the_week(parts[:, 0], 0 * sizes[0])[:, None]
    if settings.kind != "count":
        before = parts[:, 1] if settings.kind == "fraction" else np.ones(len(parts))
        reported = divide(reported, over_the_week(before, sizes[0] * np.isfinite(one.reported)))
        quantiles = divide(quantiles, over_the_week(before, sizes[1])[:, None], 0)
        quantiles = np.minimum(quantiles, 1) if settings.kind == "fraction" else quantiles
    is_out = np.append(np.ones(len(parts), bool), np.isfinite(one.reported))
    quantiles = significant(quantiles, DIGITS)
    if one.trend and one.trend.quantiles is not None:  # so that the two agree to the last digit
        is_out |= dates <= (one.trend.end or 0)
        quantiles[dates == one.trend.end], reported[dates == one.trend.end] = (
            one.trend.quantiles[0],
            one.trend.reported[0],
        )
    reported = np.where(is_out & np.isfinite(reported), significant(np.nan_to_num(reported), DIGITS), np.nan)
    return replace(one, references=dates, reported=reported, quantiles=quantiles).between(dates[0] + WEEK - 1, None)
