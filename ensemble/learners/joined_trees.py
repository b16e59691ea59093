"""A scikit-learn forest as one tree, so that a single call of compiled code walks it all.

The trees hang below a few splits on an added column, which holds the number of a tree. A trip is
sent down once for each number. Calling each tree in turn takes ten times as long for one trip.
"""

from typing import Any

import numpy as np
from sklearn.tree._tree import NODE_DTYPE, TREE_LEAF, Tree

from ensemble.numerics.softmax import Array
from ensemble.trips.rows import Matrix, Probabilities

_CELLS_AT_ONCE = 2_000_000


class JoinedTrees:
    def __init__(self, forest: Any) -> None:
        states = [tree.tree_.__getstate__() for tree in forest.estimators_]
        self._trees, width, modes = len(states), forest.n_features_in_, forest.n_classes_
        roots = np.cumsum([self._trees - 1, *(state["node_count"] for state in states)])
        switches = _switches(roots[:-1].tolist(), width)
        nodes = np.concatenate([switches, *(s["nodes"] for s in states)], dtype=NODE_DTYPE)
        for side in ("left_child", "right_child"):
            children = nodes[side][len(switches) :]
            children += np.repeat(roots[:-1], np.diff(roots)) * (children != TREE_LEAF)
        shares = [np.zeros((len(switches), 1, modes)), *(state["values"] for state in states)]
        self._tree = Tree(width + 1, np.array([modes], dtype=np.intp), 1)
        self._tree.__setstate__(
            {
                "max_depth": self._trees.bit_length() + max(s["max_depth"] for s in states),
                "node_count": len(nodes),
                "nodes": nodes,
                "values": np.concatenate(shares),
            }
        )

    def predict_proba(self, inputs: Matrix) -> Probabilities:
        step = max(_CELLS_AT_ONCE // (self._trees * inputs.shape[1]), 1)
        return np.concatenate(
            [self._mean(inputs[at : at + step]) for at in range(0, len(inputs), step)]
        )

    @property
    def feature_importances_(self) -> Array:
        """The impurity that each input's splits remove, under scikit-learn's name for it."""
        tree = self._tree
        splits = np.flatnonzero(tree.children_left != TREE_LEAF)[self._trees - 1 :]
        impurity = tree.impurity * tree.weighted_n_node_samples
        left = impurity[tree.children_left[splits]] + impurity[tree.children_right[splits]]
        removed = np.bincount(tree.feature[splits], impurity[splits] - left, tree.n_features - 1)
        return removed.astype(np.float64)

    def _mean(self, inputs: Matrix) -> Probabilities:
        trips, width = inputs.shape
        copies = np.empty((self._trees, trips, width + 1), dtype=np.float32)
        copies[:, :, :width] = inputs
        copies[:, :, width] = np.arange(self._trees)[:, None]
        leaves: Probabilities = self._tree.predict(copies.reshape(-1, width + 1))
        total: Probabilities = leaves.reshape(self._trees, trips, -1).sum(axis=0)
        return total / self._trees


def _switches(roots: list[int], column: int) -> Any:
    """A balanced tree of splits that leads from a tree's number, in `column`, to its root."""
    nodes = np.zeros(len(roots) - 1, dtype=NODE_DTYPE)
    nodes["feature"] = column

    def lead_to(first: int, stop: int, at: int) -> int:
        if stop - first == 1:
            return roots[first]
        middle = (first + stop) // 2
        nodes["threshold"][at] = middle - 0.5
        nodes["left_child"][at] = lead_to(first, middle, at + 1)
        nodes["right_child"][at] = lead_to(middle, stop, at + middle - first)
        return at

    lead_to(0, len(roots), 0)
    return nodes
