"""How errors go together between dates, series and strata."""

import numpy as np
import pytest
from numpy import nan
from scipy.optimize import lsq_linear

from lagcast.core.quantiles import LEVELS
from lagcast.methods.ladder import dependence
from lagcast.methods.ladder.calibration import Calibration
from tests.lagcast.methods.ladder.triangles import exactly, record_of

RATES = np.array([0, 0.5, 0.8, 0.95, 1])
COMMON_DECAY, OWN_DECAY = np.array([0.2, 0.2, 0.3, 0.2, 0.1]), np.array([0.5, 0.2, 0.1, 0.1, 0.1])  # the defaults


def standardised(residuals, step=1):
    """Of errors that come to these residuals."""
    record = record_of(np.arcsinh(residuals), step)
    return dependence.standardised_errors(record, Calibration.default(record, LEVELS))


def fitted(error, **options):
    """Of (S, T, K) errors that follow a burn-in with none."""
    record = record_of(np.pad(error, ((0, 0), (15, 0), (0, 0)), constant_values=nan), **options)
    with np.errstate(invalid="ignore"):
        return dependence.fit(record, Calibration.default(record, LEVELS))


def cells(*series):
    """(S, T, 1)"""
    return np.array(series, dtype=float)[:, :, None]


def test_each_series_errors_after_the_burn_in_are_scaled_to_a_mean_square_of_1():
    error = np.full((2, 18, 2), 99.0)
    error[:, 15:, 0] = [1, 7, nan], [-2, -2, -2]
    assert standardised(error)[..., 0] == exactly([[nan] * 15 + [1 / 5, 7 / 5, nan], [nan] * 15 + [-1, -1, -1]])


@pytest.mark.parametrize("sign", [1, -1])
def test_a_wild_error_is_clipped_and_the_rest_are_scaled_again(sign):
    error = np.ones((1, 15 + 16, 2))
    error[0, -1] = 7 * sign
    # The mean square is (15 + 49) / 16 = 4. Halved and clipped, it is (15 / 4 + 2.5 ** 2) / 16 = 10 / 16.
    assert standardised(error)[0, 15:, 0] == exactly([0.5 / np.sqrt(10 / 16)] * 15 + [2.5 * sign])


@pytest.mark.parametrize(("step", "lags", "young"), [(1, 10, 9), (1, 60, 21), (7, 60, 42)])
def test_only_young_reports_count(step, lags, young):
    assert standardised(np.ones((1, 20, lags)), step).shape == (1, 20, young)


def test_a_lag_weighs_as_its_mean_absolute_error_with_each_capped_at_1():
    error = np.array([[[0.2, -5, nan, 9], [-0.4, 0.5, nan, 9]], [[0.6, nan, nan, 9], [0.4, nan, nan, 9]]])
    assert dependence._lag_weights(record_of(error), 3) == exactly([0.4, 0.75, 0])


def test_the_autocovariance_pairs_the_errors_of_one_vintage():
    errors = np.array([[[1, 2, 3], [4, 5, 6]], [[1, 0, -1], [2, 1, 0]]], dtype=float)
    same, others = (dependence.autocovariance(errors, np.ones((2, 2, 3)), 1, pairs) for pairs in ("same", "others"))
    # A date apart, the newer (4, 5) and (2, 1) meet the older (2, 3) and (0, -1).
    assert same == exactly([(91 + 7) / 12, (4 * 2 + 5 * 3 - 1) / 4])
    assert others == exactly([(1 - 3 + 8 + 5) / 6, (-5 + 2 * 2 + 3) / 4])


def test_weekly_errors_of_one_vintage_are_seven_lags_apart():
    errors = np.zeros((1, 3, 21))
    errors[0, 1, 0], errors[0, 0, 7] = 2, 3
    assert dependence.autocovariance(errors, np.ones((1, 3, 21)), 7, "same") == exactly([13 / 63, 6 / 28])


@pytest.mark.parametrize(("periods", "lags", "distances"), [(30, 21, 14), (5, 21, 5), (30, 1, 1)])
def test_distances_reach_two_thirds_of_the_lags(periods, lags, distances):
    weight = np.full((2, periods, lags), 0.5)
    assert dependence.autocovariance(3 * weight, weight, 1, "same") == exactly([9] * distances)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize(("second", "covariance"), [(0, nan), (2e-10, nan), (3e-10, 1)])
def test_pairs_with_next_to_no_weight_have_no_covariance(unit, second, covariance):
    # Of n cells in each series, the pairs weigh 2n * second, and the least that counts is 1e-9 * n ** 2 / 2n.
    weight = unit * cells([1] * 5, [second] * 5)
    assert dependence.autocovariance(weight, weight, 1, "others") == pytest.approx([covariance], rel=1e-4, nan_ok=True)


@pytest.mark.parametrize("covariance", [[0.5, 0.3, nan, 0.2, 0.05], [4, 1], [2, -1, 0.5]], ids=str)
def test_decay_weights_are_a_non_negative_ridge_fit_that_holds_the_variance(covariance):
    rows = [(RATES**distance, value / covariance[0]) for distance, value in enumerate(covariance) if value is not nan]
    rows += rows[:1] * 99 + [(0.03 * unit, 0) for unit in np.eye(5)]
    design, correlations = map(np.array, zip(*rows, strict=True))
    shares = lsq_linear(design, correlations, bounds=(0, np.inf), method="bvls").x
    assert dependence.decay_weights(np.array(covariance, dtype=float)) == pytest.approx(shares / shares.sum(), abs=1e-7)


