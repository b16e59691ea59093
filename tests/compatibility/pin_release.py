"""Pins a release: `python tests/compatibility/pin_release.py COMMIT`.

It installs that commit in a temporary folder, over this environment's libraries, and has it write
releases/COMMIT. A folder is never written again, since it stands for that release's users.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

TESTS = Path(__file__).resolve().parents[1]


def pin(commit):
    git = ["git", "-C", TESTS.parent]
    found = subprocess.run(
        [*git, "rev-parse", "--verify", "--quiet", "--short=7", f"{commit}^{{commit}}"],
        stdout=subprocess.PIPE,
        text=True,
    )
    if found.returncode:
        sys.exit(f"{commit} is not a commit of this repository")
    folder = TESTS / "compatibility" / "releases" / found.stdout.strip()
    if folder.exists():
        sys.exit(f"{folder} is pinned already")
    with tempfile.TemporaryDirectory() as name:
        source, installed, written = (Path(name, each) for each in ("a.tar.gz", "lib", "out"))
        subprocess.run([*git, "archive", "--prefix=modeshift/", "-o", source, commit], check=True)
        pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps"]
        subprocess.run([*pip, "--target", installed, source], check=True)
        written.mkdir()
        env = {key: value for key, value in os.environ.items() if not key.startswith("MODESHIFT_")}
        env |= {"PYTHONPATH": f"{installed}{os.pathsep}{TESTS}", "XDG_STATE_HOME": name}
        env["XDG_CACHE_HOME"] = name
        write = [sys.executable, "-m", "support.releases.writing", installed, written]
        subprocess.run(write, check=True, cwd=name, env=env)
        shutil.copytree(written, folder)
    print(f"wrote {folder}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", help="the release's commit or tag")
    pin(parser.parse_args().commit)
