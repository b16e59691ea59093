import re
import subprocess
import tomllib

import pytest

from modeshift.config.loading import load_config

from support.environment import ROOT, program

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def test_the_readmes_requests_get_its_answers_and_the_python_examples_run(start):
    service = start(config={})
    program("curl")
    (requests,) = (block for block in blocks("README.md", "sh") if block.startswith("curl"))
    answers = [
        subprocess.check_output(f"{line} --silent --noproxy '*'", shell=True, text=True)
        for line in requests.replace("http://127.0.0.1:8000", service.url).splitlines()
    ]
    assert answers == blocks("README.md", "json")[0].splitlines()
    for example in blocks("docs/getting-started.md", "python"):
        exec(example.replace("http://127.0.0.1:8000", service.url), {})
    assert service.client().status()["modes"] == ["walk", "cycle"]


def test_the_configuration_pages_examples_load():
    general, members = (tomllib.loads(text) for text in blocks("docs/configuration.md", "toml"))
    assert set(load_config(general).specs()) == {"default", "zurich"}
    assert len(load_config(members).spec().ensemble.members) == 3


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
