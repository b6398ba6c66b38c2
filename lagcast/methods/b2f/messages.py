"""What a node's neighbours tell it about the date in hand, kind by kind.

The convolution mixes all neighbours' states alike, which cannot say "this companion is a release ahead of me". So each
companion of the same place is a relation of its own, as in a relational graph convolution, and all other edges are one.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.stats import rankdata

from lagcast.core.arrays import Bools, Floats, Ints, divide
from lagcast.methods.b2f.panel import Panel, partners

KINDS = 4  # of message
MIN_Z_SCORE = 4.0  # standard errors by which a message must go with the revisions, to be read at all
MAX_MESSAGES = 12
SATURATION = 8.0  # typical sizes. A companion's own slip must not become the signal's.


class Relations(NamedTuple):
    """For each edge that leads to one of the signal's own series."""

    source: Ints
    target: Ints
    kind: Ints  # 0, or the number of the companion

    @classmethod
    def of(cls, panel: Panel, edges: Ints) -> "Relations":
        target, source = np.hstack([edges, edges[::-1]])
        target, source = target[target < panel.own], source[target < panel.own]
        own, other = partners(panel.nodes)
        is_partner = np.isin(target * len(panel.nodes) + source, own * len(panel.nodes) + other)
        signal = np.unique([node[0] for node in panel.nodes], return_inverse=True)[1]
        return cls(source, target, signal[source] * is_partner)


def usual_gaps(panel: Panel, relations: Relations) -> Floats:
    """(edges,) how far each neighbour lies above its node, once both have settled."""
    settled = panel.logs[:, :, panel.scaling.steps[-1]].astype(float)
    gaps = np.sort(settled[relations.source] - settled[relations.target])
    return np.nan_to_num(np.take_along_axis(gaps, np.isfinite(gaps).sum(axis=1, keepdims=True) // 2, axis=1)[:, 0])


def received(panel: Panel, relations: Relations, usual: Floats, t: Ints, k: Ints) -> Floats:
    """(own series, cells, relations * KINDS) the mean over each relation's edges, and 0 where nothing is known."""
    triangle, logs, (source, target, kind) = panel.triangle, panel.logs, relations
    vintage = np.maximum(np.searchsorted(triangle.vintages, triangle.reports[t, k]) - 1, 0)
    last_release = np.clip(triangle.vintages[vintage] - triangle.reports[t, 0], 0, k)
    now = logs[:, t, k]
    before = logs[:, np.maximum(t - 1, 0), np.minimum(k + triangle.settings.step, logs.shape[2] - 1)]
    first = np.take_along_axis(logs, np.isfinite(logs).argmax(axis=2)[..., None], axis=2)[:, t, 0]
    features = now, now - before, now - first
    gap, *others = (feature[source] - feature[target] for feature in features)
    along = np.stack([gap - usual[:, None], *others, (now - logs[:, t, last_release])[source]], axis=-1)
    count = int(kind.max(initial=0)) + 1
    adding = csr_array(
        (np.ones(len(source)), (target * count + kind, np.arange(len(source)))), (panel.own * count, len(source))
    )
    along = along.reshape(len(source), len(t) * KINDS)
    mean = divide(adding @ np.nan_to_num(along), adding @ np.isfinite(along), 0)
    return mean.reshape(panel.own, count, len(t), KINDS).swapaxes(1, 2).reshape(panel.own, len(t), -1)


def select_features(messages: Floats, growth: Floats, t: Ints, k: Ints) -> Bools:
    """Which messages' ranks go with those of the (own series, cells) growth to come, on one date after another.

    With twenty companions and thirty dates, a network would find patterns in the rest that are not there.
    """
    agreement = np.zeros((len(dates := np.unique(t, return_inverse=True)[1]), messages.shape[2]))
    for lag in np.unique(k):
        cells = np.flatnonzero(k == lag)
        s, c = np.nonzero(np.isfinite(growth[:, cells]))
        ranks = rankdata(np.column_stack([growth[s, cells[c]], messages[s, cells[c]]]), axis=0) / (len(s) + 1) - 0.5
        np.add.at(agreement, dates[cells[c]], ranks[:, :1] * ranks[:, 1:])
    z_score = np.abs(divide(agreement.sum(axis=0), np.linalg.norm(agreement, axis=0), 0))
    needed = min(MIN_Z_SCORE, 0.7 * np.sqrt(dates.max() + 1))  # It cannot be over the root of the number of dates.
    return (z_score > needed) & (rankdata(-z_score, "ordinal") <= MAX_MESSAGES)


def typical_size(changes: Floats) -> Floats:
    """(K,) of (series, dates, K) changes. A lag never seen takes its neighbours'."""
    count = np.isfinite(changes).sum(axis=(0, 1))
    seen = np.flatnonzero(count)
    return np.interp(np.arange(len(count)), seen, np.nansum(np.abs(changes), axis=(0, 1))[seen] / count[seen]) + 1e-4


class FeatureSelection(NamedTuple):
    """What a fit has learned about the messages. They are scaled lag by lag, as the growth is."""

    relations: Ints  # (3, edges)
    usual: Floats
    heard: Ints  # the messages that were selected; a stored model has them under this name
    sizes: Floats  # (K, heard)

    @classmethod
    def learn(cls, panel: Panel, edges: Ints, growth: Floats, t: Ints, k: Ints) -> "FeatureSelection":
        relations = Relations.of(panel, edges)
        messages = received(panel, relations, usual := usual_gaps(panel, relations), t, k)
        selected = np.flatnonzero(select_features(messages, growth, t, k))
        is_known = np.isfinite(growth)
        sums = np.array(
            [np.bincount(k, (np.abs(messages[..., message]) * is_known).sum(axis=0)) for message in selected]
        )
        count, lags = np.bincount(k, is_known.sum(axis=0)), np.arange(panel.logs.shape[2])
        seen = np.flatnonzero(count)
        sizes = np.array([np.interp(lags, seen, own[seen] / count[seen]) for own in sums]).reshape(-1, len(lags))
        return cls(np.array(relations), usual, selected, sizes.T + 1e-4)

    def at(self, panel: Panel, t: Ints, k: Ints) -> Floats:
        """(own series, cells, heard)."""
        if not len(self.heard):
            return np.empty((panel.own, len(t), 0))
        messages = received(panel, Relations(*self.relations), self.usual, t, k)[..., self.heard]
        return SATURATION * np.tanh(messages / self.sizes[k] / SATURATION)

    def companions(self, panel: Panel) -> list[str]:
        names = sorted({node[0] for node in panel.nodes})
        return [names[kind] for kind in np.unique(self.heard // KINDS).tolist() if kind]
