"""What `lagcast.methods.auto.regression` offered: the quantile regression as a correction to the ladder.

A trial at an earlier origin decides which series it is fitted for. `auto` does as well without it.
"""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from lagcast.core.arrays import Floats, Ints, divide, pinball
from lagcast.core.offsets import offsets
from lagcast.core.parallel import thread_map
from lagcast.core.quantiles import MEDIAN, QUARTILES
from lagcast.core.triangle import Triangle
from lagcast.methods import quantile
from lagcast.methods.base import Model, finished_dates, finished_dates_needed
from lagcast.methods.ladder.calibration import Calibration
from lagcast.methods.ladder.record import TrackRecord
from lagcast.methods.quantile import prior
from lagcast.methods.quantile.covariates import Covariates
from lagcast.methods.quantile.regression import Hyperparameters, SeriesRegression
from lagcast.numerics.scale import from_log, to_log

TRIAL_DAYS = {"day": 56, "week": 26 * 7}
TRIAL_LEVELS = np.array([0.1, 0.5, 0.9])
LOGISTIC_SLOPE = 10  # The weights' ratio is the losses' ratio to this power.
HANDICAP = 1.1  # The regression cannot see a change in reporting for a whole target lag, which one trial understates.
LOOKBACK = 14  # periods before an open date that its covariates read
MIN_WEIGHT = 0.05  # Below this weight, a series' regression is not worth fitting.
ROUGH = Hyperparameters(rows=quantile.MAX_ROUGH_ROWS)
ROUGH_LEVELS = np.array([0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99])


def fit(triangle: Triangle, window: int, record: TrackRecord) -> Model:
    losses = _trial(triangle, window, record)
    weight = _regression_weight(losses)
    fitted = quantile.fit(triangle.only(np.flatnonzero(weight)), window, is_rough=True) if weight.any() else Model()
    tried = losses[:, np.isfinite(losses[0])]
    means = dict(zip(("ladder", "quantile"), tried.mean(axis=1).round(5).tolist(), strict=True)) if tried.size else None
    summary = {
        "members": {"quantile": fitted.summary} if weight.any() else {},
        "weights": {"ladder": round(1 - weight.mean(), 3), "quantile": round(weight.mean(), 3)},
        "trial_losses": means,
        "weights_by_series": [
            {**key._asdict(), "ladder": round(1 - share, 3), "quantile": round(share, 3)}
            for key, share in zip(triangle.series, weight.tolist(), strict=True)
        ],
    }
    return Model(triangle.series, fitted.arrays | {"weight": weight}, summary)


def blended(ladder_logs: Floats, model: Model, triangle: Triangle, window: int, offset: Floats) -> Floats:
    """(S, R, levels) the ladder's quantiles, moved toward the regression's by its weight."""
    weights = {key: share for key, share in zip(model.series, model.arrays.get("weight", ()), strict=True) if share}
    weighted, result = np.flatnonzero([key in weights for key in triangle.series]), ladder_logs.copy()
    if len(weighted) and len(triangle.open):
        some = triangle.since(max(triangle.open[0] - LOOKBACK - window, 0)).only(weighted)
        plain = replace(some, settings=some.settings.model_copy(update={"plain": True}))
        regression = quantile.predict(replace(model, series=tuple(weights)), plain, window)
        weight = np.array([weights[key] for key in some.series])[:, None, None]
        of_ladder = ladder_logs[weighted]
        of_regression = to_log(np.sort(regression.quantiles), offset[weighted, None, None])
        share = weight * agreement(of_ladder, of_regression)
        result[weighted] = of_ladder + share * np.nan_to_num(of_regression - of_ladder)
    return result


def agreement(ladder_logs: Floats, regression_logs: Floats) -> Floats:
    """(S, R, 1) from 1 down to 0 as the regression's median leaves the ladder's 50% interval behind.

    The trial is a target lag old. A regression that has since been led astray, or is extrapolating, shows here.
    """
    low, high = QUARTILES
    gap = (regression_logs - ladder_logs)[..., MEDIAN] / (ladder_logs[..., high] - ladder_logs[..., low] + 1e-6)
    return np.nan_to_num(1 / (1 + gap**2))[..., None]


def _trial(triangle: Triangle, window: int, record: TrackRecord) -> Floats:
    """(members, S) mean losses, fitted at an earlier origin, on the later reports whose targets are now out."""
    settings, summed = triangle.settings, record.triangle
    origin = triangle.as_of - settings.target_lag - TRIAL_DAYS[settings.cadence]
    is_out = triangle.references[:, None] + settings.target_lag <= triangle.as_of
    t, k = np.nonzero(
        is_out & (triangle.reports > origin) & (triangle.lags < settings.target_lag) & triangle.observed.any(axis=0)
    )
    if origin <= triangle.first_report.min() or not len(t):
        return np.full((2, len(triangle.series)), np.nan)
    offset = offsets(triangle)[:, None]
    of_ladder = Calibration.fit(record, TRIAL_LEVELS, origin).predict(record, t, k)
    of_regression = to_log(hindcast(triangle, window, origin, t, k, TRIAL_LEVELS), offset[:, None])
    targets = to_log(summed.targets[:, t], offset)
    loss = pinball(np.sort([of_ladder, of_regression]), TRIAL_LEVELS, targets).mean(axis=-1)
    scored = np.isfinite(loss).all(axis=0) & np.isfinite(record.error[:, t, k])
    return divide(np.where(scored, loss, 0).sum(axis=2), scored.sum(axis=1).astype(float))


def _regression_weight(losses: Floats) -> Floats:
    """(S,) from the series' own trial and its block's, equally. An untried regression gets no weight."""
    advantage = np.log(losses[0] + 1e-9) - np.log(HANDICAP * losses[1] + 1e-9)
    tried = np.isfinite(advantage)
    if not tried.any():
        return np.zeros(len(tried))
    weight = expit(LOGISTIC_SLOPE * (np.clip(advantage, -1, 1) + np.median(advantage[tried])) / 2)
    return np.where(tried & (weight >= MIN_WEIGHT) & (losses[0] > 0), weight, 0)


def hindcast(triangle: Triangle, window: int, origin: int, t: Ints, k: Ints, levels: Floats) -> Floats:
    """(S, cells, levels) what a rough fit at an earlier origin makes of some later reports. NaN with too little."""
    past = triangle.earlier(origin)
    learned, ready = (offsets(past), prior.fit(past)), finished_dates(past) >= finished_dates_needed(past.settings)
    then, now = Covariates.of(past, window, *learned), Covariates.of(triangle, window, *learned)

    def of_series(s: int) -> Floats:
        if not ready[s]:
            return np.full((len(t), len(levels)), np.nan)
        return from_log(SeriesRegression.fit(then[s], ROUGH, levels).predict(now[s], t, k), now[s].offset)

    return np.array(thread_map(of_series, range(len(ready))))
