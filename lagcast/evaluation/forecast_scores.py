"""Scores of the dates after each series' newest report, by horizon, beside those of a flat baseline."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from lagcast.core.arrays import Floats, Ints, divide, last_true
from lagcast.core.quantiles import MEDIAN
from lagcast.core.results.nowcast import SeriesNowcast
from lagcast.core.signal import Settings
from lagcast.evaluation import baseline, metrics
from lagcast.sampling import trend

if TYPE_CHECKING:
    from lagcast.evaluation.scores import Targets

SUMMED = (*metrics.NAMES, "baseline_wis", "baseline_log_wis")
BASELINE_PERIODS = {"day": 182, "week": 52, "month": 36, "quarter": 24}  # up to the newest report, that it reads


def days_read(settings: Settings, window: int) -> int:
    """How far before a nowcast's date the reference dates go that its baseline reads."""
    return settings.target_lag + settings.step * (BASELINE_PERIODS[settings.cadence] + window)


def totals(targets: "Targets", as_of: int, nowcasts: Sequence[SeriesNowcast]) -> pd.DataFrame:
    """By horizon, a count of `cells` and the sums of `SUMMED`, which add up across vintages and series.

    The cells are the rows and the forecast's dates after a series' newest reported row, if their targets are in. The
    horizon counts periods from that row.
    """
    horizons, columns = _scored(targets, as_of, [split for nowcast in nowcasts if (split := _split(targets, nowcast))])
    groups, group, counts = np.unique(horizons, return_inverse=True, return_counts=True)
    sums = np.column_stack([counts, *(np.bincount(group, column, len(groups)) for column in columns)])
    return pd.DataFrame(sums, pd.Index(groups, name="horizon"), ["cells", *SUMMED])


def means(sums: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """Mean scores from any number of `totals`. `relative_wis` is over the baseline's, and NaN if that is 0."""
    none = pd.DataFrame(index=pd.RangeIndex(0, name="horizon"), columns=["cells", *SUMMED], dtype=float)
    total = pd.concat([part for part in sums if len(part)] or [none]).groupby(level=0).sum()
    table = total[list(SUMMED)].div(total["cells"], axis=0)
    table.insert(0, "cells", total["cells"].astype(int))
    return table.assign(relative_wis=divide(table["wis"].to_numpy(), table["baseline_wis"].to_numpy()))


class _Split(NamedTuple):
    """A series' nowcast, cut after its newest reported row."""

    number: int  # of the series in the history
    dates: Ints  # of the rows up to that one
    medians: Floats
    later: Ints  # the dates that are scored
    quantiles: Floats


def _split(targets: "Targets", nowcast: SeriesNowcast) -> _Split | None:
    """None if there is nothing to score. A derived total has no history."""
    stop = int(last_true(np.isfinite(nowcast.reported))) + 1
    if not stop or nowcast.key not in targets.numbers:
        return None
    later, quantiles = nowcast.references[stop:], nowcast.quantiles[stop:]
    if forecast := nowcast.forecast:
        is_later = forecast.references > nowcast.references[stop - 1]
        later = np.append(later, forecast.references[is_later])
        quantiles = np.vstack([quantiles, forecast.quantiles[is_later]])
    dates, medians = nowcast.references[:stop], nowcast.quantiles[:stop, MEDIAN]
    return _Split(targets.numbers[nowcast.key], dates, medians, later, quantiles) if len(later) else None


def _scored(targets: "Targets", as_of: int, splits: Sequence[_Split]) -> tuple[Ints, Floats]:
    """Each cell's horizon, and (SUMMED, cells) its scores."""
    if not splits:
        return np.empty(0, np.int64), np.empty((len(SUMMED), 0))
    settings = targets.settings
    numbers, newest = np.array([(split.number, split.dates[-1]) for split in splits]).T
    series = np.repeat(np.arange(len(splits)), [len(split.later) for split in splits])
    dates = np.concatenate([split.later for split in splits])
    target = targets.of(numbers[series], dates)
    due = np.isfinite(target)
    series, target, quantiles = series[due], target[due], np.vstack([split.quantiles for split in splits])[due]
    horizons = settings.periods(dates[due]) - settings.periods(newest)[series]
    cycle = trend.week_span(settings, targets.window)[0]
    flat = baseline.flat(_corrected(targets, as_of, splits), series, horizons, settings.kind, cycle)
    offset = metrics.log_offsets(series, target, quantiles[:, MEDIAN])
    ours, theirs = (metrics.of_cells(forecast, target, offset, settings.kind) for forecast in (quantiles, flat))
    return horizons, np.array([*ours, *theirs[:2]])


def _corrected(targets: "Targets", as_of: int, splits: Sequence[_Split]) -> Floats:
    """(S, periods) up to each series' newest report: as they stood on `as_of`, but with the nowcast's medians."""
    settings, periods = targets.settings, BASELINE_PERIODS[targets.settings.cadence]
    numbers, newest = np.array([(split.number, split.dates[-1]) for split in splits]).T
    dates = settings.shifted(newest[:, None], np.arange(1 - periods, 1))
    values = targets.standing(numbers.repeat(periods), dates.ravel(), np.full(dates.size, as_of)).reshape(dates.shape)
    if settings.kind == "count":  # One that had not begun reads as 0.
        values[values.cumsum(axis=1) == 0] = np.nan
    series = np.repeat(np.arange(len(splits)), [len(split.dates) for split in splits])
    back = settings.periods(newest)[series] - settings.periods(np.concatenate([split.dates for split in splits]))
    is_read = back < periods
    values[series[is_read], -1 - back[is_read]] = np.concatenate([split.medians for split in splits])[is_read]
    return values
