"""The default: a weighted mean of the ladder's and the regression's quantiles, by how each did out of sample.

docs/methods/auto.md has the equations.
"""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from lagcast.core import nowcast
from lagcast.core.arrays import Floats, divide, pinball
from lagcast.core.triangle import Triangle
from lagcast.methods import ladder, quantile
from lagcast.methods.base import Model, Prediction, usual_memory
from lagcast.methods.scale import from_log, offsets, to_log

LEVELS = np.array([0.1, 0.5, 0.9])
SHARPNESS = 10  # The weights' ratio is the losses' ratio to this power.
HANDICAP = 1.1  # The regression cannot see a change in reporting for a whole target lag, which one trial understates.
NEGLIGIBLE = 0.05  # Below this weight, a series' regression is not worth fitting.

memory = usual_memory


def fit(triangle: Triangle, window: int) -> Model:
    losses = _trial(triangle, window)
    weight = _regression_weight(losses)
    members = {"ladder": ladder.fit(triangle, window)}
    if weight.any():
        members["quantile"] = quantile.fit(triangle.only(np.flatnonzero(weight)), window)
    arrays = {f"{name}.{key}": array for name, member in members.items() for key, array in member.arrays.items()}
    tried = losses[:, np.isfinite(losses[0])]
    means = dict(zip(("ladder", "quantile"), tried.mean(axis=1).round(5).tolist(), strict=True)) if tried.size else None
    summary = {
        "members": {name: member.summary for name, member in members.items()},
        "weights": {"ladder": round(1 - weight.mean(), 3), "quantile": round(weight.mean(), 3)},
        "trial_losses": means,
        "weights_by_series": [
            {**key._asdict(), "ladder": round(1 - share, 3), "quantile": round(share, 3)}
            for key, share in zip(triangle.series, weight.tolist(), strict=True)
        ],
    }
    return Model(triangle.series, arrays | {"weight": weight}, summary)


def predict(model: Model, triangle: Triangle, window: int) -> Prediction:
    result = ladder.predict(_member(model, "ladder"), triangle, window)
    weights = {key: share for key, share in zip(model.series, model.arrays.get("weight", ()), strict=True) if share}
    mixed = np.flatnonzero([key in weights for key in triangle.series])
    if len(mixed):
        some = triangle.only(mixed)
        regression = quantile.predict(replace(_member(model, "quantile"), series=tuple(weights)), some, window)
        weight, offset = (np.array(x)[:, None, None] for x in ([weights[key] for key in some.series], offsets(some)))
        first, second = to_log(result.quantiles[mixed], offset), to_log(np.sort(regression.quantiles), offset)
        mean = from_log(first + weight * _agreement(first, second) * np.nan_to_num(second - first), offset)
        result.quantiles[mixed] = np.round(mean) if triangle.settings.kind == "count" else mean
    return result


def _agreement(ladder_logs: Floats, regression_logs: Floats) -> Floats:
    """(S, R, 1) from 1 down to 0 as the regression's median leaves the ladder's 50% interval behind.

    The trial is a target lag old. A regression that has since been led astray, or is extrapolating, shows here.
    """
    low, high = np.searchsorted(nowcast.LEVELS, [0.25, 0.75])
    gap = (regression_logs - ladder_logs)[..., nowcast.MEDIAN] / (ladder_logs[..., high] - ladder_logs[..., low] + 1e-6)
    return np.nan_to_num(1 / (1 + gap**2))[..., None]


def _member(model: Model, name: str) -> Model:
    arrays = {key.partition(".")[2]: array for key, array in model.arrays.items() if key.startswith(f"{name}.")}
    return Model(model.series, arrays)


def _trial(triangle: Triangle, window: int) -> Floats:
    """(members, S) mean losses, fitted at an earlier origin, on the later reports whose targets are now out."""
    settings, summed = triangle.settings, triangle.summed(window)
    origin = triangle.as_of - settings.target_lag - (56 if settings.cadence == "day" else 26 * 7)
    is_out = triangle.references[:, None] + settings.target_lag <= triangle.as_of
    t, k = np.nonzero(
        is_out & (triangle.reports > origin) & (triangle.lags < settings.target_lag) & triangle.observed.any(axis=0)
    )
    if origin <= triangle.first_report.min() or not len(t):
        return np.full((2, len(triangle.series)), np.nan)
    offset = offsets(triangle)[:, None]
    hindcasts = np.sort([member.hindcast(triangle, window, origin, t, k, LEVELS) for member in (ladder, quantile)])
    loss = pinball(to_log(hindcasts, offset[:, None]), LEVELS, to_log(summed.targets[:, t], offset)).mean(axis=-1)
    scored = np.isfinite(loss).all(axis=0) & triangle.observed[:, t, k]
    return divide(np.where(scored, loss, 0).sum(axis=2), scored.sum(axis=1))


def _regression_weight(losses: Floats) -> Floats:
    """(S,) from the series' own trial and its block's, equally. An untried regression gets no weight."""
    advantage = np.log(losses[0] + 1e-9) - np.log(HANDICAP * losses[1] + 1e-9)
    tried = np.isfinite(advantage)
    if not tried.any():
        return np.zeros(len(tried))
    weight = expit(SHARPNESS * (np.clip(advantage, -1, 1) + np.median(advantage[tried])) / 2)
    return np.where(tried & (weight >= NEGLIGIBLE) & (losses[0] > 0), weight, 0)
