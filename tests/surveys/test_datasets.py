"""`modeshift datasets`, against a mirror on loopback."""

import gzip
import hashlib
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from modeshift.cli import main
from modeshift.datasets import public as datasets
from modeshift.datasets.public import DATASETS, Dataset, Pin

from support.environment import real_survey

CONTENT = gzip.compress(b"mode,km\ncar,3\n" * 50)
PIN = Pin("owner/repo/commit/town.csv.gz", len(CONTENT), hashlib.sha256(CONTENT).hexdigest())
TOWN = Dataset("town.csv.gz", "A town's survey", "The Town Council", PIN)
PINNED = [dataset for dataset in DATASETS if isinstance(dataset.source, Pin)]


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        self.send_response(self.server.status)
        for header in self.server.headers.items():
            self.send_header(*header)
        self.end_headers()
        self.wfile.write(self.server.body)

    def log_message(self, *unused):
        pass


@pytest.fixture(autouse=True)
def mirror(monkeypatch):
    """Every test has one, so that none can reach the default address."""
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.asked, server.status, server.headers, server.body = [], 200, {}, CONTENT
        monkeypatch.setenv("MODESHIFT_DATASETS_URL", f"http://127.0.0.1:{server.server_port}/")
        monkeypatch.setattr(datasets, "DATASETS", (*DATASETS, TOWN))
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def fetch(name, folder):
    return main(["datasets", "fetch", name, "--to", str(folder)])


def test_list_names_each_survey_its_publisher_and_how_to_get_it(capsys, mirror):
    assert main(["datasets", "list"]) == 0
    shown = capsys.readouterr().out
    assert all(dataset.file in shown and dataset.publisher in shown for dataset in DATASETS)
    assert "datasets fetch paper-nts" in shown
    assert "biogeme" in shown
    assert not mirror.asked


def test_a_survey_is_fetched_once_by_either_name(tmp_path, capsys, mirror):
    folder = tmp_path / "new" / "folder"
    assert fetch("town", folder) == 0
    shown = capsys.readouterr()
    assert shown.out == f"{folder / 'town.csv.gz'}\n"
    assert "The Town Council" in shown.err
    assert fetch("town.csv.gz", folder) == 0
    assert "already there" in capsys.readouterr().err
    assert mirror.asked == [f"/{PIN.path}"]
    assert [file.read_bytes() for file in folder.iterdir()] == [CONTENT]


def test_the_default_folder_is_modeshift_data(tmp_path, monkeypatch, mirror):
    monkeypatch.setenv("MODESHIFT_DATA", str(tmp_path))
    mirror.headers = {"Content-Encoding": "gzip"}  # As some servers label a .gz file.
    assert main(["datasets", "fetch", "town"]) == 0
    assert (tmp_path / "town.csv.gz").read_bytes() == CONTENT


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"body": CONTENT[::-1]}, "SHA-256"),
        ({"body": CONTENT * 2}, "larger than"),
        ({"body": CONTENT[:10], "headers": {"Content-Length": len(CONTENT)}}, "cannot fetch"),
        ({"status": 404}, "answered 404"),
        ({"status": 302, "headers": {"Location": "/again"}, "body": b""}, "redirects"),
    ],
)
def test_a_bad_download_leaves_nothing(fault, message, tmp_path, capsys, mirror):
    vars(mirror).update(fault)
    assert fetch("town", tmp_path) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not list(tmp_path.iterdir())


def test_another_file_of_that_name_is_not_overwritten(tmp_path, capsys, mirror):
    (tmp_path / "town.csv.gz").write_text("mine")
    assert fetch("town", tmp_path) == 1
    assert "not the published file" in capsys.readouterr().err
    assert fetch("town", tmp_path / "town.csv.gz") == 2
    assert "cannot write" in capsys.readouterr().err
    assert (tmp_path / "town.csv.gz").read_text() == "mine"
    assert not mirror.asked


@pytest.mark.parametrize(
    ("name", "code", "message"),
    [
        ("londen", 2, "the nearest is 'london'"),
        ("swissmetro", 1, "biogeme"),
        ("nhts2022", 1, "nhtsr"),
    ],
)
def test_what_cannot_be_fetched_is_explained(name, code, message, tmp_path, capsys, mirror):
    assert fetch(name, tmp_path) == code
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not mirror.asked


@pytest.mark.parametrize("dataset", PINNED, ids=lambda dataset: dataset.name)
def test_the_pins_fit_the_real_files(dataset, tmp_path, mirror):
    mirror.body = real_survey(dataset.file).read_bytes()
    assert fetch(dataset.name, tmp_path) == 0
    assert (tmp_path / dataset.file).read_bytes() == mirror.body
