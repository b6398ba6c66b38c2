"""What adds up over series."""

import numpy as np

from lagcast.sampling import amounts
from tests.harness.triangles import close
from tests.lagcast.sampling.handmade import NAN, series


def test_a_count_s_amounts_are_its_values_with_the_settled_dates_first():
    counts = series("a", [10, 20], 3, reported=[8, NAN], settled=[5], dates=[4, 5, 6])
    assert amounts.dates(counts).tolist() == [4, 5, 6]
    assert amounts.sizes(counts) == close([[1, 1, 1], [1, 1, 1]])
    assert amounts.reported(counts) == close([5, 8, NAN])
    assert amounts.means(counts) == close([5, 10, 20])


def test_a_fraction_s_amounts_are_its_numerators():
    shares = series("a", [0.5], reported=[0.25], settled=[0.1], sizes=[[30, 8], [30, 40]])
    assert amounts.reported(shares) == close([0.1 * 30, 0.25 * 8])
    assert amounts.means(shares) == close([0.1 * 30, 0.5 * 40])


def test_the_mean_of_skewed_quantiles_is_not_their_median():
    """The top level, 0.99, stands for all that is nearer to it than to 0.975."""
    skewed = series("a", [0], 1000, shape=[0] * 22 + [1])
    assert amounts.means(skewed) == close([1000 * (1 - (0.975 + 0.99) / 2)])


def test_rows_move_to_other_dates():
    rows, known, wanted = np.array([[1.0, 2], [3, 4]]), np.array([5, 7]), np.array([4, 5, 6, 7, 8])
    assert amounts.on(rows, known, known) == close(rows)
    assert amounts.on(rows, known, wanted) == close([[0, 0], [1, 2], [0, 0], [3, 4], [0, 0]])
    assert amounts.on(rows[:, 1], known, wanted[2:], NAN) == close([NAN, 4, NAN])
