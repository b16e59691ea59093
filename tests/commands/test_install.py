"""The manual's examples, run from a wheel that is installed outside the checkout."""

import json
import os
import re
import subprocess
import sys
import sysconfig
import venv

import pytest

from support.environment import ROOT, free_port, program
from support.manual import (
    ADDRESS,
    GUIDES,
    PAGES,
    Example,
    examples,
    follow,
    lines_not_printed,
    page_name,
)

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The environment variables of a user who has installed the wheel."""
    folder = tmp_path_factory.mktemp("installed")
    venv.create(folder / "env")
    python = folder / "env/bin/python"
    pip = [sys.executable, "-m", "pip", "--quiet"]
    subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", folder, ROOT], check=True)
    (wheel,) = folder.glob("*.whl")
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    install = [*pip, "--python", python, "install", "--no-deps", wheel]
    subprocess.run(install, check=True, env=environment)
    # Lends our libraries. Their .pth files, which lead to the checkout, stay unread.
    (packages,) = folder.glob("env/lib/python*/site-packages")
    (packages / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    where = [python, "-c", "import service; print(service)"]
    assert str(packages) in subprocess.check_output(where, cwd=folder, env=environment, text=True)
    environment.pop("MODESHIFT_DATA", None)
    return environment | {
        "PATH": f"{python.parent}{os.pathsep}{os.environ['PATH']}",
        "XDG_CACHE_HOME": str(folder / "cache"),
        "no_proxy": "127.0.0.1",
    }


@pytest.mark.parametrize("guide", GUIDES, ids=page_name)
def test_a_guide_prints_what_it_shows(guide, installed, tmp_path):
    program("curl")
    steps = examples(guide, "sh", "python")
    assert any(step.shown for step in steps)
    for step, output in zip(steps, follow(steps, tmp_path, installed, free_port()), strict=True):
        assert not lines_not_printed(step.shown, output), f"{step.code}\n{output}"


def test_the_other_pages_python_examples_run(installed, tmp_path):
    program("curl")
    pages = {
        page_name(page): [example.code for example in examples(page, "python")]
        for page in PAGES
        if page not in GUIDES
    }
    assert pages["docs/index.md"]
    for code in (code for page in pages.values() for code in page if "Client(" in code):
        assert ADDRESS in code, "the test could not lead this example to its own service"
    before = f"""
        modeshift serve 2> service.log &
        modeshift datasets simulate --trips 60
        modeshift init trips.csv persons.csv > trips.toml
        curl -fs --retry 60 --retry-delay 1 --retry-connrefused {ADDRESS}/readyz
    """
    # One process, since the imports take longer than the examples. Each page has its own names.
    run_pages = (
        f"for page, blocks in {json.dumps(pages, ensure_ascii=False)}.items():\n"
        "    names = {'__name__': '__main__'}\n"
        "    for code in blocks:\n"
        "        exec(compile(code, page, 'exec'), names)\n"
    )
    steps = [Example("sh", before, ""), Example("python", run_pages, "")]
    outputs = follow([*steps, Example("sh", "kill $!; wait", "")], tmp_path, installed, free_port())
    shown = "".join(example.shown for page in pages for example in examples(ROOT / page, "python"))
    assert not lines_not_printed(shown, outputs[1]), outputs[1]


def test_the_readmes_demo_and_the_example_configurations_are_in_the_wheel(installed, tmp_path):
    # The first 500 of the demo's trips take every step that all of them would.
    demo = (
        "import sys\n"
        "from modeshift.cli import demo, main\n"
        "demo.TRIPS = 500\n"
        "from modeshift.config.loading import load_config\n"
        "load_config('examples/swissmetro.toml')\n"
        "sys.exit(main(['demo']))\n"
    )
    steps = [Example("python", demo, ""), Example("sh", "modeshift examples london", "")]
    output, example = follow(steps, tmp_path, installed, free_port())
    assert "simulated" in output
    assert "http://127.0.0.1:" in output
    assert float(re.search(r"modeshift +(\S+)", output)[1]) > 0.5
    assert example == (ROOT / "examples/london.toml").read_text()
