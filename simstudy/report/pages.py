"""report.html: one page that needs no other file. Every value is escaped, so users' text stays text."""

import base64
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from simstudy.io.files import write_text
from simstudy.report.summary import cell_text, swept_keys

MAX_ROWS = 1000


def write_study_page(
    out: Path,
    overview: pd.DataFrame | None,
    differences: pd.DataFrame,
    failures: pd.DataFrame,
    figures: Sequence[Path],
    runs: Sequence[Mapping[str, Any]],
    notes: Sequence[str],
) -> None:
    config = out / "config.yaml"
    keys = swept_keys(differences) if len(differences) else []
    gaps = differences.loc[differences["metric"] == "power", [*keys, "method", "versus", "mean", "mcse", "replicates"]]
    causes = (
        failures.loc[:, :"replicate"].dropna(axis=1, how="all").assign(cause=failures["error"].str.split("\n").str[-1])
    )
    own = {name: out / f"{name}.csv" for run in runs for name in run["tables"]}
    _write(
        out,
        "study.html",
        figures,
        title=f"Study: {runs[-1]['study']}",
        notes=notes,
        overview=overview,
        differences=gaps.round({"mean": 3, "mcse": 3}),
        failures=causes,
        tables={name: pd.read_csv(path) for name, path in own.items() if path.exists()},
        runs=runs,
        config=config.read_text(encoding="utf-8") if config.exists() else "",
    )


def write_analysis_page(
    out: Path,
    title: str,
    summary: Sequence[str],
    tables: Mapping[str, pd.DataFrame],
    figures: Sequence[Path],
    record: Mapping[str, Any],
) -> None:
    """`summary` is lines of text, of which the indented ones are list items; `tables` go under their keys."""
    _write(out, "analysis.html", figures, title=title, summary=summary, tables=tables, record=record)


def _write(out: Path, template: str, figures: Sequence[Path], **values: Any) -> None:
    pages = Environment(loader=PackageLoader("simstudy.report"), autoescape=True, undefined=StrictUndefined)
    pages.filters["cell"] = cell_text
    images = {path.stem: base64.b64encode(path.read_bytes()).decode() for path in figures}
    write_text(out / "report.html", pages.get_template(template).render(figures=images, max_rows=MAX_ROWS, **values))
