"""The imbalance study as a page, and the parts of it that the terminal shows."""

from collections.abc import Iterator, Mapping, Sequence
from html import escape
from typing import Any

import plotly.graph_objects as go
from plotly.colors import qualitative

from ensemble.scores.imbalance import ENOUGH_TRIPS
from modeshift.reports.page import chart, label, page, paragraph, section, table
from modeshift.reports.tables import Table, modes_table
from modeshift.studies.imbalance.advice import WORTH_A_REMEDY
from modeshift.studies.imbalance.overlap import NEIGHBOURS
from modeshift.studies.imbalance.trials import RAW

Plain = Mapping[str, Any]


def imbalance_report(name: str, study: Plain, warnings: Sequence[str]) -> str:
    parts = [
        *(paragraph(f"Warning: {warning}.") for warning in warnings),
        paragraph(verdict(study)),
        *_diagnosis(study),
        *_overlap(study),
        *_remedies(study),
        *_evaluation(study),
    ]
    return page(f"Minority modes in {name}", parts)


def verdict(study: Plain) -> str:
    before, after, minority = study["baseline"], study["recommendation"], study["minority"]
    if not after["remedy"] and after["objective"] == before["objective"]:
        advice = "Recommended: the likeliest mode, with no remedy."
    else:
        advice = (
            f"Recommended: the objective {after['objective']}, with {_name(after)}. On the test "
            f"trips it takes the recall of {minority} from {_recall(before, minority):.0%} to "
            f"{_recall(after, minority):.0%}, the gap from {_points(before['gap'])} to "
            f"{_points(after['gap'])} points, and accuracy from {before['accuracy']:.3f} to "
            f"{after['accuracy']:.3f}."
        )
    side = "within" if after["shortfall"] <= study["gap_threshold"] else "over"
    return (
        f"{advice} The largest shortfall in a mode's recall is {_points(after['shortfall'])} "
        f"points, {side} the threshold of {study['gap_threshold'] * 100:g}."
    )


def overview(study: Plain) -> Table:
    """The decision rules alone, then each remedy's raw pick, then a recommended remedy."""
    shown = [t for t in study["trials"] if not t["remedy"] or t["objective"] == RAW]
    best = study["recommendation"]
    return _trials_table(study, [*shown, best] if best["remedy"] else shown)


def _diagnosis(study: Plain) -> Iterator[str]:
    modes, split, baseline = study["modes"], study["split"], study["baseline"]
    majority, minority = study["majority"], study["minority"]
    commonest, *_, rarest = modes
    yield section(
        "1. Imbalance",
        f"Of {study['trips']:,} trips, {study['ratio']:,.1f} went by {commonest} for each one by "
        f"{rarest}.",
    )
    yield table(("mode", "trips", "share"), ([m, n, n / study["trips"]] for m, n in modes.items()))
    unused = study["trips"] - split["train"] - split["choice"] - split["test"]
    sampled = f" To save time, a seeded sample left out the other {unused:,}." * bool(unused)
    yield section(
        "2. Baseline",
        f"The member {study['member']} ({study['learner']}) is fitted on {split['train']:,} trips. "
        f"Another {split['choice']:,} choose the recommendation, and {split['test']:,} test trips "
        f"give every score on this page.{sampled} No {split['unit']} is in two parts, and only "
        "training trips are resampled. Travellers' earlier trips are not used.",
    )
    yield table(*modes_table(baseline))
    side = "over" if baseline["gap"] > study["gap_threshold"] else "within"
    tested = baseline["per_mode"][minority]["trips"]
    yield section(
        "3. Performance gap",
        f"The likeliest mode finds {_recall(baseline, majority):.0%} of the trips by {majority} "
        f"and {_recall(baseline, minority):.0%} of those by {minority}. The gap of "
        f"{_points(baseline['gap'])} points is {side} the threshold of "
        f"{study['gap_threshold'] * 100:g}. With {tested:,} test trips by {minority}, chance alone "
        f"can move its recall by {min(100 / tested**0.5, 100):.0f} points, and by more where one "
        "person made several.",
    )
    if unjudged := [mode for mode in modes if mode not in study["judged_modes"]]:
        yield paragraph(
            f"Left out of the gaps, with under {ENOUGH_TRIPS} trips in one of the three parts: "
            f"{', '.join(unjudged)}."
        )


def _overlap(study: Plain) -> Iterator[str]:
    places, overlap = study["tsne"], study["overlap"]
    yield section(
        "4. The trips in two dimensions",
        f"t-SNE of {sum(map(len, places.values())):,} training trips, with at most "
        f"{max(map(len, places.values()))} of a mode so that the rare ones show. Trips that lie "
        "close are alike; the sizes of clusters and the space between them mean little.",
    )
    figure = go.Figure()
    for mode, points in places.items():
        x, y = zip(*points, strict=True)
        marker = {"size": 6, "opacity": 0.75}
        figure.add_scatter(x=x, y=y, name=label(mode), mode="markers", marker=marker)
    hidden = {"visible": False}
    colours = qualitative.D3 + qualitative.Light24
    yield chart(figure.update_layout(xaxis=hidden, yaxis=hidden, colorway=colours), 520)
    yield section(
        "5. Overlap",
        f"The share of a training trip's {NEIGHBOURS} nearest trips that went by another mode. "
        "Near 0, the mode stands apart, and only its rarity is at fault. Near chance, these "
        "features hardly tell it from the others, and its recall can only be bought with theirs. "
        "An isolated trip has no neighbour of its own mode. A traveller's own trips count as "
        "neighbours, so the overlap among strangers is larger.",
    )
    yield table(
        ("mode", "neighbours of another mode", "by chance", "isolated trips"),
        ([mode, *figures.values()] for mode, figures in overlap.items()),
    )


