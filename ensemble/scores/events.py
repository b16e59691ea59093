"""The types of the events in a model's life. An event's `type` says which one it is."""

from typing import Annotated, Literal, NotRequired

from typing_extensions import TypeAliasType, TypedDict

from ensemble.scores.fields import About
from ensemble.scores.results import ConfidenceInterval, ShadowStatus

_TYPE = About("The kind of event.")


class _Event(TypedDict):
    id: Annotated[int, About("Counts the model's events from 1.")]
    at: Annotated[int, About("The count of labels when it happened.")]
    date: NotRequired[Annotated[str, About("The day of that label's trip, if it has a date.")]]


class _MemberEvent(_Event):
    member: Annotated[str, About("The member's name.")]


class MovedColumn(TypedDict):
    """A feature, or the mode, that differs between two windows."""

    column: Annotated[str, About("The feature's name, or `mode`.")]
    kind: Annotated[Literal["feature", "target"], About("Whether it is a feature or the mode.")]
    measure: Annotated[
        Literal["missing", "share", "mean"], About("What `before` and `after` measure.")
    ]
    category: Annotated[str | None, About("For a share, its category, or `at most 2.5`.")]
    direction: Annotated[Literal["up", "down"], About("Which way the measure went.")]
    before: Annotated[float, About("The measure in the earlier window.")]
    after: Annotated[float, About("The measure in the later window.")]
    effect: Annotated[float, About("The size of the change, comparable between columns.")]
    p_value: Annotated[float, About("The p-value of the column's test.")]
    text: Annotated[str, About("The change, in words.")]


class ReferencePeriod(TypedDict):
    """The window of labelled trips from which a slow change is measured."""

    end: Annotated[int, About("Its last label.")]
    position: Annotated[int, About("That label's position in the log.")]
    date: NotRequired[Annotated[str, About("The day of that label's trip, if it has a date.")]]


class EarlierWindow(TypedDict):
    """The trips with which an alarm's window was compared."""

    trips: Annotated[int, About("How many they are.")]
    end: Annotated[int, About("The last of them, counted among those of `source`.")]
    position: NotRequired[Annotated[int, About("For labelled trips: its position in the log.")]]
    days: NotRequired[Annotated[int, About("If they are of the same hours: how many days before.")]]


class AlarmEvent(_Event):
    """The trips have changed beyond what chance explains. It retrains nothing."""

    type: Annotated[Literal["alarm"], _TYPE]
    source: Annotated[Literal["labelled", "predicted"], About("Which trips were compared.")]
    window: Annotated[int, About("The trips in the later window.")]
    end: Annotated[int, About("The later window's last trip, counted among those of `source`.")]
    position: NotRequired[Annotated[int, About("For labelled trips: its position in the log.")]]
    earlier: NotRequired[Annotated[EarlierWindow, About("Absent from an older release's alarm.")]]
    reference: NotRequired[
        Annotated[ReferencePeriod, About("For a slow change: the earlier window.")]
    ]
    text: Annotated[str, About("The main changes, in words.")]
    columns: Annotated[list[MovedColumn], About("The columns that moved, up to 12.")]


class DriftTest(TypedDict):
    """A test that found drift."""

    kind: Annotated[str, About("`feature`, `target`, `performance`, `transfer` or `concept`.")]
    column: Annotated[str | None, About("For feature drift, the column.")]
    test: Annotated[str, About("The test's name.")]
    score: Annotated[float, About("Its p-value, distance or share of macro F1 lost.")]


class DetectionEvent(_MemberEvent):
    """A member's drift check has triggered its retraining."""

    type: Annotated[Literal["detection"], _TYPE]
    window: Annotated[int, About("The trips in each of the two windows.")]
    kinds: Annotated[list[str], About("The kinds of drift that were found.")]
    tests: Annotated[list[DriftTest], About("The tests that found them.")]


class ChiSquaredTest(TypedDict):
    """The outcome of a chi-squared test."""

    statistic: Annotated[float, About("The test's statistic.")]
    degrees: Annotated[int, About("Its degrees of freedom.")]
    p_value: Annotated[float, About("Its p-value.")]


class _Change(TypedDict):
    before: Annotated[ConfidenceInterval, About("The estimate in the earlier window.")]
    after: Annotated[ConfidenceInterval, About("The estimate in the later window.")]


class CoefficientChange(_Change):
    """A logit's coefficient in two windows."""

    t: Annotated[float, About("The t-ratio of the difference.")]


class ValueOfTimeChange(_Change):
    """The value of time in two windows."""

    unit: Annotated[str, About("The configured unit.")]


