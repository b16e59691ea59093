"""The types of scores and of a model's status."""

from typing import Annotated, Literal, NotRequired

from typing_extensions import TypedDict

from ensemble.scores.fields import About


class ModeScores(TypedDict):
    """How well one mode is predicted."""

    trips: Annotated[int, About("Trips that took the mode.")]
    predicted: Annotated[int, About("Trips for which it was the answer.")]
    precision: Annotated[float, About("The share of those answers that were right.")]
    recall: Annotated[float, About("The share of its trips that were answered rightly.")]
    f1: Annotated[float, About("The harmonic mean of precision and recall.")]
    share: Annotated[float, About("Its share of all trips.")]
    expected_share: Annotated[float, About("Its mean predicted probability.")]


class CalibrationBin(TypedDict):
    """Trips whose likeliest mode had about the same probability."""

    trips: Annotated[int, About("The trips in this bin.")]
    said: Annotated[float, About("The mean probability of the likeliest mode.")]
    taken: Annotated[float, About("The share of trips that took the likeliest mode.")]


class MainScores(TypedDict):
    """The scores that need no probabilities. A null prediction is a miss."""

    macro_f1: Annotated[float, About("The mean F1 of the modes that were taken or predicted.")]
    accuracy: Annotated[float, About("The share of trips that were answered rightly.")]
    kappa: Annotated[float, About("Cohen's kappa: accuracy beyond chance.")]


class TravellerScores(MainScores):
    """The scores of some travellers' trips."""

    trips: Annotated[int, About("The trips that were scored.")]
    log_loss: Annotated[float, About("The mean negative log of the taken mode's probability.")]


BY_TRAVELLER = About(
    "The scores of `known` travellers, who had an earlier label when their trip was predicted, and "
    "of `newcomers`, who had none. People who never label are served like newcomers."
)


class OverallScores(MainScores):
    """The scores of a whole stream, each trip predicted before its label was known."""

    trips: Annotated[
        int, About("The trips that were scored. A label that was asked for stands for several.")
    ]
    log_loss: Annotated[float, About("The mean of minus the log of the taken mode's probability.")]
    calibration_error: Annotated[float, About("The mean gap between `said` and `taken`, by trips.")]
    per_mode: Annotated[dict[str, ModeScores], About("The scores of each mode that was taken.")]
    confusion: Annotated[
        dict[str, dict[str, int]],
        About("Trips by mode taken, then by answer. A null answer is the empty key."),
    ]
    calibration: Annotated[list[CalibrationBin], About("Those of 15 bins that hold trips.")]


class WeightedScores(MainScores):
    """Scores in which each trip counts by its expansion weight. A trip without one counts once."""

    log_loss: Annotated[float, About("The mean of minus the log of the taken mode's probability.")]
    weight: Annotated[float, About("The sum of the weights.")]
    shares: Annotated[dict[str, float], About("Each mode's share of that sum.")]


class RollingScores(TypedDict):
    """Scores over a window that moves on with each label."""

    trips: Annotated[int, About("The labels in the window.")]
    macro_f1: Annotated[float, About("The mean F1 of the modes that were taken or predicted.")]
    accuracy: Annotated[float, About("The share of trips that were answered rightly.")]
    recall: Annotated[dict[str, float], About("The recall of each mode that was taken.")]


class Imbalance(TypedDict, total=False):
    """How unevenly modes occur and are served. Empty before the first label, then complete."""

    majority: Annotated[str, About("The commonest mode.")]
    minority: Annotated[str, About("The rarest mode.")]
    ratio: Annotated[float, About("Trips by the commonest mode for each by the rarest.")]
    balanced_accuracy: Annotated[float, About("The mean of the modes' recalls.")]
    gap: Annotated[
        float, About("The difference in recall between the commonest mode and the rarest.")
    ]
    gap_threshold: Annotated[float, About("The gap above which the model is flagged.")]
    gap_exceeded: Annotated[bool, About("Whether the gap is above that threshold.")]
    worst_gap: Annotated[
        float, About("The largest difference in recall among modes with enough trips.")
    ]
    best_served: Annotated[str, About("The one of those modes with the highest recall.")]
    worst_served: Annotated[str, About("The one of those modes with the lowest recall.")]
    share_error: Annotated[
        float, About("The largest difference between a mode's predicted and observed share.")
    ]


