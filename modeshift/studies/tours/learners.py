"""scikit-learn's counterparts of the Weka classifiers in Biagioni and others (2008)."""

import warnings
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.compose import ColumnTransformer
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import AdaBoostClassifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.naive_bayes import CategoricalNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.svm import LinearSVC
from sklearn.tree import DecisionTreeClassifier

from ensemble.learners.design import Design
from ensemble.trips.cache import Labels
from ensemble.trips.rows import Matrix
from ensemble.trips.schema import Layout
from modeshift.studies.holdout import SEED

LEARNERS = ("tree", "naive-bayes", "logistic", "linear-svm", "boosted-trees", "boosted-naive-bayes")

_BINS = 10
_ROUNDS = 10  # As in Weka.


class _Bins:
    """Every column as codes, with 0 for missing. Deciles stand in for the paper's kernels."""

    def __init__(self, values: Matrix, layout: Layout) -> None:
        cuts = np.linspace(0, 1, _BINS + 1)[1:-1]
        self._edges = [
            np.unique(np.nanquantile(column, cuts)) if size is None else np.arange(size - 1)
            for column, size in zip(values.T, layout, strict=True)
        ]
        self.sizes = [len(edges) + 2 for edges in self._edges]

    def __call__(self, values: Matrix) -> Any:
        pairs = zip(self._edges, values.T, strict=True)
        codes = np.column_stack([np.searchsorted(edges, column) + 1 for edges, column in pairs])
        return np.where(np.isnan(values), 0, codes)


class Classifier:
    def __init__(self, learner: str, values: Matrix, labels: Labels, layout: Layout) -> None:
        self._columns = np.flatnonzero(~np.isnan(values).all(axis=0))
        values, layout = values[:, self._columns], tuple(layout[at] for at in self._columns)
        self._inputs: _Bins | Design
        if learner.endswith("naive-bayes") and len(layout):
            self._inputs = _Bins(values, layout)
            # AdaBoost's weights sum to 1, and add-one smoothing must shrink with them.
            alpha = 1 / len(labels) if learner.startswith("boosted") else 1
            model = CategoricalNB(alpha=alpha, min_categories=self._inputs.sizes)
        else:
            self._inputs = Design(values, layout, fill_missing=True)
            model = _estimator(learner, len(labels), layout.count(None))
        inputs = self._inputs(values)
        if len(np.unique(labels)) < 2 or not len(layout):
            model = DummyClassifier()
        elif learner.startswith("boosted"):
            model = AdaBoostClassifier(model, n_estimators=_ROUNDS, random_state=SEED)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            warnings.filterwarnings("ignore", "The number of unique classes")
            try:
                self._model = model.fit(inputs, labels)
            except ValueError as error:
                if "worse than random" not in str(error):
                    raise
                self._model = model.estimator.fit(inputs, labels)  # Nothing to boost.

    def predict(self, values: Matrix) -> Labels:
        if not len(values):
            return np.empty(0, np.int16)
        return np.asarray(self._model.predict(self._inputs(values[:, self._columns])), np.int16)


def _estimator(learner: str, trips: int, numbers: int) -> Any:
    if learner in ("logistic", "linear-svm"):
        # `Design` puts the numbers first. The indicators stay sparse, which is much quicker.
        scaler = ColumnTransformer(
            [("numbers", StandardScaler(), list(range(numbers)))], remainder="passthrough"
        )
        model = (
            LogisticRegression(max_iter=200)
            if learner == "logistic"
            else LinearSVC(dual=False, tol=1e-3, max_iter=50)
        )
        return make_pipeline(scaler, FunctionTransformer(sparse.csr_matrix), model)
    # A least leaf size stands in for C4.5's pruning.
    leaf = min(max(trips // 400, 2), 50)
    return DecisionTreeClassifier(criterion="entropy", min_samples_leaf=leaf, random_state=SEED)
