"""A nowcast as a chart needs it: led by the dates that have settled, and for daily data summed over weeks."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lagcast.core.arrays import Floats, Ints, divide, rolling_sum, significant
from lagcast.core.quantiles import DIGITS
from lagcast.core.results.joint import Basis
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
        if window == 1:
            return self
        if len(self.dates) < window:
            return Settled(self.dates[:0], self.parts[:0])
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


def with_past(nowcast: SeriesNowcast, settled: Settled) -> SeriesNowcast:
    """Each settled date has its value at every level. One that has no value has no row."""
    has_value = np.isfinite(settled.values)
    past = Basis(settled_dates=settled.dates[has_value], settled=significant(settled.values[has_value], 12))
    return replace(replace(nowcast, basis=past).with_settled(), basis=nowcast.basis)


def open_weeks(nowcast: SeriesNowcast, paths: Floats, settings: Settings) -> Floats:
    """(R, LEVELS) of the open dates' amounts, summed over the week up to each. `paths` are those of the open dates.

    A week that ends on one of the nowcast's own rows leaves out any gaps that a merged forecast has filled.
    """
    drawn = amounts.sizes(nowcast)[1, len(nowcast.basis.settled) :, None] * paths
    first = np.searchsorted(nowcast.references, nowcast.references - WEEK + 1)

    def weekly_sums(daily: Floats) -> Floats:
        running = np.vstack([np.zeros(paths.shape[1]), daily.cumsum(axis=0)])
        return running[1:] - running[first]

    sums, is_forecast = weekly_sums(drawn), nowcast.is_forecast(nowcast.references)[:, None]
    if is_forecast.any():
        sums = np.where(is_forecast, sums, weekly_sums(drawn * ~is_forecast))
    return trend.sample_quantiles(sums, settings.kind == "count")


def by_week(nowcast: SeriesNowcast, weeks: Floats, settled: Settled, settings: Settings) -> SeriesNowcast:
    """Each row becomes the week that ends on its date, as a trend has it. `weeks` are the series' `open_weeks`."""
    has_value = np.isfinite(settled.values)
    dates, parts = np.append(settled.dates[has_value], nowcast.references), settled.parts[has_value]
    if not len(dates):
        return nowcast

    def weekly_sums(of_settled: Floats, of_open: Floats) -> Floats:
        daily = np.zeros(dates[-1] - dates[0] + WEEK)
        daily[dates - dates[0] + WEEK - 1] = np.append(of_settled, np.nan_to_num(of_open))
        return rolling_sum(daily, WEEK)[dates - dates[0]]

    is_forecast = nowcast.is_forecast(dates)
    reported_sizes, expected_sizes = amounts.sizes(nowcast)[:, len(nowcast.basis.settled) :]
    reported = weekly_sums(parts[:, 0], nowcast.reported * reported_sizes)
    quantiles = np.vstack([np.zeros((len(parts), weeks.shape[1])), weeks])
    quantiles += weekly_sums(parts[:, 0], np.zeros(len(weeks)))[:, None]
    if settings.kind != "count":
        settled_sizes = parts[:, 1] if settings.kind == "fraction" else np.ones(len(parts))
        reported = divide(reported, weekly_sums(settled_sizes, reported_sizes * np.isfinite(nowcast.reported)))
        of_rows = weekly_sums(settled_sizes, expected_sizes * ~is_forecast[len(parts) :])
        sizes = np.where(is_forecast, weekly_sums(settled_sizes, expected_sizes), of_rows)
        quantiles = divide(quantiles, sizes[:, None], 0)
        quantiles = np.minimum(quantiles, 1) if settings.kind == "fraction" else quantiles
    is_reported = np.append(np.ones(len(parts), bool), np.isfinite(nowcast.reported))
    quantiles = significant(quantiles, DIGITS)
    if nowcast.trend and nowcast.trend.quantiles is not None:  # so that the two agree to the last digit
        is_reported |= (dates <= (nowcast.trend.end or 0)) & ~is_forecast
        quantiles[dates == nowcast.trend.end] = nowcast.trend.quantiles[0]
        reported[dates == nowcast.trend.end] = nowcast.trend.reported[0]
    reported = np.where(is_reported & np.isfinite(reported), significant(np.nan_to_num(reported), DIGITS), np.nan)
    return replace(nowcast, references=dates, reported=reported, quantiles=quantiles).between(dates[0] + WEEK - 1, None)
