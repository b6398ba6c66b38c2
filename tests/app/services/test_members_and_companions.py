"""The weights that `/models` shows for `auto`, and the companions that it reads in the service."""

import numpy as np
import pytest

from lagcast.core.calendar import cutoff, iso
from lagcast.evaluation.simulator import Scenario, simulate
from tests.harness import sites
from tests.harness.data import as_csv, nowcast

SCENARIO = Scenario(series=2, days=60, max_lag=10, mean_delay=2, skipped=0)
PUSH, SETTINGS = simulate(SCENARIO), SCENARIO.settings(target_lag=7)
CUTOFF = cutoff(int(PUSH.vintages[-1]) - 3, SETTINGS.retrain_days)


def shown(service, method="auto"):
    [model] = service.read("/models", method=method)["items"]
    return model["members_as_of"], model["members"]


def served_on(day):
    """The means of the series' weights in a replay of that vintage."""
    weights = [one.weights for one in nowcast(PUSH.history(), SETTINGS, "auto", day)]
    means = {name: np.mean([one[name] for one in weights], axis=0) for name in weights[0]}
    return iso(day), {
        name: pytest.approx({"young": young, "old": old}, abs=6e-4) for name, (young, old) in means.items()
    }


def test_a_model_shows_its_members_weights_for_the_newest_vintage_that_it_has_served(service):
    service.create(methods=["auto"], target_lag=7)
    service.push(as_csv(PUSH, SETTINGS, PUSH.rows.report <= CUTOFF + 2))
    service.computed()
    assert (first := shown(service)) == served_on(CUTOFF + 2)

    service.computed(as_of=iso(CUTOFF))
    assert shown(service) == first

    service.push(as_csv(PUSH, SETTINGS, PUSH.rows.report == CUTOFF + 3))
    service.computed()
    assert shown(service) == served_on(CUTOFF + 3)
    assert shown(service)[1] != first[1]


def test_another_method_s_model_has_no_members(light_service):
    light_service.create(methods=["ladder"], target_lag=7)
    light_service.push(as_csv(PUSH, SETTINGS))
    light_service.computed()
    assert shown(light_service, "ladder") == (None, {})


def test_auto_reads_the_companions_that_its_signal_names_and_a_push_to_one_outdates_the_nowcast(light_service):
    table = sites.signals(series=4, weeks=60, seed=1)

    def push(rows, signal):
        light_service.push(table[table.signal == rows].drop(columns="signal").to_csv(index=False), signal)

    for name in "sites", "unnamed":
        light_service.create(name, cadence="week", target_lag=18)
    light_service.create(methods=["auto"], cadence="week", target_lag=18, companions=["sites"])
    push("admissions", "cases")
    alone = light_service.computed()
    assert "ladder_by_companions" not in shown(light_service)[1]

    push("sites", "unnamed")
    assert not light_service.read("/nowcast")["stale"]

    push("sites", "sites")
    assert light_service.read("/nowcast")["stale"]
    helped = light_service.computed()
    assert (helped["stale"], helped["series"] != alone["series"]) == (False, True)
    assert shown(light_service)[1]["ladder_by_companions"]["young"] > 0.5
