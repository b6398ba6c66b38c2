"""A quantile regression forest (Meinshausen, 2006): grown by scikit-learn, then kept as plain arrays."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lagcast.core.arrays import Floats, Ints

DRAWS = 8
"""Training responses kept in each leaf. Pooled over the trees, they are a row's predictive distribution."""


class Forest(NamedTuple):
    """The nodes of all trees, end to end."""

    roots: NDArray[np.int32]  # (trees,)
    feature: NDArray[np.int8]  # (nodes,) negative at a leaf
    threshold: NDArray[np.float32]  # (nodes,)
    onward: NDArray[np.int32]  # (nodes, 2) the two children; at a leaf, its row of `draws`
    draws: NDArray[np.float32]  # (leaves, DRAWS)

    def sample(self, x: Floats) -> Floats:
        """(rows, trees * DRAWS) responses of training rows that are like each row."""
        node = np.tile(self.roots, (len(x), 1))
        values = x.astype(np.float32)  # as scikit-learn compares them
        while (inner := self.feature[node] >= 0).any():
            at = node[inner]
            goes_right = values[np.nonzero(inner)[0], self.feature[at]] > self.threshold[at]
            node[inner] = self.onward[at, goes_right.astype(int)]
        return self.draws[self.onward[node, 0]].reshape(len(x), len(self.roots) * DRAWS).astype(float)


def grow(x: Floats, split_on: Floats, responses: Floats, **options: Any) -> tuple[Forest, Floats]:
    """A forest that splits to explain `split_on` and keeps `responses`, and the covariates' importances."""
    from sklearn.ensemble import RandomForestRegressor  # A worker that only predicts never pays for this import.

    grown = RandomForestRegressor(random_state=0, **options).fit(x, split_on)
    random = np.random.default_rng(0)
    roots, features, thresholds, onwards, draws = [], [], [], [], []
    nodes = leaves = 0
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
        draws.append(_stratified(responses, reached, random))
        nodes, leaves = nodes + tree.node_count, leaves + is_leaf.sum()
    forest = Forest(
        np.array(roots, np.int32),
        np.concatenate(features).astype(np.int8),
        np.concatenate(thresholds),
        np.concatenate(onwards).astype(np.int32),
        np.concatenate(draws).astype(np.float32),
    )
    return forest, grown.feature_importances_


def _stratified(responses: Floats, leaf: Ints, random: np.random.Generator) -> Floats:
    """(leaves, DRAWS) one response from each equal slice of each leaf's sorted responses."""
    order = np.lexsort((responses, leaf))
    _, starts, sizes = np.unique(leaf[order], return_index=True, return_counts=True)
    places = (np.arange(DRAWS) + random.random((len(starts), 1))) / DRAWS
    return responses[order][starts[:, None] + (places * sizes[:, None]).astype(int)]
