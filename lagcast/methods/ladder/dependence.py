"""Learning how a block's errors go together, from the ladder's record of its own. It is done at each cut-off."""

import numpy as np
from numpy.typing import ArrayLike

from lagcast.core.arrays import Floats, divide
from lagcast.core.results.joint import DECAY_RATES, Dependence
from lagcast.methods.ladder.calibration import Calibration, is_past_burn_in
from lagcast.methods.ladder.record import TrackRecord
from lagcast.sampling.copula import ar1_correlations

YOUNG_PERIODS = {"day": 21, "week": 6}  # Nearly all of the error of a sum or a trend comes from reports this young.
MAX_STANDARDISED_ERROR = 2.5  # typical errors; one wild cell must not decide a correlation
PRIOR_DATES = 12  # With this many finished dates, the record counts as much as the default.
SERIES_PRIOR_DATES = 60  # and with this many, a series' own share as much as its block's
MAX_COMMON_SHARE = 0.95


def fit(record: TrackRecord, calibration: Calibration) -> Floats:
    """(S, 12) each series' `Dependence`, flattened."""
    errors, default, step = standardised_errors(record, calibration), Dependence(), record.triangle.settings.step
    is_known = np.isfinite(errors)
    weight = _lag_weights(record, errors.shape[2]) * is_known
    weighted = np.nan_to_num(errors) * weight
    dates = is_known.any(axis=2).sum(axis=1).astype(float)
    credibility = dates.max() / (dates.max() + PRIOR_DATES)

    def shrunk(estimate: Floats, prior: ArrayLike) -> Floats:
        return np.where(np.isfinite(estimate), credibility * estimate + (1 - credibility) * np.array(prior), prior)

    within, between = autocovariance(weighted, weight, step, "same"), autocovariance(weighted, weight, step, "others")
    share = float(np.clip(shrunk(between[0] / within[0], default.common), 0, MAX_COMMON_SHARE))
    common_decay = shrunk(decay_weights(between), default.common_fades)
    default_decay = share * np.array(default.common_fades) + (1 - share) * np.array(default.own_fades)
    total_decay = shrunk(decay_weights(within), default_decay)
    # A series' own part is what the common part leaves of its autocorrelation.
    correlations = ar1_correlations(np.arange(len(within), dtype=float))
    own_decay = decay_weights(correlations @ (total_decay - share * common_decay))
    own_decay = own_decay if np.isfinite(own_decay).all() else total_decay
    common = _common_shares(weighted, weight, share, dates)
    local = _local_shares(weighted, weight, [key.location for key in record.triangle.series], share, credibility)
    return np.column_stack([common, local, np.tile([*common_decay, *own_decay], (len(errors), 1))]).round(3)


def standardised_errors(record: TrackRecord, calibration: Calibration) -> Floats:
    """(S, T, young lags) with a mean square of 1 in each series. Their mean stays in: a lasting bias is dependence."""
    triangle = record.triangle
    lags = min(YOUNG_PERIODS[triangle.settings.cadence] * triangle.settings.step, record.error.shape[2] - 1)
    errors = calibration.residuals(record)[..., :lags]
    errors[~is_past_burn_in(triangle, lags)] = np.nan
    for _ in range(2):  # Clipping lowers the mean square, so they are scaled again.
        square = divide(np.nansum(errors**2, axis=(1, 2)), np.isfinite(errors).sum(axis=(1, 2)).astype(float))
        errors = divide(errors, np.sqrt(square)[:, None, None]).clip(-MAX_STANDARDISED_ERROR, MAX_STANDARDISED_ERROR)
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
    totals = np.array([products(weighted, back) for back in distances])
    weights = np.array([products(weight, back) for back in distances])
    return divide(totals, np.where(weights > 1e-9 * weight.sum() ** 2 / weight.size, weights, 0))


def decay_weights(covariance: Floats) -> Floats:
    """(DECAY_RATES,) the shares that come closest to these covariances. Any such mixture is a valid correlation."""
    from scipy.optimize import nnls  # A process that only predicts or compiles never pays for this import.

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


def _common_shares(weighted: Floats, weight: Floats, share: float, dates: Floats) -> Floats:
    """(S,) A series' correlation with the others is its loading times theirs, and its share is its loading squared."""

    def with_others(x: Floats) -> Floats:
        return (x * (x.sum(axis=0) - x)).sum(axis=(1, 2))

    totals, weights = with_others(weighted), with_others(weight)
    mean_correlation = divide(totals.sum(keepdims=True), weights.sum(keepdims=True))
    loading = np.nan_to_num(divide(divide(totals, weights), mean_correlation), nan=1).clip(0, 3)  # against the mean one
    credibility = dates / (dates + SERIES_PRIOR_DATES)
    return np.minimum(share * (credibility * loading + 1 - credibility) ** 2, MAX_COMMON_SHARE)


def _local_shares(weighted: Floats, weight: Floats, locations: list[str], share: float, credibility: float) -> Floats:
    """(S,) how much more the strata of one location go together than any two series. 0 for a location's only one."""
    _, location, strata = np.unique(locations, return_inverse=True, return_counts=True)
    membership, is_stratum = (location == np.flatnonzero(strata > 1)[:, None]).astype(float), strata[location] > 1

    def within_locations(x: Floats) -> float:
        return (np.tensordot(membership, x, 1) ** 2).sum() - (x[is_stratum] ** 2).sum()

    total, weights = within_locations(weighted), within_locations(weight)
    partial_correlation = (total / weights - share) / (1 - share) if weights > 1e-12 else Dependence().local
    prior = Dependence().local if len(strata) > 1 else 0.0  # With one location, the common share holds it all.
    return np.clip(credibility * partial_correlation + (1 - credibility) * prior, 0, MAX_COMMON_SHARE) * is_stratum
