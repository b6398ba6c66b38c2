"""The covariates of the quantile regression, for any cells of one series."""

from dataclasses import dataclass

import numpy as np

from lagcast.core.arrays import Bools, Floats, Ints, divide
from lagcast.core.calendar import week_of_month, weekday
from lagcast.core.triangle import Triangle
from lagcast.numerics.scale import to_log

BINS = 4


@dataclass(frozen=True)
class Covariates:
    """One series' inputs. Methods pick cells from them with `matrix`."""

    triangle: Triangle
    current: Floats  # (T, K) the value, or its trailing sum
    smoothed: Floats  # (T, K) the same, but for a fraction with its prior added
    average: Floats  # (T, K) the mean over the last 7 days, from the same vintage
    observed: Bools  # (T, K)
    targets: Floats  # (T,)
    offset: float

    @classmethod
    def of(cls, triangle: Triangle, window: int, offset: Floats, pseudo_counts: Floats) -> list["Covariates"]:
        """For each series. `pseudo_counts` (S, 2, weekdays) are added to a fraction's two parts."""
        summed, kind = triangle.summed(window), triangle.settings.kind
        values, current = triangle.zero_filled, summed.zero_filled
        smoothed = current
        if kind == "fraction":
            alpha, size = pseudo_counts[:, :, weekday(triangle.references), None].swapaxes(0, 1)
            values = np.minimum(divide(triangle.parts[0] + alpha, triangle.parts[1] + size, 0), 1)
            smoothed = np.minimum(divide(summed.parts[0] + alpha, summed.parts[1] + size, 0), 1)
            values[np.isnan(triangle.parts[0])] = np.nan
            current = np.where(summed.parts[1] == 0, smoothed, current)
        average = week_average(triangle, values)
        columns = current, smoothed, average, triangle.observed, summed.targets, offset
        return [cls(triangle, *series) for series in zip(*columns, strict=True)]

    def training_cells(self) -> tuple[Ints, Ints]:
        """Positions `t` and `k`, ordered by lag, of the reports whose target is in."""
        settings = self.triangle.settings
        young = slice(settings.target_lag - settings.min_lag)
        usable = self.observed[:, young] & np.isfinite(self.current[:, young] + self.targets[:, None])
        usable[: 14 // settings.step] = False  # Their averages would reach back past the triangle.
        k, t = np.nonzero(usable.T)
        return t, k

    def matrix(self, t: Ints, k: Ints, top: float) -> Floats:
        """(cells, columns) with the intercept first. `top` is the largest training value, which sets the bins."""
        settings = self.triangle.settings
        smoothed = self.smoothed[t, k]
        average = to_log(self.average[t, k], self.offset)
        week_ago = to_log(self.average[np.maximum(t - 7 // settings.step, 0), k + 7], self.offset)
        size = np.minimum(BINS * np.sqrt(np.fmax(np.abs(smoothed), 0) / max(top, 1e-300)), BINS - 1).astype(int)
        columns = [
            calendar_columns(self.triangle, t, k),
            _indicators(size, range(1, BINS)),
            average,
            average - week_ago,
            self.triangle.lags[k] / 7,
        ]
        if settings.cadence == "day":  # A week is its own 7-day average.
            columns.append(to_log(smoothed, self.offset))
        if settings.kind == "fraction":  # With a coefficient of 1, the estimate grows from the smoothed value.
            columns.append(to_log(smoothed, self.offset) - to_log(self.current[t, k], self.offset))
        return _side_by_side(columns)


def calendar_columns(triangle: Triangle, t: Ints, k: Ints) -> Floats:
    """The intercept, the report's week of the month and, for daily data, both weekdays."""
    report = triangle.reports[t, k]
    columns = [np.ones(len(t)), _indicators(week_of_month(report), range(4))]
    if triangle.settings.cadence == "day":
        columns += [_indicators(weekday(days), range(6)) for days in (report, triangle.references[t])]
    return _side_by_side(columns)


def week_average(triangle: Triangle, values: Floats) -> Floats:
    """(S, T, K) the mean over the seven days ending at each reference date. Unreported values are left out."""
    periods = 7 // triangle.settings.step
    reported = triangle.trailing(np.isfinite(values), periods)
    return triangle.trailing(values, periods) / np.maximum(reported, 1)


def _indicators(codes: Ints, wanted: range) -> Floats:
    return (codes == np.array(wanted)[:, None]).astype(float).T


def _side_by_side(columns: list[Floats]) -> Floats:
    """`np.column_stack`, with each column in one piece, as the solver reads them."""
    return np.vstack([column.T for column in columns]).T
