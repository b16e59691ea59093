"""Values as programs send them: as text, with units, in other spellings, and as NumPy's."""

from decimal import Decimal
from math import isnan

import numpy as np
import orjson
import pandas as pd
import pytest

from ensemble.errors import TripError
from ensemble.log.summary import read_summary, write_summary
from ensemble.scores.ledger import Ledger
from ensemble.trips.places import locate
from ensemble.trips.schema import Schema
from ensemble.trips.settings import SchemaSettings
from ensemble.trips.validation import TripValidator


def taught(*trips, **settings):
    schema = Schema(SchemaSettings(**settings))
    for features in trips:
        if schema.encode(features)[1]:
            schema.grow(features)
    return schema


def row(schema, **features):
    return [None if isnan(value) else value for value in schema.encode(features)[0]]


@pytest.mark.parametrize("first", [2.0, "2.5", "2,5 km"])
@pytest.mark.parametrize("sent", [0.5, "0.5", "0,5", "0.5 km", "km 0,5", "\uff10.\uff15"])
def test_a_number_may_come_as_text(first, sent):
    schema = taught({"km": first})
    assert (row(schema, km=sent), schema.left_out({"km": sent})) == ([0.5], {})


@pytest.mark.parametrize("declared", [{}, {"far": "number"}])
@pytest.mark.parametrize(
    ("first", "sent", "reason"),
    [
        ("2 km", "3 mi", "in mi, but the feature is in km"),
        (2.0, "3 mi", "learnt with no unit"),
        (2.0, "very", "not a number"),
        ("2.5", "1,200", "not a number"),
    ],
)
def test_what_cannot_be_used_is_named(declared, first, sent, reason):
    schema = taught({"far": first}, {"far": sent}, features=declared)
    restored = Schema(schema.settings)
    restored.adopt(read_summary(write_summary(schema, Ledger()))["schema"])
    for each in (schema, restored):
        assert row(each, far=sent) == [None]
        assert reason in each.left_out({"FAR": sent})["FAR"]


def test_what_a_label_will_teach_is_not_named_while_there_is_room():
    sent = {"zone": "c", "age": 30.0}
    assert taught({"zone": "a"}).left_out(sent) == {}
    full = taught({"zone": "a"}, {"zone": "b"}, max_categories=2, max_features=1)
    assert full.left_out(sent).keys() == sent.keys()


def test_codes_stay_categories():
    schema = taught({"a": "01", "b": "12"}, {"a": "1", "b": "07"})
    assert [feature.categories for feature in schema.features] == [["01", "1"], ["12", "07"]]


def test_a_wrong_guess_at_the_first_value_loses_no_later_one():
    schema = taught({"km": "5", "line": "1.5"}, {"km": "0.5", "line": "night"})
    restored = Schema(schema.settings)
    restored.adopt(orjson.loads(orjson.dumps(schema.to_plain())))
    for each in (schema, restored):
        assert each.columns == ["km", "line", "km (number)", "line (text)"]
        assert row(each, km="7", line="night") == [None, None, 7, 0]


def test_a_feature_that_is_named_as_a_date_takes_numbers():
    schema = taught(sent := {"date": 45354.35, "income": 45354.0, "start_ts": 1711350360000.0})
    assert row(schema, **sent) == [8.4, 6, 3, 45354, 7.1, 0, 3]


@pytest.mark.parametrize("time", [1711350360, 1711350360000, "1711350360000", 1711350360 * 10**9])
def test_a_time_since_1970_has_any_unit(time):
    trip, _ = locate(TripValidator(SchemaSettings()).trip({}, time), time, None, None)
    assert trip == {"features": {}, "time": 1711350360}


@pytest.mark.parametrize("text", ["North\u00a0End", "north  end", "North End.", "\uff2eorth End"])
def test_spellings_are_one(text):
    schema = taught({"North End": "South"}, {"North End": "North End"})
    assert schema.encode({text: text}) == ([1.0], False)
    assert schema.add_mode("North End") == schema.add_mode(text)
    assert TripValidator(SchemaSettings(aliases={"North End": "bus"})).mode(text) == "bus"


def test_spellings_that_are_both_declared_stay_two():
    settings = SchemaSettings(modes=["car", "car."], features={"no": "number", "no.": "category"})
    validator, schema = TripValidator(settings), Schema(settings)
    assert [schema.add_mode(validator.mode(mode)) for mode in ("car.", "Car", "CAR.")] == [0, 1, 0]
    assert validator.trip({"no.": "x"})["features"] == {"no.": "x"}
    assert schema.layout == (None, 0)


@pytest.mark.parametrize("is_trimmed", [False, True])
def test_the_first_releases_schema_keeps_its_indexes(is_trimmed):
    known = {
        "modes": ["car.", "car"],
        "features": [
            {"name": "date", "kind": "number", "categories": []},
            {"name": "km", "kind": "category", "categories": ["0.5", "2 km"]},
            {"name": "zone", "kind": "category", "categories": ["A  B", "A B"]},
            {"name": "zone.", "kind": "category", "categories": ["x.", "x"]},
        ],
    }
    schema = Schema(SchemaSettings())
    (schema.adopt if is_trimmed else schema.keep_readings)(known)
    for at, mode in enumerate(known["modes"]):
        trip = {f["name"]: (f["categories"] or [45354.0] * 2)[at] for f in known["features"]}
        schema.grow(trip)
        assert (schema.add_mode(mode), schema.encode(trip)[0]) == (at, [45354, at, at, at])
    assert schema.to_plain() == known


def test_scalars_of_other_libraries_are_plain_values():
    validator = TripValidator(SchemaSettings())
    sent = [np.float32(0.5), np.int64(2), np.bool_(True), np.str_("a"), Decimal("1.5")]
    sent += [np.datetime64("2024-03-03"), pd.Timestamp("2024-03-03 08:24+01:00")]
    sent += [pd.NA, pd.NaT, np.datetime64("NaT", "s")]
    features = validator.trip({f"f{at}": value for at, value in enumerate(sent)})["features"]
    plain = b'[0.5,2.0,true,"a",1.5,"2024-03-03","2024-03-03T08:24:00+01:00"]'
    assert orjson.dumps(list(features.values())) == plain
    assert validator.trip({}, pd.NaT, weight=pd.NA) == {"features": {}}
    assert [validator.mode(mode) for mode in (np.int8(3), Decimal(3), np.str_("3"))] == ["3"] * 3
    with pytest.raises(TripError, match="must be a number"):
        validator.trip({"took": np.timedelta64(5, "m")})


@pytest.mark.parametrize("number", [str, Decimal, np.float32])
def test_time_weight_and_places_take_them_too(number):
    def located(number, time):
        trip = TripValidator(SchemaSettings()).trip({}, time, weight=number("2.5"))
        start, end = ({"lat": number(lat), "lon": number("-0.125")} for lat in ("51.5", "51.75"))
        return locate(trip, time, start, end)

    moment = "2024-03-03T08:24"
    assert located(number, np.datetime64(moment, "ns")) == located(float, moment)
