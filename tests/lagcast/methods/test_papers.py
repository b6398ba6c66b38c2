"""What is particular to the quantile regression and the forest."""

import numpy as np
import pytest
from scipy.stats import beta, norm
from sklearn.ensemble import RandomForestRegressor

from lagcast.core.calendar import weekday
from lagcast.core.offsets import offsets
from lagcast.core.quantiles import LEVELS
from lagcast.evaluation.simulator import Scenario, simulate
from lagcast.methods import quantile
from lagcast.methods.quantile import prior
from lagcast.methods.quantile.covariates import Covariates
from lagcast.methods.quantile.regression import Hyperparameters, SeriesRegression
from lagcast.numerics.solver import Problem
from lagcast.numerics.trees import grow
from lagcast.pipeline import engine
from lagcast.pipeline.task import Task
from tests.harness.data import as_csv, level, nowcast, scored, until


def test_a_beta_is_recovered_from_its_quantiles():
    assert prior.matching_beta(beta.ppf(prior.LEVELS, 3, 40), prior.LEVELS) == pytest.approx((3, 40), rel=1e-3)


def test_each_weekday_has_its_own_prior():
    scenario = Scenario(series=1, kind="fraction", days=150, max_lag=20)
    push = simulate(scenario)
    push.rows.values[weekday(push.rows.reference) == 6, 0] *= 3
    task = Task(scenario.settings(target_lag=14), "quantile", 1)
    [(alpha, size)] = prior.fit(task.triangle(push.history(), push.vintages[-1]))
    assert (alpha / size)[6] > 2 * (alpha / size)[:6].max()


def test_tuning_uses_only_the_past_and_shows_its_choice(light_service):
    scenario = Scenario(series=2, days=130, max_lag=20, size=20)
    push, settings = simulate(scenario), scenario.settings(target_lag=10, tune=True)
    task, day = Task(settings, "quantile", 1), int(push.vintages[-15])
    whole, past = (engine.fit(task, part.history(), task.cutoff(day)) for part in (push, until(push, day)))
    assert whole.summary == past.summary
    assert whole.summary["tuned"]
    assert whole.summary["lambda"] > 0.1  # Few, noisy rows want more penalty than the default.

    light_service.create(target_lag=10, tune=True, methods=["quantile", "forest"])
    light_service.push(as_csv(until(push, day), settings))
    summaries = {model["method"]: model["blocks"][0]["summary"] for model in light_service.computed("/models")["items"]}
    assert summaries["quantile"] == whole.summary
    assert sum(share for name, share in summaries["forest"]["importances"].items() if name.startswith("lag")) > 0.5


def test_the_stored_forest_routes_rows_as_scikit_learn_does():
    random = np.random.default_rng(0)
    x, new = random.normal(size=(2, 200, 3))
    y = x[:, 0] + random.normal(size=200)
    options = {"n_estimators": 5, "bootstrap": False, "max_features": 1}
    forest, _ = grow(x, y, y, **options)
    expected = RandomForestRegressor(random_state=0, **options).fit(x, y).predict(new)
    np.testing.assert_allclose(forest.sample(new).mean(axis=1), expected, atol=1e-6)


def test_the_forest_leaves_finished_dates_alone_and_lifts_a_report_of_zero():
    scenario = Scenario(series=1, days=120, max_lag=12, mean_delay=3, retracted=0)
    push = simulate(scenario)
    push.rows.values[push.rows.report == push.rows.reference] = 0
    [result] = nowcast(push.history(), scenario.settings(target_lag=25), "forest")
    np.testing.assert_allclose(level(result, 0.5)[:10], result.reported[:10], rtol=1e-6)
    assert result.reported[-1] == 0
    assert result.reported[:10].min() / 5 < level(result, 0.5)[-1] < 5 * result.reported[:10].max()


def covariates(scenario, **settings):
    history, task = simulate(scenario).history(), Task(scenario.settings(**settings), "quantile", 1)
    triangle = task.triangle(history, int(history.vintages[-1]))
    return Covariates.of(triangle, 1, offsets(triangle), prior.fit(triangle))[0]