def _remedies(study: Plain) -> Iterator[str]:
    trials = study["trials"]
    yield section(
        "6. Remedies",
        "First the decision rules with no remedy: they pick from unchanged probabilities, and tune "
        "themselves on the labels of earlier trips, as in the service. Then each remedy's raw "
        "pick, the likeliest mode before recalibration. If a remedy is recommended, that trial "
        "comes last. The shortfall is the most by which any "
        f"mode's recall trails that of {study['majority']}. The share error is the largest "
        "difference between a mode's share and its mean probability. Those two and the gap are in "
        "points.",
    )
    yield table(*overview(study))
    yield section(
        "7. The remedies as they are served",
        "A raw model overstates the modes that it was made to favour, so its probabilities are "
        "recalibrated. That also undoes its picks, and the decision rule makes the trade. What is "
        "left of a remedy is any gain in telling the modes apart, and that of averaging its three "
        "models. Each cell under a rule has the accuracy and the gap.",
    )
    by_remedy: dict[str, dict[str, Plain]] = {}
    for trial in trials:
        by_remedy.setdefault(_name(trial), {})[trial["objective"]] = trial
    rules = list(by_remedy[_name(study["baseline"])])
    yield table(
        ("remedy", "share error, raw", "recalibrated", *(f"rule: {rule}" for rule in rules)),
        (
            [
                name,
                *(_points(own.get(pick, own[rules[0]])["share_error"]) for pick in (RAW, rules[0])),
                *(f"{own[rule]['accuracy']:.3f} / {_points(own[rule]['gap'])}" for rule in rules),
            ]
            for name, own in by_remedy.items()
        ),
    )


def _evaluation(study: Plain) -> Iterator[str]:
    best, group = study["recommendation"], study["group"]
    yield section("8. Evaluation", "The best trades lie at the top left. Stars have no remedy.")
    yield chart(_trade_figure(study))
    yield paragraph(f"Each mode under the objective {best['objective']}, with {_name(best)}:")
    yield table(*modes_table(best))
    if group is None:
        yield section("Recall by group", "Name a feature with --group to see it.")
    else:
        guessed = " Name another feature with --group." * study["group_is_guessed"]
        yield section(
            "Recall by group",
            f"Trips by {study['minority']} that were found, by {group}. In a group with under "
            f"{ENOUGH_TRIPS} trips, the figure is mostly chance.{guessed}",
        )
        yield table(*_groups_table(study))
    held = best["choice"]["shortfall"] <= study["gap_threshold"]
    yield section(
        "Recommendation",
        (
            "This was the most accurate trial whose shortfall was within the threshold"
            if held
            else "No trial kept its shortfall within the threshold. This one came nearest"
        )
        + ", on the trips set aside for choosing. A remedy had to win by "
        f"{WORTH_A_REMEDY * 100:g} point. Put it in your configuration, in place of any [ensemble] "
        "table. Then run modeshift evaluate to score the whole ensemble, with histories.",
    )
    yield f"<pre>{escape(best['configuration'])}</pre>"


def _trials_table(study: Plain, trials: Sequence[Plain]) -> Table:
    header = ["remedy", "pick", "accuracy", "macro F1", f"recall of {study['minority']}"]
    return [*header, "gap", "shortfall", "share error"], [
        [
            _name(trial),
            *(trial[figure] for figure in ("objective", "accuracy", "macro_f1")),
            _recall(trial, study["minority"]),
            *(_points(trial[figure]) for figure in ("gap", "shortfall", "share_error")),
        ]
        for trial in trials
    ]


def _groups_table(study: Plain) -> Table:
    shown = {"baseline": study["baseline"], "recommended": study["recommendation"]}
    for trial in study["trials"]:
        if trial["objective"] == RAW and trial["remedy"].get("ratio") == 1:
            shown[f"{trial['remedy']['method']}, raw"] = trial
    return [study["group"], "trips", *shown], [
        [cells[0]["group"], cells[0]["trips"], *(cell["recall"] for cell in cells)]
        for cells in zip(*(trial["recall_by_group"] for trial in shown.values()), strict=True)
    ]


def _trade_figure(study: Plain) -> go.Figure:
    figure = go.Figure()
    for objective in dict.fromkeys(trial["objective"] for trial in study["trials"]):
        trials = [trial for trial in study["trials"] if trial["objective"] == objective]
        figure.add_scatter(
            x=[trial["gap"] * 100 for trial in trials],
            y=[trial["accuracy"] for trial in trials],
            text=[label(_name(trial)) for trial in trials],
            name="raw pick" if objective == RAW else f"rule: {objective}",
            mode="markers",
            marker={
                "symbol": ["circle" if trial["remedy"] else "star" for trial in trials],
                "size": [8 if trial["remedy"] else 16 for trial in trials],
            },
        )
    figure.add_vline(study["gap_threshold"] * 100, line={"dash": "dot", "color": "#8a94a3"})
    return figure.update_layout(
        xaxis_title="gap, in points", yaxis_title="accuracy", colorway=qualitative.D3
    )


def _name(trial: Plain) -> str:
    if not trial["remedy"]:
        return "no remedy"
    spellings = {"method": "{}", "ratio": "to {:.0%}", "k": "(k = {})", "group": "by {}"}
    return " ".join(spellings[key].format(value) for key, value in trial["remedy"].items())


def _recall(trial: Plain, mode: str) -> float:
    return float(trial["per_mode"][mode]["recall"])


def _points(share: float) -> str:
    return f"{share * 100:.1f}"
