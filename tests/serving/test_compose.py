"""The Dockerfile and the compose file, as far as they can be tried with no Docker engine."""

import json
import os
import re
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import httpx
import pytest
import yaml

from modeshift import Client
from modeshift.datasets.city import simulate_city

from support.environment import ROOT, background, conda_program, eventually, free_port, program
from support.image_steps import instructions
from support.trips import bodies

COMPOSE = (ROOT / "docker-compose.yml").read_text()
REQUIRED = re.compile(r"\$\{(\w+):\?[^}]*\}")


@pytest.mark.slow
def test_the_compose_file_fits_its_schema():
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    outcome = subprocess.run([*check, ROOT / "docker-compose.yml"], capture_output=True, text=True)
    assert outcome.returncode == 0, outcome.stdout


@pytest.mark.slow
def test_compose_takes_the_documented_secrets_and_needs_each(tmp_path):
    page = (ROOT / "docs/operations.md").read_text()
    recipe = re.search(r"umask 077.*?> \.env", page, re.DOTALL)[0]
    subprocess.run(["sh", "-ec", recipe], cwd=tmp_path, check=True)
    secrets = dict(line.split("=") for line in (tmp_path / ".env").read_text().split())

    def config(given):
        (tmp_path / ".env").write_text("".join(f"{name}={secrets[name]}\n" for name in given))
        files = "--file", ROOT / "docker-compose.yml", "--env-file", tmp_path / ".env"
        command = conda_program("docker-compose"), *files, "config", "--format", "json"
        return subprocess.run(command, capture_output=True, text=True, env={"HOME": tmp_path})

    whole = config(secrets)
    assert (whole.returncode, whole.stderr) == (0, "")
    services = json.loads(whole.stdout)["services"]
    assert services["redis"]["command"][-1] == secrets["REDIS_PASSWORD"]
    for name in ("api", "learner"):
        assert f":{secrets['REDIS_PASSWORD']}@" in services[name]["environment"]["MODESHIFT_REDIS"]
    volumes = [volume for service in services.values() for volume in service.get("volumes", [])]
    mounted = [Path(volume["source"]) for volume in volumes if volume["type"] == "bind"]
    assert mounted
    assert all(path.is_dir() for path in mounted)
    for name in secrets:
        lacking = config(secrets.keys() - {name})
        assert lacking.returncode != 0
        assert name in lacking.stderr


def test_no_secret_has_a_default_and_no_port_leaves_loopback():
    assert "$" not in REQUIRED.sub("", COMPOSE)
    for service in yaml.safe_load(COMPOSE)["services"].values():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
        for name, value in service.get("environment", {}).items():
            assert REQUIRED.search(value) or not re.search("KEY|PASSWORD|SECRET|REDIS", name)


def test_the_image_is_given_all_that_the_package_needs():
    copied = {
        name for line in instructions("COPY") if "--from" not in line for name in line.split()[:-1]
    }
    packages = {path.parent.name for path in ROOT.glob("*/py.typed")}
    others = {"pyproject.toml", "constraints.txt", "README.md", "LICENSE", "examples"}
    assert copied == packages | others
    assert set(re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)) == copied


@pytest.mark.slow
def test_the_compose_commands_run_as_processes(tmp_path):
    program("redis-server")
    ports = {name: free_port() for name in ("api", "learner", "redis")}
    text = REQUIRED.sub(lambda variable: f"{variable[1]}-0123456789", COMPOSE)
    services = yaml.safe_load(text.replace("@redis:6379", f"@127.0.0.1:{ports['redis']}"))[
        "services"
    ]
    image = dict(pair.split("=") for pair in instructions("ENV")[0].split())
    (entrypoint,) = map(json.loads, instructions("ENTRYPOINT"))
    health_check = json.loads(instructions("HEALTHCHECK")[0].partition("CMD")[2])

    def environment(name):
        here = {
            "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
            "MODESHIFT_HOST": "127.0.0.1",
            "MODESHIFT_PORT": str(ports[name]),
            "MODESHIFT_DATA_DIR": str(tmp_path),
        }
        return {"cwd": tmp_path, "env": image | services[name]["environment"] | here}

    def succeeds(name, command):
        return subprocess.run(command, capture_output=True, **environment(name)).returncode == 0

    def up(stack):
        command = *services["redis"]["command"], "--bind", "127.0.0.1", "--port", ports["redis"]
        stack.enter_context(background(*command, **environment("redis")))
        ping = services["redis"]["healthcheck"]["test"][1]
        ping = ping.replace("redis-cli", f"redis-cli -p {ports['redis']}")
        eventually(lambda: succeeds("redis", ["sh", "-c", ping]))
        for name in ("api", "learner"):
            command = *entrypoint, *services[name]["command"]
            stack.enter_context(background(*command, **environment(name)))
        for name in ("api", "learner"):
            eventually(lambda name=name: succeeds(name, health_check))

    def learnt(name):
        with Client(f"127.0.0.1:{ports[name]}", key="MODESHIFT_READ_KEY-0123456789") as reader:
            return reader.status()["labels_seen"]

    assert not succeeds("api", health_check)
    with ExitStack() as stack:
        up(stack)
        app = Client(f"127.0.0.1:{ports['api']}", key="MODESHIFT_APP_KEY-0123456789")
        assert app.observe(bodies(simulate_city(20)))[-1].labels_seen == 19
        eventually(lambda: learnt("api") == learnt("learner") == 20)
        assert (
            httpx.get(f"http://127.0.0.1:{ports['api']}/status", trust_env=False).status_code == 401
        )
    with ExitStack() as stack:  # Everything was killed; the append-only file remains.
        up(stack)
        eventually(lambda: learnt("api") == 20)
