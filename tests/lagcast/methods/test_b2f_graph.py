"""Back2Future's graph and network carry information."""

from dataclasses import replace

import numpy as np
import pytest

from lagcast.core.revisions.history import Rows
from lagcast.core.revisions.push import Push
from lagcast.core.signal import SeriesKey, Settings
from lagcast.evaluation.simulator import Scenario, simulate
from lagcast.numerics import dtw
from lagcast.pipeline.task import Task
from tests.harness.data import scored

SETTINGS = Settings(cadence="week", target_lag=22, retrain_days=56)


def weekly(values):
    """From (series, dates, releases)."""
    s, t, k = np.indices(values.shape).reshape(3, -1)
    rows = Rows(s, 19_000 + 7 * t, 19_002 + 7 * (t + k), values.reshape(-1, 1))
    return Push(tuple(SeriesKey(f"{n:02}", "all") for n in range(len(values))), rows[t + k <= t.max()]).history()


def planted():
    """Revisions that nothing foretells, but for a companion in another unit which has each a release early."""
    random = np.random.default_rng(0)
    steps = (
        random.normal([0, 0.2, 0], [0.1, 0.4, 0.05], (6, 60, 3))
        + [5, 0, 0]
        + np.sin(np.arange(60) / 4)[:, None] * [1, 0, 0]
    )
    values = np.exp(steps.cumsum(axis=2)).round()
    return weekly(values), weekly(0.37 * values[..., [1, 2, 2]])


def test_a_companion_that_is_a_release_ahead_halves_the_error():
    own, ahead = planted()
    helped = replace(own, companions={"ahead": (SETTINGS.model_copy(update={"kind": "value"}), ahead)})
    alone, together = (scored(one, SETTINGS, "b2f", own.vintages[-10:-4]).query("~unreported") for one in (own, helped))
    assert together.median_error.mean() < 0.5 * min(alone.median_error.mean(), alone.uncorrected_error.mean())
    assert together.wis.mean() < 0.5 * alone.wis.mean()


def test_each_node_is_joined_to_those_that_revise_alike_and_to_its_place():
    from lagcast.methods.b2f import graph
    from lagcast.methods.b2f.panel import Panel

    scenario = Scenario(series=8, days=350, cadence="week", max_lag=35, size=500, skipped=0, drift=0.05)
    groups = [simulate(replace(scenario, mean_delay=delay, seed=delay)) for delay in (2, 6, 15)]
    rows = Rows.join([group.rows.renumbered(np.arange(8) + 8 * number) for number, group in enumerate(groups)])
    history = Push(tuple(SeriesKey(f"{number:02}", "all") for number in range(24)), rows).history()
    still = replace(history, rows=replace(rows, values=0 * rows.values + 5)).only(history.series[:4])
    history = replace(history, companions={"never revised": (SETTINGS, still)})
    one, other = graph.edges(Panel.learn(Task(SETTINGS, "b2f", 1).triangle(history, history.vintages[-1]), 1))
    assert np.mean((one // 8 == other // 8)[other < 24]) > 0.9
    assert np.bincount([*one, *other]).min() >= graph.EDGES_PER_NODE
    assert {(n, 24 + n) for n in range(4)} <= set(zip(one, other, strict=True))


def test_the_convolution_of_a_batch_is_that_of_the_library():
    import torch
    from torch_geometric.nn import GCNConv

    from lagcast.methods.b2f.network import SequenceEncoder
    from lagcast.methods.b2f.panel import Scaling

    torch.manual_seed(0)
    pairs, state = torch.tensor([[0, 0, 1, 3], [1, 2, 2, 0]]), torch.randn(3, 5, 4)
    encoder, plain = SequenceEncoder(Scaling(*np.ones((len(Scaling._fields), 5))), pairs, 4), GCNConv(4, 4)
    plain.load_state_dict(encoder.convolution.state_dict())
    expected = plain(state, torch.cat([pairs, pairs.flip(0)], dim=1))
    assert torch.allclose(encoder.convolution(state, encoder.adjacency), expected, atol=1e-6)


def test_warping_forgives_a_pause_and_not_a_difference():
    found = dtw.distances(np.array([[0.0, 0, 1, 2], [0, 1, 2, 2], [0, 1, 2, 5]]))
    assert found == pytest.approx(np.array([[0, 0, 3], [0, 0, 3], [3, 3, 0]]))


def test_training_keeps_the_weights_that_did_best_on_what_it_did_not_see():
    import torch

    from lagcast.methods.b2f import stopping

    torch.nn.init.zeros_((module := torch.nn.Linear(1, 1, bias=False)).weight)
    toward, held_out = (lambda goal=goal: ((module.weight - goal) ** 2).sum() for goal in (5, 1))
    updates = stopping.train(module, toward, held_out, most=1000, rate=0.01, decay=0)
    assert (module.weight.item(), updates < 150) == (pytest.approx(1, abs=0.1), True)
