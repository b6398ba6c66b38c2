"""Scores of nowcasts against the targets that arrived later."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from lagcast.core.arrays import Bools, Floats, Ints, divide
from lagcast.core.calendar import today, without_strays
from lagcast.core.quantiles import MEDIAN
from lagcast.core.results.nowcast import SeriesNowcast
from lagcast.core.revisions.history import History, pack
from lagcast.core.signal import SeriesKey, Settings
from lagcast.evaluation import forecast_scores, metrics
from lagcast.sampling import trend

METRICS = (*metrics.NAMES, "uncorrected_error", "uncorrected_log_error")
TREND_METRICS = ("brier", "brier_reported", "right", "right_reported")


class Targets:
    """Looks up what values became."""

    def __init__(self, history: History, settings: Settings, window: int) -> None:
        self.history, self.settings, self.window = history, settings, window
        self.numbers = {key: number for number, key in enumerate(history.series)}

    def standing(self, series: Ints, reference: Ints, on: Ints) -> Floats:
        """Each cell's value, summed over the window, on the dates `on`. An unreported count is 0."""
        rows, settings = self.history.rows, self.settings
        periods = [rows.on(pack(series, settings.shifted(reference, -back)), on) for back in range(self.window)]
        if settings.kind == "value":
            return np.where(np.isnan(periods[0][:, 0]), np.nan, np.nansum(periods, axis=0)[:, 0])
        total = np.nansum(np.maximum(periods, 0), axis=0)
        return np.asarray(total[:, 0] if settings.kind == "count" else np.minimum(divide(total[:, 0], total[:, 1]), 1))

    def reported(self, keys: Sequence[SeriesKey], reference: Ints, on: int) -> Floats:
        """As `standing`, by name and for one date, but NaN for a series or a date that had not been published."""
        series = np.array([self.numbers.get(key, -1) for key in keys], dtype=np.int64)
        dates, first_published = self._first_reports
        is_published = np.isin(reference, dates[first_published <= on]) & (series >= 0)
        is_published[is_published] = self.history.first_report[series[is_published]] <= on
        return np.where(is_published, self.standing(series, reference, np.full(len(series), on)), np.nan)

    @cached_property
    def _first_reports(self) -> tuple[Ints, Ints]:
        """The reference dates, and when each was first published for any series."""
        first = pd.Series(self.history.rows.report).groupby(self.history.rows.reference).min()
        return first.index.to_numpy(), first.to_numpy()

    def of(self, series: Ints, reference: Ints) -> Floats:
        """NaN for a target that has not arrived, and for a date before its series began that was never reported."""
        due, cells, known = reference + self.settings.target_lag, pack(series, reference), self.history.rows.cells
        is_reported = np.searchsorted(known, cells, side="right") > np.searchsorted(known, cells)
        has_target = self.has_arrived(due) & (is_reported | (reference >= self.history.first_report[series]))
        return np.where(has_target, self.standing(series, reference, due), np.nan)

    def over(self, series: Ints, references: Ints) -> Floats:
        """(n,) the target of (n, dates) together: counts' sum, values' mean, or a fraction of the summed parts."""
        series, dates = series.repeat(references.shape[1]), references.ravel()
        targets = self.of(series, dates).reshape(references.shape)
        if self.settings.kind != "fraction" or references.shape[1] == 1:
            return targets.sum(axis=1) if self.settings.kind == "count" else targets.mean(axis=1)
        parts = self.history.rows.on(pack(series, dates), dates + self.settings.target_lag)
        numerator, denominator = np.nan_to_num(parts).reshape(*references.shape, 2).sum(axis=1).T
        has_target = self.has_arrived(references[:, -1] + self.settings.target_lag)
        return np.where(has_target, divide(numerator, denominator), np.nan)

    def has_arrived(self, due: Ints) -> Bools:
        """Whether reporting went on past each date. A vintage in the future, or alone long after, does not show it."""
        vintages = without_strays(self.history.vintages[self.history.vintages <= today()])
        return due <= (vintages[-1] if len(vintages) else -np.inf)


def score_cells(targets: Targets, as_of: int, nowcasts: Sequence[SeriesNowcast]) -> pd.DataFrame:
    """A row for each cell whose target is in: its series' number, its lag, whether it had no report, and `METRICS`."""
    scored = [nowcast for nowcast in nowcasts if nowcast.key in targets.numbers]  # A derived total has no history.
    series = np.concatenate([np.full(len(nowcast.references), targets.numbers[nowcast.key]) for nowcast in scored])
    reference = np.concatenate([nowcast.references for nowcast in scored])
    target = targets.of(series, reference)
    due = np.isfinite(target)
    series, reference, target = series[due], reference[due], target[due]
    quantiles = np.concatenate([nowcast.quantiles for nowcast in scored])[due]
    served = np.concatenate([nowcast.reported for nowcast in scored])[due]  # A late push may have changed the history.
    standing = targets.standing(series, reference, np.full(len(series), as_of))
    reported = np.nan_to_num(np.where(np.isnan(served), standing, served))
    kind, offset = targets.settings.kind, metrics.log_offsets(series, target, quantiles[:, MEDIAN])
    columns = (
        *metrics.of_cells(quantiles, target, offset, kind),
        np.abs(reported - target),
        np.abs(metrics.logged(reported, offset, kind) - metrics.logged(target, offset, kind)),
    )
    labels = {"series": series, "lag": as_of - reference, "unreported": np.isnan(served)}
    return pd.DataFrame({**labels, **dict(zip(METRICS, columns, strict=True))})


