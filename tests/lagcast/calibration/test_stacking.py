import numpy as np
import pytest

from lagcast.calibration import stacking

EVEN = np.array([0.5, 0.5])


def evidence(cells, in_sample=0, weight=1.0, dates=None):
    dates = np.arange(cells) if dates is None else np.array(dates)
    return stacking.Evidence(dates, weight * np.ones(cells), np.arange(cells) < in_sample)


def losses(*by_series, cells=4):
    """(5, S, cells) from each series' loss for the five candidates, the first of which is all the second member."""
    return np.array(by_series, float).T[..., None].repeat(cells, axis=2)


def first_member_s(loss, given, prior=EVEN):
    return stacking.fit_weights(loss, given, prior)[:, 0].tolist()


def test_the_candidates_are_every_way_to_share_the_weight_in_quarters():
    assert stacking.weight_grid(2).tolist() == [[0, 1], [0.25, 0.75], [0.5, 0.5], [0.75, 0.25], [1, 0]]
    assert (stacking.weight_grid(5).shape, set(stacking.weight_grid(5).sum(axis=1))) == ((70, 5), {1})


def test_a_candidate_s_loss_is_the_pinball_loss_of_its_quantile_average():
    members = np.array([[0.0, 4], [8, 12]])[:, None, None].repeat(2, axis=2)  # at the levels 0.1 and 0.9
    loss = stacking.pinball_losses(members, np.array([0.1, 0.9]), np.array([[5, np.nan]]))
    # The averages are (8, 12), (6, 10), (4, 8), (2, 6) and (0, 4), and the outcome is 5.
    expected = [0.9 * 3 + 0.1 * 7, 0.9 * 1 + 0.1 * 5, 0.1 * 1 + 0.1 * 3, 0.1 * 3 + 0.1 * 1, 0.1 * 5 + 0.9 * 1]
    assert (loss[:, 0, 0], loss[:, 0, 1].tolist()) == (pytest.approx(expected), [0] * 5)


def test_a_series_score_is_30_percent_its_own_log_loss_and_70_percent_its_block_s():
    own = np.array([[1.0, 3], [0, 8]])[..., None]  # The block's means are 2 and 4, so the floor is 3% of 2.
    expected = 0.3 * np.log([[1.06, 3.06], [0.06, 8.06]]) + 0.7 * np.log([[2], [4]])
    assert stacking._log_pinball(own)[..., 0] == pytest.approx(expected)


def test_each_series_weight_goes_to_the_member_that_was_right_for_it():
    outcomes = np.array([[0.0], [1], [1], [1]]) + np.zeros(40)
    members = np.array([0.0, 1])[:, None, None, None] + np.zeros((2, 4, 40, 1))
    assert first_member_s(stacking.pinball_losses(members, np.array([0.5]), outcomes), evidence(40)) == [1, 0, 0, 0]


def test_with_no_evidence_the_weights_are_the_prior_or_the_candidates_nearest_to_it():
    assert first_member_s(losses([0] * 5), evidence(4), np.array([0.25, 0.75])) == [0.25]
    assert first_member_s(losses([0] * 5), evidence(4), np.array([0.375, 0.625])) == [0.375]


@pytest.mark.parametrize(("series", "gain", "expected"), [(1, 0.18, 0.5), (1, 0.2, 1), (2, 0.09, 0.5), (2, 0.1, 1)])
def test_leaving_the_prior_costs_30_percent_of_its_squared_distance_over_the_number_of_series(series, gain, expected):
    """That distance is 0.5, and out-of-sample evidence counts for 80%. So the log loss must fall by 0.1875 / series."""
    loss = losses(*[[9, 9, 1, 9, np.exp(-gain)]] * series)
    assert first_member_s(loss, evidence(4)) == [expected] * series


@pytest.mark.parametrize(("in_sample_gain", "expected"), [(3.7, 1), (4.3, 0)])
def test_finished_dates_count_a_quarter_as_much_as_those_that_the_model_has_not_seen(in_sample_gain, expected):
    big = np.exp(9)
    seen, unseen = [1, big, big, big, np.exp(in_sample_gain)], [np.e, big, big, big, 1]
    loss = np.concatenate([losses(seen, cells=2), losses(unseen, cells=2)], axis=2)
    assert first_member_s(loss, evidence(4, in_sample=2)) == [expected]


def test_evidence_that_is_evenly_split_over_dates_gives_weights_in_between():
    """Two dates favour one member each. On one date, the bootstrap cannot part them, and the heavier cell wins."""
    loss = np.concatenate([losses([1, 99, 99, 99, 9], cells=1), losses([9, 99, 99, 99, 1], cells=1)], axis=2)
    assert 0.3 < first_member_s(loss, evidence(2))[0] < 0.7
    assert first_member_s(loss, evidence(2, weight=np.array([1, 1.1]), dates=[7, 7])) == [1]
    assert first_member_s(loss, evidence(2, weight=np.array([1.1, 1]), dates=[7, 7])) == [0]
