import numpy as np
import pytest

from lagcast.curve import trend
from lagcast.curve.trend import COMMON_NOISE, DAMPING, OUTLYING, OWN_MOVE, Process

PROCESS = Process(0.08, 0.05)
TRANSITION = np.array([[1, DAMPING], [0, DAMPING]])  # of the level and the slope
MOVES = PROCESS.slope_move**2 * np.ones((2, 2)) + np.diag([PROCESS.level_move**2, 0])


def textbook_filter(logs, noise):
    """(4, T) from a first value, and the slope's stationary distribution."""
    state, covariance = np.array([logs[0], 0]), np.diag([noise[0], PROCESS.slope_move**2 / (1 - DAMPING**2)])
    rows = [(*state, covariance[0, 0], np.nan)]
    for value, variance in zip(logs[1:], noise[1:], strict=True):
        state, covariance = TRANSITION @ state, TRANSITION @ covariance @ TRANSITION.T + MOVES
        error, total = value - state[0], covariance[0, 0] + variance
        if np.isfinite(value):
            gain = covariance[:, 0] / total
            state, covariance = state + gain * error, covariance - np.outer(gain, covariance[0])
        rows.append((*state, covariance[0, 0], error / np.sqrt(total)))
    return np.transpose(rows)


def simulated(process, series, steps):
    random, slope, growth = np.random.default_rng(0), np.zeros(series), []
    for _ in range(steps):
        slope = DAMPING * slope + random.normal(0, process.slope_move, series)
        growth.append(slope + random.normal(0, process.level_move, series))
    return np.cumsum(growth, axis=0).T


def test_the_filter_is_kalmans_from_a_late_start_and_through_a_gap():
    logs, noise = simulated(PROCESS, 2, 20), np.linspace(0.01, 0.05, 40).reshape(2, 20)
    logs[0, 8:11] = logs[1, :3] = np.nan
    state = np.array(trend.filtered(logs, noise, PROCESS))
    np.testing.assert_allclose(state[:, 0], textbook_filter(logs[0], noise[0]))
    np.testing.assert_allclose(state[:, 1, 3:], textbook_filter(logs[1, 3:], noise[1, 3:]))
    assert np.isnan(state[0, 1, :3]).all()


def test_a_value_however_far_out_pulls_the_level_only_as_one_at_the_limit_does():
    noise = np.full(6, 0.01)
    far = trend.filtered(np.array([0, 0, 0, 0, 0, 50.0]), noise, PROCESS)
    at_limit = np.array([0, 0, 0, 0, 0, OUTLYING * 50 / far.innovation[-1]])
    assert far.level[-1] == pytest.approx(textbook_filter(at_limit, noise)[0, -1])


@pytest.mark.parametrize("horizon", [1, 2, 6])
def test_the_projection_and_its_variance_are_those_of_the_transition_matrix(horizon):
    powers = [np.linalg.matrix_power(TRANSITION, k) for k in range(horizon + 1)]
    assert trend.State(2, 0.3, 0, 0).projected(horizon) == pytest.approx((powers[-1] @ [2, 0.3])[0])
    assert PROCESS.variance(horizon) == pytest.approx(sum(power @ MOVES @ power.T for power in powers[:-1])[0, 0])


@pytest.mark.parametrize("factors", [(0.5, 2), (2, 1), (1, 0.5)])
def test_the_fit_recovers_planted_moves(factors):
    truth = Process(*np.multiply(PROCESS, factors))
    logs = simulated(truth, 30, 150) + np.random.default_rng(1).normal(0, 0.01, (30, 150))
    assert trend.fitted(PROCESS, logs, np.full(logs.shape, 0.01**2)) == pytest.approx(truth)


def test_a_few_quiet_values_leave_the_moves_at_their_prior():
    assert trend.fitted(PROCESS, np.zeros((1, 4)), np.full((1, 4), 0.01)) == PROCESS


def test_the_common_curve_grows_by_the_inverse_variance_mean():
    noise = np.array([[0.01, 0.03], [0.1, 0.1]])
    weights = 1 / (noise.sum(axis=1) + 2 * OWN_MOVE**2)
    weights /= weights.sum()
    common, common_noise = trend.split(np.array([[1, 1.1], [5, 5.3]]), noise)
    np.testing.assert_allclose(common, [[0, weights @ [0.1, 0.3]]])
    assert common_noise[0, 1] == pytest.approx(weights**2 @ noise[:, 1] + COMMON_NOISE**2)


def test_one_series_pulls_the_common_curve_by_two_deviations_at_most():
    common, _ = trend.split(np.array([[0, 0.1], [0, 0.1], [0, 0.1], [0, 9]]), np.full((4, 2), 0.01))
    assert common[0, 1] == pytest.approx(0.1 + 2 * np.sqrt(0.02 + 2 * OWN_MOVE**2) / 4)


def test_the_common_curve_ignores_series_coming_and_going_and_bridges_a_step_that_none_has():
    logs = np.array([[0], [3], [7]]) + 0.1 * np.arange(6)
    logs[1, :2] = logs[2, 4:] = logs[:, 3] = np.nan
    np.testing.assert_allclose(trend.split(logs, np.full((3, 6), 0.01))[0], [[0, 0.1, 0.2, np.nan, 0.4, 0.5]])
