"""How the members are weighted and averaged. The members here are stand-ins that are right or wrong as planted."""

from dataclasses import replace

import numpy as np
import pytest

from lagcast.calibration import stacking
from lagcast.calibration.retrospective import Retrospective
from lagcast.core.quantiles import LEVELS, normal_scores
from lagcast.evaluation.simulator import Scenario, simulate
from lagcast.methods import auto
from lagcast.methods.auto import weighting
from lagcast.methods.auto.weighting import Cells
from lagcast.pipeline.task import Task
from tests.harness.triangles import TODAY, by_hand, certain, close, never_revised

NORMAL = normal_scores(LEVELS)
TRUTH = np.log(100)


def chosen(triangle, **errors):
    """Today's (S, R, members) weights. `errors` gives each member's on the log scale, by a cell's age and lag."""
    cells = Cells.of(triangle, np.ones(len(triangle.series)))
    age, lag = (TODAY - triangle.references[cells.t])[:, None], triangle.lags[cells.k][:, None]
    shape = np.zeros((len(triangle.series), len(cells.t), len(LEVELS)))
    members = {name: TRUTH + error(age, lag) + shape for name, error in errors.items()}
    outcomes = cells.outcomes(cells.of_today(weighting.proxy_target(members)))
    return cells.of_today(weighting.member_weights(cells, members, outcomes))


def exact(age, lag):
    return 0


@pytest.mark.parametrize(("cadence", "target_lag", "first_old"), [("day", 6, 3), ("week", 28, 14)])
def test_young_reports_get_the_member_that_is_right_on_young_reports_and_old_ones_the_other(
    cadence, target_lag, first_old
):
    triangle = never_revised(np.full((8, 60), 99), lags=50, cadence=cadence, target_lag=target_lag)
    cells = Retrospective.of(triangle)
    young_share = np.average(triangle.lags[cells.k] < first_old, weights=cells.sampling_weight)
    weights = chosen(  # Over all cells, the two are equally wrong. Today they agree.
        triangle,
        report=lambda age, lag: (lag < first_old) * (age > lag) / young_share,
        ladder=lambda age, lag: (lag >= first_old) * (age > lag) / (1 - young_share),
    )
    is_young = triangle.open_lags < first_old
    assert weights[:, is_young, 1].min() > 0.85
    assert weights[:, ~is_young, 0].min() > 0.75  # This member has no weight in the prior.
    assert is_young.sum() == first_old // triangle.settings.step


def planted(t, k):
    """Cells of one series with those earlier reports. Lags 0 to 2 are young."""
    triangle = never_revised(np.full((1, 60), 99), target_lag=6)
    return Cells(triangle, np.ones(1), Retrospective(np.array(t), np.array(k), np.ones(len(t))))


@pytest.mark.parametrize(("old_loss", "young_winner"), [(3.2, 1), (3.5, 0)])
def test_a_cell_of_the_other_age_counts_for_30_percent(old_loss, young_winner):
    """The young cell costs the second member 1, and the old cell costs the first more than 1 / 0.3, or less."""
    loss = np.array([[1, 1e-9], *[[99, 99]] * 3, [1e-9, old_loss]])[:, None]
    [[young, old, *_]] = planted([53, 53], [0, 5]).stacked(loss, np.zeros((1, 2)), np.array([0.5, 0.5]))
    assert (young.argmin(), old.argmin()) == (young_winner, 0)


@pytest.mark.parametrize(("dates", "learned"), [(4, 0.2), (8, 0.5), (24, 0.9)])
def test_what_is_learned_outweighs_the_prior_by_the_square_of_its_own_age_s_dates_over_8(dates, learned):
    """Each date has two young reports, on which the first member is the better, and none has an old one."""
    cells, loss = planted(np.arange(dates).repeat(2), [0, 1] * dates), np.array([99, 99, 99, 99, 1e-9])
    weights = cells.stacked(loss[:, None, None] + np.zeros(2 * dates), np.zeros((1, 2 * dates)), np.array([0.25, 0.75]))
    assert cells.by_age(weights[..., 0]) == close([[learned + (1 - learned) * 0.25, 0.25]])


def test_members_that_have_done_alike_get_the_prior_s_weights():
    triangle = never_revised(np.full((1, 60), 99), target_lag=6)
    assert chosen(triangle, report=exact, ladder=exact, quantile_forest=exact) == close([[[0, 0.75, 0.25]] * 6])


