"""River's online learners, with the settings of the IEBSM paper's supplement."""

from inspect import signature
from math import log
from typing import Any

from river import ensemble, forest, tree
from river.forest.adaptive_random_forest import BaseTreeClassifier
from river.naive_bayes.gaussian import _PDF_EPS, GaussianNB
from river.utils.math import softmax
from river.utils.random import poisson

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
    """River's forest, whose new trees can start on a trip that has few of the features.

    Its two loops are cut down to River's usual metric and detectors, since the general ones take
    longer than the compiled trees do. A test holds them to River's predictions.
    """

    has_usual_parts = True

    def predict_proba_one(self, x: dict[int, float]) -> dict[int, float]:
        sums: dict[int, float] = {}
        for voter, accuracy in zip(self.data, self._metrics, strict=False):
            weight = 1.0 if self.disable_weighted_vote else accuracy.get() or 1.0
            for mode, share in voter.predict_proba_one(x).items():
                sums[mode] = sums.get(mode, 0.0) + share * weight
        total = sum(sums.values()) or 1.0
        return {mode: share / total for mode, share in sums.items()}

    def learn_one(self, x: dict[int, float], y: int) -> None:
        if not self.has_usual_parts:
            super().learn_one(x, y)
            return
        if not self.data:
            self._init_ensemble(sorted(x))
        for at, voter in enumerate(self.data):
            pick = voter.predict_one(x)
            self._metrics[at].cm.update(y, pick)
            if weight := poisson(self.lambda_value, self._rng):
                if (successor := self._background[at]) is not None:
                    successor.learn_one(x, y, w=weight)
                voter.learn_one(x, y, w=weight)
                self._watch(at, int(pick != y))

    def _watch(self, at: int, error: int) -> None:
        """A warning starts a tree's successor, and a drift puts that in its place."""
        warning, drift = self._warning_detectors[at], self._drift_detectors[at]
        warning.update(error)
        drift.update(error)
        if warning.drift_detected:
            self._background[at] = self._new_base_model()
            self._warning_detectors[at] = self.warning_detector.clone()
        if drift.drift_detected:
            if (successor := self._background[at]) is not None:
                self._warning_detectors[at] = self.warning_detector.clone()
            self.data[at], self._background[at] = successor or self._new_base_model(), None
            self._drift_detectors[at] = self.drift_detector.clone()
            self._metrics[at] = self.metric.clone()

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
    model = _Forest(**{**_TREE, "leaf_prediction": "mc", "seed": seed, **options})
    model.has_usual_parts = options.keys().isdisjoint(
        {"metric", "drift_detector", "warning_detector"}
    )
    return model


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
