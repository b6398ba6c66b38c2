"""Learning how a block's errors go together, from the ladder's record of its own. It is done at each cut-off."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import nnls

from lagcast.core.arrays import Floats, divide
from lagcast.core.results.joint import DECAY_RATES, Dependence
from lagcast.methods.ladder.calibration import BURN_IN_DAYS, Calibration
from lagcast.methods.ladder.record import TrackRecord
from lagcast.sampling.copula import ar1_correlations

YOUNG_PERIODS = {
    "day": 21,
    "week": 6,
}  # periods. Sums and trends owe nearly all of their error to the reports this young.
MAX_STANDARDISED_ERROR = 2.5  # typical errors; one wild cell must not decide a correlation
PRIOR_DATES = 12  # With this many finished dates, the record counts as much as the default.
SERIES_PRIOR_DATES = 60  # and with this many, a series' own share as much as its block's
MAX_COMMON_SHARE = 0.95


def fit(record: TrackRecord, calibration: Calibration) -> NDArray[Any]:
    """(S, 12) each series' `Dependence`, flattened."""
    errors, default = standardised_errors(record, calibration), Dependence()
    is_known, x = np.isfinite(errors), np.nan_to_num(errors)
    weight = _lag_weights(record, errors.shape[2]) * is_known
    dates = is_known.any(axis=2).sum(axis=1).astype(float)
    trust = dates.max() / (dates.max() + PRIOR_DATES)
    step = record.triangle.settings.step

    def blended(found: Any, prior: Any) -> Any:
        return np.where(np.isfinite(found), trust * found + (1 - trust) * np.array(prior), prior)

    within = autocovariance(x * weight, weight, step, "same")
    between = autocovariance(x * weight, weight, step, "others")
    share = float(np.clip(blended(between[0] / within[0], default.common), 0, MAX_COMMON_SHARE))
    common_fades = blended(decay_weights(between), default.common_fades)
    overall = blended(
        decay_weights(within), share * np.array(default.common_fades) + (1 - share) * np.array(default.own_fades)
    )
    own_fades = decay_weights(ar1_correlations(np.arange(len(within), dtype=float)) @ (overall - share * common_fades))
    own_fades = own_fades if np.isfinite(own_fades).all() else overall
    common = _by_series(x * weight, weight, share, dates)
    local = _local(x * weight, weight, [key.location for key in record.triangle.series], share, trust)
    return np.column_stack([common, local, np.tile([*common_fades, *own_fades], (len(x), 1))]).round(3)


def standardised_errors(record: TrackRecord, calibration: Calibration) -> Floats:
    """(S, T, young lags) with a mean square of 1 in each series. Their mean stays in: a lasting bias is dependence."""
    triangle = record.triangle
    lags = min(YOUNG_PERIODS[triangle.settings.cadence] * triangle.settings.step, record.error.shape[2] - 1)
    errors = calibration.residuals(record)[..., :lags]
    start = np.maximum(triangle.first_report, triangle.references[0])[:, None, None]
    errors[triangle.reports[:, :lags] <= start + BURN_IN_DAYS] = np.nan
    for _ in range(2):
        size = divide(np.nansum(errors**2, axis=(1, 2)), np.isfinite(errors).sum(axis=(1, 2)).astype(float))
        errors = np.clip(divide(errors, np.sqrt(size)[:, None, None]), -MAX_STANDARDISED_ERROR, MAX_STANDARDISED_ERROR)
    return errors


def _lag_weights(record: TrackRecord, lags: int) -> Floats:
    """(lags,) the size of the errors at each, so that the lags which make up a sum's error decide."""
    errors = np.abs(record.error[..., :lags])
    return divide(np.nansum(np.minimum(errors, 1), axis=(0, 1)), np.isfinite(errors).sum(axis=(0, 1)).astype(float), 0)


def autocovariance(weighted: Floats, weight: Floats, step: int, pairs: str) -> Floats:
    """(periods,) by their distance, the covariance of two errors of one vintage: of the `same` series or `others`."""

    def products(x: Floats, back: int) -> float:
        newer, older = x[:, back:, : x.shape[2] - back * step], x[:, : x.shape[1] - back, back * step :]
        same = float(np.einsum("stk,stk->", newer, older))
        return same if pairs == "same" else float((newer.sum(axis=0) * older.sum(axis=0)).sum()) - same

    distances = range(max(min(weighted.shape[1], 2 * weighted.shape[2] // (3 * step)), 1))
    totals, weights = (np.array([products(x, back) for back in distances]) for x in (weighted, weight))
    return divide(totals, np.where(weights > 1e-9 * weight.sum() ** 2 / weight.size, weights, 0))


def decay_weights(covariance: Floats) -> Floats:
    """(FADES,) the shares that come closest to these covariances. Any such mixture is a valid correlation."""
    distances = np.flatnonzero(np.isfinite(covariance))
    if len(distances) < 2 or not covariance[0] > 0:
        return np.full(len(DECAY_RATES), np.nan)
    emphasis = np.where(distances == 0, 10, 1)[:, None]  # The shares must add up to the variance.
    ridge = 0.03 * np.eye(len(DECAY_RATES))  # Few distances cannot tell all five apart.
    shares, _ = nnls(
        np.vstack([emphasis * ar1_correlations(distances.astype(float)), ridge]),
        np.append(emphasis[:, 0] * covariance[distances] / covariance[0], np.zeros(len(DECAY_RATES))),
    )
    return shares / shares.sum()


def _by_series(weighted: Floats, weight: Floats, share: float, dates: Floats) -> Floats:
    """(S,) A series' correlation with the others is its loading times theirs, and its share is its loading squared."""
    with_others, weights = ((x * (x.sum(axis=0) - x)).sum(axis=(1, 2)) for x in (weighted, weight))
    found, mean = divide(with_others, weights), divide(with_others.sum(keepdims=True), weights.sum(keepdims=True))
    relative = np.nan_to_num(divide(found, mean), nan=1).clip(0, 3)
    trust = dates / (dates + SERIES_PRIOR_DATES)
    return np.minimum(share * (trust * relative + 1 - trust) ** 2, MAX_COMMON_SHARE)


def _local(weighted: Floats, weight: Floats, locations: list[str], share: float, trust: float) -> Floats:
    """(S,) how much more the strata of one location go together than any two series. 0 for a location's only one."""
    _, number, strata = np.unique(locations, return_inverse=True, return_counts=True)
    member = (number == np.flatnonzero(strata > 1)[:, None]).astype(float)
    paired, weights = (
        (np.tensordot(member, x, 1) ** 2).sum() - (x[strata[number] > 1] ** 2).sum() for x in (weighted, weight)
    )
    beyond = (paired / weights - share) / (1 - share) if weights > 1e-12 else Dependence().local
    prior = Dependence().local * (len(strata) > 1)
    return np.clip(trust * beyond + (1 - trust) * prior, 0, MAX_COMMON_SHARE) * (strata[number] > 1)
