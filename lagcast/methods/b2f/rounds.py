"""One forecaster's rounds as arrays, beside what was known when each was due."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from lagcast.core.arrays import Bools, Floats, Ints, divide
from lagcast.core.results.forecasts import Key, Submission
from lagcast.core.triangle import Triangle
from lagcast.methods.b2f.panel import Panel
from lagcast.methods.b2f.training import Examples
from lagcast.methods.ladder.estimates import PointEstimates
from lagcast.numerics.scale import from_log, to_log

PERIODS = 4  # of history
RECENT_DAYS = 28  # A round needs a report of a date this young.
SMALL = 0.2  # on the log scale. Features are divided by it, so that they are of order 1.
GUIDES = 3  # features that come from Lagcast's own forecast
INTERVAL = np.array([0.1, 0.9])  # the levels by which a spread is learned
Guides = Mapping[Key, Floats]
"""(rows, GUIDES) on the log scale, for each submission that has any."""


@dataclass(frozen=True)
class Reports:
    """A panel's own series, as reported and as the ladder expected them to end. Both are (S, T, K) logs."""

    panel: Panel
    expected: Floats

    @classmethod
    def of(cls, panel: Panel) -> "Reports":
        expected, main = panel.logs[: panel.own].astype(float), PointEstimates.of(panel.triangle, 1).main
        place, lags = {tuple(key): s for s, key in enumerate(panel.triangle.series)}, np.arange(main.shape[2])
        for n, node in enumerate(panel.nodes[: panel.own]):
            if (s := place.get(node[1:])) is not None:  # Between vintages, the last one's shortfall stands.
                young, is_out = expected[n, :, : len(lags)], panel.triangle.observed[s, :, : len(lags)]
                shortfall = np.where(is_out, to_log(main[s], panel.scaling.offset[n]) - young, 0)
                last = np.maximum.accumulate(np.where(is_out, lags, 0), axis=1)
                young += np.nan_to_num(np.take_along_axis(shortfall, last, axis=1))
        return cls(panel, expected)

    def on(self, t: Ints, day: Ints, rectified: bool = False) -> Floats:
        """(rounds, series, dates) as they stood on a day."""
        triangle, logs = self.panel.triangle, self.expected if rectified else self.panel.logs[: self.panel.own]
        inside = (t >= 0) & (t < len(triangle.references))
        t = np.where(inside, t, 0)
        k = day - triangle.reports[t, 0]
        inside, k = inside & (k >= 0), np.clip(k, 0, logs.shape[2] - 1)
        inside &= np.isfinite(triangle.parts[0][:, t, k]).any(axis=0)
        return np.where(inside, logs[:, t, k], np.nan).swapaxes(0, 1)

    def newest(self, due: Ints) -> tuple[Ints, Ints, Bools]:
        """The position and the lag of the newest date that had been reported on each day, and whether there was one."""
        triangle, step = self.panel.triangle, self.panel.triangle.settings.step
        recent = (due[:, None] - triangle.reports[0, 0]) // step - np.arange(RECENT_DAYS // step)
        inside = (recent >= 0) & (recent < len(triangle.references))
        t = np.where(inside, recent, 0)
        k = np.clip(due[:, None] - triangle.reports[t, 0], 0, self.expected.shape[2] - 1)
        is_reported = inside & np.isfinite(triangle.parts[0][:, t, k]).any(axis=0)
        first = np.arange(len(due)), is_reported.argmax(axis=1)
        return t[first], k[first], is_reported.any(axis=1)


