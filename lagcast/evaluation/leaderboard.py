"""Ranking forecasters against the values as reported, and against what those are expected to become."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Literal

import numpy as np
import pandas as pd

from lagcast.core.arrays import Floats, divide, pinball
from lagcast.core.quantiles import MEDIAN
from lagcast.core.results.forecasts import Submission
from lagcast.core.results.nowcast import SeriesNowcast
from lagcast.core.signal import Settings
from lagcast.evaluation.scores import Targets

By = Literal["horizon", "location"]
Truth = Callable[[Submission], Floats]
"""A value for each row of a submission, or NaN for a row that is not scored."""


def reported(targets: Targets, as_of: int) -> Truth:
    return lambda one: targets.reported(one.series, one.dates, as_of)


def rectified(truth: Truth, nowcasts: Sequence[SeriesNowcast]) -> Truth:
    """With the nowcast's median in place of each value that is still being revised."""
    medians = {
        (one.key, date): median
        for one in nowcasts
        for date, median in zip(one.references.tolist(), one.quantiles[:, MEDIAN].tolist(), strict=True)
    }

    def values(one: Submission) -> Floats:
        plain = truth(one)
        better = np.array([medians.get(cell, np.nan) for cell in zip(one.series, one.dates.tolist(), strict=True)])
        return np.where(np.isnan(plain + better), plain, better)

    return values


def standings(submissions: Sequence[Submission], truth: Truth) -> pd.DataFrame:
    """By forecaster: `cells`, `mae`, `mape` (of non-zero values, in percent), `wis`, and `rank` by MAE.

    `relative_wis` and its `relative_rank` are fair to forecasters who did not all answer the same cells.
    """
    frames = [pd.DataFrame(columns=["model", "mae", "mape", "wis"]).astype({"mae": float, "mape": float, "wis": float})]
    for one in submissions:
        target = truth(one)
        error, losses = np.abs(one.medians - target), 2 * pinball(one.quantiles, one.levels, target)
        wis = divide(np.nansum(losses, axis=1), np.isfinite(losses).sum(axis=1))
        frames.append(
            pd.DataFrame({"model": one.model, "mae": error, "mape": 100 * divide(error, np.abs(target)), "wis": wis})
        )
    by_model = pd.concat(frames).dropna(subset="mae").groupby("model")
    table = by_model.mean().assign(cells=by_model.size())
    relative = relative_wis(submissions, truth).reindex(table.index)
    ranks = {"rank": table["mae"].rank(method="min"), "relative_rank": relative.rank(method="min", na_option="bottom")}
    return table.assign(relative_wis=relative, **{name: one.astype(int) for name, one in ranks.items()})


def relative_wis(submissions: Sequence[Submission], truth: Truth) -> "pd.Series[float]":
    """Cramer and others (2022): the geometric mean, over all forecasters, of one's WIS over the other's.

    Each pair is compared on the cells and levels that both gave, so skipping a hard week does not pay.
    """
    names = sorted({one.model for one in submissions})
    shared = np.zeros((len(names), len(names)))  # the first's losses, where the second answered too
    for _, same_round in groupby(sorted(submissions, key=lambda one: one.round), lambda one: one.round):
        sent = list(same_round)
        cells = {cell: n for n, cell in enumerate({cell for one in sent for cell in _cells(one)})}
        levels = np.unique(np.concatenate([one.levels for one in sent]))
        losses = np.full((len(names), len(cells), len(levels)), np.nan)
        for one in sent:
            at = np.ix_(np.array([cells[cell] for cell in _cells(one)], np.int64), np.searchsorted(levels, one.levels))
            losses[names.index(one.model)][at] = pinball(one.quantiles, one.levels, truth(one))
        flat = losses.reshape(len(names), -1)
        shared += np.nan_to_num(flat) @ np.isfinite(flat).T
    floor = 1e-6 * (shared + shared.T)  # A perfect forecaster has a ratio too.
    logs = np.log(divide(shared + floor, shared.T + floor))
    compared = np.isfinite(logs).sum(axis=1)
    return pd.Series(
        np.exp(divide(np.nansum(logs, axis=1), np.where(compared >= min(len(names), 2), compared, 0))), names
    )


def _cells(one: Submission) -> Iterator[object]:
    return zip(one.series, one.dates.tolist(), strict=True)


def grouped(submissions: Sequence[Submission], by: By, settings: Settings) -> dict[int | str, list[Submission]]:
    """Each submission's rows, by horizon or by location."""
    groups: dict[int | str, list[Submission]] = {}
    for one in submissions:
        if by == "location":
            labels = np.array([key.location for key in one.series], dtype=object)
        elif settings.months:
            labels = settings.periods(one.dates) - settings.periods(one.round)
        else:
            labels = -((one.round - one.dates) // settings.step)
        for label in set(labels.tolist()):
            rows = np.flatnonzero(labels == label)
            part = replace(one, dates=one.dates[rows], medians=one.medians[rows], quantiles=one.quantiles[rows])
            groups.setdefault(label, []).append(replace(part, series=tuple(one.series[row] for row in rows)))
    return dict(sorted(groups.items()))
