"""What is learned of a block's curves at a cut-off."""

import math
from typing import Any, NamedTuple

import numpy as np

from lagcast.core.arrays import Floats, Ints, divide, nan_quantile
from lagcast.curve import steps, trend, weekdays
from lagcast.curve.covariates import TERMS, Covariates
from lagcast.curve.panel import Panel
from lagcast.curve.regression import TRAINING_HORIZONS, Regression
from lagcast.curve.series import Curves
from lagcast.curve.trend import Process
from lagcast.curve.weekdays import HOLIDAY, WEEK


class CurveModel(NamedTuple):
    """All are arrays, so that it can be stored."""

    moves: Floats  # (2, 2) the common `Process`, and the series' own
    coefficients: Floats
    spread: Floats
    pattern: Floats  # (S, 8) by kind of day
    past: Floats  # (S, T) the value of each step, since a nowcast does not read that far back
    past_end: Ints  # () the date on which the last of them ends

    @classmethod
    def prior(cls, series: int) -> "CurveModel":
        no_pattern, no_past = np.ones((series, HOLIDAY + 1)), np.empty((series, 0))
        return cls(np.array([trend.COMMON, trend.OWN]), *Regression.prior(), no_pattern, no_past, np.array(0))

    @classmethod
    def fit(cls, curves: Curves, mature: int) -> "CurveModel":
        """`mature` is the position of the newest date whose reports are nearly complete."""
        model = cls.prior(len(curves.values))
        # A day's ratio to its week hardly depends on how complete both are, so younger dates can show the pattern.
        if curves.has_weekdays and (last := max(mature, len(curves.dates) - 1 - WEEK)) >= WEEK:
            known = curves.up_to(last)
            model = model._replace(
                pattern=weekdays.pattern(known.values, known.kinds_of_day(known.dates), known.are_counts)
            )
        if mature < 0 or (curves := curves.up_to(mature)).origins.max() < 0:
            return model
        past = steps.Steps.of(curves, model.pattern).values
        panel = Panel.of(past, curves.are_counts)
        processes, holidays = panel.fitted_processes(), curves.holidays(1 - past.shape[1], max(TRAINING_HORIZONS))
        regression = Regression.fit(panel, Covariates.of(panel, processes, curves.steps_in_a_year, holidays))
        return cls(np.array(processes), *regression, model.pattern, past, np.array(curves.dates[-1]))

    @property
    def processes(self) -> tuple[Process, Process]:
        return Process(*self.moves[0]), Process(*self.moves[1])

    @property
    def common_share(self) -> float:
        """Of the variance of the epidemic's course, two steps on."""
        common, own = (process.variance(2) for process in self.processes)
        return common / (common + own)

    def only(self, positions: Ints) -> "CurveModel":
        """A series that it does not have, at -1, gets the mean pattern and no past."""
        pattern = np.vstack([self.pattern, self.pattern.mean(axis=0)])[positions]
        return self._replace(pattern=pattern, past=np.where(positions[:, None] < 0, np.nan, self.past[positions]))

    def with_past(self, recent: Floats, curves: Curves) -> Floats:
        """The (S, steps) values of those curves, led by the older ones. If they have been rescaled, so are those."""
        if not (kept := self.past.shape[1]):
            return recent
        newest = kept - 1 - float(curves.steps_after(self.past_end))  # the curves' last step, counted in the past's
        position = newest - np.arange(max(math.floor(newest) + 1, recent.shape[1]))[::-1]
        past = np.where((position >= 0) & (position <= kept - 1), steps.at(self.past, position), np.nan)
        older, same = np.split(past, [len(position) - recent.shape[1]], axis=1)
        factor = nan_quantile(divide(np.abs(recent), np.abs(same)), 0.5)
        return np.hstack([older * np.where(factor > 0, factor, 1)[:, None], recent])

    def summary(self) -> dict[str, Any]:
        coefficients = dict(zip(TERMS, self.coefficients.round(3).tolist(), strict=True))
        return {"steps": int(np.isfinite(self.past).any(axis=0).sum()), "coefficients": coefficients}
