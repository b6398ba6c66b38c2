"""The last step for every method: the curve's model forecasts the unpublished dates, and gives each series' slope."""

from typing import NamedTuple

import numpy as np

from lagcast.core.arrays import Bools, Floats, are_whole, filled, last_true, significant
from lagcast.core.quantiles import DIGITS
from lagcast.core.results.joint import Onward, Slope
from lagcast.core.results.nowcast import Forecast
from lagcast.pipeline.context import Context

SLOPE_DECIMALS = 6


class Continued(NamedTuple):
    quantiles: Floats  # (S, R, LEVELS)
    onward: list[Onward | None]
    forecasts: list[Forecast | None]  # None without the setting `ahead`
    slopes: list[Slope | None]


def continued(quantiles: Floats, context: Context) -> Continued:
    """A count's unpublished rows are forecast. With `ahead`, so are all dates that have no row, up to that far."""
    forecaster, triangle, count = context.forecaster, context.triangle, len(quantiles)
    settings, as_of, open_dates = forecaster.task.settings, forecaster.as_of, forecaster.open_dates
    first_open, last_ahead = as_of - settings.target_lag + 1, as_of + settings.ahead
    ends = int(open_dates.min(initial=first_open)), int(open_dates.max(initial=last_ahead))
    dates = settings.dates(forecaster.history.anchor, *ends)  # They begin with the open dates.
    is_published, has_row = (_padded(marks, len(dates)) for marks in (context.is_published, triangle.has_row))
    is_asked_for = (dates >= first_open) & (dates <= last_ahead) & (settings.ahead > 0)
    is_row, is_extra = has_row & ~is_published, ~has_row & is_asked_for
    origins, wanted = last_true(is_published), np.flatnonzero((is_row | is_extra).any(axis=0))
    first = min(int(origins.min()) + 1, int(wanted[0])) if len(wanted) else len(dates)
    projection = forecaster.project(context.known(quantiles), dates[first:])
    projected = _in_range(_led_by_nan(projection.quantiles, first), context)
    shares = _led_by_nan(projection.shares, first)
    is_finite = np.isfinite(projected).all(axis=2)
    is_row, is_extra, rows = is_row & is_finite, is_extra & is_finite, len(open_dates)

    def onward(s: int) -> Onward | None:
        later = slice(origins[s] + 1, last_true(is_row[s] | is_extra[s]) + 1)
        if later.stop <= later.start:
            return None
        origin, start_days = int(settings.shifted(dates[later.start], -1)), 7 if context.window == 1 else 1
        return Onward(origin, filled(shares[s, later]).round(3), round(forecaster.model.common_share, 3), start_days)

    def forecast(s: int) -> Forecast | None:
        return Forecast(dates[is_extra[s]], projected[s, is_extra[s]]) if settings.ahead else None

    quantiles = np.where(is_row[:, :rows, None], projected[:, :rows], quantiles)
    slopes = [
        Slope(*row) if np.isfinite(row).all() else None for row in projection.slopes.round(SLOPE_DECIMALS).tolist()
    ]
    return Continued(quantiles, list(map(onward, range(count))), list(map(forecast, range(count))), slopes)


def _padded(marks: Bools, dates: int) -> Bools:
    return np.pad(marks, ((0, 0), (0, dates - marks.shape[1])))


def _led_by_nan(array: Floats, dates: int) -> Floats:
    return np.pad(array, ((0, 0), (dates, 0), (0, 0)), constant_values=np.nan)


def _in_range(quantiles: Floats, context: Context) -> Floats:
    """(S, dates, LEVELS) as the guards would leave them, but with no cap: an outbreak can pass any record."""
    triangle, bounds = context.triangle, context.bounds
    reported = np.pad(context.reported, ((0, 0), (0, quantiles.shape[1] - context.reported.shape[1])))
    low = np.where(bounds.low[:, None, None] < 0, -np.inf, bounds.limits(reported)[0])
    if triangle.settings.kind == "count" and are_whole(triangle.latest_diagonal(triangle.values)):
        quantiles = np.round(quantiles)
    high = 1 if triangle.settings.kind == "fraction" else np.inf
    return np.sort(np.clip(significant(quantiles, DIGITS), low, high)) + 0.0
