"""`modeshift shares` and `modeshift compare`."""

from argparse import Namespace
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from typing import Any, TypeVar

from ensemble.errors import ConfigError
from modeshift.analyses import comparison, mode_shares
from modeshift.cli.options import configure, refuse_overwriting
from modeshift.cli.outputs import write_table, writing
from modeshift.cli.terminal import print_json, print_table, showing_warnings
from modeshift.reports import findings
from modeshift.reports.public_page import public_page
from modeshift.wording import printable

Result = TypeVar("Result", bound=Mapping[str, Any])

_PASSED_ON = (
    *("household", "since", "until", "every", "by", "measure", "min_travellers"),
    *("time_zone", "distance", "distance_unit", "split", "control"),
)


def shares(options: Namespace) -> None:
    _run(options, mode_shares.shares, findings.of_shares)


def compare(options: Namespace) -> None:
    _run(options, comparison.compare, findings.of_comparison)


def _run(
    options: Namespace,
    analyse: Callable[..., Result],
    describe: Callable[[Result, str | None], findings.Finding],
) -> None:
    config = configure(options)
    refuse_overwriting(options, options.output, options.report, survey=options.file)
    given = {name: its for name in _PASSED_ON if (its := getattr(options, name, None)) is not None}
    with ExitStack() as files:
        output, report = (
            p and files.enter_context(writing(p)) for p in (options.output, options.report)
        )
        with showing_warnings():
            result = analyse(options.file, config, **given)
        finding = describe(result, options.by)
        people = result["trips"] if result["travellers"] is None else result["travellers"]
        if (output or report) and people < options.min_travellers:
            raise ConfigError(
                f"this rests on fewer than {options.min_travellers} travellers, so no file is "
                "written; to publish it all the same, lower --min-travellers"
            )
        if output:
            write_table(output, *finding.records)
        if report:
            report.write(public_page(finding))
    if options.json:
        print_json(result)
        return
    print(printable(finding.summary), end="\n\n")
    for header, rows in filter(None, (finding.table, finding.parts)):
        print_table(header, rows)
    for caveat in finding.caveats:
        print(printable(caveat))
