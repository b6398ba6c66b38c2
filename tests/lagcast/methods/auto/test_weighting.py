"""How the members are weighted and averaged. The members here are stand-ins that are right or wrong as planted."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from lagcast.calibration import stacking
from lagcast.calibration.retrospective import Retrospective
from lagcast.core.clock import Clock
from lagcast.core.quantiles import LEVELS, MEDIAN, normal_scores
from lagcast.core.signal import Settings
from lagcast.evaluation.simulator import Scenario, simulate
from lagcast.methods import auto
from lagcast.methods.auto import regression, weighting
from lagcast.methods.base import Model
from lagcast.pipeline.task import Task
from tests.harness.triangles import TODAY, by_hand, certain, never_revised

NORMAL = normal_scores(LEVELS)
TRUTH = np.log(100)


def chosen(triangle, **errors):
    """`errors` gives each member's error on the log scale, by a cell's age and lag, and at each normal score."""

    def at(t, k, levels):
        age, lag = (TODAY - triangle.references[t])[:, None], triangle.lags[k][:, None]
        shape = np.zeros((len(triangle.series), len(t), len(levels)))
        return {name: TRUTH + error(age, lag, NORMAL[levels]) + shape for name, error in errors.items()}

    features = SimpleNamespace(record=SimpleNamespace(triangle=triangle), logs=np.log1p(triangle.values))
    ensemble = SimpleNamespace(at=at, features=features, offset=np.ones(len(triangle.series)))
    members = at(triangle.open, triangle.open_lags - triangle.settings.min_lag, np.arange(len(LEVELS)))
    return weighting.choose(triangle, ensemble, members)


def exact(age, lag, score):
    return 0


@pytest.mark.parametrize(("cadence", "target_lag", "first_old"), [("day", 6, 3), ("week", 28, 14)])
def test_young_reports_get_the_member_that_is_right_on_young_reports_and_old_ones_the_other(
    cadence, target_lag, first_old
):
    triangle = never_revised(np.full((8, 60), 99), lags=50, cadence=cadence, target_lag=target_lag)
    cells = Retrospective.of(triangle)
    young_share = np.average(triangle.lags[cells.k] < first_old, weights=cells.sampling_weight)
    weights, _ = chosen(  # Over all cells, the two are equally wrong. Today they agree.
        triangle,
        report=lambda age, lag, score: (lag < first_old) * (age > lag) / young_share,
        ladder=lambda age, lag, score: (lag >= first_old) * (age > lag) / (1 - young_share),
    )
    is_young = triangle.open_lags < first_old
    assert (weights[:, is_young, 1].min() > 0.85, weights[:, ~is_young, 0].min() > 0.85) == (True, True)
    assert is_young.sum() == first_old // triangle.settings.step


@pytest.mark.parametrize(("old_loss", "young_weight"), [(3.2, 0), (3.5, 1)])
def test_a_cell_of_the_other_age_counts_for_30_percent(old_loss, young_weight):
    """The young cell costs the first member 1, and the old cell costs the second more than 1 / 0.3, or less."""
    loss = np.array([[1e-9, old_loss], *[[99, 99]] * 3, [1, 1e-9]])[:, None]
    evidence = stacking.Evidence(np.zeros(2, int), np.ones(2), np.zeros(2, bool))
    young, old = weighting.weights_by_age(loss, evidence, np.array([True, False]), np.array([0.5, 0.5]))
    assert (young[0, 0], old[0, 0]) == (young_weight, 1)


def test_members_that_have_done_alike_get_the_prior_s_weights():
    triangle = never_revised(np.full((1, 60), 99), target_lag=6)
    weights, factor = chosen(triangle, report=exact, ladder=exact, quantile_forest=exact)
    assert (weights[0, 0].tolist(), factor) == ([0, 0.75, 0.25], 1.15)


def test_the_last_four_weeks_of_dates_that_the_model_has_seen_are_scored_as_in_sample(monkeypatch):
    """The cut-off was 3 days ago and the target lag is 6, so the model has seen the dates from 9 days old."""
    seen = []
    monkeypatch.setattr(stacking, "fit_weights", lambda loss, evidence, prior: seen.append(evidence) or prior[None])
    triangle = never_revised(np.full((1, 60), 99), target_lag=6)
    chosen(triangle, report=exact, ladder=exact)
    ages = TODAY - triangle.references[seen[0].dates]
    assert ages[~seen[0].is_in_sample].max() == 8
    assert (ages[seen[0].is_in_sample].min(), ages.max()) == (9, 9 + 28 - 1)


@pytest.mark.parametrize(("ages", "expected"), [((9, 9), 1.15 * 1.2), ((15, 99), 1.15 * 1.2), ((1, 8), 1.15)])
@pytest.mark.parametrize("side", [1, -1])
def test_the_tails_are_widened_for_the_misses_of_nearly_finished_dates_seen_or_not(ages, expected, side):
    """With a target lag of 12, dates are nearly finished from 9 days old. Those ages missed by 1.2 half-widths."""

    def member(age, lag, score):
        return 0.1 * score + side * 1.2 * 0.196 * ((ages[0] <= age) & (age <= ages[1]) & (age > lag))

    _, factor = chosen(never_revised(np.full((1, 60), 99), target_lag=12), report=member, ladder=member)
    assert factor == pytest.approx(expected, rel=1e-3)


def test_the_factor_is_what_95_percent_of_the_outcomes_need_and_15_percent_more():
    outcomes, ones = np.linspace(0, 2, 101), np.ones(101)
    assert weighting.tail_factor(9 * ones, 10 * ones, 11.5 * ones, 10 + outcomes) == pytest.approx(1.15 * 1.9 / 1.5)
    assert weighting.tail_factor(8.5 * ones, 10 * ones, 11 * ones, 10 - outcomes) == pytest.approx(1.15 * 1.9 / 1.5)
    limits = [weighting.tail_factor(-width * ones, 0 * ones, width * ones, outcomes) for width in (4, 0.1, 0)]
    assert limits == [1.15, 1.6, 1.15]


def test_an_open_date_s_proxy_target_is_the_middle_of_three_medians():
    """So a member that expects a revision which never comes is not judged against itself."""
    members = {"report": certain([[1]]), "ladder": 5 + NORMAL[None, None], "negative_binomial": certain([[0]])}
    assert weighting.proxy_target(members | {"quantile_forest": certain([[2]])}).item() == 2
    assert weighting.proxy_target(members).item() == 5


def benchmarked(late, **changes):
    """Weeks that are first out at lag -4 and revised by 1 on the log scale, `late` of it after half-way to lag 28."""
    lags = np.arange(-6, 40)
    logs = 3 + (1 - late) * (lags >= 12) + late * (lags >= 13) + np.where(lags < -4, np.nan, 0) + np.zeros((2, 30, 1))
    return replace(by_hand(np.expm1(logs), cadence="week", target_lag=28), **changes)


@pytest.mark.parametrize(("late", "expected"), [(0.24, False), (0.26, True)])
def test_revision_is_late_if_over_a_quarter_comes_in_the_second_half(late, expected):
    triangle = benchmarked(late)
    assert weighting.is_revised_late(triangle, np.log1p(triangle.values)) is expected
    assert weighting.is_revised_late(triangle, -np.log1p(triangle.values)) is expected
    assert not weighting.is_revised_late(triangle, np.zeros(triangle.values.shape))


def test_dates_from_before_the_history_began_say_nothing_of_when_revisions_come():
    triangle = benchmarked(0.1)
    logs = np.log1p(triangle.values)
    logs[:, :20] = np.log1p(benchmarked(1).values)[:, :20]
    assert weighting.is_revised_late(triangle, logs)
    assert not weighting.is_revised_late(replace(triangle, first_report=np.full(2, triangle.references[20])), logs)


def test_months_that_are_revised_late_give_equal_weights_to_the_members_that_learn_from_targets():
    names = dict.fromkeys(["report", "ladder", "quantile_forest", "negative_binomial"], exact)
    months = Clock(Settings(cadence="month"))
    weights, factor = chosen(benchmarked(0.5, clock=months), **names)
    assert (weights.tolist(), factor) == ([[[0, 0.5, 0.5, 0]] * 4] * 2, 1.15)
    for stacked in benchmarked(0.5), benchmarked(0.1, clock=months):
        assert chosen(stacked, **names)[0][0, 0, 3] > 0


@pytest.mark.parametrize("kind", ["count", "value"])
def test_the_nowcast_is_the_quantile_average_after_the_regression_s_correction_with_wider_tails(monkeypatch, kind):
    triangle = never_revised(np.full((1, 30), 99), kind=kind, target_lag=1)
    members = {"report": certain([[4]]), "ladder": 5 + 0.2 * NORMAL[None, None]}
    ensemble = SimpleNamespace(
        at=lambda *_: members, offset=np.ones(1), features=auto._restore(Model(), triangle, 1).features
    )
    monkeypatch.setattr(auto, "_restore", lambda *_: ensemble)
    monkeypatch.setattr(weighting, "choose", lambda *_: (np.array([[[0.25, 0.75]]]), 1.4))
    monkeypatch.setattr(regression, "blended", lambda ladder, *_: ladder + 1)
    [[quantiles]] = auto.predict(Model(), triangle, 1).quantiles
    median, spread = 0.25 * 4 + 0.75 * (5 + 1), 0.75 * 0.2
    expected = np.expm1([median, median + spread * NORMAL[16], median + 1.4 * spread * NORMAL[21]])
    assert quantiles[[MEDIAN, 16, 21]] == pytest.approx(expected.round() if kind == "count" else expected, rel=1e-4)


@pytest.mark.parametrize(("cadence", "days", "days_back"), [("day", 200, 10 + 28), ("week", 700, 10 + 6 + 182)])
def test_a_fit_keeps_its_members_and_a_checkpoint_from_before_the_oldest_scored_report(cadence, days, days_back):
    scenario = Scenario(series=2, cadence=cadence, days=days, max_lag=20)
    history = simulate(scenario).history()
    triangle = Task(scenario.settings(target_lag=10), "auto", 1).triangle(history, int(history.vintages[-1]))
    model = auto.fit(triangle, 1)
    parts = {name.split(".")[0] for name in model.arrays}
    assert parts == {
        "ladder",
        "analogues",
        "regression",
        "dependence",
        "checkpoint",
    }
    assert triangle.as_of - model.arrays["checkpoint.days"][4] == days_back
    assert (model.summary["members"]["analogues"]["trees"], "ladder" in model.summary["members"]) == (40, True)
    assert auto.predict(model, triangle, 1).quantiles.shape == (2, len(triangle.open), 23)
