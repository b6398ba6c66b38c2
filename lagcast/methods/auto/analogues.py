"""What became of reports that looked like this one. All series of a block learn together, in one forest.

Each leaf keeps the revisions of its reports, and the ladder's errors on them. The first give quantiles with real mass
at "no change", on any scale and across zero, and never beyond what has been seen. The second give the ladder intervals
that depend on the kind of report.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lagcast.core.arrays import Floats, Ints, divide, filled
from lagcast.core.calendar import weekday
from lagcast.methods.forest.trees import DRAWS, Forest
from lagcast.methods.ladder.carry import Carry
from lagcast.methods.ladder.record import Record
from lagcast.methods.scale import to_log

TREES, LEAF, MAX_LEAVES = 40, 15, 400
MAX_ROWS = 16_000
FEWEST_DATES = 2 * LEAF  # finished ones, of all series together. With fewer, a leaf would have to mix lags.
HALF_LIFE = {"day": 90, "week": 365}  # days, of the chance that a report is learned from
YOUNG_FIRST = 0.7  # That chance also falls with the lag to this power, since young reports hold most of the error.
QUICK, SLOW = 4, 28  # half-lives, in days, of how much a series has lately been revised
SMALL = 0.02  # Changes are compared on a scale that is linear below this, and logarithmic above.
AT_A_TIME = 512  # reports, whose draws stay in the cache
DIGITS = 5  # Rounding keeps the last bits, which depend on the signal's unit, from deciding a split.


class Likeness:
    """The traits by which reports are compared. Each uses only what was known on the report's day."""

    def __init__(self, record: Record, offset: Floats, carry: Carry) -> None:
        self.record, triangle = record, record.triangle
        self.logs = to_log(triangle.zero_filled, offset[:, None, None])
        lags, first = record.error.shape[2], triangle.reports[0, 0]
        moved, count = np.fmax(np.abs(np.diff(self.logs[:, :, :lags])), 0), triangle.as_of - first + 1
        days = (triangle.reports[:, 1:lags] - first).ravel()
        by_day = np.array(
            [
                [np.bincount(days, one.ravel(), count)[:count] for one in part]
                for part in (np.minimum(moved, 1), moved > 1e-9)
            ]
        )
        # For each half-life, (2, S, days): by how much, and in how many dates, a series has lately been revised.
        day = (carry.starts.signs - carry.skips.recorded) * triangle.settings.step
        self.activity = [carry.running_sum(by_day[..., None], day, life)[..., 0] / life for life in (QUICK, SLOW)]

    def traits(self, s: Ints, t: Ints, k: Ints) -> Floats:
        """(cells, traits)."""
        record, logs, triangle = self.record, self.logs, self.record.triangle
        step, now, last = triangle.settings.step, logs[s, t, k], logs.shape[2] - 1
        day = triangle.reports[t, k] - triangle.reports[0, 0]

        def neighbour(back: int) -> Floats:
            return logs[s, np.maximum(t - back, 0), np.minimum(k + back * step, last)]

        def revised(back: int) -> Floats:
            """How the date that many periods earlier has been revised since it was this old."""
            return neighbour(back) - logs[s, np.maximum(t - back, 0), k]

        week, finished = 7 // step, triangle.settings.target_lag // step
        revisions = filled(np.array([revised(back) for back in ((2, 7, 14) if step == 1 else (1, 2, 3, 4))]))
        (quick_size, quick_count), (slow_size, slow_count) = self.activity
        changes = {
            "its last revision": now - logs[s, t, np.maximum(k - step, 0)],
            "its last week's, or three weeks'": now - logs[s, t, np.maximum(k - 3 * step - 4 // step, 0)],
            "its jump from a week before": now - neighbour(week),
            "its jump from its neighbours": now - (neighbour(1) + neighbour(2)) / 2,
            "recent dates' revisions since this lag": revisions.mean(axis=0),
            "their size": np.abs(revisions).mean(axis=0),
            "last week's": revisions[1 if step == 1 else 0],
            "finished dates'": filled(np.array([revised(finished + back) for back in range(4)])).mean(axis=0),
            "the series' revisions lately": quick_size[s, day],
            "and over a longer time": slow_size[s, day],
            "all series' lately": quick_size.mean(axis=0)[day],
            "the ladder's correction": record.estimate[s, t, k] - now,
            "without its surprise": record.covariates["steady"][s, t, k],
            "leaning on the level": record.covariates["smooth"][s, t, k],
            "its scale": record.scale[s, t, k],
        }
        others = [
            np.log1p(k / step),
            now,
            slow_count[s, day],
            quick_count[s, day],
            np.isnan(triangle.parts[0, s, t, k]),
        ]
        others += [weekday(triangle.reports[t, k]), weekday(triangle.references[t])] if step == 1 else []
        return np.round(filled(np.column_stack([*map(_compressed, changes.values()), *others])), DIGITS)


def _compressed(change: Floats) -> Floats:
    return np.arcsinh(change / SMALL)


def fit(likeness: Likeness, residual: Floats) -> dict[str, NDArray[Any]]:
    """`residual` (S, T, K) is the ladder's error in units of its scale. Empty if too few targets are out."""
    from sklearn.ensemble import ExtraTreesRegressor  # A worker that only predicts never pays for this import.

    record, triangle = likeness.record, likeness.record.triangle
    settings, lags = triangle.settings, residual.shape[2] - 1
    growth = record.error + record.estimate - likeness.logs[:, :, : lags + 1]
    usable = np.isfinite(growth + residual)[:, :, :lags]
    usable[:, : 14 // settings.step] = False  # Their neighbours lie before the triangle.
    s, t, k = np.nonzero(usable)
    if usable.any(axis=2).sum() < FEWEST_DATES:
        return {}
    random = np.random.default_rng(0)
    priority = (
        0.5 ** ((triangle.as_of - triangle.references[t]) / HALF_LIFE[settings.cadence])
        / (1 + k / settings.step) ** YOUNG_FIRST
    )
    chosen = np.sort(np.argsort(random.exponential(size=len(s)) / priority)[:MAX_ROWS])
    s, t, k = s[chosen], t[chosen], k[chosen]
    x, responses = likeness.traits(s, t, k), np.column_stack([growth[s, t, k], residual[s, t, k]])
    # Splits must tell reports apart by the size of their errors, and not only by their mean.
    moved, missed = _compressed(responses[:, 0]), np.arcsinh(responses[:, 1])
    outputs = np.column_stack([moved, np.abs(moved), missed, np.abs(missed)])
    outputs = np.round(divide(outputs, outputs.std(axis=0), 0), DIGITS)
    grown = ExtraTreesRegressor(
        TREES, min_samples_leaf=LEAF, max_leaf_nodes=MAX_LEAVES, max_features=0.5, random_state=0
    ).fit(np.asfortranarray(x, np.float32), outputs)
    return Forest.of(grown, x, responses)._asdict()


def quantiles(learned: dict[str, NDArray[Any]], likeness: Likeness, t: Ints, k: Ints, levels: Floats) -> Floats:
    """(2, S, cells, levels) of the revision on the log scale, and of the ladder's error in units of its scale."""
    series = len(likeness.logs)
    x = likeness.traits(np.arange(series).repeat(len(t)), np.tile(t, series), np.tile(k, series))
    forest = Forest(**learned)
    leaves, places = forest.leaves(x), (levels * TREES * DRAWS).astype(int)
    found = np.empty((2, len(x), len(levels)))
    for kind, draws in enumerate(np.ascontiguousarray(forest.draws.swapaxes(0, 1))):
        for first in range(0, len(x), AT_A_TIME):
            pooled = draws.take(leaves[first : first + AT_A_TIME], axis=0).reshape(-1, TREES * DRAWS)
            pooled.sort()
            found[kind, first : first + AT_A_TIME] = pooled[:, places]
    return found.reshape(2, series, len(t), len(levels))
