"""What Lagcast itself made of the data on the day that a hub's round was due."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lagcast.core.arrays import Floats, Ints, carried_forward
from lagcast.core.offsets import offsets
from lagcast.core.quantiles import LEVELS, MEDIAN, QUARTILES, interpolate
from lagcast.core.results.forecasts import Submission
from lagcast.core.results.nowcast import SeriesNowcast
from lagcast.core.signal import AFTER_THE_FIT, MAX_AHEAD, SeriesKey, Settings
from lagcast.evaluation import backtest
from lagcast.evaluation.scores import Targets
from lagcast.pipeline.task import Task

YEAR = 365


class OwnForecast(NamedTuple):
    """For each row of a submission. It is NaN where Lagcast has none."""

    offset: Floats  # (rows,) of the log scale
    quantiles: Floats  # (rows, levels) from the corrected values, at the submission's levels
    median: Floats  # (rows,)
    median_from_reports: Floats  # (rows,) from the values as reported
    trusted_up_to: Floats  # (rows,) the newest nowcast for a later date with no year of history before it, or else inf

    @classmethod
    def none(cls, sent: Submission) -> "OwnForecast":
        nothing = np.full(len(sent.dates), np.nan)
        return cls(np.ones(len(nothing)), np.nan * sent.quantiles, nothing, nothing, nothing)


class _Cells:
    """The rows of nowcasts and of their forecasts, by series and date."""

    def __init__(self, nowcasts: Sequence[SeriesNowcast], last: int) -> None:
        sound = [nowcast.with_forecast(last) for nowcast in nowcasts if nowcast.verdict.status != "failed"]
        cells = [(nowcast.key, date) for nowcast in sound for date in nowcast.references.tolist()]
        self.numbers = {cell: number for number, cell in enumerate(cells)}
        # The last row is for the cells that are not there.
        self.quantiles = np.vstack([*(nowcast.quantiles for nowcast in sound), np.nan * LEVELS])
        self.has_report = np.isfinite(np.concatenate([*(nowcast.reported for nowcast in sound), [np.nan]]))
        medians = (np.where(np.isnan(nowcast.reported), np.nan, nowcast.quantiles[:, MEDIAN]) for nowcast in sound)
        self.newest = np.concatenate([*map(carried_forward, medians), [np.nan]])  # the last nowcast up to each date

    def rows(self, sent: Submission) -> Ints:
        cells = zip(sent.series, sent.dates.tolist(), strict=True)
        return np.array([self.numbers.get(cell, -1) for cell in cells], dtype=np.int64)


@dataclass(frozen=True)
class Vintage:
    """One day's nowcasts and forecasts."""

    day: int
    targets: Targets
    corrected: _Cells
    uncorrected: _Cells

    def forecast(self, sent: Submission) -> OwnForecast:
        rows = self.corrected.rows(sent)
        own, offset = self.corrected.quantiles[rows], np.array([self._offsets.get(key, 1) for key in sent.series])
        quantiles = interpolate(own, LEVELS, sent.levels)
        quantiles = np.where(own[:, :1] >= 0, np.maximum(quantiles, 0), quantiles)
        from_reports = self.uncorrected.quantiles[self.uncorrected.rows(sent), MEDIAN]
        is_blind = ~self.corrected.has_report[rows] & (sent.dates - YEAR < self._first_date)
        trusted = np.where(is_blind, self.corrected.newest[rows], np.inf)
        return OwnForecast(offset.astype(float), quantiles, own[:, MEDIAN], from_reports, trusted)

    def outcomes(self, sent: Submission) -> Floats:
        """What each row came to, or NaN while its date has no report.

        Against first reports, a forecaster who is too low would seem right. But the nowcast errs as Lagcast's forecast
        does, and would flatter that. So an open date counts as the nearest to the forecaster between its quartiles.
        """
        reported = self.targets.reported(sent.series, sent.dates, self.day)
        low, high = self.corrected.quantiles[self.corrected.rows(sent)][:, QUARTILES].T
        return np.where(np.isnan(reported + low), reported, np.clip(sent.medians, low, high))

    @cached_property
    def _offsets(self) -> dict[SeriesKey, float]:
        triangle = Task(self.targets.settings, "ladder", 1).triangle(self.targets.history, self.day)
        return dict(zip(triangle.series, offsets(triangle).tolist(), strict=True))

    @cached_property
    def _first_date(self) -> int:
        rows = self.targets.history.rows
        return int(rows.reference[rows.report <= self.day].min())


def vintages(targets: Targets, days: Ints) -> Iterator[Vintage]:
    """Of some sorted report dates. The ladder corrects them, since it forecasts as well as `auto` at half the cost."""
    ahead = MAX_AHEAD[targets.settings.cadence]
    settings = Settings(**targets.settings.model_dump(exclude=set(AFTER_THE_FIT)), ahead=ahead)
    tasks = (Task(settings, method, 1, with_trends=False) for method in ("ladder", "uncorrected"))
    replays = (backtest.replay(task, targets.history, days) for task in tasks)
    for (day, corrected), (_, uncorrected) in zip(*replays, strict=True):
        yield Vintage(day, targets, _Cells(corrected, day + ahead), _Cells(uncorrected, day + ahead))
