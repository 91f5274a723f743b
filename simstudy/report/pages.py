"""report.html: one page that needs no other file. Every value is escaped, so users' text stays text."""

import base64
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from simstudy.io.files import write_text
from simstudy.notes import as_notes
from simstudy.report.summary import StudyTables, at_a_glance, cell_text, chosen_metrics, overview
from simstudy.report.tidy_tables import key_columns, swept_keys

MAX_ROWS = 1000
MOST_LEADING_ROWS = 24


def write_study_page(
    out: Path,
    study: StudyTables,
    short: pd.DataFrame | None,
    figures: Sequence[Path],
    runs: Sequence[Mapping[str, Any]],
    notes: Sequence[str],
    left_out: Sequence[str],
) -> None:
    """An overview, `short`, with many rows goes below the figures, and a row for each method leads the page in its place."""
    config, failures = out / "config.yaml", study.failures
    gaps = study.differences[study.differences["metric"].isin(["power", *study.own_metrics])]
    constant = set(key_columns(study.summary)) - set(swept_keys(study.summary))
    is_long = short is not None and len(short) > MOST_LEADING_ROWS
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
        overview=short,
        glance=_glance(study) if is_long else None,
        left_out=left_out,
        warnings=study.warnings.drop(columns=list(constant)),
        differences=gaps.drop(columns=list(constant)).round({"mean": 3, "mcse": 3}),
        failures=causes,
        tables={name: pd.read_csv(path) for name, path in own.items() if path.exists()},
        runs=runs,
        config=config.read_text(encoding="utf-8") if config.exists() else "",
    )


def study_fragment(title: str, study: StudyTables, notes: Sequence[str]) -> str:
    """A study in short, as HTML for a notebook."""
    parts = [f"<p><b>{escape(title)}</b></p>", *(f"<div>{escape(note)}</div>" for note in notes)]
    if len(study.summary):
        table = overview(study.summary, study.fdr_control, chosen_metrics(study.summary, study.own_metrics, None))
        is_long = len(table) > MOST_LEADING_ROWS
        parts.append((_glance(study) if is_long else table).to_html(index=False, border=0))
        meaning = "The median over cells [least, greatest]" if is_long else "Means (Monte Carlo standard errors)"
        parts.append(f"<small>{meaning}.</small>")
    return '<div class="tex2jax_ignore mathjax_ignore">' + "\n".join(parts) + "</div>"  # a name with $ is no formula


def _glance(study: StudyTables) -> pd.DataFrame:
    return at_a_glance(study.summary, study.fdr_control, chosen_metrics(study.summary, study.own_metrics, None))


def write_analysis_page(
    out: Path,
    title: str,
    summary: Sequence[str],
    tables: Mapping[str, pd.DataFrame],
    figures: Sequence[Path],
    record: Mapping[str, Any],
) -> None:
    """`summary` is lines of text, of which the indented ones are list items; `tables` go under their keys."""
    _write(out, "analysis.html", figures, title=title, summary=as_notes(summary), tables=tables, record=record)


def _write(out: Path, template: str, figures: Sequence[Path], **values: Any) -> None:
    pages = Environment(loader=PackageLoader("simstudy.report"), autoescape=True, undefined=StrictUndefined)
    pages.filters["cell"] = cell_text
    images = {path.stem: base64.b64encode(path.read_bytes()).decode() for path in figures}
    write_text(out / "report.html", pages.get_template(template).render(figures=images, max_rows=MAX_ROWS, **values))
