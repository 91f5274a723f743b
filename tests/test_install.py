import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from tests.cli.studies import TINY

ROOT = Path(__file__).parents[1]


@pytest.mark.slow
def test_a_built_wheel_runs_a_study_and_draws_the_paper_outside_the_checkout(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    site = tmp_path / "site packagés"
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(site)
    script = "import simstudy.cli as cli; print(cli.__file__); cli.launch()"
    command = [sys.executable, "-c", script, "run", *TINY, "methods=[global_kf]", "replicates=2", "workers=1"]
    installed = os.environ | {"PYTHONPATH": str(site)}
    done = subprocess.run(command, cwd=tmp_path, env=installed, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert str(site) in done.stdout
    assert (tmp_path / "outputs/demo/report.html").exists()
    subprocess.run([*command[:3], "paper", "--only", "a4"], cwd=tmp_path, env=installed, check=True)
    assert (tmp_path / "paper/figures/a4_blood.pdf").exists()
    assert (tmp_path / "paper/README.md").read_bytes() == (ROOT / "paper/README.md").read_bytes()
