"""report.html: one page that needs no other file. Every value is escaped, so users' text stays text."""

import base64
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any, Protocol

import pandas as pd

from simstudy.errors import shortened
from simstudy.io.files import write_text
from simstudy.notes import as_notes
from simstudy.report.calibration import calibration_table
from simstudy.report.overview import Overview, at_a_glance, has_results, overview
from simstudy.report.summary import StudyTables, cell_text, chosen_metrics
from simstudy.report.tidy_tables import is_estimation, key_columns, swept_keys

MAX_ROWS = 1000
MOST_LEADING_ROWS = 24
_COMPARED_MEASURES = ("bias", "rmse", "coverage")


class StudyRun(Protocol):
    """What a page shows of a run."""

    @property
    def study(self) -> str: ...
    @property
    def command(self) -> str: ...
    @property
    def versions(self) -> Mapping[str, str]: ...
    @property
    def tables(self) -> Sequence[str]: ...


def write_study_page(
    out: Path,
    study: StudyTables,
    overview_table: Overview | None,
    figures: Sequence[Path],
    runs: Sequence[StudyRun],
    notes: Sequence[str],
    left_out: Sequence[str],
    calibration: Sequence[str],
) -> None:
    """An overview with many rows goes below the figures, and a row for each method leads the page in its place."""
    constant_keys = list(set(key_columns(study.summary)) - set(swept_keys(study.summary)))
    compared = ["power", *(_COMPARED_MEASURES if is_estimation(study.summary) else []), *study.own_metrics]
    differences = study.differences[study.differences["metric"].isin(compared)].drop(columns=constant_keys)
    is_long = overview_table is not None and _is_long(study, overview_table)
    table_paths = {name: out / f"{name}.csv" for run in runs for name in run.tables}
    config_path = out / "config.yaml"
    _write(
        out,
        "study.html",
        figures,
        title=f"Study: {runs[-1].study}",
        notes=notes,
        overview=overview_table,
        glance=_glance(study) if is_long else None,
        left_out=left_out,
        calibration=calibration,
        calibration_table=calibration_table(study.calibration_by_method) if calibration else None,
        warnings=study.warnings.drop(columns=constant_keys, errors="ignore"),
        # An estimand may have any scale, so its differences keep their significant digits.
        differences=differences if is_estimation(study.summary) else differences.round({"mean": 3, "mcse": 3}),
        failures=_failure_causes(study.failures),
        tables={name: pd.read_csv(path) for name, path in table_paths.items() if path.exists()},
        runs=runs,
        config=config_path.read_text(encoding="utf-8") if config_path.exists() else "",
    )


def _failure_causes(failures: pd.DataFrame) -> pd.DataFrame:
    """The settings and replicate of each failed fit, with the last line of its error."""
    settings = failures.loc[:, :"replicate"].dropna(axis=1, how="all")
    return settings.assign(cause=failures["error"].map(lambda error: shortened(error.rpartition("\n")[2])))


def study_fragment(title: str, study: StudyTables, notes: Sequence[str]) -> str:
    """A study in short, as HTML for a notebook."""
    parts = [f"<p><b>{escape(title)}</b></p>"]
    parts += [f"<div>{escape(note)}</div>" for note in notes]
    if len(study.summary):
        table = overview(study, chosen_metrics(study.summary, study.own_metrics, None))
        meaning = "Means (Monte Carlo standard errors)"
        if _is_long(study, table):
            table = _glance(study)
            meaning = "The median over cells [least, greatest]"
        parts.append(table.table.to_html(index=False, border=0))
        parts.append(f"<small>{escape(' '.join([f'{meaning}.', *table.notes]))}</small>")
    return '<div class="tex2jax_ignore mathjax_ignore">' + "\n".join(parts) + "</div>"  # a name with $ is no formula


def _is_long(study: StudyTables, table: Overview) -> bool:
    return len(table.table) > MOST_LEADING_ROWS and has_results(study.summary)


def _glance(study: StudyTables) -> Overview:
    return at_a_glance(study, chosen_metrics(study.summary, study.own_metrics, None))


def write_analysis_page(
    out: Path,
    title: str,
    answer: Sequence[str],
    notes: Sequence[str],
    tables: Mapping[str, pd.DataFrame],
    figures: Sequence[Path],
    record: Mapping[str, Any],
) -> None:
    """`answer` is lines of text, of which the indented ones are list items. `tables` go under their keys."""
    filled = {name: table.loc[:, (table.notna() & (table != "")).any()] for name, table in tables.items()}
    _write(
        out, "analysis.html", figures, title=title, answer=answer, notes=as_notes(notes), tables=filled, record=record
    )


def _write(out: Path, template: str, figures: Sequence[Path], **values: Any) -> None:
    from jinja2 import Environment, PackageLoader, StrictUndefined

    environment = Environment(loader=PackageLoader("simstudy.report"), autoescape=True, undefined=StrictUndefined)
    environment.filters["cell"] = cell_text
    images = {path.stem: base64.b64encode(path.read_bytes()).decode() for path in figures}
    page = environment.get_template(template).render(figures=images, max_rows=MAX_ROWS, **values)
    write_text(out / "report.html", page)
