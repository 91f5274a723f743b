"""The commands of examples/methods_paper run, and its page tells what they give."""

import json
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from tests.manual import ROOT, blocks
from tests.report.typesetting import needs_latex

EXAMPLE = ROOT / "examples/methods_paper"


@pytest.mark.slow
@needs_latex
@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_it_runs_to_its_manuscript_and_its_sample_size_and_more_replicates_update_the_numbers(tmp_path):
    folder = shutil.copytree(EXAMPLE, tmp_path / "copy", ignore=shutil.ignore_patterns("outputs"))
    page = {block.language: block.code for block in blocks(EXAMPLE / "README.md")}
    change_folder, *commands = page["sh"].splitlines()
    assert change_folder == "cd examples/methods_paper"
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    quicker = {"make": "make REPLICATES=40", "make REPLICATES=120": "make REPLICATES=45"}
    numbers = []
    for command in commands:
        words = shlex.split(quicker.get(command, command))
        ran = subprocess.run(words, cwd=folder, env=environment, capture_output=True, text=True, check=False)
        assert ran.returncode == 0, ran.stdout + ran.stderr
        if command in quicker:
            numbers.append(json.loads((folder / "outputs/paper/numbers.json").read_text()))
            log = (folder / "outputs/section.log").read_text(encoding="latin-1")
            assert ("Output written" in log, "Overfull" in log, "undefined" in log) == (True, False, False)
    assert [each["gain"]["replicates"] for each in numbers] == [40, 45]
    assert numbers[0]["gain"]["value"] != numbers[1]["gain"]["value"]
    verdicts = pd.read_csv(folder / "outputs/main/fdr_control.csv")
    assert set(verdicts.query("verdict == 'exceeds'")["method"]) == {"best_subgroup"}
    (solved,) = pd.read_csv(folder / "outputs/solve/solve.csv").itertuples()
    shown = int(page["text"].split("n = ")[1].split()[0].replace(",", ""))
    assert abs(solved.value - shown) < solved.high - solved.low
