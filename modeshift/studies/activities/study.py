"""Daily sequences of activities: the experiment of Allahviranloo and Recker (2013)."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ensemble.learners.day_plans.logit import Inputs, Sequences, SequentialLogit
from ensemble.learners.day_plans.person import Person, PersonInputs, as_quantity
from modeshift.studies import Say
from modeshift.studies.activities.days import build_days
from modeshift.studies.activities.models import (
    Chooser,
    CommonestNext,
    SequentialSvm,
    fit_logit,
    predict_days,
)
from modeshift.studies.activities.people import describe_people
from modeshift.studies.activities.scores import score_days
from modeshift.studies.holdout import Rows, at_most, group_rows
from modeshift.studies.opening import StudySurvey
from modeshift.studies.purposes import read_diaries

_TEST_SHARE = 0.15
_MOST_SVM_DAYS, _MOST_SVM_TESTS, _MOST_TRAINING_TESTS = 4000, 2000, 1000


class ActivityStudy:
    def __init__(self, survey: StudySurvey, say: Say) -> None:
        diaries = read_diaries(survey, say)
        self._days = days = build_days(survey, diaries, say)
        self._people = describe_people(survey, diaries, days.days, say)
        self._positions = positions = survey.config.activities.positions
        self._stop = len(days.activities) - 1
        self._sequences = np.full((len(days.days), positions), self._stop, np.intp)
        for row, day in zip(self._sequences, days.days, strict=True):
            kept = day.activities[:positions]
            row[: len(kept)] = list(map(days.activities.index, kept))

        travellers = [survey.trips[day.rows[0]].traveller_id for day in days.days]
        self._groups = group_rows(travellers, survey.config.survey.traveller, say)
        self._train, held_out = self._groups.split(_TEST_SHARE)
        self._test = at_most(held_out, _MOST_SVM_TESTS)
        self._svm_train = at_most(self._train, _MOST_SVM_DAYS)
        if len(self._svm_train) < len(self._train):
            say(f"the SVMs are fitted on a sample of {_MOST_SVM_DAYS:,} training days")
        if len(self._test) < len(held_out):
            say(f"the scores are of a sample of {_MOST_SVM_TESTS:,} held-out days")
        self._person = self._people.inputs(self._train.tolist())
        self._inputs = _encode(self._person, self._people.people)

    def run(self) -> dict[str, Any]:
        days, actual = self._days, self._sequences[self._test]
        commonest = [np.bincount(column).argmax() for column in self._sequences[self._train].T]
        majority = score_days(actual, np.tile(commonest, (len(actual), 1)), days.activities)
        models = {"majority": {"true_past": majority, "rolled_out": majority}}
        models |= {name: self._score(model, rows) for name, model, rows in self._models()}
        return {
            "days": len(days.days),
            "days_left_out": days.left_out,
            "days_cut_short": sum(len(day.activities) > self._positions for day in days.days),
            "test_days": len(actual),
            "held_out": self._groups.unit,
            "activities": list(days.activities),
            "person": [feature.name for feature in self._person.features],
            "models": models,
        }

    def day_model(self) -> SequentialLogit:
        """The logit, fitted again on every day."""
        person = self._people.inputs(range(len(self._sequences)))
        inputs = _encode(person, self._people.people)
        return fit_logit(self._days.activities, person, inputs, self._sequences)

    def _models(self) -> Iterator[tuple[str, Chooser, Rows]]:
        """Each with the days that it was fitted on."""
        activities, rows = self._days.activities, self._train
        inputs, days = self._inputs[rows], self._sequences[rows]
        yield "commonest-next", CommonestNext(days, len(activities)), rows
        yield "logit", fit_logit(activities, self._person, inputs, days), rows
        rows = self._svm_train
        inputs, days = self._inputs[rows], self._sequences[rows]
        # The paper's kernel has a width of 1. A usual rule widens it with the number of features.
        wide = (len(self._person.features) + 1) ** 0.5
        for name, memory, sigma in (
            ("svm-last", 1, 1.0),
            ("svm-all", self._positions, 1.0),
            ("svm-all-wide", self._positions, wide),
        ):
            yield name, SequentialSvm(inputs, days, len(activities), memory, sigma), rows

    def _score(self, model: Chooser, trained_on: Rows) -> dict[str, Any]:
        activities = self._days.activities
        inputs, actual = self._inputs[self._test], self._sequences[self._test]
        rolled_out = self._predict(model, inputs)
        seen = at_most(trained_on, _MOST_TRAINING_TESTS)
        recalled = self._predict(model, self._inputs[seen], self._sequences[seen])
        scores: dict[str, Any] = {
            "true_past": score_days(actual, self._predict(model, inputs, actual), activities),
            "rolled_out": score_days(actual, rolled_out, activities),
            "training_accuracy": float(np.mean(recalled == self._sequences[seen])),
        }
        if not isinstance(model, CommonestNext):
            scores["sensitivity"] = {
                name: self._sensitivity(model, name, rolled_out) for name in self._people.raised
            }
        return scores

    def _sensitivity(self, model: Chooser, name: str, before: Sequences) -> dict[str, Any]:
        """How the rolled-out test days change when everyone's feature is one higher."""
        people = (_raised(self._people.people[day], name) for day in self._test)
        after = self._predict(model, _encode(self._person, people))
        changes = {
            activity: (after == place).astype(int) - (before == place)
            for place, activity in enumerate(self._days.activities)
        }
        return {
            "days_changed": float((after != before).any(axis=1).mean()),
            "share_by_position": {a: change.mean(axis=0).tolist() for a, change in changes.items()},
        }

    def _predict(self, model: Chooser, inputs: Inputs, past: Sequences | None = None) -> Sequences:
        return predict_days(model, inputs, self._positions, self._stop, past)


def _encode(inputs: PersonInputs, people: Iterable[Person]) -> Inputs:
    return np.array([inputs.encode(person) for person in people], float)


def _raised(person: Person, name: str) -> Person:
    number = as_quantity(person[name])
    return person if number is None else {**person, name: number + 1}