class Rounds:
    """Medians and outcomes are (rounds, series, horizons) logs."""

    def __init__(
        self, reports: Reports, submissions: Sequence[Submission], due_days: int, guides: Guides | None = None
    ) -> None:
        self.reports, self.panel = reports, (panel := reports.panel)
        triangle, self.step = panel.triangle, panel.triangle.settings.step
        self.due = np.minimum(triangle.ticks(np.array([sent.round for sent in submissions]) - due_days), triangle.as_of)
        first = np.array([_position(triangle, np.array(sent.round)) for sent in submissions])
        offsets = [_position(triangle, sent.dates) - t for sent, t in zip(submissions, first, strict=True)]
        self.horizons = np.unique(np.concatenate(offsets))
        self.dates = first[:, None] + self.horizons
        self.forecast = np.full((len(submissions), panel.own, len(self.horizons)), np.nan)
        self.interval = np.full((*self.forecast.shape, len(INTERVAL)), np.nan)  # the ends of each, less its median
        self.levels = np.tile(INTERVAL, (len(submissions), 1))  # the nearest to those that the forecaster gave
        self.guides = np.full((*self.forecast.shape, GUIDES), np.nan)
        self.places: list[tuple[Ints, Ints, Bools]] = []
        nodes = {node[1:]: position for position, node in enumerate(panel.nodes[: panel.own])}
        for row, (sent, horizons) in enumerate(zip(submissions, offsets, strict=True)):
            node = np.array([nodes.get(key, -1) for key in sent.series], dtype=np.int64)
            known = node >= 0
            self.places.append((node[known], np.searchsorted(self.horizons, horizons[known]), known))
            if not len(sent.dates):  # Its file had only other kinds of rows.
                continue
            cells, ends = (row, *self.places[-1][:2]), np.abs(sent.levels - INTERVAL[:, None]).argmin(axis=1)
            amounts = np.column_stack([sent.medians, sent.quantiles[:, ends]])[known]
            logs = to_log(amounts, panel.scaling.offset[node[known], None])
            self.forecast[cells], self.interval[cells] = logs[:, 0], logs[:, 1:] - logs[:, :1]
            self.levels[row] = sent.levels[ends]
            if guides and sent.key in guides:
                self.guides[cells] = guides[sent.key][known]
        self.outcome = reports.on(self.dates, np.array(triangle.as_of), rectified=True)
        self.t, self.k, self.has_data = reports.newest(self.due)
        newest = self.t[:, None], self.due[:, None]
        self.shortfall = reports.on(*newest, rectified=True) - reports.on(*newest)  # (rounds, series, 1)

    def amounts(self, logs: Floats) -> Floats:
        return from_log(logs, self.panel.scaling.offset[: self.panel.own, None])

    def examples(self, rounds: Ints, is_relative: bool) -> Examples:
        """A round's history is its last few dates: what was forecast for each, first reported, and known by then.

        If `is_relative`, each feature is measured from its mean over the series, so none tells the epidemic's phase.
        """
        t, k, due, forecast = self.t[rounds], self.k[rounds], self.due[rounds, None], self.forecast[rounds]
        dates = t[:, None] - np.arange(PERIODS, -1, -1)
        revised = self.reports.on(dates, due)
        real_time = self.reports.on(dates[:, 1:], due - (t[:, None] - dates[:, 1:]) * self.step)
        aimed = np.full(real_time.shape, np.nan)
        for row, horizon in np.ndindex(self.dates.shape):  # Later rounds overwrite, so the shortest horizon stands.
            cell, period = np.nonzero((dates[:, 1:] == self.dates[row, horizon]) & (rounds[:, None] > row))
            aimed[cell, :, period] = self.forecast[row, :, horizon]
        history = np.stack([revised[..., 1:] - aimed, revised[..., 1:] - real_time, np.diff(revised)], axis=-1)

        scaling, count = self.panel.scaling, len(self.horizons)
        level = (forecast - scaling.mean[: self.panel.own, None]) / scaling.deviation[: self.panel.own, None]
        seen, foreseen = history[:, :, -1, 2:], forecast - revised[..., -1:]
        context = np.stack(np.broadcast_arrays(SMALL * level, self.shortfall[rounds], foreseen, seen), axis=-1)
        context = np.concatenate([context, self.guides[rounds]], axis=-1)
        size = np.sqrt(np.abs(np.nan_to_num(self.amounts(forecast[..., :1]))))[..., None]
        history, context = (_scaled(x, size if is_relative else 0 * size) for x in (history, context))
        node = np.arange(self.panel.own).repeat(count)
        return Examples(t, k, node, history, context.reshape(len(rounds), len(node), -1))


def _position(triangle: Triangle, days: Ints) -> Ints:
    """Of the first reference date on or after each day."""
    return -((triangle.references[0] - triangle.ticks(days)) // triangle.settings.step)


def _scaled(features: Floats, weight: Floats) -> Floats:
    """(rounds, series, ...) less their weighted mean over the series, and with outliers drawn in."""
    total, count = ((weight * x).sum(axis=1, keepdims=True) for x in (np.nan_to_num(features), np.isfinite(features)))
    mean = divide(total, count, 0)
    return np.nan_to_num(3 * np.tanh((features - mean) / SMALL / 3))
