"""The type of a comparison between two periods."""

from typing import Annotated, Literal, NotRequired

from typing_extensions import TypedDict

from ensemble.scores.fields import About

Method = Literal["same travellers", "like trips"]


class Interval(TypedDict):
    """A change of a share, as a fraction."""

    estimate: Annotated[float, About("From -1 to 1.")]
    low: Annotated[float, About("The lower end of the 95% interval.")]
    high: Annotated[float, About("Its upper end.")]


class ModeChange(TypedDict):
    """How one mode's share changed. With a control group, each change is less that group's."""

    before: Annotated[float, About("The share in the earlier period.")]
    after: Annotated[float, About("The share in the later period.")]
    total: Annotated[Interval, About("The whole change.")]
    behaviour: Annotated[Interval, About("The part that is people choosing differently.")]
    mix: Annotated[Interval, About("The part that is other people and other trips.")]


class Changes(TypedDict):
    trips: Annotated[int, About("The trips of both periods.")]
    travellers: Annotated[
        int | None, About("The people on whom `behaviour` rests, or null without ids.")
    ]
    changes: Annotated[dict[str, ModeChange], About("The change of each mode.")]


class ComparisonPart(Changes):
    """One group, or one stretch of the later period against the whole of the earlier."""

    period: NotRequired[Annotated[str | None, About("With `every`: its first day.")]]
    group: NotRequired[Annotated[str | None, About("With `by`: the column's value.")]]


class Comparison(Changes):
    """Two periods or waves of a survey."""

    method: Annotated[Method, About("Whether people were compared with their own past.")]
    measure: Annotated[Literal["trips", "km", "co2"], About("What the shares are shares of.")]
    earlier: Annotated[str, About("The earlier period, in words.")]
    later: Annotated[str, About("The later period, in words.")]
    control: Annotated[str | None, About("The control group, or null.")]
    notes: Annotated[list[str], About("What the comparison rests on, and what it cannot tell.")]
    parts: Annotated[list[ComparisonPart], About("The same by `every` and `by`.")]
