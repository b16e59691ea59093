"""Aliases, labels that mean no trip, and the pooling of rare modes."""

import pickle
import random

import pytest
from pydantic import ValidationError

from ensemble.errors import TripError
from ensemble.trips.pooling import MOST_ONE_OFFS, ModeSlots
from ensemble.trips.schema import Schema
from ensemble.trips.settings import SchemaSettings
from ensemble.trips.validation import TripValidator
from modeshift import Ensemble

from support.trips import QUICK


def words(count, stem="word"):
    return [f"{stem} {n}" for n in range(count)]


def taught(labels, **settings):
    schema = Schema(SchemaSettings(**settings))
    return schema, learn(schema, labels)


def learn(schema, labels):
    indexes = [schema.add_mode(label) for label in labels]
    return [schema.modes[index] for index in indexes]


def test_aliases_and_labels_that_mean_no_trip():
    settings = SchemaSettings(modes=["Car"], aliases={"Drove": "car", "1": "CAR"}, not_trips=["no"])
    validator = TripValidator(settings)
    assert [validator.label(word) for word in (" DROVE", 1, "No")] == ["Car", "Car", None]
    assert validator.trip({}, available=["drove"])["available"] == ["Car"]
    with pytest.raises(TripError, match="not_trips"):
        validator.mode("no")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"aliases": {"a": "b", "b": "c"}}, "itself in aliases"),
        ({"aliases": {"a": "A"}}, "itself in aliases"),
        ({"aliases": {"a": "b", "A": "c"}}, "listed twice"),
        ({"aliases": {"a": "cra"}, "modes": ["car"]}, "not in modes"),
        ({"aliases": {"bus": "car"}, "modes": ["car", "bus"]}, "both modes and aliases"),
        ({"aliases": {"9": "car"}, "missing": [9]}, "both missing and aliases"),
        ({"aliases": {"a": "9"}, "missing_modes": [9]}, "itself in missing_modes"),
        ({"aliases": {"a": "no"}, "not_trips": ["no"]}, "itself in not_trips"),
        ({"not_trips": ["car"], "modes": ["Car"]}, "both modes and not_trips"),
    ],
)
def test_a_word_has_one_meaning(settings, message):
    with pytest.raises(ValidationError, match=message):
        SchemaSettings(**settings)


def test_an_alias_applies_to_labels_logged_before_it():
    assert taught(["Drove", "car"], aliases={"drove": "car"})[0].modes == ("car",)


@pytest.mark.parametrize(("modes", "limit"), [(4, 4), (21, 64)])
def test_ordinary_modes_get_a_slot_at_once(modes, limit):
    labels = random.Random(0).choices(words(modes), k=500)
    assert taught(labels, max_modes=limit)[1] == labels


def test_declared_modes_are_never_pooled():
    assert taught(words(40), modes=words(40))[1] == words(40)


@pytest.mark.parametrize("limit", [2, 64])
@pytest.mark.parametrize("adopted", [[], words(64, "old")])
def test_a_word_that_keeps_coming_gets_a_slot(limit, adopted):
    schema = Schema(SchemaSettings(max_modes=limit))
    schema.adopt({"modes": adopted, "features": []})
    learnt = []
    for turn in range(4):
        learnt += learn(schema, [*words(300, f"turn {turn}"), "e-scooter"])[-1:]
    assert learnt == ["other", "other", "e-scooter", "e-scooter"]
    assert len(schema.modes) == min(limit, len(adopted) or MOST_ONE_OFFS) + 2


def test_the_pool_is_the_users_own_other():
    assert taught(["Other", "car", "kayak"], max_modes=2)[1] == ["Other", "car", "Other"]


def test_modes_and_memory_stay_bounded():
    slots = ModeSlots(SchemaSettings(max_modes=4))
    for label in words(20_000):
        for _ in range(6):
            slots.add(label)
    assert len(slots.modes) == 4 + 1 + 4
    assert len(pickle.dumps(slots)) < 30_000
    assert [slots.learn("tram") for _ in range(12)][-2:] == ["other", "tram"]


def test_a_pooled_word_makes_the_pool_available():
    model = Ensemble({**QUICK, "schema": {"max_modes": 2}})
    for mode in ("car", "bus", "kayak"):
        model.learn({}, mode)
    assert model.predict({}, available=["Kayak"]).mode == "other"
    assert model.predict({}, available=["car", "bus", "canoe"]).probabilities["other"] == 0


def test_pooled_words_share_their_history_columns():
    schema, _ = taught(["car", "bus", "kayak", "canoe"], max_modes=2)
    history = {"trips": 4.0, "last_mode": "kayak", "share.car": 0.5, "share.kayak": 0.25}
    history |= {"share.canoe": 0.25, "unlikeness.kayak": 0.1, "unlikeness.canoe": 0.3}
    features = {f"history.{name}": value for name, value in history.items()}
    schema.grow(features)
    row, is_novel = schema.encode(features)
    assert not is_novel
    assert dict(zip(schema.columns, row, strict=True)) == {
        "history.last_mode": 0,
        "history.share.car": 0.5,
        "history.share.other": 0.5,
        "history.trips": 4,
        "history.unlikeness.other": 0.1,
    }
    assert schema.describe()[0].categories == ("other",)
    version = schema.version
    learn(schema, ["kayak", "kayak"])
    assert schema.version > version
    assert schema.encode(features)[1]