@pytest.mark.parametrize("covariance", [[1], [1, nan], [0, 1], [-1, 1], [nan, 1, 1]], ids=str)
def test_decay_weights_need_a_variance_and_one_more_distance(covariance):
    assert dependence.decay_weights(np.array(covariance, dtype=float)) == exactly([nan] * 5)


def test_a_series_common_share_is_its_shrunk_loading_squared():
    # Their mean products with the others are 2.5, 4 and 4.5, or 11/3 in all.
    shares = dependence._common_shares(cells([1, 1], [2, 2], [3, 3]), np.ones((3, 2, 1)), 0.4, np.array([60, 20, 180]))
    loadings = np.array([1 / 2 * 7.5 / 11 + 1 / 2, 1 / 4 * 12 / 11 + 3 / 4, 3 / 4 * 13.5 / 11 + 1 / 4])
    assert shares == exactly(0.4 * loadings**2)


@pytest.mark.parametrize(("share", "expected"), [(0.1, [0.4, 0.4, 0.025, 0.1]), (0.3, [0.95, 0.95, 0.075, 0.3])])
def test_a_loading_is_clipped_and_is_1_for_a_series_with_no_errors(share, expected):
    # The products with the others are 2.4, 2.4 and -3.2, so the loadings 4.5, 4.5 and -6 become 3, 3 and 0.
    errors, weight = cells([2], [2], [-0.8], [0]), cells([1], [1], [1], [0])
    assert dependence._common_shares(errors, weight, share, np.full(4, 60)) == exactly(expected)


@pytest.mark.parametrize(
    ("errors", "locations", "expected"),
    [
        # The strata's product is 0.6, which is half of the way from the common share of 0.2 to 1.
        ([2, 0.3, 9], "aab", [0.75 * 0.5 + 0.25 * 0.3] * 2 + [0]),
        ([2, 0.3], "aa", [0.75 * 0.5] * 2),
        ([1, 1, 1, 0.2], "abab", [0.75 * 0.5 + 0.25 * 0.3] * 4),  # the mean of 1 and 0.2
        ([2, 2], "aa", [0.95] * 2),
        ([2, -2], "aa", [0, 0]),
        ([2, 2], "ab", [0, 0]),
    ],
)
def test_the_local_share_is_the_strata_s_correlation_beyond_the_common_one(errors, locations, expected):
    weight = np.full((len(errors), 3, 1), 0.5)
    weighted = np.array(errors)[:, None, None] * weight
    assert dependence._local_shares(weighted, weight, list(locations), 0.2, 0.75) == exactly(expected)


def test_with_no_errors_the_dependence_is_the_default():
    rows = fitted(np.full((3, 5, 8), nan), locations="aab")
    assert rows[:, :7] == exactly([[0.3, local, *COMMON_DECAY] for local in (0.3, 0.3, 0)])
    assert rows[0, 7:] == pytest.approx(OWN_DECAY, abs=0.005)  # It is fitted again, with a ridge.


def test_the_common_share_is_the_correlation_between_series_weighted_by_lag_and_shrunk():
    # The series agree at lag 0 and are opposed at lag 1. The weights are 0.8 and 0.4.
    error = np.tile([[[0.8, 0.4, 0]], [[0.8, -0.4, 0]]], (1, 36, 1))
    agreed, opposed = np.sinh([0.8, 0.4]) ** 2 * [0.8**2, 0.4**2]
    correlation = (agreed - opposed) / (agreed + opposed)
    share = 36 / 48 * correlation + 12 / 48 * 0.3
    rows = fitted(error)
    assert rows[:, 0] == exactly([round(share, 3)] * 2)
    # One distance says nothing of the decay.
    total_decay = share * COMMON_DECAY + (1 - share) * OWN_DECAY
    assert rows[0, 2:] == pytest.approx([*COMMON_DECAY, *total_decay], abs=5.1e-4)


@pytest.mark.parametrize(("sign", "share"), [(1, 0.95), (-1, 0)])
def test_the_common_share_stays_between_0_and_95_percent(sign, share):
    assert fitted(np.ones((2, 600, 2)) * [[[1]], [[sign]]])[:, 0] == exactly([share, share])


def test_a_series_own_decay_is_what_the_common_part_leaves(monkeypatch):
    common, own = np.array([0.5, 0, 0, 0, 0.5]), np.array([0, 1, 0, 0, 0])
    powers = RATES ** np.arange(14)[:, None]
    planted = {"others": 2 * powers @ (0.6 * common), "same": 2 * powers @ (0.6 * common + 0.4 * own)}
    monkeypatch.setattr(dependence, "autocovariance", lambda weighted, weight, step, pairs: planted[pairs])
    error = np.ones((2, 36, 3))
    error[1, :20] = error[0, :10, 1] = nan  # The series with the most dates sets the credibility, of 36 / (36 + 12).
    share = 0.75 * 0.6 + 0.25 * 0.3
    own_decay = 0.75 * (0.6 * common + 0.4 * own - share * common) / (1 - share) + 0.25 * OWN_DECAY
    row = fitted(error)[0]
    assert row[:2] == exactly([share, 0])
    # Different weights can give much the same correlations, so those are compared.
    assert powers @ row[2:7] == pytest.approx(powers @ (0.75 * common + 0.25 * COMMON_DECAY), abs=0.003)
    assert powers @ row[7:] == pytest.approx(powers @ own_decay, abs=0.003)
