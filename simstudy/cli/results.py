"""Writing and printing the results of an analysis."""

from argparse import Namespace
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from simstudy.analysis.findings import Analysis
from simstudy.errors import InputError
from simstudy.io.files import make_folder, versions, write_csv, write_json

FORMAT = 1
PRINTED_DISCOVERIES = 100
OWN_FILES = ("hypotheses.csv", "discoveries.csv", "diagnostics.csv")


def claim_folder(out: Path, *inputs: Path | None, written: Collection[str] = OWN_FILES) -> None:
    """Make sure, before any long work, that results can go to `out` and will overwrite nothing but earlier results."""
    if (out / "store").is_dir():
        raise InputError(f"{out} holds a study. Give the analysis a folder of its own.")
    for path in inputs:
        if path is not None and path.name in written and path.resolve().parent == out.resolve():
            raise InputError(f"the results would overwrite {path}. Choose another --out.")
    make_folder(out)


def write_settings(arguments: Namespace, notes: list[str]) -> dict[str, Any]:
    settings = {name: value for name, value in vars(arguments).items() if name != "command"}
    record = {
        "format": FORMAT,
        "command": arguments.command,
        "settings": settings,
        "versions": versions(),
        "notes": notes,
    }
    write_json(arguments.out / "settings.json", record)
    return record


def publish(
    analysis: Analysis,
    arguments: Namespace,
    draw: Callable[[], Mapping[str, Any]],
    extra_tables: Mapping[str, pd.DataFrame] | None = None,
) -> None:
    """`draw` gives the figures by name, and `extra_tables` go to NAME.csv and onto the page."""
    out = arguments.out
    tables = {
        "discoveries": analysis.discoveries,
        **(extra_tables or {}),
        "hypotheses": analysis.hypotheses,
        "diagnostics": analysis.diagnostics,
    }
    for name, table in tables.items():
        write_csv(out / f"{name}.csv", table)
    record = write_settings(arguments, analysis.notes)
    lines = analysis.summary(PRINTED_DISCOVERIES)
    print(*lines, sep="\n", flush=True)  # before the figures, which take longer than a small analysis

    from simstudy.report.latex import write_latex
    from simstudy.report.pages import write_analysis_page
    from simstudy.report.style import journal_style, save

    write_latex(out / "discoveries.tex", analysis.discoveries)
    with journal_style():
        images = [save(figure, out / "figures", name) for name, figure in draw().items()]
    tables["hypotheses"] = analysis.hypotheses.sort_values("W", key=abs, ascending=False, kind="stable")
    headed = {name.replace("_", " ").capitalize(): table for name, table in tables.items()}
    write_analysis_page(out, f"For whom each variable matters: {analysis.outcome.name}", lines, headed, images, record)
    print(f"Tables, figures and report.html are in {out}")
