"""Ranking forecasters against the values as reported, and against what those are expected to become."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from lagcast.core.arrays import Floats, divide, pinball
from lagcast.core.forecasts import Submission
from lagcast.core.nowcast import MEDIAN, SeriesNowcast
from lagcast.evaluation.scores import Targets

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
    """By forecaster: `cells`, `mae`, `mape` (of non-zero values, in percent), `wis`, and `rank` by MAE."""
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
    return table.assign(rank=table["mae"].rank(method="min").astype(int))
