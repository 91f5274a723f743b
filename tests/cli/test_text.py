"""Users' text stays text, in files and in a real browser."""

import csv
import os
import shutil
import subprocess

import pandas as pd
import pytest

from simstudy import read_table
from tests.analysis.trials import trial

NAMES = {
    "X_3": "<script>",
    "X_4": "=1+1",
    "X_5": "$x_1$",
    "X_6": "50% & more",
    "X_7": r"$\nope{$",
    "y": "<b>$y$",
    "sex": "@sex",
}


@pytest.fixture
def results(cli, tmp_path):
    folder = tmp_path / "mes données"
    folder.mkdir()
    trial().rename(columns=NAMES).to_csv(folder / "é t.csv", index=False)
    words = [
        folder / "é t.csv",
        "--variables",
        "X_*",
        *list(NAMES.values())[:5],
        "--covariates",
        "@sex",
        "--sampler",
        "design",
    ]
    assert cli("knockoffs", *words, "--out", folder / "k")[0] == 0
    assert cli("analyze", *words, "--outcome", NAMES["y"], "--alpha", 0.2, "--out", folder)[0] == 0
    return folder


def test_tables_and_figures(results):
    for name in ("hypotheses.csv", "discoveries.csv", "diagnostics.csv", "k/knockoffs.csv"):
        cells = {cell for row in csv.reader((results / name).read_text().splitlines()) for cell in row}
        assert {"'=1+1", "<script>", "$x_1$", "50% & more"} <= cells
        assert not any(cell.startswith(("=", "@")) for cell in cells)
    assert "=1+1" in read_table(results / "k/knockoffs.csv")
    assert pd.read_csv(results / "hypotheses.csv")["W"].dtype == float
    latex = (results / "discoveries.tex").read_text()
    assert all(text in latex for text in (r"\textless{}script\textgreater{}", r"\$x\_1\$", r"50\% \& more"))
    page = (results / "report.html").read_text()
    assert "<script" not in page
    assert "&lt;script&gt;" in page


@pytest.mark.slow
def test_the_page_in_a_browser(results, tmp_path):
    browser = shutil.which("chromium") or pytest.skip("chromium is not installed")
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", f"--user-data-dir={tmp_path / 'profile'}"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *flags, "--dump-dom", (results / "report.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout
    assert "<td>&lt;script&gt;</td>" in dom
    assert "<b>" not in dom
    assert dom.count("src=") == dom.count('src="data:image/png') == 1