def test_after_a_pause_the_weights_are_the_prior_s_whichever_member_did_best_before_it():
    steady = never_revised(np.full((1, 120), 99), kind="value", target_lag=6)
    parts = np.where(((steady.reports > TODAY - 60) & (steady.reports < TODAY)), np.nan, steady.parts)
    paused = replace(steady, parts=parts, vintages=steady.vintages[np.r_[:60, -1]])
    members = {"report": exact, "ladder": lambda age, lag: 1.0 * (age > lag), "quantile_forest": exact}
    assert chosen(steady, **members)[..., 1].max() < 0.1
    assert chosen(paused, **members) == close([[[0, 0.75, 0.25]] * 6])


def test_zeros_that_stay_zeros_have_no_say_in_the_weights_of_a_report_with_cases():
    """Six days of seven are zeros, on which only `report` is right. On the seventh only the ladder is."""
    is_total = np.arange(200) % 7 == 3
    cells = Cells.of(never_revised(99.0 * is_total[None], target_lag=6), np.ones(1))
    truth, is_total = (x[cells.t, None] + np.zeros((1, 1, len(LEVELS))) for x in (TRUTH * is_total, is_total))
    members = {"report": truth - is_total, "ladder": truth + 1 - is_total}
    weights = weighting.member_weights(cells, members, truth[:, cells.past, 0])
    *_, of_zero, of_total = cells.of_today(weights)[0]
    assert (of_zero[0] > 0.9, of_total[1] > 0.9) == (True, True)


def test_a_report_is_young_for_three_days_from_the_lag_at_which_dates_are_first_out():
    values = np.where(np.arange(20) < 2, np.nan, np.ones((1, 30, 20)))
    cells = Cells.of(by_hand(values, kind="value", target_lag=8), np.ones(1))
    assert cells.k[cells.today][cells.is_young[cells.today]].tolist() == [4, 3, 2, 1, 0]


def test_the_last_four_weeks_of_dates_that_the_model_has_seen_are_scored_as_in_sample(monkeypatch):
    """The cut-off was 3 days ago and the target lag is 6, so the model has seen the dates from 9 days old."""
    seen = []
    monkeypatch.setattr(stacking, "fit_weights", lambda loss, evidence, prior: seen.append(evidence) or prior[None])
    triangle = never_revised(np.full((1, 60), 99), target_lag=6)
    chosen(triangle, report=exact, ladder=exact)
    ages = TODAY - triangle.references[seen[0].dates]
    assert ages[~seen[0].is_in_sample].max() == 8
    assert (ages[seen[0].is_in_sample].min(), ages.max()) == (9, 9 + 28 - 1)


def test_an_open_date_s_proxy_target_is_the_middle_of_three_medians():
    """So a member that expects a revision which never comes is not judged against itself."""
    members = {"report": certain([[1]]), "ladder": 5 + NORMAL[None, None], "negative_binomial": certain([[0]])}
    assert weighting.proxy_target(members | {"quantile_forest": certain([[2]])}).item() == 2
    assert weighting.proxy_target(members).item() == 5


def test_quantiles_are_averaged_level_by_level_with_each_cell_s_own_weights():
    members = np.array([certain([[4, 4]]), 5 + NORMAL + np.zeros((1, 2, 1))])
    average = weighting.quantile_average(np.array([[[0.25, 0.75], [1, 0]]]), members)
    assert average == close([[4.75 + 0.75 * NORMAL, [4] * 23]])


@pytest.mark.parametrize(("cadence", "days", "days_back"), [("day", 200, 10 + 28), ("week", 700, 10 + 6 + 182)])
def test_a_fit_keeps_its_members_and_a_checkpoint_from_before_the_oldest_scored_report(cadence, days, days_back):
    scenario = Scenario(series=2, cadence=cadence, days=days, max_lag=20)
    history = simulate(scenario).history()
    triangle = Task(scenario.settings(target_lag=10), "auto", 1).triangle(history, int(history.vintages[-1]))
    model = auto.fit(triangle, 1)
    parts = {name.split(".")[0] for name in model.arrays}
    assert parts == {"ladder", "analogues", "dependence", "checkpoint"}
    assert triangle.as_of - model.arrays["checkpoint.days"][4] == days_back
    assert (model.summary["members"]["analogues"]["trees"], "ladder" in model.summary["members"]) == (40, True)
    prediction = auto.predict(model, triangle, 1)
    assert prediction.quantiles.shape == (2, len(triangle.open), 23)
    assert (prediction.quantiles == prediction.quantiles.round()).all()
    *of_members, _ = prediction.weights.values()
    assert (list(prediction.weights)[-1], len(of_members), sum(of_members)) == ("curve", 5, close(np.ones((2, 2))))
