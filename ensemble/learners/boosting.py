"""LightGBM, through its booster: the scikit-learn wrapper takes nine times as long a trip."""

from collections.abc import Mapping
from itertools import chain
from typing import Any

import lightgbm
import numpy as np
from lightgbm.basic import _ConfigAliases

from ensemble.data.rows import Matrix, Probabilities
from ensemble.data.training_set import TrainingSet
from ensemble.learners.options import takes
from ensemble.softmax import Array


@takes(chain.from_iterable(_ConfigAliases._get_all_param_aliases().values()))
class Boosting:
    def __init__(self, trips: TrainingSet, seed: int, options: Mapping[str, Any]) -> None:
        # Both give the same trees. By column is faster when each tree draws its own columns.
        histograms = "force_col_wise" if "feature_fraction" in options else "force_row_wise"
        parameters = {
            "seed": seed,
            **options,
            "objective": "multiclass",
            "num_class": len(trips.modes),
            "num_threads": 1,
            "deterministic": True,
            histograms: True,
            "verbosity": -1,
        }
        categories = [column for column, size in enumerate(trips.layout) if size is not None]
        table = lightgbm.Dataset(
            trips.values,
            trips.labels,
            weight=trips.weights,
            categorical_feature=categories,
            params=parameters,
        )
        self.booster = lightgbm.train(parameters, table)

    def probabilities(self, values: Matrix) -> Probabilities:
        return np.asarray(self.booster.predict(values, num_threads=1), dtype=np.float64)

    def contributions(self, values: Matrix) -> Array:
        """SHAP values of one row. LightGBM ends each mode's with its mean, which is dropped."""
        shap = np.asarray(self.booster.predict(values[None], pred_contrib=True, num_threads=1))
        return shap.reshape(-1, len(values) + 1)[:, :-1].T

    def importance(self) -> Array:
        return self.booster.feature_importance("gain").astype(np.float64)
