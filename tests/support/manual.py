"""The manual's pages and examples, and a reader who follows them in a shell."""

import os
import re
import signal
import subprocess
from contextlib import suppress
from typing import NamedTuple

from support.environment import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
GUIDES = sorted(ROOT.glob("docs/guides/*.md"))
ADDRESS = "http://127.0.0.1:8000"

_FENCE = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.DOTALL | re.MULTILINE)
_NUMBER = r"-?\d+(?:[.,]\d+)*(?:e-\d+)?"
_END_OF_STEP = "-- end of step --"


class Example(NamedTuple):
    language: str
    code: str
    shown: str
    """The block of output straight after it, if there is one."""


def page_name(page):
    return str(page.relative_to(ROOT))


def prose(page):
    return _FENCE.sub("", page.read_text())


def examples(page, *languages):
    text = page.read_text()
    found = []
    for block in _FENCE.finditer(text):
        indent, language, code = block.groups()
        if language in languages:
            after = _FENCE.match(text, block.end() + 2)
            shown = after[3] if after and after[2] in ("text", "json") else ""
            found.append(Example(language, re.sub(f"(?m)^{indent}", "", code), shown))
    return found


def follow(steps, folder, environment, port, seconds=240):
    """Runs the examples in one shell, which stops at the first failure. Gives each one's output."""
    # A terminal's prompt would end the line that curl leaves open.
    script = ["set -e", 'curl() { command curl "$@" && echo; }']
    for language, code, _ in steps:
        code = code.replace(ADDRESS, f"http://127.0.0.1:{port}")
        script += [f"python - <<'PYTHON'\n{code}PYTHON" if language == "python" else code]
        script += [f"echo '{_END_OF_STEP}'"]
    transcript = folder.with_name(f"{folder.name}.txt")
    with transcript.open("w") as output:
        shell = subprocess.Popen(
            ["bash", "-c", "\n".join(script)],
            cwd=folder,
            env={**environment, "MODESHIFT_PORT": str(port)},
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
    try:
        with suppress(subprocess.TimeoutExpired):
            shell.wait(seconds)
    finally:
        with suppress(ProcessLookupError):  # A failed guide leaves its service running.
            os.killpg(shell.pid, signal.SIGTERM)
    *outputs, rest = transcript.read_text().split(f"{_END_OF_STEP}\n")
    assert shell.wait() == 0, f"{steps[min(len(outputs), len(steps) - 1)].code}\n{rest}"
    return outputs


def line_pattern(line):
    """`...` stands for anything. Figures move with the model, so any number matches another.

    The exception is a whole number that ends a JSON field, which is a count or a status.
    """
    parts = re.split(rf'(\.\.\.|":\d+(?![.\de])|{_NUMBER}|\s+|─+)', line.strip())
    return "".join(_part_pattern(part) for part in parts)


def _part_pattern(part):
    if part == "...":
        return ".*"
    if part.isspace():
        return r"\s+"
    if part.startswith("─"):
        return "─+"
    return _NUMBER if re.fullmatch(_NUMBER, part) else re.escape(part)


def lines_not_printed(shown, output):
    """The shown lines that the output lacks, or has in another order."""
    printed, missing = [line.strip() for line in output.splitlines()], []
    for line in shown.splitlines():
        if line.strip() not in ("", "..."):
            places = [n for n, its in enumerate(printed) if re.fullmatch(line_pattern(line), its)]
            if places:
                del printed[: places[0] + 1]
            else:
                missing.append(line)
    return missing
