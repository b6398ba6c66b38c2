import numpy as np
import pytest

from lagcast.core.arrays import are_whole, significant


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
