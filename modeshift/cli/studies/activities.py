"""`modeshift study activities`."""

from argparse import Namespace
from collections.abc import Mapping
from contextlib import nullcontext
from typing import Any

from modeshift.cli.options import configure, refuse_overwriting
from modeshift.cli.outputs import writing
from modeshift.cli.terminal import print_json, print_table, warn
from modeshift.studies.activities.study import ActivityStudy
from modeshift.studies.opening import open_for_study

_WAYS = {
    "true_past": "Each position given the true past:",
    "rolled_out": "Whole days rolled out from the person alone:",
}
_FIGURES = {"accuracy": "accuracy", "agenda_match": "agenda", "edit_distance": "edits"}


def study(options: Namespace) -> None:
    config, file = configure(options), options.files[0]
    refuse_overwriting(options, options.save, survey=file)
    with writing(options.save) if options.save else nullcontext() as saved:
        activities = ActivityStudy(open_for_study(file, config, warn, options.limit), warn)
        result = activities.run()
        if saved:
            saved.write(activities.day_model().model_dump_json() + "\n")
    if options.save:
        warn(f"saved the logit, fitted on all days; serve it with --day-model {options.save}")
    (print_json if options.json else _print_tables)(result)


def _print_tables(study: Mapping[str, Any]) -> None:
    models, activities = study["models"], study["activities"]
    positions = len(models["majority"]["true_past"]["accuracy_by_position"])
    print(
        f"{study['days']:,} days, {study['days_cut_short']:,} of them cut to {positions} "
        f"positions. Scored on {study['test_days']:,} days of held-out {study['held_out']}s.\n"
    )
    for way, title in _WAYS.items():
        print(title)
        print_table(
            ("model", *_FIGURES.values(), *(str(place + 1) for place in range(positions))),
            (
                [name, *map(scores[way].get, _FIGURES), *scores[way]["accuracy_by_position"]]
                for name, scores in models.items()
            ),
        )
    fitted = {name: scores for name, scores in models.items() if "sensitivity" in scores}
    print("Accuracy given the true past:")
    print_table(
        ("model", "training days", "held-out days"),
        ([name, s["training_accuracy"], s["true_past"]["accuracy"]] for name, s in fitted.items()),
    )
    for name, scores in fitted.items():
        print(f"Confusion of {name} given the true past. Columns are predictions:")
        confusion = scores["true_past"]["confusion"]
        print_table(("actual", *activities), ([a, *row.values()] for a, row in confusion.items()))
    rows = [
        [
            *(name, feature, 100 * change["days_changed"]),
            *(100 * sum(change["share_by_position"][activity]) for activity in activities[:-1]),
        ]
        for name, scores in fitted.items()
        for feature, change in scores["sensitivity"].items()
    ]
    if rows:
        print("With a feature one higher, in 100 rolled-out days: days changed, activities gained:")
        print_table(("model", "feature", "changed", *activities[:-1]), rows, digits=1)
