"""What a model has to beat. These see each label when the model does, and no sooner."""

from collections import Counter, OrderedDict, defaultdict

from ensemble.scores.results import MainScores
from ensemble.scores.scores import Scores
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
        # How often each mode taken met each answer.
        self._pairs: dict[str, Counter[tuple[str, str | None]]] = defaultdict(
            Counter, majority=Counter(), last_label=Counter()
        )

    def add(self, trip: SurveyTrip, predicted: str | None, is_labelled: bool) -> None:
        for earlier in self._late.due_before(trip):
            self._learn(earlier)
        if trip.traveller_id is not None:
            # The model answers for a first trip, which makes this the harder baseline.
            repeated = self._travellers.get(trip.traveller_id, predicted)
            self._pairs["traveller_last_mode"][trip.mode, repeated] += 1
        self._pairs["majority"][trip.mode, self._majority] += 1
        self._pairs["last_label"][trip.mode, self._last] += 1
        if is_labelled:
            self._late.add(trip)

    def summary(self) -> dict[str, MainScores]:
        return {name: _scores(pairs) for name, pairs in self._pairs.items()}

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


def _scores(pairs: Counter[tuple[str, str | None]]) -> MainScores:
    scores = Scores()
    for (taken, answer), trips in pairs.items():
        scores.add(taken, answer, {}, trips)
    whole = scores.summary()
    return {"macro_f1": whole["macro_f1"], "accuracy": whole["accuracy"], "kappa": whole["kappa"]}