def score_trends(targets: Targets, nowcasts: Sequence[SeriesNowcast]) -> Floats:
    """Sums, over the trends that gave a chance and whose outcome is in: their number, and each of `TREND_METRICS`.

    The Brier score is `(chance - outcome)²`. No change counts as half a rise, and so as half right.
    """
    forecasts = [
        (targets.numbers[nowcast.key], nowcast.trend.end, nowcast.trend.p_rising, *nowcast.trend.reported)
        for nowcast in nowcasts
        if nowcast.trend and nowcast.trend.p_rising is not None and nowcast.key in targets.numbers
    ]
    series, end, chance, *reported = np.array(forecasts, dtype=float).reshape(-1, 5).T
    rows, apart = trend.week_span(targets.settings, targets.window)
    week = targets.settings.shifted(end.astype(np.int64)[:, None], np.arange(1 - rows, 1))
    newest = targets.over(series.astype(np.int64), week)
    before = targets.over(series.astype(np.int64), targets.settings.shifted(week, -apart))
    outcome, naive = trend.rise_indicator(newest, before), trend.rise_indicator(*reported)
    predicted = (np.sign(chance - 0.5) + 1) / 2
    brier = (chance - outcome) ** 2, (naive - outcome) ** 2
    right = 1 - np.abs(predicted - outcome), 1 - np.abs(naive - outcome)
    return np.array([np.ones(len(forecasts)), *brier, *right])[:, np.isfinite(outcome + naive)].sum(axis=1)


def trend_means(sums: Floats) -> dict[str, float] | None:
    """From `score_trends`, added up. None if there was none."""
    return {"trends": int(sums[0]), **dict(zip(TREND_METRICS, sums[1:] / sums[0], strict=True))} if sums[0] else None


def totals(cells: pd.DataFrame, by: str) -> pd.DataFrame:
    """Sums of the metrics and a count of `cells`, which add up across vintages."""
    groups, group, counts = np.unique(cells[by], return_inverse=True, return_counts=True)
    sums = {name: np.bincount(group, cells[name].to_numpy(float, na_value=0), len(groups)) for name in METRICS}
    return pd.DataFrame({"cells": counts, **sums}, pd.Index(groups, name=by))


def means(sums: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """Mean scores from `totals`."""
    total = pd.concat(sums).groupby(level=0).sum()
    return total[list(METRICS)].div(total["cells"], axis=0).assign(cells=total["cells"])


def overall(sums: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """As `means`, in one row named `all`."""
    return means(part.set_axis(["all"] * len(part)) for part in sums)


class ScoreSums:
    """Sums of the scores of many nowcasts, so that a long backtest need not keep its cells."""

    def __init__(self, targets: Targets) -> None:
        self.targets = targets
        self.sums: dict[str, list[pd.DataFrame]] = {"lag": [], "series": [], "unreported": [], "horizon": []}
        self.trend_sums = np.zeros(1 + len(TREND_METRICS))

    def add(self, as_of: int, nowcasts: Sequence[SeriesNowcast]) -> None:
        cells = score_cells(self.targets, as_of, nowcasts)
        self.trend_sums += score_trends(self.targets, nowcasts)
        self.sums["unreported"].append(totals(cells[cells["unreported"]], "lag"))
        self.sums["horizon"].append(forecast_scores.totals(self.targets, as_of, nowcasts))
        for by in ("lag", "series"):
            self.sums[by].append(totals(cells[~cells["unreported"]], by))

    def overall(self) -> pd.DataFrame:
        return overall(self.sums["lag"])

    def by_lag(self) -> pd.DataFrame:
        return means(self.sums["lag"]).rename_axis("lag")

    def unreported(self) -> pd.DataFrame:
        """By lag, for the dates that had no report yet. They are forecasts, and the other scores leave them out."""
        return means(self.sums["unreported"]).rename_axis("lag")

    def by_horizon(self) -> pd.DataFrame:
        """For all dates after a series' newest report, beside a flat baseline. A horizon is in periods."""
        return forecast_scores.means(self.sums["horizon"])

    def by_series(self) -> pd.DataFrame:
        table = means(self.sums["series"])
        keys = pd.DataFrame([self.targets.history.series[number] for number in table.index], columns=SeriesKey._fields)
        return table.set_axis(pd.MultiIndex.from_frame(keys))

    def trends(self) -> pd.DataFrame:
        row = trend_means(self.trend_sums)
        return pd.DataFrame([row] if row else [], columns=["trends", *TREND_METRICS])