class TimelinePoint(TypedDict):
    """The rolling scores at one moment."""

    at: Annotated[int, About("The count of labels by then.")]
    date: NotRequired[Annotated[str, About("The day of that label's trip, if it has a date.")]]
    macro_f1: Annotated[float, About("The ensemble's rolling macro F1.")]
    accuracy: Annotated[float, About("The ensemble's rolling accuracy.")]
    members: Annotated[dict[str, float], About("Each member's rolling macro F1.")]


class ConfidenceInterval(TypedDict):
    """An estimate with its 95% confidence interval."""

    value: Annotated[float, About("The estimate.")]
    low: Annotated[float, About("The interval's lower end.")]
    high: Annotated[float, About("The interval's upper end.")]


class ShadowStatus(TypedDict):
    """A retrained model's comparison with the model in use."""

    compared: Annotated[int, About("The labels on which both have been compared.")]
    of: Annotated[int, About("The labels that the whole comparison takes.")]
    judge: Annotated[Literal["macro-f1", "log-loss"], About("The score that decides.")]
    shadow_score: Annotated[float, About("The retrained model's score.")]
    incumbent_score: Annotated[float, About("The score of the model in use.")]


class MemberShadow(ShadowStatus):
    """A comparison that is under way."""

    member: Annotated[str, About("The member's name.")]


class MemberState(TypedDict):
    """What a member says of itself."""

    kind: Annotated[
        Literal["online", "batch"], About("Whether it learns each trip, or is fitted on many.")
    ]
    learner: Annotated[str, About("The learner's name in the configuration.")]
    trained_on: Annotated[int, About("The trips that its model in use has learnt.")]
    shadow: Annotated[ShadowStatus | None, About("Its retrained model, while that is on trial.")]
    coefficients: NotRequired[
        Annotated[dict[str, ConfidenceInterval], About("A logit's coefficients.")]
    ]
    values_of_time: NotRequired[
        Annotated[
            list[ConfidenceInterval | None],
            About("A logit's value of time for each class, where it has one."),
        ]
    ]
    text: NotRequired[Annotated[str, About("A logit's findings, in words.")]]


class MemberStatus(MemberState):
    """One member of the ensemble."""

    name: Annotated[str, About("The member's name.")]
    rolling_f1: Annotated[float, About("Its macro F1 over the latest labels.")]
    weight: Annotated[float, About("Its say in the answer.")]
    detections: Annotated[int, About("Drift checks that triggered its retraining.")]
    detections_by_kind: Annotated[
        dict[str, int], About("Detections by kind of drift. One can have several kinds.")
    ]
    fits: Annotated[int, About("Models fitted.")]
    replacements: Annotated[int, About("Retrained models that replaced the one in use.")]
    rejections: Annotated[int, About("Retrained models that lost their comparison.")]
    failures: Annotated[int, About("Votes, lessons, checks and fits that failed.")]
    last_failure: Annotated[str | None, About("The cause of the latest failure.")]


class MemberVote(TypedDict):
    """One member's part in a prediction."""

    name: Annotated[str, About("The member's name.")]
    mode: Annotated[str | None, About("Its likeliest mode. Null if it abstained.")]
    probabilities: Annotated[dict[str, float], About("Its probability for each mode.")]
    weight: Annotated[float, About("Its say in the answer.")]


class Reason(TypedDict):
    """A feature that moved a prediction."""

    feature: Annotated[str, About("Its name in the survey, or in words if it is derived.")]
    value: Annotated[bool | float | str | None, About("The trip's value. Null if it has none.")]
    effect: Annotated[
        float, About("What it adds to the log-odds of the answered mode. Negative is against it.")
    ]
    text: Annotated[str, About("The same in words.")]


