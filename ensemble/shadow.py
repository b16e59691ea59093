"""A retrained model on trial beside the one that it would replace."""

from ensemble.fitted import FittedModel
from ensemble.rows import Row
from ensemble.tally import Tally


class Shadow:
    """Both models predict each new label afresh, so they are judged on the same unseen trips."""

    def __init__(self, challenger: FittedModel, incumbent: FittedModel) -> None:
        self.challenger = challenger
        self.compared = 0
        self._models = (challenger, incumbent)
        self._tallies = (Tally(), Tally())

    def compare(self, row: Row, actual: int) -> None:
        for model, tally in zip(self._models, self._tallies, strict=True):
            tally.add(actual, int(row.probabilities(model).argmax()))
        self.compared += 1

    def scores(self) -> dict[str, float]:
        challenger, incumbent = (tally.macro_f1() for tally in self._tallies)
        return {"shadow_score": challenger, "incumbent_score": incumbent}

    @property
    def is_better(self) -> bool:
        scores = self.scores()
        return scores["shadow_score"] > scores["incumbent_score"]
