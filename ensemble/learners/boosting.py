"""LightGBM, through its booster: the scikit-learn wrapper takes nine times as long a trip."""

from collections.abc import Mapping
from typing import Any

import lightgbm
import numpy as np

from ensemble.cache import Labels
from ensemble.rows import Matrix, Probabilities
from ensemble.schema import Layout


class Boosting:
    def __init__(
        self, values: Matrix, classes: Labels, layout: Layout, seed: int, options: Mapping[str, Any]
    ) -> None:
        parameters = {
            "seed": seed,
            **options,
            "objective": "multiclass",
            "num_class": int(classes.max()) + 1,
            "num_threads": 1,
            "deterministic": True,
            "force_row_wise": True,
            "verbosity": -1,
        }
        categories = [column for column, size in enumerate(layout) if size is not None]
        trips = lightgbm.Dataset(values, classes, categorical_feature=categories, params=parameters)
        self.booster = lightgbm.train(parameters, trips)

    def probabilities(self, values: Matrix) -> Probabilities:
        return np.asarray(self.booster.predict(values, num_threads=1), dtype=np.float64)
