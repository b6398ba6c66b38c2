"""The covariates of the quantile regression, for any cells of one series."""

from dataclasses import dataclass

import numpy as np

from app.core.arrays import Floats, Ints
from app.core.calendar import week_of_month, weekday
from app.core.triangle import Triangle
from app.methods.scale import to_log

BINS = 4


@dataclass(frozen=True)
class Covariates:
    """One series' inputs, each (T, K). Methods pick cells from them with `matrix`."""

    triangle: Triangle
    current: Floats  # the value, or its trailing sum
    average: Floats  # its mean over the last 7 days, from the same vintage
    offset: float

    def matrix(self, t: Ints, k: Ints, top: float) -> Floats:
        """(cells, columns) with the intercept first. `top` is the largest training value, which sets the bins."""
        settings = self.triangle.settings
        reference, report = self.triangle.references[t], self.triangle.reports[t, k]
        current = self.current[t, k]
        average = to_log(self.average[t, k], self.offset)
        week_ago = to_log(self.average[np.maximum(t - 7 // settings.step, 0), k + 7], self.offset)
        size = np.minimum(BINS * np.sqrt(np.abs(current) / max(top, 1e-300)), BINS - 1).astype(int)
        columns = [
            np.ones(len(t)),
            _indicators(week_of_month(report), range(4)),
            _indicators(size, range(1, BINS)),
            average,
            average - week_ago,
            self.triangle.lags[k] / 7,
        ]
        if settings.cadence == "day":  # A week is its own 7-day average, and has no weekday.
            columns += [
                to_log(current, self.offset),
                _indicators(weekday(report), range(6)),
                _indicators(weekday(reference), range(6)),
            ]
        return np.column_stack(columns)


def week_average(triangle: Triangle, values: Floats) -> Floats:
    """(S, T, K) the mean over the seven days ending at each reference date. Unreported values are left out."""
    periods = 7 // triangle.settings.step
    reported = triangle.trailing(np.isfinite(values).astype(float), periods)
    return triangle.trailing(values, periods) / np.maximum(reported, 1)


def _indicators(codes: Ints, wanted: range) -> Floats:
    return (codes[:, None] == np.array(wanted)).astype(float)
