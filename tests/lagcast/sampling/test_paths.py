"""Sample paths keep the served margins, and go together as past errors have."""

from dataclasses import replace

import numpy as np
import pytest

import lagcast
from lagcast.core.errors import InvalidInput
from lagcast.core.quantiles import LEVELS, normal_scores
from lagcast.core.results.joint import Basis, Dependence
from lagcast.core.results.nowcast import SeriesNowcast, Verdict
from lagcast.core.signal import SeriesKey, Settings
from lagcast.evaluation.simulator import Scenario, simulate
from lagcast.methods.ladder import dependence
from lagcast.sampling.paths import Paths
from tests.harness.data import nowcast

VALUE = Settings(kind="value")


def normal(location, stratum, learned):
    quantiles = np.tile(normal_scores(LEVELS), (6, 1))
    key = SeriesKey(location, stratum)
    return SeriesNowcast(key, Verdict("auto"), 0, np.arange(95, 101), np.zeros(6), quantiles, (), Basis(learned))


def test_the_copula_has_the_correlations_that_it_is_given():
    learned = Dependence(0.4, 0.5, (0, 0, 0, 0, 1), (0, 1, 0, 0, 0))
    three = {one.key: one for one in (normal(*key, learned) for key in ("ax", "ay", "bx"))}
    ax, ay, bx = map(Paths(three, VALUE, 100, 10_000).of, three)
    found = np.corrcoef([ax[5], ax[4], ax[3], ay[5], bx[5], bx[0]])[0, 1:]
    assert found == pytest.approx([0.4 + 0.6 * 0.5, 0.4 + 0.6 * 0.25, 0.4 + 0.6 * 0.5, 0.4, 0.4], abs=0.03)


@pytest.mark.parametrize(
    ("method", "kind", "cadence"),
    [
        ("auto", "count", "day"),
        ("ladder", "fraction", "day"),
        ("quantile", "count", "week"),
        ("forest", "value", "week"),
    ],
)
def test_the_margins_are_the_served_quantiles(method, kind, cadence):
    scenario = Scenario(series=2, days=70 if cadence == "day" else 200, kind=kind, cadence=cadence, max_lag=25)
    settings, history = scenario.settings(target_lag=14), simulate(scenario).history()
    found = {one.key: one for one in nowcast(history, settings, method)}
    for key, one in found.items():
        assert one.verdict.method == method
        assert one.basis.dependence != Dependence()
        drawn = Paths(found, settings, history.vintages[-1], 4000).of(key)[:, None]
        slack = 0.5 if kind == "count" else 1e-9
        assert ((drawn < one.quantiles[..., None] - slack).mean(axis=2) < LEVELS + 0.03).all()
        assert ((drawn <= one.quantiles[..., None] + slack).mean(axis=2) > LEVELS - 0.03).all()
        assert kind != "count" or (drawn % 1 == 0).all()


def test_a_seed_repeats_its_paths_whatever_else_is_drawn():
    two = {one.key: one for one in (normal(name, "all", Dependence()) for name in "ab")}
    key = SeriesKey("b", "all")
    together = [Paths(two, VALUE, 100, 50, seed=3).of(one) for one in two][1]
    assert np.array_equal(together, Paths({key: two[key]}, VALUE, 100, 50, seed=3).of(key))
    assert not np.array_equal(together, Paths(two, VALUE, 100, 50, seed=4).of(key))


def learned_from(shared):
    """Each day, all series lose the same share of their young reports, or each loses a share of its own."""
    scenario = Scenario(series=8, days=150, size=5000, max_lag=20, drift=0, weekdays=False, skipped=0)
    push, random = simulate(scenario), np.random.default_rng(0)
    rows = push.rows
    kept = random.uniform(0.6, 1, (8, 150))[rows.series * (not shared), rows.report - rows.report.min()]
    values = np.round(rows.values * np.where(rows.report - rows.reference < 7, kept, 1)[:, None])
    history = replace(push, rows=replace(rows, values=values)).history()
    return nowcast(history, scenario.settings(target_lag=14), "ladder")[0].basis.dependence


def test_the_dependence_is_learned_from_past_errors():
    shared, apart = learned_from(shared=True), learned_from(shared=False)
    assert shared.common > 0.7 > 0.25 > apart.common
    assert apart.own_fades[0] < 0.3  # A vintage's errors go together over its dates.


def test_fades_recover_a_mixture():
    covariance = 3 * (0.5 * 0.5 ** np.arange(14) + 0.5)
    assert dependence.decay_weights(covariance) == pytest.approx([0, 0.5, 0, 0, 0.5], abs=0.03)


def test_too_many_paths_are_refused():
    result = lagcast.nowcast(lagcast.simulate(series=90, days=70), method="uncorrected")
    with pytest.raises(InvalidInput, match="Ask for 1 to 10,000"):
        result.samples(10_001)
    with pytest.raises(InvalidInput, match="Ask for at most 9,259"):
        result.samples(10_000)
