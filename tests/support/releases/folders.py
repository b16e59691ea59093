"""The pinned releases: one folder each, written by tests/compatibility/pin_release.py."""

import gzip
import json
import lzma
from pathlib import Path

RELEASES = Path(__file__).parents[2] / "compatibility" / "releases"
PINNED = sorted(folder for folder in RELEASES.glob("*") if folder.is_dir())
FIRST = RELEASES / "1d9241f"
LATER = [folder for folder in PINNED if folder != FIRST]
"""Those that `scenario.py` describes. The first could store much less, and has its own tests."""


def read_text(path):
    unpack = {".gz": gzip.decompress, ".xz": lzma.decompress}.get(path.suffix, bytes)
    return unpack(path.read_bytes()).decode()


def read_json(path):
    return json.loads(read_text(path))


def file_of(folder, name):
    """Whether it is compressed or not."""
    (path,) = folder.glob(f"{name}*")
    return path


def export_of(folder, model):
    return file_of(folder, f"export-{model}.jsonl")
