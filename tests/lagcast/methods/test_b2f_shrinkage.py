"""Back2Future's nowcast is shrunk toward the report, as far as the network has done harm since its cut-off."""

import numpy as np
import pytest

from lagcast.core.quantiles import MEDIAN
from tests.harness.triangles import by_hand, certain

shrinkage = pytest.importorskip("lagcast.methods.b2f.shrinkage")


def corrections(growth, plain=False):
    """What is left of a network's log growth of 1, where reports in fact grow by `growth` on their second day."""
    values = np.expm1(3 + np.array(growth)[:, None, None] * (np.arange(12) > 0)) + np.zeros((1, 40, 1))
    triangle = by_hand(values, target_lag=6, plain=plain)
    logs = np.log1p(triangle.values)
    predict = shrinkage.shrunk_to_report(
        lambda t, k: certain(logs[:, t, k] + (k == 0)), triangle, 1, np.ones(len(growth))
    )
    return predict(triangle.open[-1:], np.zeros(1, int))[:, 0, MEDIAN] - 3


@pytest.mark.parametrize("growth", [0, 0.5, 1])
def test_the_correction_is_shrunk_to_the_share_of_it_that_has_come_true(growth):
    assert corrections([growth] * 2) == pytest.approx([growth] * 2)


def test_the_setting_plain_leaves_it_whole():
    assert corrections([0, 0], plain=True) == pytest.approx([1, 1])


def test_the_nowcast_goes_through_it(brief_training, monkeypatch):
    from lagcast.evaluation.simulator import Scenario, simulate
    from tests.harness.data import nowcast

    scenario = Scenario(series=2, days=70, max_lag=20)
    monkeypatch.setattr(shrinkage.stacking, "fit_weights", lambda loss, *_: np.array([[1.0, 0], [0, 1]]))
    reported, corrected = nowcast(simulate(scenario).history(), scenario.settings(target_lag=14), "b2f")
    assert reported.quantiles[:, MEDIAN] == pytest.approx(reported.reported)
    assert corrected.quantiles[-1, MEDIAN] != pytest.approx(corrected.reported[-1], rel=0.01)
