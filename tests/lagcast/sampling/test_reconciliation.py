"""Moving the parts of a second division, so that they add up to the total too."""

from dataclasses import replace

import numpy as np
import pytest

from lagcast.core.results.joint import Dependence, Sum
from lagcast.sampling import reconciliation
from tests.harness.triangles import close
from tests.lagcast.sampling.handmade import EVEN, NAN, keys, series

INDEPENDENT = Dependence(common=0)


def distributed(parts, wanted, shares, least, never_negative=True):
    return reconciliation.distribute(*(np.array(x, float) for x in (parts, wanted, shares, least)), never_negative)


def whole(adjusted, second_rest, **fields):
    total = Sum(adjusted=keys(adjusted), second_rest=np.array(second_rest, float))
    return series("N", np.zeros(len(second_rest)), total=total, **fields)


def reconciled(total, drawn, kind, *parts):
    """Of one path, in which each part is at its mean. The result is (adjusted parts, dates)."""
    second = [(part, np.array(amounts, float)[:, None]) for part, amounts in parts]
    return reconciliation.reconciled_division(total, np.array(drawn, float)[:, None], second, kind)[..., 0]


def test_a_part_s_share_is_its_covariance_with_the_sum():
    sd, loadings = np.array([1.0, 2, 5]), np.array([0.3, 0.8, 0.6])
    correlation = np.array([[1, 0.24, 0.18], [0.24, 1, 0.48], [0.18, 0.48, 1]])  # the products of the loadings
    covariance = np.outer(sd, sd) * correlation
    margins = np.array([50, 7, 20])[:, None, None] + sd[:, None, None] * EVEN
    shares = reconciliation.covariance_shares(margins, loadings[:, None])
    assert shares[:, 0] == close(covariance.sum(axis=1) / covariance.sum())


def test_certain_parts_share_by_size_and_empty_ones_equally():
    margins = np.array([[-10.0, 0, 0], [30, 0, 5]])[..., None].repeat(23, axis=2)
    shares = reconciliation.covariance_shares(margins, np.zeros((2, 1)))
    assert shares == close([[0.25, 0.5, 0], [0.75, 0.5, 1]])
    assert (shares >= 0).all()


@pytest.mark.parametrize(("sd", "shares"), [(0.00101, [1, 0]), (0.00099, [0.25, 0.75])])
def test_an_error_under_a_millionth_of_the_total_counts_as_none(sd, shares):
    """The top level has the probability 0.0175, so a step of `h` there has the variance h² · 0.0175 · 0.9825."""
    margins = np.array([[[250.0] * 23], [[750] * 23]])
    margins[0, 0, :-1] -= sd / (0.0175 * 0.9825) ** 0.5
    assert reconciliation.covariance_shares(margins, np.zeros((2, 1)))[:, 0] == close(shares)


@pytest.mark.parametrize(
    ("wanted", "expected"),
    [
        (38, [10 + 2, 20 + 6]),
        (20, [9, 11]),  # The first would fall to 7.5, so the second gives more.
        (14.5, [9, 5.5]),
        (14, [9, 5]),
        (13.5, [9 * 13.5 / 14, 5 * 13.5 / 14]),
        (7, [4.5, 2.5]),
        (-3, [0, 0]),
    ],
)
def test_a_gap_is_shared_without_taking_a_part_below_its_least_unless_all_must(wanted, expected):
    assert distributed([10, 20], wanted, [0.25, 0.75], [9, 5]) == close(expected)


def test_parts_that_are_all_at_zero_stay_there():
    assert distributed([0, 0], -3, [0.5, 0.5], [0, 0]) == close([0, 0])


def test_values_may_be_moved_below_zero():
    assert distributed([10, 20], -10, [0.25, 0.75], [9, 5], False) == close([9 - 6, 5 - 18])


def test_the_adjusted_parts_take_what_the_fixed_parts_and_the_remainder_leave():
    """With variances of 1 to 4, they take 1/5 and 4/5 of the gap: 150 - 3 - 40 - 90 = 17."""
    x, y = series("N/x", [30, 30], 1, dependence=INDEPENDENT), series("N/y", [60, 60], 2, dependence=INDEPENDENT)
    parts = (x, [30, 30]), (series("N/z", [40, 40], 9), [40, 40]), (y, [60, 60])
    total = whole("N/x N/y", [3, NAN])
    assert reconciled(total, [150, 150], "value", *parts) == close([[33.4, NAN], [73.6, NAN]])
    assert reconciled(total, [150, 150], "count", *parts) == close([[33, NAN], [74, NAN]])


def test_correlated_parts_share_the_gap_by_the_quantiles_that_their_method_gave():
    """With a correlation of 0.25, the covariances with the sum are 1 + 0.5 and 4 + 0.5."""
    x, y = (series(name, [30], sd, dependence=Dependence(common=0.25)) for name, sd in (("N/x", 1), ("N/y", 2)))
    served = replace(x, own=x, quantiles=100 * x.quantiles)
    assert reconciled(whole("N/x N/y", [0]), [72], "value", (served, [30]), (y, [30])) == close([[33], [39]])


def test_whole_counts_keep_their_total():
    parts = [(series(name, [10], 1), [10]) for name in ("N/x", "N/y", "N/z")]
    assert reconciled(whole("N/x N/y N/z", [0]), [31], "count", *parts) == close([[10], [11], [10]])


def test_only_values_go_below_zero_and_no_part_goes_below_its_lowest_level_alone():
    parts = (series("N/x", [10], 2), [8]), (series("N/y", [10], 2), [12])
    assert reconciled(whole("N/x N/y", [0]), [17], "value", *parts) == close([[8], [9]])
    assert reconciled(whole("N/x N/y", [0]), [-4], "value", *parts) == close([[-2], [-2]])
    assert reconciled(whole("N/x N/y", [0]), [-4], "count", *parts) == close([[0], [0]])


def test_two_divisions_of_a_fraction_agree_in_the_share():
    """The total's 50 of 100 is 20 of the strata's 40. Their numerators vary as 1 to 3, so they share 10 as 1 to 9."""
    x = series("N/x", [0.4, 0.4], 0.1, sizes=[[1, 1], [10, 10]], dependence=INDEPENDENT)
    y = series("N/y", [0.2, 0.2], 0.1, sizes=[[1, 1], [30, 30]], dependence=INDEPENDENT)
    total = whole("N/x N/y", [0, 0], sizes=[[5, 5], [100, 0]])
    assert reconciled(total, [50, 50], "fraction", (x, [4, 4]), (y, [6, 6])) == close([[5, 0], [15, 0]])
