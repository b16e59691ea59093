"""Predictions as a pandas or Polars frame."""

from collections.abc import Iterable, Sequence
from importlib import import_module
from typing import Any

from modeshift.prediction import Prediction


def as_frame(predictions: Sequence[Prediction], like: Any, modes: Iterable[str] = ()) -> Any:
    """A frame of the kind of `like`, with a row for each of its rows: predicted, p_<mode>...

    `modes` get a column also if no prediction names them.

    >>> import pandas
    >>> trips = pandas.DataFrame({"km": [0.4]}, index=["a"])
    >>> as_frame([Prediction("1", "walk", {"walk": 0.9, "bus": 0.1}, 20)], trips)
      predicted  p_bus  p_walk
    a      walk    0.1     0.9
    """
    named = dict.fromkeys([*modes, *(mode for each in predictions for mode in each.probabilities)])
    predicted = [each.mode for each in predictions]
    shares = {
        f"p_{mode}": [each.probabilities.get(mode, 0.0) for each in predictions]
        for mode in sorted(named, key=str.casefold)
    }
    if any(kind.__module__.partition(".")[0] == "polars" for kind in type(like).__mro__):
        polars = import_module("polars")
        types = {"predicted": polars.String, **dict.fromkeys(shares, polars.Float64)}
        frame = polars.DataFrame({"predicted": predicted, **shares}, schema=types)
        return frame.lazy() if isinstance(like, polars.LazyFrame) else frame
    import pandas

    index = like.index if isinstance(like, pandas.DataFrame) else None
    frame = pandas.DataFrame({"predicted": predicted, **shares}, index=index)
    return frame.astype(dict.fromkeys(shares, float))
