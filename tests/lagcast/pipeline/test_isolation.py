"""When one series breaks a step, the rest of its block is served as if that series were not there."""

import numpy as np
import pytest

from lagcast.anomalies.detection import Anomalies
from lagcast.evaluation.simulator import Scenario, simulate
from lagcast.methods import ladder
from lagcast.numerics.solver import Problem, reference
from lagcast.pipeline.registry import METHODS
from tests.harness import incidents
from tests.harness.data import nowcast

SCENARIO = Scenario(series=4, days=110, max_lag=35, size=400, skipped=0)
PUSH, SETTINGS = simulate(SCENARIO), SCENARIO.settings(target_lag=14)
BAD, SOUND = 1, [0, 2, 3]


def break_on(monkeypatch, owner, name, is_broken=lambda series: PUSH.series[BAD] in series):
    step = getattr(owner, name)

    def broken(*arguments, **options):
        if is_broken(next(one for one in reversed(arguments) if hasattr(one, "parts")).series):
            raise ArithmeticError("singular")
        return step(*arguments, **options)

    monkeypatch.setattr(owner, name, broken)


def without_the_bad_one(method):
    return nowcast(PUSH.history().only([PUSH.series[s] for s in SOUND]), SETTINGS, method)


def assert_same(found, expected):
    for one, other in zip(found, expected, strict=True):
        assert (one.verdict, one.flags, one.basis.dependence) == (other.verdict, other.flags, other.basis.dependence)
        np.testing.assert_array_equal(one.quantiles, other.quantiles)


@pytest.mark.parametrize("method", ["quantile", "forest", "ladder", "auto", pytest.param("b2f", id="b2f-briefly")])
def test_a_broken_fit_costs_the_others_neither_quantiles_nor_dependence(monkeypatch, request, method):
    if method == "b2f":
        request.getfixturevalue("brief_training")
    expected = without_the_bad_one(method)
    break_on(monkeypatch, METHODS[method].load(), "fit")
    found = nowcast(PUSH.history(), SETTINGS, method)
    assert found.pop(BAD).verdict == ("uncorrected", "failed", f"The {method} fit failed: singular.")
    assert_same(found, expected)


def test_a_series_that_breaks_only_the_borrowed_dependence_takes_that_of_the_others(monkeypatch):
    expected = [one.basis.dependence for one in without_the_bad_one("forest")]
    break_on(monkeypatch, ladder, "fit")
    found = nowcast(PUSH.history(), SETTINGS, "forest")
    assert {one.verdict.status for one in found} == {"ok"}
    assert found.pop(BAD).basis.dependence.common == pytest.approx(np.mean([one.common for one in expected]), abs=1e-3)
    assert [one.basis.dependence for one in found] == expected


def test_after_a_broken_nowcast_the_others_still_share_their_evidence(monkeypatch):
    predict, blocks = ladder.predict, []
    monkeypatch.setattr(ladder, "predict", lambda *given: blocks.append(predict(*given)) or blocks[-1])
    break_on(monkeypatch, ladder, "predict")
    found = nowcast(PUSH.history(), SETTINGS, "ladder")
    assert [one.verdict.status for one in found] == ["ok", "failed", "ok", "ok"]
    np.testing.assert_array_equal([found[s].quantiles[-1] for s in SOUND], np.sort(blocks[-1].quantiles[:, -1]))


@pytest.mark.parametrize(("step", "status"), [("predict", "ok"), ("fit", "failed")])
def test_series_that_fail_only_together_are_all_served(monkeypatch, step, status):
    break_on(monkeypatch, ladder, step, lambda series: len(series) > 1)
    assert [one.verdict.status for one in nowcast(PUSH.history(), SETTINGS, "ladder")] == [status] * 4


@pytest.mark.parametrize("incident", [incidents.slip, incidents.zeros])
def test_a_broken_search_for_odd_data_hides_no_other_series_flag(monkeypatch, incident):
    push = incident(PUSH, PUSH.vintages[-1])
    expected = nowcast(push.history(), SETTINGS, "ladder")[0]
    break_on(monkeypatch, Anomalies, "of")
    found = nowcast(push.history(), SETTINGS, "ladder")[0]
    assert found.flags == expected.flags != ()
    np.testing.assert_array_equal(found.quantiles, expected.quantiles)


def test_the_reference_solver_fails_as_a_series_does():
    x = np.array([[1e300, 1e-300], [1e-300, -1e300], [1, 1e150]])
    with pytest.raises(ArithmeticError, match="could not be solved"):
        reference.solve(Problem(x, np.array([1e300, -1e300, 0]), np.ones(3), np.zeros(2)), np.array([0.5]))