class BehaviourEvent(_MemberEvent):
    """A logit's coefficients differ between two windows."""

    type: Annotated[Literal["behaviour"], _TYPE]
    window: Annotated[int, About("The trips in each of the two windows.")]
    test: Annotated[ChiSquaredTest, About("The test that both windows have the same coefficients.")]
    transferability: Annotated[
        ChiSquaredTest, About("The test of the earlier coefficients on the later trips.")
    ]
    coefficients: Annotated[
        dict[str, CoefficientChange], About("Each coefficient, before and after.")
    ]
    value_of_time: Annotated[ValueOfTimeChange | None, About("Null unless both windows give one.")]
    text: Annotated[str, About("The change, in words.")]


class FirstFitEvent(_MemberEvent):
    """A batch member has its first model."""

    type: Annotated[Literal["first-fit"], _TYPE]
    trained_on: Annotated[int, About("The trips that the model was fitted on.")]


class ComparisonEvent(_MemberEvent, ShadowStatus):
    """A retrained model has replaced the one in use, or has lost to it."""

    type: Annotated[Literal["promotion", "rejection"], _TYPE]
    trained_on: Annotated[int, About("The trips that the retrained model was fitted on.")]


class RegrowthEvent(_MemberEvent):
    """An online member had grown too large, and has started afresh."""

    type: Annotated[Literal["regrowth"], _TYPE]
    nodes: Annotated[int, About("The nodes that its trees had.")]


class RebuildEvent(_Event):
    """The model was made again from its log."""

    type: Annotated[Literal["rebuild"], _TYPE]
    cause: Annotated[str, About("Why: no snapshot could be used, or labels were taken out.")]
    exact: Annotated[bool, About("False for a warm start from a trimmed log.")]


class FailureEvent(_Event):
    """A part of the model has failed, and the rest goes on."""

    type: Annotated[Literal["failure"], _TYPE]
    member: Annotated[
        str, About("The member's name, `alarms`, or `summary` for the stored summary.")
    ]
    cause: Annotated[str, About("What went wrong.")]


class SkippedEvent(_Event):
    """Labels of the log could not be learnt."""

    type: Annotated[Literal["skipped"], _TYPE]
    cause: Annotated[str, About("Why not.")]


class Condition(TypedDict):
    """What the trips of a group have in common, in one feature."""

    feature: Annotated[str, About("The feature's name.")]
    category: NotRequired[Annotated[str, About("For a category: the one that they have.")]]
    over: NotRequired[Annotated[float | None, About("For a number: what it is above.")]]
    at_most: NotRequired[Annotated[float | None, About("For a number: the most that it is.")]]
    text: Annotated[str, About("The same in words.")]


class _ChangeOfShares(_Event):
    since: Annotated[int, About("The label at which the change is thought to have begun.")]
    since_date: NotRequired[Annotated[str, About("The day of that, if trips have dates.")]]


class TurnoverEvent(_ChangeOfShares):
    """The shares have moved because people who travel unlike the rest have joined or left."""

    type: Annotated[Literal["turnover"], _TYPE]
    kind: Annotated[Literal["joined", "left"], About("Which of the two they did.")]
    travellers: Annotated[int, About("How many they are. It is never fewer than five.")]
    changes: Annotated[dict[str, float], About("What that did to each mode's share of all trips.")]
    text: Annotated[str, About("The turnover, in words.")]


class ShiftEvent(_ChangeOfShares):
    """A group takes other modes than it did for the same kinds of trip."""

    type: Annotated[Literal["shift"], _TYPE]
    travellers: NotRequired[
        Annotated[int | None, About("How many people it rests on, or null without their ids.")]
    ]
    features: Annotated[list[str], About("The names that define the group. Empty for everyone.")]
    group: Annotated[list[Condition], About("What its trips have in common.")]
    trips: Annotated[int, About("The group's labels since the change.")]
    changes: Annotated[dict[str, float], About("The change of each mode's share in the group.")]
    intervals: Annotated[dict[str, list[float]], About("The 95% interval of each change.")]
    shares: Annotated[dict[str, float], About("Each mode's share in the group since the change.")]
    text: Annotated[str, About("The shift, in words.")]


Event = TypeAliasType(
    "Event",
    AlarmEvent
    | ShiftEvent
    | TurnoverEvent
    | DetectionEvent
    | BehaviourEvent
    | FirstFitEvent
    | ComparisonEvent
    | RegrowthEvent
    | RebuildEvent
    | FailureEvent
    | SkippedEvent,
)


class DriftReply(TypedDict):
    """A page of a model's events."""

    events: Annotated[list[Event], About("The events, newest first.")]
    next: Annotated[int | None, About("Pass it as `before` to get the next page.")]
