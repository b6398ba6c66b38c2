"""Fills numba's cache, by using each method once."""

from lagcast.evaluation.simulator import Scenario, simulate
from lagcast.pipeline.registry import METHODS
from tests.harness.data import nowcast

if __name__ == "__main__":
    scenario = Scenario(series=2, days=70, max_lag=20)
    for method in (name for name, entry in METHODS.items() if entry.is_installed):
        nowcast(simulate(scenario).history(), scenario.settings(target_lag=14), method)
