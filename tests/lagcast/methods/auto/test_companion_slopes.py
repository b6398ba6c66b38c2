"""When a companion corrects the ladder, and by how much. Values are written on the log scale."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import t as student

from lagcast.core.quantiles import LEVELS, MEDIAN
from lagcast.methods.auto import companions
from lagcast.methods.auto.weighting import Cells
from tests.harness.triangles import by_hand, certain, close, never_revised
from tests.lagcast.methods.auto.handmade import features_of


def other_signal(seed, series=4, dates=60):
    logs = 5 + np.random.default_rng(seed).normal(0, 0.2, (series, dates))
    return never_revised(np.expm1(logs), kind="count", target_lag=1), logs


def change_of(logs):
    """From the 15th date on."""
    return logs[:, 14:] - (logs[:, 7:-7] + logs[:, :-14]) / 2


def corrected(errors, **others):
    """For a ladder that is certain of 5, and was that far under the outcomes of the (S, dates) before today."""
    features = features_of(np.full((4, 60, 20), 5.0), estimate=5, kind="value", target_lag=1, retrain_days=365)
    cells = Cells.of(replace(features.record.triangle, companions=others), np.ones(4))
    outcomes = 5 + np.pad(errors, ((0, 0), (59 - errors.shape[1], 0)), constant_values=np.nan)
    return companions.corrected(certain(np.full((4, 60), 5)), features, cells, outcomes)


def test_a_companion_s_change_is_against_one_and_two_weeks_earlier_in_the_same_vintage():
    """Each date is 0.1 above the last, and each day of lag adds 0.01. The companion lacks the second series."""
    companion = by_hand(np.expm1(3 + 0.1 * np.arange(25)[:, None] + 0.01 * np.arange(20))[None], target_lag=5)
    triangle = never_revised(np.ones((2, 30)), target_lag=5)
    change = companions._change(companion, triangle, np.array([18, 19, 29]), np.array([0, 2, 0]))
    assert change == close([[np.nan, 10.5 * 0.09, 10.5 * 0.09], [np.nan] * 3])


def test_a_companion_that_foretells_the_ladder_s_error_corrects_it_with_an_interval_of_what_is_left():
    (helpful, logs), (noise, _) = other_signal(1, series=3), other_signal(2)
    errors = 0.02 * np.random.default_rng(0).choice([-1, 1], (4, 45))
    errors[:3] += 0.5 * change_of(logs)[:, :-1]
    quantiles, used = corrected(errors, noise=noise, helpful=helpful)
    assert used == ["helpful"]
    today = quantiles[:3, -1]
    assert today[:, MEDIAN] == close(5 + 0.5 * change_of(logs)[:, -1], abs=0.01)
    assert today - today[:, MEDIAN, None] == close([0.02 * student.ppf(LEVELS, 4)] * 3, rel=0.05)
    assert (quantiles[3] == 5).all()  # This series has no counterpart.


@pytest.mark.parametrize("bias", [0, 0.3], ids=["an unbiased ladder", "a biased one"])
def test_none_of_twenty_companions_of_noise_is_used(bias):
    errors = np.random.default_rng(0).normal(bias, 0.1, (4, 45))
    quantiles, used = corrected(errors, **{str(seed): other_signal(seed)[0] for seed in range(1, 21)})
    assert (used, (quantiles == 5).all()) == ([], True)


def test_even_a_perfect_companion_needs_eight_dates():
    helpful, logs = other_signal(1)
    errors = 0.5 * change_of(logs)[:, :-1]
    assert [corrected(errors[:, -dates:], helpful=helpful).used for dates in (7, 8)] == [[], ["helpful"]]


def test_a_date_is_predicted_from_slopes_that_have_not_seen_it_and_today_from_all():
    dates, errors = np.arange(9), np.array([*[4, 0, 0, 0] * 2, np.nan])
    predicted = companions._Sample(errors, dates).cross_fitted(np.ones((9, 1)))
    assert (predicted[[0, 4]].tolist(), (predicted[[1, 2, 3, 8]] > 0).all()) == ([0, 0], True)


@pytest.mark.parametrize(("gain", "expected"), [(0.99, False), (1.01, True)])
@pytest.mark.parametrize("series", [1, 50])
def test_a_gain_needs_a_t_statistic_of_3_over_the_dates_however_many_series_share_it(gain, expected, series):
    """Ten dates gain that much, give or take 1. Their mean has a standard error of a third."""
    gains, dates = (gain + np.resize([-1, 1], 10)).repeat(series), np.arange(10).repeat(series)
    assert companions._Sample(0 * gains, dates).is_better(5 - gains, 5 + 0 * gains) is expected
