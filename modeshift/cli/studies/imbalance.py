"""`modeshift study imbalance`."""

from argparse import Namespace
from pathlib import Path

from modeshift.cli.options import configure, refuse_overwriting
from modeshift.cli.outputs import writing
from modeshift.cli.terminal import print_json, print_table, progress_bar, warn
from modeshift.guessing.leaks import leak_warnings
from modeshift.reading import read_survey
from modeshift.reports.imbalance import imbalance_report, overview, verdict
from modeshift.studies.imbalance.study import ImbalanceStudy
from modeshift.wording import printable


def study(options: Namespace) -> None:
    config = configure(options)
    (file,), path = options.files, options.report or Path("imbalance.html")
    refuse_overwriting(options, path, survey=file)
    warnings: list[str] = []

    def say(warning: str) -> None:
        warnings.append(warning)
        warn(warning)

    with writing(path) as report:
        survey = read_survey(file, config)
        for note in [*survey.notes, *leak_warnings(survey)]:
            say(note)
        imbalance = ImbalanceStudy(survey, config, options.group, options.limit, say)
        with progress_bar("remedies", len(imbalance.remedies)) as step:
            result = imbalance.run(step)
        report.write(imbalance_report(Path(survey.name).name, result, warnings))
    warn(f"the report is in {path}")
    if options.json:
        print_json(result)
    else:
        print_table(*overview(result))
        print(printable(verdict(result)), end="\n\n")
        print(result["recommendation"]["configuration"], end="")
