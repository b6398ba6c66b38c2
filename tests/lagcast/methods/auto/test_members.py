"""Each member of the ensemble, and the features that the forest compares reports by."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import nbinom

from lagcast.core.bounds import Bounds
from lagcast.core.quantiles import LEVELS, MEDIAN, normal_scores
from lagcast.core.signal import Settings
from lagcast.evaluation.simulator import Scenario, simulate
from lagcast.methods.auto import negative_binomial, quantile_forest
from lagcast.methods.auto.features import Features
from lagcast.methods.auto.members import Ensemble
from lagcast.methods.base import Model
from lagcast.methods.ladder.checkpoint import Checkpoint
from lagcast.methods.ladder.record import TrackRecord
from lagcast.numerics.trees import Forest
from lagcast.pipeline.task import Task
from tests.harness.triangles import close
from tests.lagcast.methods.auto.handmade import features_of

NORMAL, EVERY_LEVEL = normal_scores(LEVELS), np.arange(len(LEVELS))


@pytest.mark.parametrize(("mean", "variation"), [(0.02, 0.4), (0.5, 0.4), (4, 0.4), (40, 0.2), (300, 0.4), (30, 0.7)])
def test_the_cases_to_come_are_negative_binomial(mean, variation):
    [quantiles], size = negative_binomial.quantiles(np.array([mean]), np.array([variation]), LEVELS), variation**-2
    exact = nbinom.ppf(LEVELS, size, size / (size + mean))
    np.testing.assert_allclose(quantiles, exact, atol=1, rtol=0.01)
    assert ((quantiles == 0) == (exact == 0)).all()
    assert (quantiles != exact).mean() < 0.35


def test_nothing_expected_is_nothing_to_come_and_a_wild_rate_stays_in_order():
    nothing, wild = negative_binomial.quantiles(np.array([0, 100.0]), np.array([0.4, 3]), LEVELS)
    assert (nothing.max(), (np.diff(wild) >= 0).all()) == (0, True)
    assert wild[-1] == np.floor(100.5 * (1 - 0.3 + NORMAL[-1] * 0.3**0.5) ** 3)  # The gamma's spread is capped at 0.3.


@pytest.mark.parametrize(
    ("cadence", "step", "week", "last_weeks", "compared"),
    [("day", 1, 7, 7, (2, 7, 14)), ("week", 7, 1, 21, (1, 2, 3, 4))],
)
def test_a_report_s_features_are_its_own_and_its_neighbours_changes(cadence, step, week, last_weeks, compared):
    """On the log scale, each date is 0.03 above the last, and each day of lag adds 0.001, or 0.003 in the second."""
    logs = 2 + 0.03 * np.arange(300)[:, None] + np.array([0.001, 0.003])[:, None, None] * np.arange(100)
    features = features_of(logs, cadence=cadence, target_lag=28)
    t, k, rate, triangle = 270, 22, 0.001, features.record.triangle
    [row] = features.matrix(np.array([0]), np.array([t]), np.array([k]))

    dates_revised = (28 + 6 * (step == 7)) / step  # on an average day
    steady = {days: dates_revised / days / (1 - 0.5 ** (1 / days)) for days in (4, 28)}
    changes = 0.02 * np.sinh(row[:14])
    expected = [
        rate * step,
        rate * last_weeks,
        week * (0.03 - rate * step),
        1.5 * (0.03 - rate * step),
        *[rate * step * np.mean(compared)] * 2,
        rate * 7,
        rate * step * (28 // step + 1.5),
    ]
    assert changes[:8] == pytest.approx(expected, rel=1e-3)
    lately = [rate * steady[4], rate * steady[28], 2 * rate * steady[4]]
    assert changes[8:11] == pytest.approx(lately, rel=0.05 if step == 7 else 2e-3)
    assert changes[11:] == pytest.approx([0.5, 0.07, 0.2], rel=1e-3)
    assert row[14:16] == pytest.approx([np.log(1 + k / step), logs[0, t, k]], abs=1e-5)
    assert row[16:19] == pytest.approx([steady[28], steady[4], 0], rel=0.05 if step == 7 else 2e-3)
    weekdays = [(day + 3) % 7 for day in (triangle.reports[t, k], triangle.references[t])]  # 1970 began on a Thursday.
    assert row[19:].tolist() == (weekdays if step == 1 else [])


def test_the_oldest_report_has_no_neighbours_to_differ_from_and_a_missing_one_is_marked():
    logs = 2 + 0.03 * np.arange(40)[:, None] + 0.001 * np.arange(30) + np.zeros((1, 1, 1))
    logs[0, -1, 0] = np.nan
    oldest, missing = features_of(logs, target_lag=10).matrix(np.zeros(2, int), np.array([0, 39]), np.zeros(2, int))
    assert oldest[:2].tolist() == [0, 0]
    assert 0.02 * np.sinh(oldest[[2, 6]]) == pytest.approx([-0.007, 0.007], rel=1e-3)  # against itself, a week on
    assert (oldest[18], missing[18], missing[15]) == (0, 1, 0)


def test_one_large_revision_counts_as_a_change_of_1_and_then_halves_in_four_days():
    logs = np.full((1, 40, 30), 2.0)
    logs[0, 20, 3:] = 7
    (size, count), _ = features_of(logs, target_lag=10).activity
    assert size[0, [22, 23, 27]] == pytest.approx([0, 1 / 4, 1 / 8])
    assert count[0] == pytest.approx(size[0])


def test_the_curve_is_read_in_a_report_s_own_vintage_with_estimates_only_for_the_dates_that_were_open():
    logs = 2 + 0.1 * np.arange(20)[:, None] + 0.001 * np.arange(10) + np.zeros((1, 1, 1))
    logs[0, 1] = np.nan
    [[curve]], [[scale]] = features_of(logs, kind="value", target_lag=3).curve(np.array([4]), np.array([1]), 6)
    assert curve == close([2.401 + 0.5, 2.302 + 0.5, 2.203, np.nan, 2.005, np.nan])
    assert scale.tolist() == [0.2, 0.2, 0, 0, 0, 0]


def test_features_that_resume_from_a_checkpoint_are_those_of_the_whole_history():
    scenario = Scenario(series=2, days=170, max_lag=30)
    history, task = simulate(scenario).history(), Task(scenario.settings(target_lag=14), "auto", 1)
    then, now = (task.triangle(history, int(history.vintages[back])) for back in (-9, -1))

    def of_open_dates(triangle, checkpoint):
        record = TrackRecord.of(triangle, 1, np.ones(2), checkpoint)
        t = record.triangle.open
        return Features(record, np.ones(2), checkpoint).matrix(0 * t, t, triangle.open_lags)

    of_open_dates(then, saved := Checkpoint.for_fit(then, 1, days_back=20))
    restored = Checkpoint.restored(Model(now.series, saved.arrays), now)
    assert restored.skips.recorded > 0
    assert of_open_dates(now, restored) == pytest.approx(of_open_dates(now, Checkpoint()), abs=2e-5)


def grown_forest(dates, **settings):
    """The first series grows by 0.7 on the log scale at its target lag, and the second never changes."""
    settings = {"target_lag": 3} | settings
    target = settings["target_lag"] + 6 * ("cadence" in settings)
    logs = np.array([3, 6])[:, None, None] + np.zeros((2, dates, 40))
    logs[0, :, target:] += 0.7
    features = features_of(logs, **settings)
    return quantile_forest.fit(features, features.record.error / features.record.scale), features


def test_the_forest_gives_the_revision_and_the_ladder_s_error_of_similar_reports():
    learned, features = grown_forest(120)
    revision, error = quantile_forest.quantiles(learned, features, np.array([118, 119]), np.array([1, 0]), LEVELS)
    assert revision == pytest.approx(np.array([0.7, 0])[:, None, None] + np.zeros((2, 2, 23)), abs=1e-6)
    assert error[..., MEDIAN] == pytest.approx(np.array([[0.7 - 0.5] * 2, [-0.5] * 2]) / 0.2, abs=1e-6)


@pytest.mark.parametrize("response", [0, 1], ids=["the revision", "the ladder's error"])
def test_the_forest_splits_on_either_response_when_the_other_is_the_same_everywhere(response):
    features = features_of(np.array([3.0, 6])[:, None, None] + np.zeros((2, 120, 20)), target_lag=1)
    planted = np.array([0.7, 0])[:, None, None] + np.zeros((2, 120, 2))
    features.record.error[:] = (planted if response == 0 else 0) - 0.5
    learned = quantile_forest.fit(features, planted if response == 1 else 0 * planted)
    both = quantile_forest.quantiles(learned, features, np.array([119]), np.array([0]), LEVELS[[4, 18]])
    assert both[response, :, 0] == pytest.approx(np.array([[0.7, 0.7], [0, 0]]), abs=1e-6)


def test_the_forest_s_levels_are_those_of_the_revisions_that_it_cannot_tell_apart():
    growth = np.random.default_rng(0).random((4, 300))
    features = features_of(np.full((4, 300, 20), 3.0), target_lag=1)
    features.record.error[..., 0] = growth - 0.5
    learned = quantile_forest.fit(features, np.zeros((4, 300, 2)))
    t = np.arange(100, 299)  # more than are looked up at a time
    revision, _ = quantile_forest.quantiles(learned, features, t, 0 * t, LEVELS)
    assert revision.mean(axis=(0, 1)) == pytest.approx(LEVELS, abs=0.04)
    assert (np.diff(revision) >= 0).all()


@pytest.mark.parametrize(("settings", "unused"), [({}, 14 + 3), ({"cadence": "week", "target_lag": 7}, 2 + 1)])
def test_the_forest_needs_30_finished_dates_whose_neighbours_are_known(settings, unused):
    assert [bool(grown_forest(unused + dates, **settings)[0]) for dates in (14, 15)] == [False, True]


def test_a_tree_is_grown_on_a_sample_with_smaller_leaves_and_all_rows_descend_as_in_scikit_learn(monkeypatch):
    monkeypatch.setattr(quantile_forest, "MAX_SPLIT_ROWS", 100)
    x = np.random.default_rng(0).random((300, 2))
    trees = quantile_forest._extra_trees(x, x)
    assert {(tree.tree_.n_node_samples[0], tree.min_samples_leaf) for tree in trees} == {(100, 5)}
    assert len({tree.tree_.value[0].tobytes() for tree in trees}) == quantile_forest.TREES
    reached = Forest.of_trees(trees, x, x[:, 0]).leaves(x)
    for own, tree in zip(reached.T, trees, strict=True):
        assert (own - own.min()).tolist() == np.unique(tree.apply(x), return_inverse=True)[1].tolist()


def test_recent_and_young_reports_are_the_likeliest_to_be_learned_from(monkeypatch):
    priority = quantile_forest.sampling_priority(np.array([0, 90, 0]), np.array([0, 0, 3]), Settings())
    assert priority == pytest.approx([1, 0.5, 4**-0.7])
    assert quantile_forest.sampling_priority(730, 7, Settings(cadence="week")) == pytest.approx(0.25 * 2**-0.7)

    features, chosen = features_of(np.full((4, 374, 20), 3.0), target_lag=1), []
    matrix = features.matrix
    monkeypatch.setattr(features, "matrix", lambda s, t, k: chosen.append(t) or matrix(s, t, k))
    monkeypatch.setattr(quantile_forest, "MAX_ROWS", 150)
    quantile_forest.fit(features, np.zeros((4, 374, 2)))
    by_age = np.bincount((373 - chosen[0]) // 180)  # Half a year is two half-lives.
    assert (len(chosen[0]), by_age[0] / by_age[1]) == (150, pytest.approx(4, rel=0.35))


def ensemble(kind="count", centre=149, forest=None, high=1e9):
    """A report of 99, of which the ladder makes `centre`."""
    calibration = SimpleNamespace(
        centre=lambda record, t, k: np.full((1, len(t)), np.log1p(centre)),
        predict=lambda record, t, k: np.log1p(centre) + 0.1 * NORMAL + np.zeros((1, len(t), 1)),
    )
    features = features_of(np.full((1, 9, 9), np.log(100)), target_lag=3)
    features.record.triangle = replace(features.record.triangle, settings=Settings(kind=kind, target_lag=3))
    return Ensemble(features, np.ones(1), calibration, forest, Bounds(np.zeros(1), np.full(1, high), np.zeros(1, bool)))


def members(ensemble, levels=EVERY_LEVEL):
    return {name: np.expm1(logs[0, 0]) for name, logs in ensemble.at(np.array([8]), np.array([0]), levels).items()}


def test_each_member_is_what_the_manual_says(monkeypatch):
    def of_forest(learned, features, t, k, levels):
        return np.array([levels, 3 * levels])[:, None, None]

    monkeypatch.setattr(quantile_forest, "quantiles", of_forest)
    at = np.array([3, MEDIAN, 19])
    given, levels = members(ensemble(forest={"fitted": 1}), at), LEVELS[at]
    assert given["report"] == pytest.approx([99, 99, 149])  # The ladder has the top 20%, so its median is at 0.9.
    assert given["ladder"] == pytest.approx(150 * np.exp(0.1 * NORMAL[at]) - 1)
    assert given["quantile_forest"] == pytest.approx(100 * np.exp(levels) - 1)  # the report, revised
    errors = np.arcsinh(0.2 * 3 * levels)  # They are in units of 0.2, and large ones are damped.
    assert given["ladder_by_forest"] == pytest.approx(150 * np.exp(errors) - 1)
    to_come = nbinom.ppf(levels, 1 / 0.5**2, 4 / (4 + 50))  # A variation of 0.4, and 0.3 that is guessed, make 0.5.
    assert given["negative_binomial"] == pytest.approx(99 + to_come, abs=1.01)


def test_members_are_left_out_where_they_do_not_apply():
    assert list(members(ensemble("value"))) == ["report", "ladder"]
    assert members(ensemble(centre=50))["negative_binomial"] == pytest.approx([99] * 23)


def test_members_stay_above_zero_and_only_a_fraction_s_are_cut_off_at_the_top():
    """So a member that goes past the last bound is seen to."""
    assert members(ensemble(centre=0))["ladder"][: MEDIAN + 1].tolist() == [0] * 12
    count, fraction = (members(ensemble(kind, high=120))["ladder"][-1] for kind in ("count", "fraction"))
    assert (count, fraction) == pytest.approx((150 * np.exp(0.1 * NORMAL[-1]) - 1, 120))
