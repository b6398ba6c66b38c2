"""What the parts of `auto` are given, from values that are written out on the log scale."""

from types import SimpleNamespace

import numpy as np

from lagcast.methods.auto.features import Features
from lagcast.methods.auto.weighting import Cells
from lagcast.methods.ladder.checkpoint import Checkpoint
from tests.harness.triangles import by_hand, never_revised


def features_of(logs, estimate=None, **settings):
    """For values with those (S, T, K) logs, and a ladder whose estimate is 0.5 above the report unless it is given."""
    triangle = by_hand(np.expm1(logs), **settings)
    young = logs[..., : triangle.settings.target_lag - triangle.settings.min_lag + 1]
    estimate, constant = young + 0.5 if estimate is None else estimate + 0 * young, np.ones(young.shape)
    record = SimpleNamespace(
        triangle=triangle,
        estimate=estimate,
        error=np.log1p(triangle.targets)[..., None] - estimate,
        covariates={"steady": 0.06 * constant, "smooth": 0.07 * constant},
        scale=0.2 * constant,
        guessed=0.3 * constant[0],
    )
    return Features(record, np.ones(len(logs)), Checkpoint())


def cells_of(logs, in_sample=False, **settings):
    """For values with those (S, T) logs that are never revised. By default only the newest date is open."""
    settings = {"kind": "value", "target_lag": 1, "retrain_days": 1 if in_sample else 365} | settings
    return Cells.of(never_revised(np.expm1(logs), **settings), np.ones(len(logs)))
