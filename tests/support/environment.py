"""The checkout, the machine's programs and surveys, and processes."""

import os
import secrets
import shutil
import socket
import subprocess
import sys
import time
import uuid
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest
import tomlkit

ROOT = Path(__file__).parents[2]
MODESHIFT = [sys.executable, "-m", "modeshift"]


def needs(found, what):
    """Skips a test on a machine that lacks something, but never in CI."""
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")
    return found


def real_survey(name):
    path = Path(os.environ.get("MODESHIFT_DATA", ""), name)
    needs(path.is_file(), f"{name} in the folder that MODESHIFT_DATA names")
    return path


def program(name):
    return needs(shutil.which(name), f"{name} on the PATH")


def conda_program(name):
    """One of the programs from conda-forge that `make programs` installs."""
    path = ROOT / ".programs" / name / "bin" / name
    needs(path.is_file(), f"conda-forge's {name}: run `make programs`")
    return path


def write_config(folder, config):
    path = folder / f"{uuid.uuid4().hex}.toml"
    path.write_text(tomlkit.dumps(config))
    return path


def run(*arguments, env=None, **options):
    command = [*MODESHIFT, *map(str, arguments)]
    environment = {**os.environ, **(env or {})}
    return subprocess.run(command, capture_output=True, text=True, env=environment, **options)


def eventually(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (outcome := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.05)
    return outcome


def free_port():
    """Below those that the system hands out, or a connection could take it before it is used."""
    while True:
        port = 15_000 + secrets.randbelow(17_000)
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port


@contextmanager
def background(*command, **options):
    with subprocess.Popen(list(map(str, command)), **options) as process:
        try:
            yield process
        finally:
            process.kill()
