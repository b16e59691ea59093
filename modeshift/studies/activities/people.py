"""Which features describe the person. One that describes a trip would give the day away."""

from collections.abc import Sequence
from dataclasses import dataclass

from ensemble.errors import ConfigError
from ensemble.learners.day_plans.person import Category, Person, PersonInputs, Quantity, as_quantity
from ensemble.trips.values import Value
from modeshift.guessing.names import Names
from modeshift.studies import Say
from modeshift.studies.activities.days import Day
from modeshift.studies.opening import StudySurvey
from modeshift.studies.purposes import Diaries, find_feature
from modeshift.wording import listed, quoted

_HOUSEHOLD = "(hh|household|hhld|family)"
_COUNT = "(n|nb|no|nr|num|number|count|cnt)"
_AT_HOME = f"( (in|of|per))?( the)? {_HOUSEHOLD}"
_RAISED = (
    Names(r"(\w+ )?(age|leeftijd|alter|edad)( \w+)?"),
    Names(r".*(income|fam inc|hh inc|inkomen|einkommen|revenu|ingreso).*"),
    Names(
        f"{_HOUSEHOLD} (size|members|persons)|{_COUNT} (of )?(people|persons|{_HOUSEHOLD})"
        f"|({_COUNT} (of )?)?(size|people|persons|members){_AT_HOME}"
    ),
    Names(
        f"({_HOUSEHOLD} )?({_COUNT} )?(of )?(cars?|vehicles?|vehs?|autos?)"
        f"( {_COUNT}| ownership| owned)?({_AT_HOME})?"
    ),
)
_MOST_FEATURES, _MOST_CATEGORIES = 30, 32
_MOST_GAPS = 0.25


@dataclass(frozen=True)
class People:
    people: list[Person]
    """One for each day."""
    quantities: set[str]
    features: list[str]
    raised: list[str]
    """The features of the sensitivity analysis."""
    missing: tuple[str, ...]

    def inputs(self, days: Sequence[int]) -> PersonInputs:
        """Means, scales and categories from these days alone."""
        features = [
            (Quantity if name in self.quantities else Category).fit(name, known)
            for name in self.features
            if (known := _known([self.people[day] for day in days], name))
        ]
        return PersonInputs(features=tuple(features), missing=self.missing)


def describe_people(survey: StudySurvey, diaries: Diaries, days: list[Day], say: Say) -> People:
    settings = survey.config.activities
    firsts: list[Person] = [_first_answers(survey, day) for day in days]
    named = [find_feature(name, survey, "activities.person") for name in settings.person]
    features = list(dict.fromkeys(named))
    for name in features:
        if reason := _gives_the_day_away(name, survey, days):
            raise ConfigError(f"activities.person: {quoted(name)} {reason}; remove it")
    if not features:
        purposes = (diaries.origin, diaries.destination)
        features = [
            name
            for name, kind in survey.columns.items()
            if name not in purposes
            and (distinct := len(set(_known(firsts, name)))) > 1
            and (kind == "number" or (kind == "category" and distinct <= _MOST_CATEGORIES))
            and not _gives_the_day_away(name, survey, days)
        ]
        # In a wide survey, the paper's variables come first.
        features.sort(key=lambda name: not any(name in names for names in _RAISED))
        del features[_MOST_FEATURES:]
        if not features:
            raise ConfigError(
                f"{survey.name}: no feature stays the same within a day; "
                "add columns that describe the person, such as age"
            )
        say(f"guessed activities.person: {listed(features, _MOST_FEATURES)}")

    numeric = [n for n in features if None not in map(as_quantity, set(_known(firsts, n)))]
    if settings.sensitivity is None:
        found = (next((name for name in numeric if name in names), None) for names in _RAISED)
        raised = list(filter(None, found))
        say(f"guessed activities.sensitivity: {listed(raised) or 'none'}")
    else:
        raised = [find_feature(n, survey, "activities.sensitivity") for n in settings.sensitivity]
    for name in raised:
        if name not in numeric:
            raise ConfigError(
                f"activities.sensitivity: {quoted(name)} is not a number in activities.person; "
                "add it there, or remove it here"
            )
    quantities = {name for name in features if survey.columns[name] == "number" or name in raised}
    people: list[Person] = [{name: first.get(name) for name in features} for first in firsts]
    return People(people, quantities, features, raised, survey.config.schema_.missing)


def _first_answers(survey: StudySurvey, day: Day) -> Person:
    trips = (survey.trips[row].features for row in reversed(day.rows))
    return {name: value for trip in trips for name, value in trip.items() if value is not None}


def _known(people: Sequence[Person], name: str) -> list[Value]:
    return [value for person in people if (value := person.get(name)) is not None]


def _gives_the_day_away(name: str, survey: StudySurvey, days: list[Day]) -> str | None:
    cells = [[survey.trips[row].features.get(name) for row in day.rows] for day in days]
    longer = [day for day in cells if len(day) > 1]
    if sum(len(set(day) - {None}) > 1 for day in longer) > 0.02 * len(longer):
        return "changes within a day, so it describes a trip"
    # What is asked of some trips only, such as parking at work, would tell that the day has one.
    answered = [cell for day in longer if set(day) != {None} for cell in day]
    if answered.count(None) > _MOST_GAPS * len(answered):
        return "is filled in for only some of a day's trips, so it describes a trip"
    counts = [len(day) for day in cells if as_quantity(day[0]) == len(day)]
    if len(counts) > 0.8 * len(cells) and len(set(counts)) > 1:
        return "counts the day's trips"
    return None
