"""scikit-learn's batch learners, at the library's defaults as in the IEBSM paper."""

import warnings
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from sklearn.ensemble import RandomForestClassifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeClassifier

from ensemble.learners.design import Design
from ensemble.learners.joined_trees import JoinedTrees
from ensemble.learners.options import takes_options_of
from ensemble.numerics.softmax import Array
from ensemble.trips.rows import Matrix, Probabilities
from ensemble.trips.training_set import TrainingSet


class _Estimator:
    is_tree: ClassVar[bool] = False
    """Trees take NaN, and work in single precision."""

    def __init__(self, trips: TrainingSet, seed: int, options: Mapping[str, Any]) -> None:
        self._design = Design(trips.values, trips.layout, fill_missing=not self.is_tree)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            warnings.filterwarnings("ignore", "The number of unique classes")
            self.estimator = self._fit(self._inputs(trips.values), trips, seed, options)

    def probabilities(self, values: Matrix) -> Probabilities:
        probabilities: Probabilities = self.estimator.predict_proba(self._inputs(values))
        return probabilities

    def importance(self) -> Array:
        return self._design.by_column(self._importance_of_inputs())

    def _importance_of_inputs(self) -> Array:
        return np.asarray(self.estimator.feature_importances_)

    def _inputs(self, values: Matrix) -> Any:
        inputs = self._design(values)
        return inputs if self.is_tree else inputs.astype(np.float64)

    def _fit(self, inputs: Any, trips: TrainingSet, seed: int, options: Mapping[str, Any]) -> Any:
        raise NotImplementedError


@takes_options_of(LogisticRegression)
class Logistic(_Estimator):
    def _fit(self, inputs: Any, trips: TrainingSet, seed: int, options: Mapping[str, Any]) -> Any:
        model = LogisticRegression(**{"random_state": seed, **options})
        return make_pipeline(StandardScaler(), model).fit(
            inputs, trips.labels, logisticregression__sample_weight=trips.weights
        )

    def contributions(self, values: Matrix) -> Array:
        inputs = self.estimator[0].transform(self._inputs(values[None]))
        return self._design.by_column((self._coefficients() * inputs).T)

    def _importance_of_inputs(self) -> Array:
        return np.asarray(self._coefficients().var(axis=0))

    def _coefficients(self) -> Array:
        """One row a mode. With two modes, the library keeps only the second's."""
        rows: Array = self.estimator[1].coef_
        return np.vstack([-rows / 2, rows / 2]) if len(rows) == 1 else rows


@takes_options_of(GaussianNB)
class NaiveBayes(_Estimator):
    def _fit(self, inputs: Any, trips: TrainingSet, seed: int, options: Mapping[str, Any]) -> Any:
        model = GaussianNB(**options).fit(inputs, trips.labels, sample_weight=trips.weights)
        # The library's smoothing is a share of the largest variance, so it can be zero too.
        model.var_[model.var_ == 0] = 1e-9
        return model

    def _importance_of_inputs(self) -> Array:
        """How far the modes' means lie apart, against the spread within a mode."""
        means, priors = self.estimator.theta_, self.estimator.class_prior_
        between = priors @ (means - priors @ means) ** 2
        return np.asarray(between / (between + priors @ self.estimator.var_))


@takes_options_of(DecisionTreeClassifier)
class Tree(_Estimator):
    is_tree = True

    def _fit(self, inputs: Any, trips: TrainingSet, seed: int, options: Mapping[str, Any]) -> Any:
        return DecisionTreeClassifier(**{"random_state": seed, **options}).fit(
            inputs, trips.labels, sample_weight=trips.weights
        )


@takes_options_of(RandomForestClassifier)
class Forest(_Estimator):
    is_tree = True

    def _fit(self, inputs: Any, trips: TrainingSet, seed: int, options: Mapping[str, Any]) -> Any:
        model = RandomForestClassifier(**{"random_state": seed, **options, "n_jobs": 1})
        return JoinedTrees(model.fit(inputs, trips.labels, sample_weight=trips.weights))
