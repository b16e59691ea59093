"""What a model has to beat. These see each label when the model does, and no sooner."""

from collections import Counter, OrderedDict

from ensemble.metrics.results import MainScores
from ensemble.metrics.scores import Scores
from modeshift.evaluation.late_labels import Delay, LateLabels
from modeshift.survey.trip import SurveyTrip

_MOST_TRAVELLERS = 50_000


class Baselines:
    def __init__(self, label_delay: Delay) -> None:
        self._late: LateLabels[SurveyTrip] = LateLabels(label_delay)
        self._counts: Counter[str] = Counter()
        self._majority: str | None = None
        self._last: str | None = None
        self._travellers: OrderedDict[str, str] = OrderedDict()
        self._scores = {"majority": Scores(), "last_label": Scores()}

    def add(self, trip: SurveyTrip, predicted: str | None, is_labelled: bool) -> None:
        for earlier in self._late.due_before(trip):
            self._learn(earlier)
        if trip.traveller_id is not None:
            # The model answers for a first trip, which makes this the harder baseline.
            repeated = self._travellers.get(trip.traveller_id, predicted)
            self._scores.setdefault("traveller_last_mode", Scores()).add(trip.mode, repeated, {})
        self._scores["majority"].add(trip.mode, self._majority, {})
        self._scores["last_label"].add(trip.mode, self._last, {})
        if is_labelled:
            self._late.add(trip)

    def summary(self) -> dict[str, MainScores]:
        summaries = {name: scores.summary() for name, scores in self._scores.items()}
        return {
            name: {
                "macro_f1": each["macro_f1"],
                "accuracy": each["accuracy"],
                "kappa": each["kappa"],
            }
            for name, each in summaries.items()
        }

    def _learn(self, trip: SurveyTrip) -> None:
        self._last = trip.mode
        if trip.traveller_id is not None:
            self._travellers[trip.traveller_id] = trip.mode
            self._travellers.move_to_end(trip.traveller_id)
            if len(self._travellers) > _MOST_TRAVELLERS:
                self._travellers.popitem(last=False)
        self._counts[trip.mode] += 1
        if self._majority is None or self._counts[trip.mode] > self._counts[self._majority]:
            self._majority = trip.mode
