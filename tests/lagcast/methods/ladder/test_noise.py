"""The size of error to expect: sampling noise, the cold start, and the recent volatility."""

import numpy as np
import pytest
from numpy import sqrt, tanh

from lagcast.methods.ladder import noise
from tests.harness.triangles import triangle_of
from tests.lagcast.methods.ladder.triangles import exactly

pytestmark = pytest.mark.usefixtures("loops")


def test_a_count_has_poisson_noise_in_what_is_to_come_and_some_for_corrections():
    counts = noise.of_count(np.array([99.0, 24]), np.array([35.0, 28]), np.array([1, -0.2]), np.array([0.5, 0]))
    size = sqrt((64 + 0.03 * 0.5 * 10) / 100**2 + 0.5 * 0.01**2)
    assert np.array(counts) == exactly([[size, 2 / 25], tanh([1, 0.2]), [64, 4]])


def test_a_large_count_with_nothing_due_may_still_change_by_a_hundredth_while_there_is_time():
    count = np.full(3, 1e12)
    assert noise.of_count(count, count, np.zeros(3), np.array([1, 0.25, 0])).size == exactly([0.01, 0.005, 0])


@pytest.mark.parametrize(("reported", "pending"), [(24.75, 0.75), (148.5, 0.5)])
def test_a_fraction_has_binomial_noise_in_the_denominator_to_come(reported, pending):
    # With the prior, the share is (0.2 * 99 + 0.2) / 100.
    fraction = noise.of_fraction(np.array(0.2), np.array(99.0), np.array(reported), np.array(0.05))
    assert np.array(fraction) == exactly([sqrt(0.2 * 0.8 * (pending + 0.01) / 100) / 0.25, pending, 19.8 * pending])


def test_a_fraction_with_no_denominator_is_all_to_come():
    assert noise.of_fraction(*np.zeros((4, 1))).pending == exactly([1])


def test_a_value_s_noise_falls_with_the_time_left():
    assert np.array(noise.of_value((1, 2), np.array([1, 0.25]))) == exactly(
        [[[0.1, 0.05]], [[0.2, 0.2 / 16]], [[1, 1]]]
    )


def test_the_expected_error_adds_a_share_of_what_is_to_come_in_quadrature():
    sampling = noise.Noise(np.array([0.08, 0.08, 0]), np.zeros(3), np.zeros(3))
    # 0.12 * 0.5 is 0.06.
    assert noise.expected_error(sampling, np.arctanh([0.5, -0.5, 0])) == exactly([0.1001, 0.1001, 0.0001])


def test_the_cold_start_error_falls_to_nothing_in_the_two_weeks_from_the_first_report_of_any_series():
    error = noise.cold_start_error(triangle_of(np.ones((2, 30, 9)), first_reports=[10, 2]), lags=8)
    assert error.shape == (30, 8)
    assert error[[0, 2, 2, 9, 16, 29], [0, 0, 7, 0, 0, 0]] == exactly([0.5, 0.5, 1 / 4, 1 / 4, 0, 0])


def test_a_move_is_entered_on_the_day_that_shows_it_in_units_of_scale_and_capped():
    latest = np.array([[[0, 1, -3, 7], [0, 0, 50, 51], [1, 2, 4, 8], [1, 2, 4, 8]]], dtype=float)
    known = np.ones(latest.shape, bool)
    known[0, 0, 2] = False
    moves, counts = noise._moves(latest, known, np.full(latest.shape, 2.0), 2, 1, 0)[:, 0]
    assert moves == exactly([[0] * 4, [0] * 4, [1.5, 0, 0, 0], [20, 3, 0, 0]])
    assert counts == exactly([[0] * 4, [0] * 4, [1, 0, 0, 0], [1, 1, 0, 0]])


def test_a_move_ends_at_the_target_lag_and_rows_can_start_later():
    latest = np.arange(1.0, 6)[None, :, None] * [0, 1, 3]  # Date t moves by 3 (t + 1) from lag 0, and 2 (t + 1) from 1.
    moves = noise._moves(latest, np.ones(latest.shape, bool), np.ones(latest.shape), 7, 1, 3)[0, 0]
    assert moves == exactly([[6, 4, 0], [9, 6, 0]])


def test_a_weekly_move_counts_from_the_week_after_the_one_that_shows_it():
    latest, known = np.tile(np.arange(10.0), (1, 5, 1)), np.zeros((1, 5, 10), bool)
    known[0, 0, [0, 6, 8]] = True
    moves = noise._moves(latest, known, np.ones(latest.shape), 7, 7, 0)[0, 0]
    assert {(row, k): moves[row, k] for row, k in np.argwhere(moves).tolist()} == {(2, 0): 7, (2, 6): 3, (3, 8): 1}


def test_each_report_reads_the_row_of_its_period_and_else_1():
    rows = np.array([[[10.0, 11, 12], [20, 21, 22]]])  # periods 1 and 2
    assert noise._by_date(rows, 3, 1) == exactly([[[1, 11, 22], [10, 21, 1], [20, 1, 1]]])
    weekly = noise._by_date(np.array([[[10.0] * 8, [20] * 8]]), 2, 7)
    assert weekly == exactly([[[10] * 7 + [20], [20] * 7 + [1]]])


def volatility_after_one_estimate(step, series=1):
    """The first series' first report moves by 0.5 scales a day, and no other is known."""
    shape = (series, 31, 30)
    known = np.zeros(shape, bool)
    known[0, 0, 0] = True
    return noise.recent_volatility(
        triangle_of(np.ones(shape), step), np.full(shape, np.arange(30.0)), known, np.full(shape, 2.0)
    )


def shrunk(move, weight):
    """The mean move of a block's only series: toward the block's with 10 moves, and that toward 1 with 3."""
    block = (move * weight + 3) / (weight + 3)
    return (move * weight + 10 * block) / (weight + 10) + 0.02


def test_the_volatility_is_the_geometric_mean_of_the_shrunk_moves_in_one_week_and_in_four():
    volatility = volatility_after_one_estimate(step=1)[0]
    assert volatility[[6, 7], 0] == exactly([1.02, sqrt(shrunk(3.5, 1) * 1.02)])
    assert volatility[30, 0] == exactly(sqrt(shrunk(3.5, 0.5 ** (23 / 14)) * shrunk(14, 0.5 ** (2 / 42))))
    neighbour = np.exp(-0.5 * (np.log(2) / 0.3) ** 2)
    assert volatility[6, 1] == exactly(sqrt(shrunk(3.5, neighbour) * 1.02))


def test_a_series_with_no_moves_takes_its_block_s_volatility():
    assert volatility_after_one_estimate(step=1, series=2)[1, 7, 0] == exactly(sqrt(((3.5 + 3) / 4 + 0.02) * 1.02))


def test_a_week_s_lags_up_to_0_share_their_moves_in_full():
    volatility = volatility_after_one_estimate(step=7)[0]
    assert volatility[1:3, :7] == exactly([[1.02] * 7, [sqrt(shrunk(3.5, 1) * 1.02)] * 7])