class Status(TypedDict):
    """A model's scores, members and drift counts."""

    labels_seen: Annotated[int, About("The labels that the model predicts with.")]
    modes: Annotated[list[str], About("The modes that it knows.")]
    features: Annotated[
        dict[str, Literal["number", "category", "clock", "date"]],
        About("The kind of each feature that it knows."),
    ]
    importance: Annotated[
        dict[str, float],
        About("The features that matter most, each with its share, largest first."),
    ]
    values_left_out: Annotated[
        int, About("New features and categories for which the schema had no room.")
    ]
    entries_set_aside: Annotated[
        int, About("Entries of the log that could not be learnt. A `skipped` event says why.")
    ]
    scores: Annotated[OverallScores, About("The scores over all labels.")]
    weighted: NotRequired[
        Annotated[WeightedScores, About("The same by expansion weight, if trips have one.")]
    ]
    by_traveller: NotRequired[Annotated[dict[str, TravellerScores], BY_TRAVELLER]]
    imbalance: Annotated[Imbalance, About("How unevenly the modes occur and are served.")]
    rolling: Annotated[RollingScores, About("The scores over the latest labels.")]
    expected_accuracy: Annotated[
        float | None,
        About("The mean probability of the answered mode in the latest predictions, if any."),
    ]
    members: Annotated[list[MemberStatus], About("The members of the ensemble.")]
    shadows: Annotated[list[MemberShadow], About("The retrained models that are on trial.")]
    drift_detections: Annotated[
        int, About("Drift checks that triggered retraining, over all members.")
    ]
    drift_alarms: Annotated[int, About("Windows of labelled trips that raised an alarm.")]
    mode_shifts: Annotated[int, About("The shifts that have been raised.")]
    turnovers: Annotated[int, About("The turnovers that have been raised.")]
    prediction_alarms: Annotated[int, About("Windows of predicted trips that raised an alarm.")]
    replacements: Annotated[int, About("Retrained models that were put to use, over all members.")]


class Retraction(TypedDict):
    """What a retraction took back."""

    retracted: Annotated[int, About("The labels that it took back, or in a dry run would.")]
    dry_run: Annotated[bool, About("Whether nothing was changed.")]
    exact: Annotated[
        bool,
        About("False if the log has been trimmed, so that the new model lacks the oldest labels."),
    ]


class RebuildStatus(TypedDict):
    """A model that is made anew beside the one in use."""

    position: Annotated[int, About("How far it has come in the log. 0 until it has begun.")]
    of: Annotated[int, About("The log's last position.")]


Verdict = Literal["better", "worse", "no clear difference", "too few trips"]


class ComparedScore(TypedDict):
    """One score of two models, on the same trips."""

    followed: Annotated[float, About("That of the followed model's answers, as it gave them.")]
    challenger: Annotated[float, About("That of the challenger's.")]
    difference: Annotated[float, About("The challenger's less the followed model's.")]
    low: Annotated[float | None, About("The low end of its 95% interval. Null under 500 trips.")]
    high: Annotated[float | None, About("The high end of that interval.")]


class ComparedScores(TypedDict):
    """The scores by which two models are compared."""

    log_loss: Annotated[ComparedScore, About("Lower is better.")]
    accuracy: Annotated[ComparedScore, About("The share of right answers.")]
    macro_f1: Annotated[ComparedScore, About("The mean of the modes' F1.")]


class PairedScores(TypedDict):
    """Two models' scores on the same trips."""

    trips: Annotated[int, About("The trips compared: the latest 50,000 at most.")]
    scores: Annotated[ComparedScores | None, About("Null until a trip has been compared.")]
    verdict: Annotated[Verdict, About("What the challenger is, by log loss and its interval.")]


class Comparison(PairedScores):
    """A challenger against the model that it follows."""

    challenger: Annotated[str, About("The challenger's name.")]
    follows: Annotated[str, About("The followed model's name.")]
    position: Annotated[int, About("How far the challenger has learnt that model's log.")]
    whole_log: Annotated[bool, About("False if the log had been trimmed when it began.")]
    trips_left_out: Annotated[int, About("Trips with no two answers from the same labels.")]


class ServiceStatus(Status):
    """A model's status, with what the service knows of its labels."""

    model: Annotated[str, About("The model's name.")]
    ready: Annotated[bool, About("Whether this process has the model loaded and caught up.")]
    state: Annotated[str, About("`learning`, `following`, or why it is not ready.")]
    labels_accepted: Annotated[int, About("Labels that are stored, whether learnt yet or not.")]
    labels_corrected: Annotated[int, About("Corrections that changed a label.")]
    labels_removed: Annotated[int, About("Labels that retractions and erasures have taken out.")]
    labels_duplicate: Annotated[int, About("Labels that had been given before.")]
    labels_unknown: Annotated[int, About("Labels for a trip that was unknown or had expired.")]
    pending_trips: Annotated[int, About("Predicted trips that await a label.")]
    pending_dropped: Annotated[int, About("Unlabelled trips that made room, at `max_pending`.")]
    log_position: Annotated[int, About("The position of the log's last entry.")]
    rebuild: Annotated[
        RebuildStatus | None, About("Null unless a new model is being learnt from the log.")
    ]
    interim: Annotated[
        bool, About("Whether an earlier or a quickly fitted model answers until that is done.")
    ]
    comparisons: NotRequired[
        Annotated[
            list[Comparison], About("One for each of its challengers, or a challenger's own.")
        ]
    ]
