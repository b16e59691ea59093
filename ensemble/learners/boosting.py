"""LightGBM, through its booster: the scikit-learn wrapper takes nine times as long a trip."""

from collections.abc import Mapping
from functools import cached_property
from itertools import chain
from math import sqrt
from typing import Any

import lightgbm
import numpy as np
from lightgbm.basic import _ConfigAliases

from ensemble.learners.options import takes
from ensemble.numerics.softmax import Array
from ensemble.trips.rows import Matrix, Probabilities
from ensemble.trips.training_set import TrainingSet

BAG_ABOVE = "bag_above"
"""Our own option: the modes times columns above which a round sees only a share of the trips."""
# Smaller bags make worse trees, and LightGBM saves little on a share of over a half.
_FEWEST_IN_BAG, _LARGEST_SHARE = 3000, 0.5


@takes(chain([BAG_ABOVE], *_ConfigAliases._get_all_param_aliases().values()))
class Boosting:
    def __init__(self, trips: TrainingSet, seed: int, options: Mapping[str, Any]) -> None:
        # Both give the same trees. By column is faster when each tree draws its own columns.
        by_column = "feature_fraction" in options
        parameters = {
            "seed": seed,
            **_bagging(trips, options.get(BAG_ABOVE)),
            **{name: value for name, value in options.items() if name != BAG_ABOVE},
            "objective": "multiclass",
            "num_class": len(trips.modes),
            "num_threads": 1,
            "deterministic": True,
            "force_col_wise": by_column,
            "force_row_wise": not by_column,
            "verbosity": -1,
        }
        categories = [column for column, size in enumerate(trips.layout) if size is not None]
        table = lightgbm.Dataset(
            trips.values,
            trips.labels,
            weight=trips.weights,
            init_score=trips.offsets,
            categorical_feature=categories,
            params=parameters,
        )
        # A worker only passes the model on, so it is written out once and not read back there.
        self._text = lightgbm.train(parameters, table, keep_training_booster=True).model_to_string()

    @cached_property
    def booster(self) -> lightgbm.Booster:
        return lightgbm.Booster(model_str=self._text)

    def __getstate__(self) -> str:
        return self._text

    def __setstate__(self, text: str) -> None:
        """Loads it now, so that no request waits for that."""
        self._text, self.booster = text, lightgbm.Booster(model_str=text)

    def probabilities(self, values: Matrix) -> Probabilities:
        return np.asarray(self.booster.predict(values, num_threads=1), dtype=np.float64)

    def contributions(self, values: Matrix) -> Array | None:
        """SHAP values of one row. LightGBM ends each mode's with its mean, which is dropped."""
        if "is_linear=1" in self._text:
            return None
        shap = np.asarray(self.booster.predict(values[None], pred_contrib=True, num_threads=1))
        return shap.reshape(-1, len(values) + 1)[:, :-1].T

    def importance(self) -> Array:
        return self.booster.feature_importance("gain").astype(np.float64)


def _bagging(trips: TrainingSet, above: float | None) -> dict[str, float]:
    if above is None:
        return {}
    rows, columns = trips.values.shape
    share = max(sqrt(above / (len(trips.modes) * columns)), _FEWEST_IN_BAG / rows)
    return {"bagging_fraction": share, "bagging_freq": 1} if share <= _LARGEST_SHARE else {}
