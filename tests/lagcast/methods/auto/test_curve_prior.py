"""What the dates before, and the other series, lead one to expect of a date. Values are written on the log scale."""

import numpy as np
import pytest

from lagcast.methods.auto import curve_prior
from lagcast.methods.auto.curve_prior import CurvePrior
from tests.harness.triangles import close
from tests.lagcast.methods.auto.handmade import features_of


def prior_of(logs, dates=None, scale=0.0, **settings):
    """For the first reports of (S, T) values that are never revised. By default that is from the 30th date on."""
    logs, lag = logs[..., None].repeat(20, axis=2), 6 * ("cadence" in settings)
    features = features_of(logs, **{"kind": "value", "target_lag": 7} | settings)
    record = features.record
    record.estimate, record.scale = features.logs[..., : record.scale.shape[2]], 0 * record.scale + scale
    t = np.arange(29, logs.shape[1]) if dates is None else np.array(dates)
    return CurvePrior.of(features, t, 0 * t + lag)


def test_a_flat_curve_is_expected_to_stay_so_and_more_surely_the_longer_it_has():
    """With no misses, the block keeps 8 / (8 + dates) of the usual move, and the series that share of the block's."""
    for dates in 8, 24:
        prior = prior_of(np.full((1, 29 + dates), 5.0))
        assert np.array(prior) == close([[[5] * dates], [[0.15 * (8 / (8 + dates)) ** 2] * dates]])


def test_the_spread_holds_the_doubt_about_the_week_before_and_a_count_s_noise():
    flat = np.full((1, 37), np.log(10))
    assert prior_of(flat, scale=0.2).spread[0, -1] == pytest.approx(np.sqrt(0.15**2 + 0.2**2 * 6 / 7) / 4)
    assert prior_of(flat, kind="count").spread[0, -1] == pytest.approx(np.sqrt(0.15**2 + (1 + 1 / 7) / 10) / 4)


@pytest.mark.parametrize("fault", [-2, 2])
def test_a_date_s_own_report_does_not_move_what_is_expected_of_it(fault):
    """But for its small part in the slopes and the typical miss, which all dates share."""
    logs = 5 + np.random.default_rng(0).normal(0, 0.1, (4, 70)) + 0.02 * np.arange(70)
    sound = prior_of(logs)
    logs[0, -1] += fault
    faulty = prior_of(logs)
    assert faulty.centre[0, -1] == pytest.approx(sound.centre[0, -1], abs=0.02)
    assert faulty.spread[0, -1] == pytest.approx(sound.spread[0, -1], rel=0.1)


def test_a_weekday_s_effect_and_a_steady_growth_are_expected_in_full():
    logs = 5 + 0.03 * np.arange(70) - 0.8 * (np.arange(70) % 7 == 6) + np.zeros((1, 1))
    assert prior_of(logs).centre == close(logs[:, 29:], abs=0.02)


def test_a_spike_does_not_become_the_level_but_a_week_later_the_prior_is_less_sure():
    logs = np.full((1, 70), 5.0)
    logs[0, 55] += 2.8
    prior = prior_of(logs)
    assert prior.centre == close(np.full((1, 41), 5))
    usual, week_later = prior.spread[0, [0, 62 - 29]]
    assert week_later == pytest.approx(np.hypot(usual, 2.8 / 7 / 2))


@pytest.mark.parametrize(("is_shared", "least", "most"), [(True, 0.08, 0.11), (False, -0.04, 0.04)])
def test_a_series_is_expected_to_grow_with_the_others_only_if_they_have_moved_together(is_shared, least, most):
    moves = np.random.default_rng(0).normal(0, 0.15, (1 if is_shared else 8, 90))
    logs = 8 + moves.cumsum(axis=1) + np.zeros((8, 1))
    before = prior_of(logs, cadence="week").centre[0, -1]
    logs[1:, -1] += 0.1
    assert least < prior_of(logs, cadence="week").centre[0, -1] - before < most


def test_the_others_mean_leaves_a_series_out_and_no_one_pulls_it_more_than_twice_its_noise():
    """The usual move counts as one more series that did not move."""
    changes, noise = np.array([0.2, 0.2, 0.2, 9, np.nan])[:, None], np.full((5, 1), 0.15)
    assert curve_prior._of_others(changes, noise)[:, 0] == close([*[0.9 / 4] * 3, 0.6 / 4, 1.1 / 5])
    assert curve_prior._of_others(changes[:2], np.array([[0.15], [0.075]]))[:, 0] == close([0.8 / 5, 0.2 / 2])


def test_the_typical_miss_is_shrunk_to_the_block_s_and_no_miss_counts_for_over_five_medians():
    misses = np.array([[2.0] * 8, [2] * 3 + [99] + [np.nan] * 4])
    totals = 1.25 * np.array([16, 6 + 10])  # A normal's standard deviation is 1.25 times its mean size.
    of_block = (totals.sum() + 8) / (12 + 8)
    assert curve_prior._typical_miss(misses) == close((totals + 8 * of_block) / [16, 12], rel=1e-3)


def test_nothing_is_expected_of_a_date_with_none_in_the_week_before_it():
    logs = np.full((2, 40), 5.0)
    logs[1, :-1] = np.nan
    prior = prior_of(logs, dates=[0, 39])
    assert np.isinf(prior.spread).tolist() == [[True, False], [True, True]]
    assert np.isfinite(prior.centre).all()
    assert prior_of(np.full((1, 1), 5.0), dates=[0]).spread.item() == np.inf
