"""Released parts that `auto` does without: the quantile regression, a tail factor, stalls and bias covariates."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from lagcast.compat.retired import methods, regression
from lagcast.core.quantiles import LEVELS, MEDIAN, normal_scores
from lagcast.methods.base import Model, Prediction
from tests.harness.triangles import TODAY, by_hand, never_revised

NORMAL = normal_scores(LEVELS)


def logistic(x):
    return 1 / (1 + np.exp(-x))


def weights(*advantages):
    """Each is the log of the ladder's loss over 1.1 times the regression's."""
    return regression._regression_weight(np.array([1.1 * np.exp(advantages), np.ones(len(advantages))]))


def test_the_weight_is_logistic_in_the_mean_of_the_series_advantage_and_its_block_s_median():
    assert weights(0.3, 0.1, -0.2, np.nan) == pytest.approx([*logistic(10 * np.array([0.2, 0.1, -0.05])), 0])
    assert weights(4, -0.9, -0.9) == pytest.approx([logistic(10 * (1 - 0.9) / 2), 0, 0])
    assert weights(-4, 0.9, 0.9)[0] == pytest.approx(logistic(10 * (0.9 - 1) / 2))


def test_a_regression_that_is_untried_or_hardly_counts_or_has_nothing_to_mend_is_not_fitted():
    assert [weights(advantage).item() for advantage in (np.nan, -0.3)] == [0, 0]
    assert weights(-0.29).item() == pytest.approx(logistic(-2.9))  # just over 0.05
    assert regression._regression_weight(np.zeros((2, 1))).item() == 0


@pytest.fixture
def trial(monkeypatch):
    """Every target is 99. The ladder is 0.2 too high on the log scale, and the regression 0.1 too low."""
    asked = {}

    def calibrated(record, levels, origin):
        return SimpleNamespace(predict=lambda _, t, k: np.full((2, len(t), 3), np.log(100) + 0.2))

    def hindcast(triangle, window, origin, t, k, levels):
        asked.update(origin=origin, dates=triangle.references[t], reports=triangle.reports[t, k], lags=triangle.lags[k])
        return np.array([100 * np.exp(-0.1) - 1, np.nan])[:, None, None] + np.zeros((len(t), 3))

    def run(dates):
        triangle = never_revised(np.full((2, dates), 99), target_lag=5)
        return regression.fit(triangle, 1, SimpleNamespace(triangle=triangle, error=np.zeros((2, dates, 6)))), asked

    monkeypatch.setattr(regression.Calibration, "fit", calibrated)
    monkeypatch.setattr(regression, "hindcast", hindcast)
    monkeypatch.setattr(
        regression.quantile, "fit", lambda some, window, is_rough: Model(some.series, {}, {"is_rough": is_rough})
    )
    return run


def test_the_trial_scores_both_on_the_reports_since_an_earlier_origin_whose_targets_are_out(trial):
    model, asked = trial(100)
    assert (asked["origin"], asked["reports"].min()) == (TODAY - 5 - 56, TODAY - 5 - 55)
    assert (asked["dates"].max(), asked["lags"].max()) == (TODAY - 5, 4)
    weight = logistic(10 * np.log(0.1 / (1.1 * 0.05)))  # Over the levels 0.1, 0.5 and 0.9 the loss is half the miss.
    assert model.arrays["weight"] == pytest.approx([weight, 0])
    assert model.summary == {
        "members": {"quantile": {"is_rough": True}},
        "weights": {"ladder": 0.501, "quantile": 0.499},
        "trial_losses": {"ladder": 0.1, "quantile": 0.05},
        "weights_by_series": [
            {"location": "0", "stratum": "all", "ladder": 0.003, "quantile": 0.997},
            {"location": "1", "stratum": "all", "ladder": 1, "quantile": 0},
        ],
    }


def test_a_history_that_began_at_the_origin_has_no_trial(trial):
    assert [trial(dates)[0].summary["trial_losses"] is None for dates in (62, 63)] == [True, False]
    assert trial(62)[0].summary["members"] == {}


def test_the_ladder_moves_toward_the_regression_by_its_weight_unless_their_medians_are_far_apart(monkeypatch):
    triangle, given = never_revised(np.ones((3, 40)), target_lag=4), []
    ladder, width = 5 + 0.1 * NORMAL + np.zeros((3, 4, 1)), 0.1 * (NORMAL[16] - NORMAL[6])
    gaps = np.array([0.1, 2, 30, np.nan])  # in widths of the ladder's 50% interval

    def predict(model, some, window):
        given.append((model.series, some.series, some.settings.plain, len(some.references)))
        return Prediction(np.expm1(ladder[:1] + width * gaps[:, None]))

    monkeypatch.setattr(regression.quantile, "predict", predict)
    model = Model(triangle.series[:2], {"weight": np.array([0, 0.8])})
    moved = regression.blended(ladder, model, triangle, 1, np.ones(3)) - ladder
    assert given == [(triangle.series[1:2], triangle.series[1:2], True, 4 + 14 + 1)]
    assert moved[1, :, MEDIAN] / width == pytest.approx([0.8 * 0.1 / 1.01, 0.8 * 2 / 5, 0.8 * 30 / 901, 0], rel=1e-4)
    assert not moved[[0, 2]].any()
    assert regression.blended(ladder, Model(), triangle, 1, np.ones(3)).tolist() == ladder.tolist()


def test_the_factor_is_what_95_percent_of_the_outcomes_need_and_15_percent_more():
    outcomes, ones = np.linspace(0, 2, 101), np.ones(101)
    assert methods.widening(9 * ones, 10 * ones, 11.5 * ones, 10 + outcomes) == pytest.approx(1.15 * 1.9 / 1.5)
    assert methods.widening(8.5 * ones, 10 * ones, 11 * ones, 10 - outcomes) == pytest.approx(1.15 * 1.9 / 1.5)
    limits = [methods.widening(-width * ones, 0 * ones, width * ones, outcomes) for width in (4, 0.1, 0)]
    assert limits == [1.15, 1.6, 1.15]


def benchmarked(late, **changes):
    """Weeks that are first out at lag -4 and revised by 1 on the log scale, `late` of it after half-way to lag 28."""
    lags = np.arange(-6, 40)
    logs = 3 + (1 - late) * (lags >= 12) + late * (lags >= 13) + np.where(lags < -4, np.nan, 0) + np.zeros((2, 30, 1))
    return replace(by_hand(np.expm1(logs), cadence="week", target_lag=28), **changes)


@pytest.mark.parametrize(("late", "expected"), [(0.24, False), (0.26, True)])
def test_revision_is_late_if_over_a_quarter_comes_in_the_second_half(late, expected):
    triangle = benchmarked(late)
    assert methods.is_revised_late(triangle, np.log1p(triangle.values)) is expected
    assert methods.is_revised_late(triangle, -np.log1p(triangle.values)) is expected
    assert not methods.is_revised_late(triangle, np.zeros(triangle.values.shape))


def test_dates_from_before_the_history_began_say_nothing_of_when_revisions_come():
    triangle = benchmarked(0.1)
    logs = np.log1p(triangle.values)
    logs[:, :20] = np.log1p(benchmarked(1).values)[:, :20]
    assert methods.is_revised_late(triangle, logs)
    assert not methods.is_revised_late(replace(triangle, first_report=np.full(2, triangle.references[20])), logs)


@pytest.mark.parametrize(
    ("expected", "arrived", "running_error", "is_stall"),
    [
        (500, 0, 0.1, True),
        (500, -1, 0.1, False),  # a correction
        (500, 149, 0.1, True),
        (500, 150, 0.1, False),  # 30%
        (499, 9, 0.97, True),  # log(500 / 10) is 4 * 0.978.
        (499, 9, 0.98, False),
        (25, 4, 0.1, True),
        (25, 5, 0.1, False),  # 4 * sqrt(25) short
    ],
)
def test_a_stall_is_far_short_by_ratio_by_the_running_error_and_by_poisson(expected, arrived, running_error, is_stall):
    assert methods.is_stalled(float(expected), float(arrived), running_error) == is_stall


def test_a_day_stands_out_against_its_week_and_a_week_against_the_one_before():
    assert methods.standout(np.array([2.3, 1.5, 9, -9]), np.full(4, 2.0), 1, 1) == pytest.approx([0.3, -0.5, 1, -1])
    level = 0.05 * np.arange(3)[:, None] + np.zeros((1, 1, 9))
    assert methods.standout(level, level, 1, 7)[0, :, 0] == pytest.approx([0, 0.05, 0.05])


@pytest.mark.parametrize(("slope", "error"), [(0.01, 0.07), (1, 0.5), (-1, -0.5), (np.nan, 0)])
def test_the_last_error_is_how_far_last_week_s_estimate_has_moved_since(slope, error):
    assert methods.last_error(slope * np.arange(16) + np.zeros((1, 10, 1)), 1)[0, 7, 0] == pytest.approx(error)


def test_the_released_estimates_and_record_keep_their_fields():
    triangle = never_revised(np.full((1, 30), 99), target_lag=5)
    assert methods.Estimates.of(triangle, 1).steady[0, -1, 0] == pytest.approx(99, rel=0.01)
    covariates = methods.Record.of(triangle, 1, np.ones(1)).covariates
    assert set(covariates) == {"steady", "smooth", "trend", "standout", "last_error"}
