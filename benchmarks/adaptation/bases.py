"""The trips on which choices are simulated, and their utilities before anything changes."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, SplineTransformer
from surveys import survey_path

from ensemble.trips.values import Value
from modeshift.datasets.city import old_habits, simulate_city

Array = NDArray[np.float64]

_LONDON_MODES = ["walk", "cycle", "pt", "drive"]
_LONDON_CATEGORIES = ["purpose", "female", "driving_license", "car_ownership"]
_LONDON_NUMBERS = [
    "age",
    "distance",
    "dur_pt_access",
    "dur_pt_rail",
    "dur_pt_bus",
    "dur_driving",
    "cost_transit",
    "cost_driving_total",
]


@dataclass(frozen=True)
class Base:
    features: list[dict[str, Value]]
    utilities: Array
    """For each trip, those of walking, cycling, transit and driving."""
    km: Array
    age: Array


def city(trips: int, seed: int) -> Base:
    """Without personal tastes, which no feature shows and so no model could learn."""
    features = [trip.features for trip in simulate_city(trips, seed=seed)]
    columns = {name: each.to_numpy() for name, each in pd.DataFrame(features).items()}
    utilities = np.column_stack(old_habits(columns))
    return Base(features, utilities, columns["distance_km"], columns["age"])


def london(trips: int, seed: int) -> Base:
    """Real trips in random order, so that the survey's own drift is gone.

    The utilities are those of a logit with splines, fitted to the real choices. No method has that
    form, so none can match them exactly.
    """
    survey = pd.read_csv(survey_path("london.csv.gz")).sample(trips, random_state=seed)
    features = survey[_LONDON_CATEGORIES + _LONDON_NUMBERS]
    curves = SplineTransformer(n_knots=6, degree=2, knots="quantile")
    terms = make_column_transformer((OneHotEncoder(), _LONDON_CATEGORIES), remainder=curves)
    logit = make_pipeline(terms, LogisticRegression(solver="newton-cholesky"))
    logit.fit(features, survey["travel_mode"].map(_LONDON_MODES.index))
    return Base(
        features.to_dict("records"),
        logit.predict_log_proba(features),
        survey["distance"].to_numpy() / 1000,
        survey["age"].to_numpy(float),
    )


BASES = {"city": city, "london": london}
