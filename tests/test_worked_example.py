"""The commands of examples/methods_paper run, and its page tells what they give."""

import shlex
import shutil
import subprocess
import sys

import pandas as pd
import pytest

from tests.test_docs import ROOT, blocks

EXAMPLE = ROOT / "examples/methods_paper"


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_it_runs_to_its_figure_its_table_and_its_sample_size(tmp_path):
    folder = shutil.copytree(EXAMPLE, tmp_path / "copy", ignore=shutil.ignore_patterns("outputs"))
    change_folder, *commands = blocks(EXAMPLE / "README.md", "sh")[0].splitlines()
    assert change_folder == "cd examples/methods_paper"
    for command in commands:
        quicker = ["replicates=20"] * command.startswith("simstudy run")
        words = [sys.executable, "-m", *shlex.split(command), *quicker]
        ran = subprocess.run(words, cwd=folder, capture_output=True, text=True, check=False)
        assert ran.returncode == 0, ran.stdout + ran.stderr
    assert {path.name for path in (folder / "outputs/paper").iterdir()} == {"figure1.pdf", "figure1.png", "table1.tex"}
    verdicts = pd.read_csv(folder / "outputs/main/fdr_control.csv")
    assert set(verdicts.query("verdict == 'exceeds'")["method"]) == {"best_subgroup"}
    (solved,) = pd.read_csv(folder / "outputs/solve/solve.csv").itertuples()
    shown = int(blocks(EXAMPLE / "README.md", "text")[0].split("n = ")[1].split()[0].replace(",", ""))
    assert abs(solved.value - shown) < solved.high - solved.low
