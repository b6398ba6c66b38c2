"""A nowcast that resumes from a fit's checkpoint gives the numbers of one that works through the whole history."""

from dataclasses import replace

import numpy as np
import pytest

from lagcast.core.offsets import offsets
from lagcast.evaluation.simulator import Scenario, simulate
from lagcast.methods.ladder import hazards, spikes
from lagcast.methods.ladder.checkpoint import Checkpoint
from lagcast.methods.ladder.record import TrackRecord
from lagcast.pipeline import engine
from lagcast.pipeline.registry import METHODS
from lagcast.pipeline.task import Task

STALLING = Scenario(
    days=170, max_lag=30, skipped=0.1, backlogs=tuple(range(day, day + 3) for day in range(20, 170, 11))
)


def fitted(scenario, method, window=1):
    """The history is shorter than the method's memory, so that no date leaves the triangle after the cut-off."""
    history, task = simulate(scenario).history(), Task(scenario.settings(target_lag=21), method, window)
    as_of = int(history.vintages[-1])
    return task.spec.load().fit(task.triangle(history, task.cutoff(as_of)), window), task.triangle(history, as_of)


@pytest.mark.parametrize(
    ("scenario", "window"),
    [
        (STALLING, 1),
        (STALLING, 7),
        (replace(STALLING, cadence="week", days=600), 2),
        (replace(STALLING, kind="value"), 1),
        (replace(STALLING, kind="fraction"), 3),
    ],
    ids=["counts", "sums", "weeks", "values", "fractions"],
)
def test_the_record_is_that_of_the_whole_history(scenario, window):
    history, task = simulate(scenario).history(), Task(scenario.settings(target_lag=21, country="DE"), "ladder", window)
    then, now = (task.triangle(history, int(history.vintages[back])) for back in (-9, -1))
    assert_resumes(then, now, window)


@pytest.mark.parametrize(
    ("window", "spike", "catch_up"),
    [(1, -3, -5), (1, 14, 50), (7, 14, 0), (1, 45, 0), (7, 110, 50)],
)
def test_so_it_is_with_a_spike_and_a_catch_up_vintage(window, spike, catch_up):
    """In days: the spike after the first date that is kept, and the vintage after the day when the hazards resume."""
    history, task = (
        simulate(replace(STALLING, days=220)).history(),
        Task(STALLING.settings(target_lag=21), "ladder", window),
    )
    then, now = (task.triangle(history, int(history.vintages[back])) for back in (-9, -1))
    days = Checkpoint.for_fit(then, window, days_back=40).days

    def disturbed(triangle):
        parts = np.where(triangle.reports < days.hazards + catch_up, triangle.parts // 3, triangle.parts)
        parts[0, 0, triangle.references == days.dates + spike, 2:] += 20_000
        return replace(triangle, parts=parts)

    then, now = disturbed(then), disturbed(now)
    assert spikes.excess(now.values, now.observed, 1).max() > 15_000
    assert hazards.vintage_weights(now.values, now.observed, False, 1, 0)[30:].min() < 0.1
    assert_resumes(then, now, window, share_kept=1)


def assert_resumes(then, now, window, share_kept=0.5):
    offset = offsets(now)
    saved = Checkpoint.for_fit(then, window, days_back=40)
    TrackRecord.of(then, window, offset, saved)
    checkpoint = Checkpoint.restored(engine.Model(now.series, saved.arrays), now)
    resumed, whole = TrackRecord.of(now, window, offset, checkpoint), TrackRecord.of(now, window, offset)

    dates = len(resumed.triangle.references)
    assert dates < len(now.references) * share_kept
    read = np.isfinite(whole.triangle.values[:, -dates:, : whole.scale.shape[2]])
    read &= resumed.triangle.reports[:, : whole.scale.shape[2]] >= then.as_of - 40
    for ours, theirs in zip(
        *([record.estimate, record.scale, *record.covariates.values()] for record in (resumed, whole)), strict=True
    ):
        np.testing.assert_allclose(
            *(np.broadcast_to(x[:, -dates:], read.shape)[read] for x in (ours, theirs)), atol=1e-9
        )


@pytest.mark.parametrize("method", ["ladder", "auto"])
def test_so_are_the_quantiles(method):
    model, triangle = fitted(replace(STALLING, size=20_000), method)
    bare = replace(model, arrays={name: array for name, array in model.arrays.items() if "checkpoint" not in name})
    assert [Checkpoint.restored(fit, triangle).cut > 0 for fit in (model, bare)] == [True, False]
    predict = METHODS[method].load().predict
    np.testing.assert_array_equal(predict(model, triangle, 1).quantiles, predict(bare, triangle, 1).quantiles)


def test_the_state_is_not_used_for_other_series_or_before_its_cut_off():
    model, triangle = fitted(STALLING, "ladder")
    others = triangle.only(np.arange(2)), triangle.earlier(triangle.as_of - 20)
    assert [Checkpoint.restored(model, other).cut for other in others] == [0, 0]
