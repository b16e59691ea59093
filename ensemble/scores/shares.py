"""The types of estimated mode shares."""

from typing import Annotated, Literal, NotRequired

from typing_extensions import TypedDict

from ensemble.scores.fields import About


class Share(TypedDict):
    """One mode's share of the trips."""

    estimate: Annotated[float, About("From 0 to 1.")]
    low: Annotated[float, About("The lower end of the 95% interval for these very trips.")]
    high: Annotated[float, About("Its upper end.")]
    population_low: Annotated[
        float, About("The lower end of that for the population that the travellers stand for.")
    ]
    population_high: Annotated[float, About("Its upper end.")]
    amount: NotRequired[Annotated[float, About("Kilometres, or kilograms of CO2, if asked for.")]]


class SharesOfTrips(TypedDict):
    trips: Annotated[int, About("The trips that were predicted or observed.")]
    labelled: Annotated[int, About("Those of them that have a label.")]
    travellers: Annotated[int | None, About("How many people made them, or null without ids.")]
    labelling_travellers: Annotated[int | None, About("How many of those gave a label.")]
    shares: Annotated[dict[str, Share], About("Each mode's share of them, by expansion weight.")]
    notes: Annotated[list[str], About("What was left out, and why intervals are wide or narrow.")]


class SharesPart(SharesOfTrips):
    """One period, one group, or one group in one period."""

    period: NotRequired[
        Annotated[str | None, About("With `every`: its first day, or null for trips with no date.")]
    ]
    group: NotRequired[
        Annotated[str | None, About("With `by`: the category, or null for trips that lack it.")]
    ]


class Shares(SharesOfTrips):
    """Mode shares over all trips, labelled or not."""

    measure: Annotated[Literal["trips", "km", "co2"], About("What the shares are shares of.")]
    assumption: Annotated[
        str | None,
        About("What the intervals rest on. Null if no label is left to people's choice."),
    ]
    parts: Annotated[list[SharesPart], About("The same by `every` and `by`, if either is given.")]
