"""What the parts of `auto` are given, from values that are written out on the log scale."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np

from lagcast.methods.auto.features import Features
from lagcast.methods.auto.weighting import Cells
from lagcast.methods.ladder.checkpoint import Checkpoint
from tests.harness.triangles import TODAY, by_hand, never_revised


def features_of(logs, estimate=None, **settings):
    """For values with those (S, T, K) logs, and a ladder whose estimate is 0.5 above the report unless it is given."""
    triangle = by_hand(np.expm1(logs), **settings)
    young = logs[..., : triangle.settings.target_lag - triangle.settings.min_lag + 1]
    estimate, constant = young + 0.5 if estimate is None else estimate + 0 * young, np.ones(young.shape)
    record = SimpleNamespace(
        triangle=triangle,
        estimate=estimate,
        error=np.log1p(triangle.targets)[..., None] - estimate,
        covariates={"smooth": 0.07 * constant},
        scale=0.2 * constant,
        guessed=0.3 * constant[0],
    )
    return Features(record, np.ones(len(logs)), Checkpoint())


def cells_of(logs, in_sample=False, age=100, **settings):
    """For values with those (S, T) logs that are never revised. By default only the newest date is open.

    The first vintage was `age` days ago.
    """
    settings = {"kind": "value", "target_lag": 1, "retrain_days": 1 if in_sample else 365} | settings
    triangle = replace(never_revised(np.expm1(logs), **settings), first_report=np.full(len(logs), TODAY - age))
    return Cells.of(triangle, np.ones(len(logs)))
