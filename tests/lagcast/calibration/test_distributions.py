"""Arithmetic on distributions that are given by their quantiles."""

import numpy as np
import pytest
from scipy.stats import norm

from lagcast.calibration import distributions
from lagcast.core.quantiles import LEVELS
from tests.harness.triangles import certain, close

NORMAL = norm.ppf(LEVELS)
STANDS = 5 + np.maximum(LEVELS - 0.6, 0)  # 60% at 5, and the rest evenly up to 5.4
ROWS = np.array([NORMAL, STANDS, certain(3)])


def test_the_outermost_percent_is_spread_twice_as_far_as_the_stretch_before_it():
    assert distributions.at(LEVELS, np.array([0, 0.005, 1])) == close([-0.02, -0.005, 1.02])
    assert distributions.midpoints(LEVELS)[[0, 1, 12, -1]] == close([-0.005, 0.0175, 0.525, 1.005])


def test_levels_are_read_linearly_in_any_order_and_each_row_may_have_its_own():
    levels = np.array([[0.93, 0.12, 0.5], [0.3, 0.72, 0.6], [0, 1, 0.4]])
    assert distributions.at(ROWS, levels) == close([np.interp(levels[0], LEVELS, NORMAL), [5, 5.12, 5], [3, 3, 3]])
    assert distributions.at(ROWS, LEVELS) == close(ROWS)


def test_the_chance_of_at_most_a_value_includes_a_point_mass_at_it():
    assert distributions.cdf(STANDS, np.array([9, 5 - 1e-9, 5, 5.12])) == close([1, 0, 0.6, 0.72])
    assert distributions.cdf(certain(3), np.array([3 - 1e-9, 3])).tolist() == [0, 1]


def test_flat_weights_change_nothing():
    assert distributions.reweighted(ROWS, np.full((3, 24), 0.3)) == close(ROWS)


def test_a_normal_times_a_normal_has_the_sum_of_their_precisions():
    product = distributions.reweighted(NORMAL, norm.pdf(distributions.midpoints(NORMAL), 1, 2))
    assert product[1:-1] == close(norm.ppf(LEVELS, 0.25 / 1.25, 1.25**-0.5)[1:-1], abs=0.03)


def test_a_point_mass_keeps_its_place_and_gets_its_share_of_the_weight():
    """Six times the weight for the rest leaves it 0.6 / (0.6 + 6 * 0.4), which is a fifth."""
    weighed = distributions.reweighted(STANDS, np.where(distributions.midpoints(STANDS) > 5, 6, 1))
    assert weighed[:-2] == close(5 + np.maximum(LEVELS - 0.2, 0)[:-2] / 2)
    assert distributions.reweighted(certain(3), np.arange(1.0, 25)).tolist() == [3] * 23


def test_a_mixture_with_a_chance_of_0_or_1_is_one_of_its_parts():
    other = ROWS[[1, 2, 0]]
    assert distributions.mixture(ROWS, other, np.zeros(3)) == close(ROWS, abs=1e-9)
    assert distributions.mixture(ROWS, other, np.ones(3)) == close(other, abs=1e-9)


def test_a_mixture_of_two_point_masses_has_nothing_between_them():
    mixed = distributions.mixture(certain([1, 2]), certain([2, 1]), np.array([0.32, 0.07]))
    assert mixed.tolist() == [np.where(LEVELS < 0.68, 1, 2).tolist(), np.where(LEVELS < 0.07, 1, 2).tolist()]


def test_a_mixture_of_normals_has_the_mean_of_their_distribution_functions():
    mixed = distributions.mixture(NORMAL, 2 + 0.5 * NORMAL, np.array(0.3))
    assert 0.7 * norm.cdf(mixed) + 0.3 * norm.cdf(mixed, 2, 0.5) == close(LEVELS, abs=0.004)


@pytest.mark.parametrize("chance", [0.2, 0.72])
@pytest.mark.parametrize("point", [-9, -0.7, 0.1, 1.5, 9])
def test_a_point_mass_is_added_as_in_any_mixture(chance, point):
    mixed = distributions.mixture(np.full(23, float(point)), NORMAL, np.array(chance))
    assert distributions.with_point_mass(NORMAL, np.array([float(point)]), chance) == close(mixed, abs=1e-9)


@pytest.mark.parametrize("shape", [(0,), (2, 0)])
def test_no_distributions_give_no_results(shape):
    none = np.empty((*shape, 23))
    assert distributions.reweighted(none, distributions.midpoints(none)).shape == none.shape
    assert distributions.mixture(none, none, np.empty(shape)).shape == none.shape
    assert distributions.at(none, LEVELS).shape == distributions.cdf(none, none).shape == none.shape
