"""Compiling LaTeX as a manuscript would."""

import shutil
import subprocess

import pytest

needs_latex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")


def compiled(body, folder, preamble="", options=""):
    """The log of an article that has this body, and no package but booktabs."""
    page = (
        rf"\documentclass[{options}]{{article}}\usepackage{{booktabs}}{preamble}\begin{{document}}"
        + f"\n{body}\n\\end{{document}}"
    )
    (folder / "page.tex").write_text(page, encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "-draftmode", "page.tex"]
    ran = subprocess.run(command, cwd=folder, capture_output=True, check=False)
    assert ran.returncode == 0, ran.stdout[-800:]
    return (folder / "page.log").read_text(encoding="latin-1")
