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
from lagcast.core.signal import SeriesKey, Settings
from lagcast.evaluation.metrics import wis
from lagcast.evaluation.scores import Targets

By = Literal["horizon", "location"]
Truth = Callable[[Submission], Floats]
"""A value for each row of a submission, or NaN for a row that is not scored."""


def reported(targets: Targets, as_of: int) -> Truth:
    return lambda submission: targets.reported(submission.series, submission.dates, as_of)


def rectified(truth: Truth, nowcasts: Sequence[SeriesNowcast]) -> Truth:
    """With the nowcast's median in place of each value that is still being revised."""
    medians = {
        (nowcast.key, date): median
        for nowcast in nowcasts
        for date, median in zip(nowcast.references.tolist(), nowcast.quantiles[:, MEDIAN].tolist(), strict=True)
    }

    def values(submission: Submission) -> Floats:
        published = truth(submission)
        median = np.array([medians.get(cell, np.nan) for cell in _cells(submission)])
        return np.where(np.isnan(published + median), published, median)

    return values


def standings(submissions: Sequence[Submission], truth: Truth) -> pd.DataFrame:
    """By forecaster: `cells`, `mae`, `mape` (of non-zero values, in percent), `wis`, and `rank` by MAE.

    `relative_wis` and its `relative_rank` are fair to forecasters who did not all answer the same cells.
    """
    frames = [pd.DataFrame(columns=["model", "mae", "mape", "wis"]).astype({"mae": float, "mape": float, "wis": float})]
    for submission in submissions:
        target = truth(submission)
        error = np.abs(submission.medians - target)
        errors = {"model": submission.model, "mae": error, "mape": 100 * divide(error, np.abs(target))}
        frames.append(pd.DataFrame({**errors, "wis": wis(submission.quantiles, submission.levels, target)}))
    by_model = pd.concat(frames).dropna(subset="mae").groupby("model")
    table = by_model.mean().assign(cells=by_model.size())
    relative = relative_wis(submissions, truth).reindex(table.index)
    ranks = {"rank": table["mae"].rank(method="min"), "relative_rank": relative.rank(method="min", na_option="bottom")}
    return table.assign(relative_wis=relative, **{name: rank.astype(int) for name, rank in ranks.items()})


def relative_wis(submissions: Sequence[Submission], truth: Truth) -> "pd.Series[float]":
    """Cramer and others (2022): the geometric mean, over all forecasters, of one's WIS over the other's.

    Each pair is compared on the cells and levels that both gave, so skipping a hard week does not pay.
    """
    names = sorted({submission.model for submission in submissions})
    shared = np.zeros((len(names), len(names)))  # the first's losses, where the second answered too
    for _, same_round in groupby(sorted(submissions, key=lambda sent: sent.round), lambda sent: sent.round):
        in_round = list(same_round)
        cells = {cell: n for n, cell in enumerate({cell for sent in in_round for cell in _cells(sent)})}
        levels = np.unique(np.concatenate([sent.levels for sent in in_round]))
        losses = np.full((len(names), len(cells), len(levels)), np.nan)
        for sent in in_round:
            rows = np.array([cells[cell] for cell in _cells(sent)], np.int64)
            at = np.ix_(rows, np.searchsorted(levels, sent.levels))
            losses[names.index(sent.model)][at] = pinball(sent.quantiles, sent.levels, truth(sent))
        flat = losses.reshape(len(names), -1)
        shared += np.nan_to_num(flat) @ np.isfinite(flat).T
    floor = 1e-6 * (shared + shared.T)  # A perfect forecaster has a ratio too.
    logs = np.log(divide(shared + floor, shared.T + floor))
    compared = np.isfinite(logs).sum(axis=1)
    compared[compared < min(len(names), 2)] = 0  # One who shares no cell with any other has no score.
    return pd.Series(np.exp(divide(np.nansum(logs, axis=1), compared)), names)


def _cells(submission: Submission) -> Iterator[tuple[SeriesKey, int]]:
    return zip(submission.series, submission.dates.tolist(), strict=True)


def grouped(submissions: Sequence[Submission], by: By, settings: Settings) -> dict[int | str, list[Submission]]:
    """Each submission's rows, by location, or by horizon as its file numbers them."""
    groups: dict[int | str, list[Submission]] = {}
    for sent in submissions:
        if by == "location":
            labels = np.array([key.location for key in sent.series], dtype=object)
        elif sent.horizons is not None:
            labels = sent.horizons
        elif settings.months:
            labels = settings.periods(sent.dates) - settings.periods(sent.round)
        else:
            labels = np.ceil((sent.dates - sent.round) / settings.step).astype(np.int64)
        for label in set(labels.tolist()):
            rows = np.flatnonzero(labels == label)
            part = replace(sent, dates=sent.dates[rows], medians=sent.medians[rows], quantiles=sent.quantiles[rows])
            part = replace(part, series=tuple(sent.series[row] for row in rows), horizons=None)
            groups.setdefault(label, []).append(part)
    return dict(sorted(groups.items()))
