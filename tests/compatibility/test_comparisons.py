"""The comparisons with a release fail on a break, and pass on an addition."""

import pytest

from support.releases.requests import differences
from support.releases.surface import Deliberate, breaks

HARMLESS = [
    ({"takes": ["int"]}, {"takes": ["int", "str"]}),
    ({"takes": ["integer"]}, {"takes": ["number"]}),
    ({"gives": ["null", "str"]}, {"gives": ["str"]}),
    ({"choices": ["a"]}, {"choices": ["a", "b"]}),
    ({"choices": ["a"]}, {}),
    ({"has": ["a"]}, {"has": ["b", "a"]}),
    ({"begins": ["a"]}, {"begins": ["a", "b"]}),
    ({"required": True}, {"default": "1"}),
    ({}, {"position": 2}),
    ({}, {"always": True}),
    ({"at least (minimum)": 1}, {"at least (minimum)": 0}),
    ({"at most (maximum)": 1}, {"at most (maximum)": 2}),
    ({"at most (maximum)": 1}, {}),
]


@pytest.mark.parametrize(("narrow", "wide"), HARMLESS, ids=str)
def test_a_promise_may_widen_and_not_narrow(narrow, wide):
    assert not list(breaks({"a": narrow}, {"a": wide}))
    assert list(breaks({"a": wide}, {"a": narrow}))


@pytest.mark.parametrize("attribute", ["default", "position", "code", "type", "labels"])
def test_only_the_deliberate_change_of_a_value_passes(attribute):
    pinned, meant = {"a": {attribute: 1}}, [Deliberate("a", attribute, 1, 2, "a reason")]
    assert list(breaks(pinned, {"a": {attribute: 2}})) == [f"a: {attribute} was 1, and is 2"]
    assert not list(breaks(pinned, {"a": {attribute: 2}}, meant))
    assert list(breaks(pinned, {"a": {attribute: 3}}, meant))


def test_an_entry_may_come_unless_old_callers_must_give_it():
    pinned, needed = {"f": {}, "f > x": {}}, {"required": True}
    assert not list(breaks(pinned, {**pinned, "f > y": {}, "g": {}, "g > x": needed}))
    assert list(breaks(pinned, {**pinned, "f > y": needed})) == ["f > y is new, and required"]
    assert list(breaks(pinned, {"f": {}})) == ["f > x is gone"]
    assert list(breaks(pinned, {})) == ["f is gone"]


def test_an_answer_may_only_gain_keys():
    pinned = {"a": [{"p": 0.5}]}
    assert not list(differences(pinned, {"a": [{"p": 0.500001, "q": 1}], "b": 2}))
    for now in ({}, {"a": []}, {"a": [{"p": 0.501}]}, {"a": [{"p": None}]}, {"a": [{}]}):
        assert list(differences(pinned, now))
