"""No number changes by accident. If one is meant to, run `make pin`, and say in the commit why it did."""

import numpy as np
import pytest

from tests.pinned.cases import CASES, RECORDING, numbers

# Processors differ in the last bits of a logarithm or a sum. That can end the solver a step earlier, round a count the
# other way, or move a draw to the next of its 4,096 steps. In the method `forest` it also breaks ties between splits.
USUALLY, AT_MOST, RARELY = 1e-4, 5e-3, 0.01


@pytest.mark.parametrize("name", CASES)
def test_the_numbers_are_those_recorded(name):
    case = CASES[name]
    computed = numbers(case)
    with np.load(RECORDING) as recording:
        recorded = {part: recording[f"{name}: {part}"] for part in computed}
    assert computed["words"].tolist() == recorded["words"].tolist()
    for part in ("quantiles", "trends", "paths"):
        one_case = float(case.scenario.kind == "count")
        np.testing.assert_allclose(computed[part], recorded[part], rtol=AT_MOST, atol=one_case, err_msg=part)
        has_moved = ~np.isclose(computed[part], recorded[part], rtol=USUALLY, atol=0, equal_nan=True)
        assert case.method == "forest" or has_moved.sum() <= max(RARELY * has_moved.size, 2), part


def test_the_histories_have_every_flag_and_status():
    with np.load(RECORDING) as recording:
        words = {word for name in CASES for word in recording[f"{name}: words"].ravel()}
    assert words >= {"stall", "dump", "break", "delay_shift", "ok", "cold_start", "insufficient_history"}
