"""A job's memory is bounded, whatever the settings."""

import tracemalloc
from dataclasses import replace

import pytest

from app.services.background import runner
from lagcast.core.errors import InvalidInput
from lagcast.core.signal import SeriesKey, Settings
from lagcast.evaluation.simulator import Scenario, simulate
from lagcast.pipeline import engine
from lagcast.pipeline.task import Task
from tests.harness.data import canonical

KEYS = [SeriesKey(f"{number:04}", "all") for number in range(3143)]


def test_a_block_of_the_longest_lag_and_window_fits_its_room():
    task = Task(Settings(target_lag=365), "ladder", 31)
    size = max(map(len, task.blocks(KEYS, KEYS)))
    history = simulate(Scenario(series=1, days=420)).history()
    tracemalloc.start()
    try:
        engine.fit(task, history, int(history.vintages[-1]))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert task.spec.room / 2 < size * peak < task.spec.room


def test_usual_settings_have_whole_blocks():
    usual = [(Settings(), 7), (Settings(kind="fraction"), 1), (Settings(cadence="week"), 4)]
    assert {Task(settings, "auto", window).block_size for settings, window in usual} == {64}
    assert Task(Settings(), "b2f", 1).block_size == 1500


def test_companions_that_cannot_fit_are_refused_before_they_are_read(light_service):
    light_service.create("many")
    light_service.push(canonical(*(f"{key.location},all,2024-01-01,2024-01-02,1" for key in KEYS[:800])), "many")
    light_service.create(methods=["b2f"], target_lag=365, companions=["many"])
    job = light_service.push(canonical("0001,all,2024-01-01,2024-01-02,1"))["job"]
    assert runner.run_next(light_service.runtime, "gpu")
    job = light_service.get(f"/jobs/{job['id']}").json()
    assert (job["status"], "800 series" in job["error"]) == ("failed", True)

    history = simulate(Scenario(series=800, days=2, max_lag=1)).history()
    with pytest.raises(InvalidInput, match="fewer companions"):
        Task(Settings(target_lag=365), "b2f", 1).triangle(
            replace(history, companions={"many": (Settings(), history)}), 0
        )
