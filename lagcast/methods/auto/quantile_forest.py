"""A quantile regression forest of what became of similar reports. All series of a block learn together.

Each leaf keeps the revisions of its reports, and the ladder's errors on them. The first give quantiles with real mass
at "no change", on any scale and across zero, and never beyond what has been seen. The second give the ladder intervals
that depend on the kind of report.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lagcast.core.arrays import Floats, Ints, divide
from lagcast.core.signal import Settings
from lagcast.methods.auto.features import DIGITS, Features, compressed
from lagcast.numerics.deferred import scikit_learn
from lagcast.numerics.trees import DRAWS, Forest

TREES, LEAF, MAX_LEAVES = 40, 15, 400
MAX_ROWS = 16_000
MAX_SPLIT_ROWS = 8000  # of those, that one tree is grown on. Its leaves then keep the responses of all.
MIN_DATES = 2 * LEAF  # finished ones, of all series together. With fewer, a leaf would have to mix lags.
HALF_LIFE = {"day": 90, "week": 365}  # days, of the chance that a report is learned from
LAG_POWER = 0.7  # That chance also falls with the lag to this power, since young reports hold most of the error.
AT_A_TIME = 512  # reports, whose draws stay in the cache


def fit(features: Features, residual: Floats) -> dict[str, NDArray[Any]]:
    """`residual` (S, T, K) is the ladder's error in units of its scale. Empty if too few targets are out."""
    record, triangle = features.record, features.record.triangle
    settings, lags = triangle.settings, residual.shape[2] - 1
    growth = record.error + record.estimate - features.logs[:, :, : lags + 1]
    usable = np.isfinite(growth + residual)[:, :, :lags]
    usable[:, : 14 // settings.step] = False  # Their neighbours lie before the triangle.
    s, t, k = np.nonzero(usable)
    if usable.any(axis=2).sum() < MIN_DATES:
        return {}
    random = np.random.default_rng(0)
    priority = sampling_priority(triangle.as_of - triangle.references[t], k, settings)
    chosen = np.sort(np.argsort(random.exponential(size=len(s)) / priority)[:MAX_ROWS])  # without replacement
    s, t, k = s[chosen], t[chosen], k[chosen]
    x, responses = features.matrix(s, t, k), np.column_stack([growth[s, t, k], residual[s, t, k]])
    # Splits must tell reports apart by the size of their errors, and not only by their mean.
    moved, missed = compressed(responses[:, 0]), np.arcsinh(responses[:, 1])
    outputs = np.column_stack([moved, np.abs(moved), missed, np.abs(missed)])
    outputs = np.round(divide(outputs, outputs.std(axis=0), 0), DIGITS)
    return Forest.of_trees(_extra_trees(x, outputs), x, responses)._asdict()


def _extra_trees(x: Floats, outputs: Floats) -> list[Any]:
    """Extremely randomised trees (Geurts, Ernst and Wehenkel, 2006), each on its own sample of the rows."""
    columns, random, size = np.array(x.T, np.float32), np.random.default_rng(0), min(len(x), MAX_SPLIT_ROWS)
    limits = {"min_samples_leaf": round(LEAF * size / len(x)), "max_leaf_nodes": MAX_LEAVES, "max_features": 0.5}
    trees = []
    for seed in np.random.RandomState(0).randint(2**31 - 1, size=TREES):
        rows = np.sort(random.choice(len(x), size, replace=False))
        tree = scikit_learn("tree").ExtraTreeRegressor(random_state=seed, **limits)
        trees.append(tree.fit(columns.take(rows, axis=1).T, outputs[rows]))
    return trees


def sampling_priority(age: Ints, k: Ints, settings: Settings) -> Floats:
    """How likely a report is to be learned from, by its date's age in days and its lag's position."""
    return 0.5 ** (age / HALF_LIFE[settings.cadence]) / (1 + k / settings.step) ** LAG_POWER


def quantiles(learned: dict[str, NDArray[Any]], features: Features, t: Ints, k: Ints, levels: Floats) -> Floats:
    """(2, S, cells, levels) of the revision on the log scale, and of the ladder's error in units of its scale."""
    series = len(features.logs)
    x = features.matrix(np.arange(series).repeat(len(t)), np.tile(t, series), np.tile(k, series))
    forest = Forest(**learned)
    leaves, places = forest.leaves(x), (levels * TREES * DRAWS).astype(int)
    quantiles = np.empty((2, len(x), len(levels)))
    for kind, draws in enumerate(np.ascontiguousarray(forest.draws.swapaxes(0, 1))):
        for first in range(0, len(x), AT_A_TIME):
            pooled = draws.take(leaves[first : first + AT_A_TIME], axis=0).reshape(-1, TREES * DRAWS)
            pooled.sort()
            quantiles[kind, first : first + AT_A_TIME] = pooled[:, places]
    return quantiles.reshape(2, series, len(t), len(levels))
