"""A quantile regression forest (Meinshausen, 2006): grown by scikit-learn, then kept as plain arrays."""

from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lagcast.core.arrays import Floats, Ints
from lagcast.numerics.compiled import Ints2D, compiled, contiguous
from lagcast.numerics.deferred import scikit_learn

DRAWS = 8
"""Training responses kept in each leaf. Pooled over the trees, they are a row's predictive distribution."""
ROWS_AT_A_TIME = 256  # whose features stay in the cache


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
        return cls.of_trees(grown.estimators_, x, responses)

    @classmethod
    def of_trees(cls, estimators: Sequence[Any], x: Floats, responses: Floats) -> "Forest":
        roots, features, thresholds, onwards = [], [], [], []
        nodes = leaves = 0
        for tree in (estimator.tree_ for estimator in estimators):
            is_leaf = tree.feature < 0
            onward = np.column_stack([tree.children_left, tree.children_right]) + nodes
            onward[is_leaf] = leaves + np.arange(is_leaf.sum())[:, None]
            rounded = tree.threshold.astype(np.float32)
            roots.append(nodes)
            features.append(tree.feature)
            thresholds.append(np.where(rounded > tree.threshold, np.nextafter(rounded, np.float32(-np.inf)), rounded))
            onwards.append(onward)
            nodes, leaves = nodes + tree.node_count, leaves + is_leaf.sum()
        bare = cls(
            np.array(roots, np.int32),
            np.concatenate(features).astype(np.int8),
            np.concatenate(thresholds),
            np.concatenate(onwards).astype(np.int32),
            np.empty(0, np.float32),
        )
        return bare._replace(draws=_kept_responses(bare.leaves(x), responses).astype(np.float32))

    def leaves(self, x: Floats) -> Ints:
        """(rows, trees) the row of `draws` that each row reaches in each tree."""
        values = x.astype(np.float32, order="C")  # as scikit-learn compares them
        nodes = contiguous(self.roots, self.feature, self.threshold, self.onward)
        reached = np.empty((len(self.roots), len(x)), np.int64)
        _descend(values, *nodes, np.empty((2, ROWS_AT_A_TIME), np.uint32), reached)
        return reached.T

    def sample(self, x: Floats) -> Floats:
        """(rows, trees * DRAWS) responses of training rows that are like each row."""
        return self.draws[self.leaves(x)].reshape(len(x), len(self.roots) * DRAWS).astype(float)


@compiled
def _descend(
    x: Annotated[NDArray[np.float32], 2],
    roots: Annotated[NDArray[np.int32], 1],
    feature: Annotated[NDArray[np.int8], 1],
    threshold: Annotated[NDArray[np.float32], 1],
    onward: Annotated[NDArray[np.int32], 2],
    going: Annotated[NDArray[np.uint32], 2],
    reached: Ints2D,
) -> None:
    """Some rows at a time go down a tree level by level, and without a branch, so that none waits for its next node.

    `going` is room for the rows that have not reached a leaf, and for their nodes.
    """
    rows, nodes = going[0], going[1]
    for first in range(0, len(x), len(rows)):
        for tree in range(len(roots)):
            count = min(len(rows), len(x) - first)
            for n in range(count):
                rows[n], nodes[n] = first + n, roots[tree]
            while count:
                kept = 0
                for n in range(count):
                    row, node = rows[n], nodes[n]
                    is_right = x[row, np.uint8(max(feature[node], 0))] > threshold[node]
                    reached[tree, row] = nodes[np.uint32(kept)] = onward[node, np.uint8(is_right)]
                    rows[np.uint32(kept)] = row
                    kept += feature[node] >= 0
                count = kept


def grow(x: Floats, split_on: Floats, responses: Floats, **options: Any) -> tuple[Forest, Floats]:
    """A forest that splits to explain `split_on` and keeps `responses`, and the covariates' importances."""
    grown = scikit_learn("ensemble").RandomForestRegressor(random_state=0, **options).fit(x, split_on)
    return Forest.of(grown, x, responses), grown.feature_importances_


def _kept_responses(reached: Ints, responses: Floats) -> Floats:
    """The `draws` of a forest, from the (rows, trees) leaves that its training rows reach."""
    random, kinds = np.random.default_rng(0), np.atleast_2d(responses.T)
    orders = np.argsort(kinds, axis=1, kind="stable")
    ordered = np.take_along_axis(kinds, orders, axis=1)
    by_tree = [
        np.stack([_stratified(kind, leaf[order], random) for kind, order in zip(ordered, orders, strict=True)], axis=1)
        for leaf in np.ascontiguousarray((reached - reached.min(axis=0)).T)
    ]
    return np.concatenate(by_tree).reshape(-1, *responses.shape[1:], DRAWS)


def _stratified(responses: Floats, leaf: Ints, random: np.random.Generator) -> Floats:
    """(leaves, DRAWS) one response from each equal slice of each leaf's. The responses are sorted."""
    order, sizes = np.argsort(leaf.astype(np.min_scalar_type(leaf.max())), kind="stable"), np.bincount(leaf)
    starts, sizes = (sizes.cumsum() - sizes)[sizes > 0], sizes[sizes > 0]
    places = (np.arange(DRAWS) + random.random((len(starts), 1))) / DRAWS
    return responses[order[starts[:, None] + (places * sizes[:, None]).astype(int)]]
