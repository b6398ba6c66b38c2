import numpy as np
import pytest

from lagcast.core.arrays import (
    are_whole,
    carried_forward,
    last_true,
    nan_mean,
    nan_quantile,
    nan_quantiles,
    shifted,
    significant,
)

NAN = np.nan


@pytest.mark.parametrize(
    ("values", "rounded"),
    [
        ([0, -12345, np.nan], [0, -12345, np.nan]),
        ([12345, -0.0012345, np.nan], [12345, -0.00123, np.nan]),
        ([12345.6, 1.23456], [12346, 1.23]),
    ],
)
def test_rounding_keeps_three_digits_and_every_whole_one(values, rounded):
    np.testing.assert_array_equal(significant(np.array(values), 3), rounded)
    assert are_whole(np.array(values)) == np.array_equal(values, rounded, equal_nan=True)


@pytest.mark.parametrize(
    ("steps", "moved"),
    [(0, [1, 2, 3]), (1, [NAN, 1, 2]), (-2, [3, NAN, NAN]), (3, [NAN] * 3), (5, [NAN] * 3), (-5, [NAN] * 3)],
)
def test_a_shift_looks_back_or_ahead_and_never_wraps_around(steps, moved):
    np.testing.assert_array_equal(shifted(np.array([[1, 2, 3], [2, 4, 6]]), steps), np.outer([1, 2], moved))


def test_the_last_true_position_is_minus_one_if_there_is_none():
    assert last_true(np.array([[1, 0, 1, 0], [1, 0, 0, 0], [0, 0, 0, 0]], dtype=bool)).tolist() == [2, 0, -1]
    assert last_true(np.empty((2, 0), dtype=bool)).tolist() == [-1, -1]


def test_values_are_carried_forward_and_never_back():
    values = np.array([[NAN, 1, NAN, 0, NAN], [5, NAN, NAN, NAN, 2]])
    np.testing.assert_array_equal(carried_forward(values), [[NAN, 1, 1, 0, 0], [5, 5, 5, 5, 2]])


@pytest.mark.filterwarnings("error")
def test_a_mean_passes_over_nan_and_does_not_warn_if_that_is_all():
    values = np.array([[1, NAN, 4], [NAN, NAN, NAN], [0, NAN, -6]])
    np.testing.assert_array_equal(nan_mean(values), [2.5, NAN, -3])
    np.testing.assert_array_equal(nan_mean(values, axis=0), [0.5, NAN, -1])


def test_quantiles_pass_over_nan_as_numpy_s_do():
    values = np.random.default_rng(0).normal(size=(3, 4, 9))
    values[values > 0.7] = np.nan
    expected = np.nanquantile(values, [0, 0.3, 1], axis=-1)
    np.testing.assert_allclose(nan_quantiles(values, [0, 0.3, 1]), np.moveaxis(expected, 0, -1))
    np.testing.assert_allclose(nan_quantile(values.T, 0.3, axis=0), expected[1].T)
    assert np.isnan(nan_quantiles(np.full((2, 3), np.nan), [0.5])).all()
