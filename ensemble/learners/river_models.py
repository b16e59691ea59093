"""River's online learners, with the settings of the IEBSM paper's supplement."""

from typing import Any

from river import ensemble, forest, linear_model, optim, preprocessing, tree
from river.naive_bayes import GaussianNB

# Deeper trees can pass the recursion limit when they are pickled.
_TREE: dict[str, Any] = {"max_depth": 60}
# River prunes by sys.getsizeof, which changes when a model is restored, so a restarted service
# would part from an undisturbed one. Its compiled trees never prune, and fall back to Python at
# ten times the cost if this is set.
_NO_PRUNING: dict[str, Any] = {"memory_estimate_period": 2**62}


class _Descent(optim.SGD):  # type: ignore[misc]
    """River's own step, which spends half its time asking for the rate once a weight."""

    def _step_with_dict(self, w: dict[int, float], g: dict[int, float]) -> dict[int, float]:
        rate = self.learning_rate
        for key, gradient in g.items():
            w[key] -= rate * gradient
        return w


def naive_bayes(seed: int, **options: Any) -> Any:
    return GaussianNB(**options)


def logistic(seed: int, **options: Any) -> Any:
    """Multiclass, where the paper used River's binary model."""
    return preprocessing.StandardScaler() | linear_model.SoftmaxRegression(_Descent(), **options)


def hoeffding_adaptive_tree(seed: int, **options: Any) -> Any:
    paper = {"grace_period": 100, "delta": 0.01, "leaf_prediction": "nb", "nb_threshold": 10}
    return tree.HoeffdingAdaptiveTreeClassifier(
        **{**_TREE, **_NO_PRUNING, **paper, "seed": seed, **options}
    )


def adaptive_random_forest(seed: int, **options: Any) -> Any:
    return forest.ARFClassifier(**{**_TREE, "leaf_prediction": "mc", "seed": seed, **options})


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
