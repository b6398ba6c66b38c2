"""The parts of the default method."""

import numpy as np
import pytest
from scipy.stats import nbinom

from lagcast.calibration import recalibration, stacking
from lagcast.calibration.retrospective import Retrospective
from lagcast.core.quantiles import LEVELS, normal_scores
from lagcast.evaluation.simulator import Scenario, simulate
from lagcast.methods.auto import negative_binomial, regression
from lagcast.methods.auto.weighting import TAIL_FACTOR_RANGE, proxy_target, tail_factor
from lagcast.pipeline import engine
from lagcast.pipeline.task import Task

NORMAL = normal_scores(LEVELS)


@pytest.mark.parametrize("mean", [0.02, 0.5, 4, 300])
def test_arrivals_are_negative_binomial(mean):
    found, size = negative_binomial.quantiles(np.array([mean]), np.array([0.4]), LEVELS)[0], 1 / 0.4**2
    np.testing.assert_allclose(found, nbinom.ppf(LEVELS, size, size / (size + mean)), atol=1, rtol=0.03)


def test_each_series_weight_goes_to_the_member_that_was_right_for_it():
    outcomes = np.array([[0.0], [1], [1], [1]]) + np.zeros(40)
    members = np.array([0.0, 1])[:, None, None, None] + np.zeros((2, 4, 40, 1))
    loss, evidence = (
        stacking.pinball_losses(members, np.array([0.5]), outcomes),
        stacking.Evidence(np.arange(40), np.ones(40), np.zeros(40, bool)),
    )
    found = stacking.fit_weights(loss, evidence, np.array([0.5, 0.5]))
    assert (found[0, 0] > 0.7, found[1:, 1].min() > 0.9) == (True, True)
    assert stacking.fit_weights(0 * loss, evidence, np.array([0.25, 0.75]))[0].tolist() == [0.25, 0.75]


def test_checks_are_of_dates_that_the_model_has_not_seen_and_that_have_aged():
    scenario = Scenario(series=1, days=100, max_lag=30)
    history, task = simulate(scenario).history(), Task(scenario.settings(target_lag=20), "auto", 1)
    triangle = task.triangle(history, day := int(history.vintages[-1]))
    t, k, _ = Retrospective.of(triangle)
    assert triangle.references[t].min() + 20 == task.cutoff(day) + 1
    assert (day - triangle.references[t] >= np.minimum(2 * k, 20)).all()
    assert triangle.references[t].max() == day - 1


def test_a_member_that_expects_a_revision_which_never_comes_is_not_checked_against_itself():
    today = {
        name: np.full((1, 1, 23), value) for name, value in (("report", 1.0), ("ladder", 5), ("quantile_forest", 1))
    }
    assert proxy_target(today).item() == 1


def test_the_95_percent_interval_is_widened_only_as_far_as_the_checks_need():
    outcomes, one = np.random.default_rng(0).normal(size=5000), np.ones(5000)
    found = [tail_factor(-width * one, 0 * one, width * one, outcomes) for width in (4, 1.6, 0.1)]
    assert found == pytest.approx(
        [TAIL_FACTOR_RANGE[0], TAIL_FACTOR_RANGE[0] * 1.96 / 1.6, TAIL_FACTOR_RANGE[1]], rel=0.03
    )


def test_the_agreement_guard_silences_a_regression_that_strays(monkeypatch):
    scenario = Scenario(series=1, days=30, max_lag=10)
    history = simulate(scenario).history()
    triangle = Task(scenario.settings(target_lag=2), "auto", 1).triangle(history, history.vintages[-1])
    ladder = 5 + 0.1 * NORMAL + np.zeros((1, 2, 1))
    strays = np.expm1(ladder + np.array([0.01, 3])[:, None])
    monkeypatch.setattr(regression.quantile, "predict", lambda *_: engine.Prediction(strays))
    moved = (
        regression.blended(ladder, engine.Model(triangle.series, {"weight": np.ones(1)}), triangle, 1, np.ones(1))
        - ladder
    )
    assert moved[0, :, 11] == pytest.approx([0.01, 0], abs=0.007)


def test_recalibration_widens_intervals_that_were_too_narrow_and_narrows_none():
    outcomes, bands = np.random.default_rng(0).normal(size=(1, 4000)), np.zeros(4000, int)
    for width, expected in ((0.2, 1), (3, 3)):
        past = width * NORMAL + np.zeros((1, 4000, 1))
        found = recalibration.shifted_outward(past[:, :1], bands[:1], past, bands, outcomes)
        np.testing.assert_allclose(found[0, 0, 3:-3], expected * NORMAL[3:-3], atol=0.15)
        np.testing.assert_allclose(found[0, 0, [1, -2]], 1.5 * expected * NORMAL[[1, -2]], atol=0.2)


def test_a_miss_of_many_narrow_widths_does_not_blow_up_a_wide_interval():
    """Values at 5 fell to zero, where the method had been sure. Today's are at 5 and at zero, and less sure."""
    past, bands = 5 + 1e-5 * NORMAL + np.zeros((2, 40, 1)), np.zeros(40, int)
    today = np.array([5, 0])[:, None, None] + 0.1 * NORMAL
    found = recalibration.shifted_outward(today, bands[:1], past, bands, np.zeros((2, 40)))
    assert found[:, 0, 1] == pytest.approx([0, -0.294], abs=0.01)
