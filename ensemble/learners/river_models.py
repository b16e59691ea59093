"""River's online learners, with the settings of the IEBSM paper's supplement."""

from inspect import signature
from math import log
from typing import Any

from river import ensemble, forest, tree
from river.forest.adaptive_random_forest import BaseTreeClassifier
from river.naive_bayes.gaussian import _PDF_EPS, GaussianNB
from river.utils.math import softmax

from ensemble.learners.options import takes_options_of

# Deeper trees can pass the recursion limit when they are pickled.
_TREE: dict[str, Any] = {"max_depth": 60}
# River prunes by sys.getsizeof, which changes when a model is restored, so a restarted service
# would part from an undisturbed one. Its compiled trees never prune, and fall back to Python at
# ten times the cost if this is set.
_NO_PRUNING: dict[str, Any] = {"memory_estimate_period": 2**62}


class _NaiveBayes(GaussianNB):  # type: ignore[misc]
    """River's own sums, without the layers of calls that take three quarters of their time."""

    def predict_proba_one(self, x: dict[int, float]) -> dict[int, float]:
        scores = {}
        for mode, count in self.class_counts.items():
            known, score = self.gaussians.get(mode, {}), log(count)
            for key, value in x.items():
                density = known[key]._gaussian.pdf(value) if key in known else 0.0
                score += log(_PDF_EPS + density)
            scores[mode] = score
        return dict(softmax(scores))


class _ForestTree(BaseTreeClassifier):  # type: ignore[misc]
    """River sizes a compiled tree by its first trip, and refuses fewer inputs than a leaf samples.

    So a tree that starts on such a trip is also told of enough of the forest's other inputs.
    """

    forest_inputs: list[int]

    def _init_native(self, x: dict[int, float], y: int) -> None:
        lacking = max(self.max_features - len(x), 0)
        others = [key for key in self.forest_inputs if key not in x][:lacking]
        # River reads only the keys here, so no value is made up.
        super()._init_native({**x, **dict.fromkeys(others)}, y)


class _Forest(forest.ARFClassifier):  # type: ignore[misc]
    """River's forest, whose new trees can start on a trip that has few of the features."""

    def _init_ensemble(self, features: list[int]) -> None:
        self._inputs = features
        super()._init_ensemble(features)

    def _new_base_model(self) -> _ForestTree:
        shared = signature(BaseTreeClassifier).parameters.keys() - {"rng"}
        new = _ForestTree(**{name: getattr(self, name) for name in shared}, rng=self._rng)
        new.forest_inputs = self._inputs
        return new


@takes_options_of(GaussianNB)
def naive_bayes(seed: int, **options: Any) -> Any:
    return _NaiveBayes(**options)


@takes_options_of(tree.HoeffdingAdaptiveTreeClassifier)
def hoeffding_adaptive_tree(seed: int, **options: Any) -> Any:
    paper = {"grace_period": 100, "delta": 0.01, "leaf_prediction": "nb", "nb_threshold": 10}
    return tree.HoeffdingAdaptiveTreeClassifier(
        **{**_TREE, **_NO_PRUNING, **paper, "seed": seed, **options}
    )


@takes_options_of(forest.ARFClassifier)
def adaptive_random_forest(seed: int, **options: Any) -> Any:
    return _Forest(**{**_TREE, "leaf_prediction": "mc", "seed": seed, **options})


@takes_options_of(ensemble.SRPClassifier)
def streaming_random_patches(seed: int, **options: Any) -> Any:
    base = tree.HoeffdingTreeClassifier(grace_period=100, delta=0.01, **_TREE)
    return ensemble.SRPClassifier(**{"model": base, "n_models": 3, "seed": seed, **options})


def has_fixed_inputs(model: Any) -> bool:
    """Whether the model silently ignores every feature that its first trip lacked."""
    return isinstance(model, forest.ARFClassifier | ensemble.SRPClassifier)


def count_nodes(model: Any) -> int:
    """The nodes of all the trees that vote in a model; 0 if it has none."""
    if isinstance(model, tree.HoeffdingTreeClassifier):
        return int(model.n_nodes or 0)
    parts = getattr(model, "models", ())
    return sum(count_nodes(getattr(part, "model", part)) for part in parts)
