"""The pinned releases: one folder each, written by tests/compatibility/pin_release.py."""

import gzip
import json
from pathlib import Path

RELEASES = Path(__file__).parents[2] / "compatibility" / "releases"
PINNED = sorted(folder for folder in RELEASES.glob("*") if folder.is_dir())


def read_text(path):
    data = path.read_bytes()
    return (gzip.decompress(data) if path.suffix == ".gz" else data).decode()


def read_json(path):
    return json.loads(read_text(path))


def export_of(folder, model):
    (path,) = folder.glob(f"export-{model}.jsonl*")
    return path
