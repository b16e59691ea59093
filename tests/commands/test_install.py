import re
import subprocess
import sys
import sysconfig
import venv

import pytest

from support.environment import ROOT


@pytest.mark.slow
def test_a_wheel_runs_the_demo_from_outside_the_checkout(tmp_path):
    venv.create(tmp_path / "env")
    python = tmp_path / "env/bin/python"
    pip = [sys.executable, "-m", "pip", "--quiet"]
    subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, ROOT], check=True)
    (wheel,) = tmp_path.glob("*.whl")
    subprocess.run([*pip, "--python", python, "install", "--no-deps", wheel], check=True)
    # Lends our libraries. Their .pth files, which lead to the checkout, stay unread.
    (packages,) = tmp_path.glob("env/lib/python*/site-packages")
    (packages / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    home = subprocess.check_output([python, "-c", "import service; print(service)"], cwd=tmp_path)
    assert str(packages).encode() in home

    load = "from modeshift import Ensemble; Ensemble('examples/swissmetro.toml')"
    subprocess.run([python, "-c", load], cwd=tmp_path, check=True)
    example = subprocess.check_output(
        [python, "-m", "modeshift", "examples", "london"], cwd=tmp_path
    )
    assert example == (ROOT / "examples/london.toml").read_bytes()

    output = subprocess.check_output(
        [tmp_path / "env/bin/modeshift", "demo"], cwd=tmp_path, text=True
    )
    assert "simulated" in output
    assert "http://127.0.0.1:" in output
    assert float(re.search(r"modeshift +(\S+)", output)[1]) > 0.6
