import numpy as np
import pytest

from lagcast.curve import outliers, trend
from lagcast.curve.panel import NOWCAST_SHARE, Panel
from lagcast.numerics.scale import from_log, to_log
from tests.lagcast.curve.handmade import counts

NAN = np.nan


def without_jumps(logs):
    joined, undecided = outliers.without_jumps(np.array([logs], float), np.ones((1, len(logs))))
    return pytest.approx(joined[0].tolist(), nan_ok=True), pytest.approx(undecided.item())


def test_the_limit_is_a_doubling_for_exact_values_and_four_deviations_of_a_difference_for_noisy_ones():
    assert outliers.jump_limit(np.array([0, 5000])) == pytest.approx([np.log(2), 400], rel=1e-4)


def test_a_spike_lies_beyond_both_neighbours_and_a_step_or_the_newest_value_is_none():
    logs = np.array([[0, 2, 0, 0, -2, 0, 0.9, 0, 3, 3, NAN, 6, 3, 9]])
    kept = outliers.without_spikes(logs, np.ones(logs.shape))
    assert np.flatnonzero(np.isnan(kept)).tolist() == [1, 4, 10, 11, 12]


def test_the_past_is_joined_to_a_new_level_and_keeps_its_growth():
    assert without_jumps([0, 0.1, 0.2, 3.3, 3.4, 3.5]) == ([3, 3.1, 3.2, 3.3, 3.4, 3.5], 0)
    assert without_jumps([5, 5, NAN, 2, 2]) == ([2, 2, NAN, 2, 2], 0)


def test_a_surge_is_no_jump_however_steep():
    assert without_jumps([0, 0, 1.5, 3, 4.5]) == ([0, 0, 1.5, 3, 4.5], 0)


def test_a_jump_into_the_newest_value_is_left_undecided():
    assert without_jumps([4, 4, 4, 1, NAN]) == ([4, 4, 4, 1, NAN], -3)


def test_a_jump_that_ends_a_recent_outage_is_decided_at_once():
    assert without_jumps([4, 4, 0, 0, 0, 4]) == ([4] * 6, 0)
    assert without_jumps([4, 4, *[0] * 12, 4]) == ([*[0] * 14, 4], 4)


def test_the_past_is_put_in_the_newest_unit_but_a_spike_is_no_unit():
    values = np.array([[1, 2, 2, 2000, 3000], [500, 400, 4, 3, 0], [1, 1, 900, 1, 1]], float)
    expected = [[1000, 2000, 2000, 2000, 3000], [5, 4, 4, 3, 0], [1, 1, 900, 1, 1]]
    values, expected = (np.pad(rows, ((0, 0), (2, 0)), mode="edge") for rows in (values, expected))
    np.testing.assert_allclose(outliers.in_newest_unit(values), expected)


def test_a_panels_adjustment_leads_back_to_the_values_as_they_were():
    values = np.array([[100.0] * 6 + [1000] * 6])
    panel = Panel.of(values, True)
    np.testing.assert_allclose(from_log(panel.logs, panel.noise.offset), 1000)
    np.testing.assert_allclose(from_log(panel.logs - panel.adjustment, panel.noise.offset), values)


def test_the_newest_values_are_doubted_by_the_variance_of_their_paths_and_the_square_of_a_jump():
    values = np.array([[100.0] * 8, [100] * 7 + [1000]])
    offset = Panel.of(values, True).noise.offset
    logs = to_log(values, offset)
    paths = from_log(logs[:, -2:] + np.array([-1, 1])[:, None, None] * [0.1, 0.3], offset)
    expected = np.zeros((2, 8))
    expected[:, -2:] = NOWCAST_SHARE * np.array([0.01, 0.09])
    expected[1, -1] += (logs[1, -1] - logs[1, -2]) ** 2
    np.testing.assert_allclose(Panel.of(values, True, paths).doubt, expected)


def test_moves_are_put_down_to_the_common_curve_only_if_the_series_share_them():
    walks = np.random.default_rng(0).normal(0, 0.2, (12, 100)).cumsum(axis=1)
    together, apart = (Panel.of(counts(1e5 * np.exp(logs), 12), True).fitted_processes() for logs in (walks[0], walks))
    assert together[0].variance(2) > 10 * together[1].variance(2)
    assert apart[1].variance(2) > 3 * apart[0].variance(2)
    assert Panel.of(counts(100, 1, 30), True).fitted_processes()[1] == trend.Process(0, 0)
