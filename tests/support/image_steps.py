"""The Dockerfile's own steps, in a temporary folder and with no Docker engine: `make test-image`.

The Python that is given stands in for the base image's, and any user must be able to run it. The
step that installs Debian's packages and adds the user would change this machine, so it is not run:
the packages must be here already.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import httpx

from support.environment import ROOT, background, eventually, free_port

DOCKERFILE = (ROOT / "Dockerfile").read_text().replace("\\\n", "")
BUILD, FINAL = re.split(r"^FROM .*", DOCKERFILE, flags=re.MULTILINE)[1:]
KEY = "key-of-this-trial-only"


def instructions(word, stage=DOCKERFILE):
    return re.findall(rf"^{word} (.*)", stage, re.MULTILINE)


def inside(root, text):
    """With the image's own folders moved under `root`."""
    return re.sub(r"(?<![\w/])/(opt|src|data)\b", rf"{root}/\1", text)


def copy(source, target):
    if source.is_dir():
        shutil.copytree(source, target, symlinks=True, dirs_exist_ok=True)
    else:
        shutil.copy(source, target)


def send_context(context):
    context.mkdir()
    rules = re.findall(r"^[^#\n].*", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    assert rules[0] == "*"
    for rule in rules[1:]:
        if rule.startswith("!"):
            copy(ROOT / rule[1:], context / rule[1:])
        else:
            for path in list(context.glob(rule)):
                shutil.rmtree(path) if path.is_dir() else path.unlink()


def build(root, python):
    send_context(context := root / "context")
    (root / "bin").mkdir()
    (root / "bin/python").symlink_to(python)
    environment = {**os.environ, "PATH": f"{root}/bin:{os.defpath}", "PYTHONPATH": ""}
    folder = root
    for word, rest in re.findall(r"^([A-Z]+) (.*)", inside(root, BUILD), re.MULTILINE):
        print(word, rest, flush=True)
        if word == "WORKDIR":
            (folder := Path(rest)).mkdir()
        elif word == "COPY":
            *sources, target = rest.split()
            for source in sources:
                copy(context / source, folder / target)
        else:
            assert word == "RUN", f"{word} is not understood"
            subprocess.run(rest, shell=True, cwd=folder, env=environment, check=True)
    shutil.rmtree(folder)  # The final stage has no source.
    shutil.rmtree(context)


def serve(root):
    def one(word):
        (line,) = instructions(word, inside(root, FINAL))
        return line

    user, port = int(one("USER")), free_port()
    assert f"useradd --uid {user} " in FINAL
    for folder in (data := Path(one("WORKDIR")), root / "home"):
        folder.mkdir(mode=0o700)
        os.chown(folder, user, user)
    environment = dict(pair.split("=") for pair in one("ENV").replace("$PATH", os.defpath).split())
    environment |= {"MODESHIFT_HOST": "127.0.0.1", "MODESHIFT_PORT": str(port)}
    environment |= {"HOME": str(root / "home"), "MODESHIFT_ADMIN_KEYS": KEY}
    as_user = {"user": user, "group": user, "extra_groups": [], "cwd": data, "env": environment}
    command = *json.loads(one("ENTRYPOINT")), *json.loads(one("CMD"))
    check = json.loads(one("HEALTHCHECK").partition("CMD")[2])

    def is_healthy():
        return subprocess.run(check, capture_output=True, **as_user).returncode == 0

    assert not is_healthy()
    url, headers = f"http://127.0.0.1:{port}", {"Authorization": f"Bearer {KEY}"}
    trips = [{"features": {"km": km}, "mode": "car" if km > 9 else "walk"} for km in range(20)]
    for labels in (20, 40):  # The second start finds what the first has stored.
        with (
            background(*command, **as_user) as process,
            httpx.Client(base_url=url, headers=headers, timeout=60, trust_env=False) as http,
        ):
            eventually(lambda: process.poll() is not None or is_healthy())
            eventually(lambda: http.get("/readyz").is_success)
            http.post("/observe", json={"trips": trips}).raise_for_status()
            eventually(lambda count=labels: http.get("/status").json()["labels_seen"] == count)
            for page in ("/", "/docs", "/metrics"):
                http.get(page, follow_redirects=True).raise_for_status()
            process.terminate()
            assert process.wait(60) == 0
    subprocess.run([command[0], "demo"], check=True, **as_user)  # Long enough to fit LightGBM.
    print(f"The image's steps ran, and its service was healthy as user {user}.")


if __name__ == "__main__":
    if os.geteuid() != 0:
        sys.exit("run this as root, so that it can start the service as the image's user")
    packages = re.search(r"--no-install-recommends ([^&]*)", FINAL)[1].split()
    subprocess.run(["dpkg", "--status", *packages], check=True, stdout=subprocess.DEVNULL)
    where = [sys.argv[1], "-c", "import sys; print(sys.executable)"]
    python = Path(subprocess.check_output(where, text=True).strip()).resolve()
    if not all(folder.stat().st_mode & 1 for folder in python.parents):
        sys.exit(f"other users cannot run {python}: try make test-image PYTHON=/usr/bin/python3")
    os.umask(0o022)
    with tempfile.TemporaryDirectory() as name:
        Path(name).chmod(0o755)
        build(Path(name), python)
        serve(Path(name))
