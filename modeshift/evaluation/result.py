"""The type of what `evaluate` returns."""

from typing import Annotated, NotRequired

from ensemble.scores.events import AlarmEvent, ShiftEvent, TurnoverEvent
from ensemble.scores.fields import About
from ensemble.scores.results import (
    BY_TRAVELLER,
    Imbalance,
    MainScores,
    MemberStatus,
    OverallScores,
    TravellerScores,
    WeightedScores,
)
from ensemble.scores.shares import Share


class Evaluation(OverallScores):
    """The scores of a run, and what the model did in it."""

    weighted: NotRequired[
        Annotated[WeightedScores, About("The scores by expansion weight, if trips have one.")]
    ]
    by_traveller: NotRequired[Annotated[dict[str, TravellerScores], BY_TRAVELLER]]
    imbalance: Annotated[Imbalance, About("How unevenly the modes occur and are served.")]
    drift_detections: Annotated[
        int, About("Drift checks that triggered retraining, over all members.")
    ]
    drift_alarms: Annotated[int, About("Windows of labelled trips that raised an alarm.")]
    replacements: Annotated[int, About("Retrained models that were put to use, over all members.")]
    members: Annotated[list[MemberStatus], About("The members at the end of the run.")]
    importance: Annotated[
        dict[str, float], About("The features that matter most by then, each with its share.")
    ]
    alarms: Annotated[list[AlarmEvent], About("The alarms among the latest events, oldest first.")]
    shifts: Annotated[list[ShiftEvent], About("The mode shifts among them, oldest first.")]
    turnovers: Annotated[list[TurnoverEvent], About("The turnovers among them, oldest first.")]
    baselines: Annotated[
        dict[str, MainScores],
        About("`majority`, `last_label` and, with travellers, `traveller_last_mode`."),
    ]
    label_delay: Annotated[int, About("The trips by which each label was late.")]
    label_delay_seconds: NotRequired[
        Annotated[float, About("With a delay by time: how late each label was.")]
    ]
    labelled: Annotated[int, About("The trips whose label the model asked for and was given.")]
    shares: Annotated[
        dict[str, Share],
        About("Each mode's share by expansion weight, estimated from those labels."),
    ]
    seconds: Annotated[float, About("How long the run took.")]
