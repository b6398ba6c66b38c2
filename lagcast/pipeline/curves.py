"""Between a block and the model of its curves: what the model is fitted on, and what it forecasts from."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lagcast.core.arrays import Floats, Ints, divide, filled, last_true, shifted
from lagcast.core.quantiles import MEDIAN
from lagcast.core.results.joint import Basis, Dependence
from lagcast.core.results.nowcast import SeriesNowcast, Verdict
from lagcast.core.revisions.history import History, pack
from lagcast.core.signal import SeriesKey
from lagcast.core.triangle import Triangle
from lagcast.curve.model import CurveModel
from lagcast.curve.projection import Projection, project
from lagcast.curve.series import Curves
from lagcast.methods.base import Model
from lagcast.pipeline.isolation import isolated
from lagcast.pipeline.task import Task
from lagcast.sampling.copula import Copula

PART = "curve"  # of a stored model
MATURE_REVISION = 0.1  # The model does not learn from reports that are revised by more.
PATHS = 48  # of the nowcast, from which a forecast starts


def fit(task: Task, history: History, triangle: Triangle, day: int) -> Model:
    """On the values that stand on that day. A series that breaks the fit is left out of it."""
    curves = standing(task, history, triangle, np.full(len(triangle.series), day), day - task.curve_days)
    mature = int(np.searchsorted(task.clock.ticks(curves.dates), triangle.as_of - mature_lag(triangle), "right")) - 1

    def of_some(some: Triangle) -> CurveModel:
        return CurveModel.fit(curves.only(_positions(some.series, triangle.series)), mature)

    fits = isolated(of_some, triangle, "The curve's fit")
    positions, model = fits.parts[0] if len(fits.parts) == 1 else (np.arange(1), CurveModel.prior(1))
    names = json.dumps([triangle.series[s] for s in positions])  # The method's own model may have fewer series.
    arrays = model._asdict() | {"series": np.frombuffer(names.encode(), np.uint8)}
    return Model(arrays={f"{PART}.{name}": array for name, array in arrays.items()}, summary={PART: model.summary()})


def mature_lag(triangle: Triangle) -> int:
    """The lag from which reports have lately been nearly complete. With no sign of that, it is the target lag."""
    settings, recent = triangle.settings, triangle.since(max(len(triangle.references) - 3 * len(triangle.open), 0))
    lags = recent.lags[recent.lags < settings.target_lag]
    reports, latest = recent.zero_filled[..., : len(lags)], recent.latest_diagonal(recent.values)[..., None]
    has_grown_up = (recent.as_of - recent.references)[:, None] >= 2 * np.maximum(lags, 0) + settings.step
    is_evidence = recent.watched[..., None] & has_grown_up & np.isfinite(reports + latest)
    revised, size = (np.where(is_evidence, np.abs(part), 0).sum(axis=(0, 1)) for part in (latest - reports, latest))
    if not size.any():
        return settings.target_lag
    return int(lags[revised > MATURE_REVISION * size].max(initial=settings.min_lag - 1)) + 1


def standing(task: Task, history: History, triangle: Triangle, days: Ints, first: int) -> Curves:
    """Each series' trailing sums from the date `first` on, as they stood on its own one of the (S,) days."""
    settings, numbers = task.settings, _positions(triangle.series, history.series)
    dates = settings.dates(history.anchor, first, int(task.clock.days(triangle.references[-1])))
    cells = pack(numbers.repeat(len(dates)), np.tile(dates, len(numbers)))
    parts = history.rows.on(cells, days.repeat(len(dates))).T.reshape(-1, len(numbers), len(dates))
    parts = parts if settings.kind == "value" else np.maximum(parts, 0)
    has_value = np.isfinite(parts[0])
    if triangle.leaves_out_zeros:  # A date was zero if it has finished, or if a later one has a value.
        has_begun = np.logical_or.accumulate(has_value.any(axis=0))
        is_finished = dates <= days[:, None] - settings.target_lag
        is_skipped = np.arange(len(dates)) < last_true(has_value)[:, None]
        parts = np.where(has_begun & (is_finished | is_skipped), filled(parts), parts)
    sums = np.sum([shifted(parts, back) for back in range(task.window)], axis=0)
    values = np.minimum(divide(sums[0], sums[1]), 1) if settings.kind == "fraction" else sums[0]
    begins = min(int(has_value.any(axis=0).argmax()), len(dates) - max(len(triangle.open), 1))
    return Curves(settings, task.window, dates[begins:], values[:, begins:])


@dataclass(frozen=True)
class Forecaster:
    """For one block on one day."""

    task: Task
    history: History
    as_of: int
    triangle: Triangle
    stored: Model  # the standing one, which is empty before the first cut-off
    last_active: Ints  # (S,) the vintage from which a series' finished dates are read, so that an outage changes none
    dependence: list[Dependence]

    @cached_property
    def model(self) -> CurveModel:
        """Until a cut-off has passed, it is fitted on the day itself."""
        if not (arrays := self.stored.part(PART).arrays):
            arrays = fit(self.task, self.history, self.triangle, self.as_of).part(PART).arrays
        series = tuple(map(SeriesKey._make, json.loads(arrays.pop("series").tobytes())))
        return CurveModel(**arrays).only(_positions(self.triangle.series, series))

    @cached_property
    def open_dates(self) -> Ints:
        """(R,) by the calendar."""
        return self.task.clock.days(self.triangle.references[self.triangle.open])

    @cached_property
    def _reported(self) -> Curves:
        """A series that is in an outage lacks the dates which were far from complete when that began."""
        triangle, days = self.triangle, np.array(list(map(self.triangle.day_of, self.last_active.tolist())))
        curves = standing(self.task, self.history, triangle, days, self.as_of - self.task.recent_days)
        if (is_silent := self.last_active < triangle.as_of).any():
            is_immature = self.task.clock.ticks(curves.dates) > self.last_active[:, None] - mature_lag(triangle)
            curves.values[is_silent[:, None] & is_immature] = np.nan
        return curves

    def project(self, quantiles: Floats, dates: Ints, until: Ints | None = None) -> Projection:
        """From the finished dates and the (S, R, LEVELS) nowcast, which is NaN where a date is unknown.

        `until` (S,) are dates after which all is unknown. A series that breaks the model is left out, and is NaN.
        """
        reported, values = self._reported, self._reported.values.copy()
        values[:, values.shape[1] - len(self.open_dates) :] = quantiles[..., MEDIAN]
        if until is not None:
            values[reported.dates > until[:, None]] = np.nan
        curves = replace(reported, values=values, paths=self._paths(quantiles))

        def of_some(some: Triangle) -> Projection:
            positions = _positions(some.series, self.triangle.series)
            return project(self.model.only(positions), curves.only(positions), dates)

        result = Projection.empty(len(values), len(dates))
        for positions, part in isolated(of_some, self.triangle, "The forecast").parts:
            result.put(positions, part)
        return result

    def _paths(self, quantiles: Floats) -> Floats:
        """(PATHS, S, R)"""
        triangle = self.triangle
        copula, dates = Copula(triangle.settings, triangle.as_of, PATHS, 0), triangle.references[triangle.open]
        nowcasts = (
            SeriesNowcast(key, Verdict(self.task.method), None, dates, own[:, MEDIAN], own, basis=Basis(dependence))
            for key, own, dependence in zip(triangle.series, quantiles, self.dependence, strict=True)
        )
        return np.array(list(map(copula.draw, nowcasts))).transpose(2, 0, 1)


def _positions(series: Sequence[SeriesKey], among: tuple[SeriesKey, ...]) -> Ints:
    return Model(among).positions(series)
