"""A quantile regression forest (Meinshausen, 2006): grown by scikit-learn, then kept as plain arrays."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lagcast.core.arrays import Floats, Ints
from lagcast.numerics.compiled import compiled

DRAWS = 8
"""Training responses kept in each leaf. Pooled over the trees, they are a row's predictive distribution."""


class Forest(NamedTuple):
    """The nodes of all trees, end to end."""

    roots: NDArray[np.int32]  # (trees,)
    feature: NDArray[np.int8]  # (nodes,) negative at a leaf
    threshold: NDArray[np.float32]  # (nodes,)
    onward: NDArray[np.int32]  # (nodes, 2) the two children; at a leaf, its row of `draws`
    draws: NDArray[np.float32]  # (leaves, DRAWS), or (leaves, kinds, DRAWS)

    @classmethod
    def of(cls, grown: Any, x: Floats, responses: Floats) -> "Forest":
        """From a fitted scikit-learn forest. With (rows, kinds) responses, each leaf keeps draws of each kind."""
        random = np.random.default_rng(0)
        roots, features, thresholds, onwards, draws = [], [], [], [], []
        nodes = leaves = 0
        kinds = np.atleast_2d(responses.T)
        orders = np.argsort(kinds, axis=1, kind="stable")
        for estimator, reached in zip(grown.estimators_, grown.apply(x).T, strict=True):
            tree = estimator.tree_
            is_leaf = tree.feature < 0
            onward = np.column_stack([tree.children_left, tree.children_right]) + nodes
            onward[is_leaf] = leaves + np.arange(is_leaf.sum())[:, None]
            rounded = tree.threshold.astype(np.float32)
            roots.append(nodes)
            features.append(tree.feature)
            thresholds.append(np.where(rounded > tree.threshold, np.nextafter(rounded, np.float32(-np.inf)), rounded))
            onwards.append(onward)
            kept = [_stratified(kind[order], reached[order], random) for kind, order in zip(kinds, orders, strict=True)]
            draws.append(kept[0] if responses.ndim == 1 else np.stack(kept, axis=1))
            nodes, leaves = nodes + tree.node_count, leaves + is_leaf.sum()
        return cls(
            np.array(roots, np.int32),
            np.concatenate(features).astype(np.int8),
            np.concatenate(thresholds),
            np.concatenate(onwards).astype(np.int32),
            np.concatenate(draws).astype(np.float32),
        )

    def leaves(self, x: Floats) -> Ints:
        """(rows, trees) the row of `draws` that each row reaches in each tree."""
        values = np.ascontiguousarray(x, np.float32)  # as scikit-learn compares them
        return _descend(values, self.roots, self.feature, self.threshold, self.onward)

    def sample(self, x: Floats) -> Floats:
        """(rows, trees * DRAWS) responses of training rows that are like each row."""
        return self.draws[self.leaves(x)].reshape(len(x), len(self.roots) * DRAWS).astype(float)


@compiled
def _descend(x: Floats, roots: Ints, feature: Ints, threshold: Floats, onward: Ints) -> Ints:
    """Four rows descend side by side and without a branch, so that none waits for its own next node."""
    reached, last = np.empty((len(x), len(roots)), np.int64), len(x) - 1
    for first in range(0, len(x), 4):
        rows = first, min(first + 1, last), min(first + 2, last), min(first + 3, last)
        w0, w1, w2, w3 = x[rows[0]], x[rows[1]], x[rows[2]], x[rows[3]]
        for tree, root in enumerate(roots):
            a = b = c = d = np.uint32(root)
            while (feature[a] & feature[b] & feature[c] & feature[d]) >= 0:
                a, b = _child(a, w0, feature, threshold, onward), _child(b, w1, feature, threshold, onward)
                c, d = _child(c, w2, feature, threshold, onward), _child(d, w3, feature, threshold, onward)
            for row, node in zip(rows, (a, b, c, d)):  # noqa: B905
                reached[row, tree] = onward[node, 0]
    return reached


@compiled
def _child(node: np.uint32, row: Floats, feature: Ints, threshold: Floats, onward: Ints) -> np.uint32:
    """A leaf is its own."""
    child = onward[node, np.uint8(row[np.uint8(max(feature[node], 0))] > threshold[node])]
    return np.uint32(node + (feature[node] >= 0) * (child - np.int64(node)))


def grow(x: Floats, split_on: Floats, responses: Floats, **options: Any) -> tuple[Forest, Floats]:
    """A forest that splits to explain `split_on` and keeps `responses`, and the covariates' importances."""
    from sklearn.ensemble import RandomForestRegressor  # A worker that only predicts never pays for this import.

    grown = RandomForestRegressor(random_state=0, **options).fit(x, split_on)
    return Forest.of(grown, x, responses), grown.feature_importances_


def _stratified(responses: Floats, leaf: Ints, random: np.random.Generator) -> Floats:
    """(leaves, DRAWS) one response from each equal slice of each leaf's. The responses are sorted."""
    order, sizes = np.argsort(leaf.astype(np.min_scalar_type(leaf.max())), kind="stable"), np.bincount(leaf)
    starts, sizes = (sizes.cumsum() - sizes)[sizes > 0], sizes[sizes > 0]
    places = (np.arange(DRAWS) + random.random((len(starts), 1))) / DRAWS
    return responses[order[starts[:, None] + (places * sizes[:, None]).astype(int)]]