def problems(monkeypatch, inputs, knobs):
    """The rows and weights of each lag group's regression."""
    seen, standardised = [], Problem.standardised
    monkeypatch.setattr(
        Problem, "standardised", lambda x, y, w, penalty: seen.append(w) or standardised(x, y, w, penalty)
    )
    SeriesRegression.fit(inputs, knobs, np.array([0.5]))
    monkeypatch.undo()
    return seen


@pytest.mark.parametrize("cadence", ["day", "week"])
def test_c_counts_periods(monkeypatch, cadence):
    step = 7 if cadence == "week" else 1
    inputs = covariates(
        Scenario(series=1, days=60 * step, cadence=cadence, max_lag=9 * step, skipped=0), target_lag=7 * step
    )
    alone, padded = (len(problems(monkeypatch, inputs, Hyperparameters(pad=c))[3]) for c in (0, 1))
    assert padded == 3 * alone


@pytest.mark.parametrize("plain", [False, True])
def test_nine_levels_are_fitted_on_a_sample_of_a_wide_group_unless_it_is_plain(monkeypatch, plain):
    def solve(problem, levels, solver):
        seen.append((len(levels), len(problem.y)))
        return norm.ppf(levels)[:, None] * np.ones(problem.x.shape[1])

    seen, triangle = [], covariates(Scenario(series=1, days=330, skipped=0), plain=plain).triangle
    monkeypatch.setattr("lagcast.methods.quantile.regression.solve", solve)
    coefficients = quantile.fit(triangle, 1).arrays["coefficients"]
    levels, rows = max(seen)
    assert (levels, rows > 3000 if plain else rows == 2000) == (9, True)
    np.testing.assert_allclose(coefficients[0, 0, :, 0], norm.ppf(LEVELS), atol=1e-12)


def test_a_row_weighs_less_when_it_is_both_old_and_unlike_the_newest(monkeypatch):
    inputs = covariates(Scenario(series=1, days=150, max_lag=12, skipped=0), target_lag=10)
    weak, strong = (problems(monkeypatch, inputs, Hyperparameters(pad=0, focus=gamma))[2] for gamma in (1, 3))
    np.testing.assert_allclose(strong, weak**3)
    assert weak[:40].min() < 0.7 < 0.9 < weak[-3:].min()


def test_the_beta_prior_pulls_a_thin_fraction_s_inputs_toward_the_usual_share():
    scenario = Scenario(series=1, kind="fraction", days=100, max_lag=12, size=3)
    steadied, raw = (covariates(scenario, target_lag=10, beta_prior=one).smoothed[-60:, 0] for one in (True, False))
    assert np.nanstd(steadied) < 0.5 * np.nanstd(raw)


def test_the_forest_knows_on_which_weekday_reports_are_short():
    scenario = Scenario(series=1, days=130, max_lag=12, weekdays=False, skipped=0, drift=0, size=2000)
    push = simulate(scenario)
    day = push.vintages[-12]
    push.rows.values[(push.rows.report % 7 == day % 7) & (push.rows.report - push.rows.reference < 10)] *= 0.7
    cells = scored(push.history(), scenario.settings(target_lag=10), "forest", [day])
    assert cells.median_error.sum() < 0.15 * cells.uncorrected_error.sum()


@pytest.mark.parametrize("method", ["quantile", "forest"])
def test_recalibrated_intervals_hold_more_than_the_paper_s_plain_ones(method):
    scenario = Scenario(series=2, days=110, max_lag=20, drift=0.2, size=3000, seed=2)
    history = simulate(scenario).history()
    served, plain = (
        scored(history, scenario.settings(target_lag=10, plain=one), method, history.vintages[60:95:5])
        for one in (False, True)
    )
    assert served.cover_95.mean() > max(0.88, plain.cover_95.mean() + 0.04)
