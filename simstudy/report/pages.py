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
from simstudy.report.incomplete import FAILED, INCOMPLETE, mark_note, marked, with_counts
from simstudy.report.overview import Overview, at_a_glance, has_results, overview
from simstudy.report.rounding import rounded
from simstudy.report.summary import StudyTables, cell_text, chosen_metrics
from simstudy.report.tidy_tables import is_estimation, key_columns, option_keys, shown_values, swept_keys

OVERVIEW = "overview"  # the name of the figure that leads a study's page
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
    conclusions: Mapping[str, Sequence[str]],
) -> None:
    """The `conclusions` open it. A table with many rows goes below the figures, and a row for each method takes its place."""
    compared = ["power", *(_COMPARED_MEASURES if is_estimation(study.summary) else []), *study.own_metrics]
    differences = study.differences[study.differences["metric"].isin(compared)]
    is_long = overview_table is not None and _is_long(study, overview_table)
    table_paths = {name: out / f"{name}.csv" for run in runs for name in run.tables}
    config_path = out / "config.yaml"
    _write(
        out,
        "study.html",
        figures,
        title=f"Study: {runs[-1].study}",
        notes=notes,
        has_failures=with_counts(study.summary, study.declared)[FAILED].gt(0).any(),
        conclusions=conclusions,
        leading_figure=OVERVIEW,
        overview=overview_table,
        glance=_glance(study) if is_long else None,
        left_out=left_out,
        calibration=calibration,
        calibration_table=calibration_table(study.calibration_by_method) if calibration else None,
        warnings=_with_swept_settings(study.warnings, study.summary),
        differences=_differences(differences.head(MAX_ROWS), study),
        n_differences=len(differences),
        failures=_with_swept_settings(_failure_causes(study.failures), study.summary),
        tables={name: pd.read_csv(path) for name, path in table_paths.items() if path.exists()},
        runs=runs,
        config=config_path.read_text(encoding="utf-8") if config_path.exists() else "",
    )


def _with_swept_settings(table: pd.DataFrame, summary: pd.DataFrame) -> pd.DataFrame:
    """Without the settings that are the same throughout, and with the others as the summary shows them."""
    swept = swept_keys(summary)
    table = table.drop(columns=[key for key in key_columns(summary) if key not in swept], errors="ignore")
    for name in table:
        if (key := name.removeprefix("versus.")) in swept:
            texts = shown_values(table[name].to_frame(key), key, summary)
            table = table.assign(**{name: texts.where(table[name].notna(), "")})
    return table


def _differences(differences: pd.DataFrame, study: StudyTables) -> Overview:
    """A difference is marked if either of its methods has an incomplete mean in that cell."""
    means = with_counts(study.summary, study.declared)
    incomplete = means[means[INCOMPLETE] & means["metric"].isin(differences["metric"])]
    keys = [key for key in swept_keys(means) if key not in (*option_keys(means), "offset")] + ["method", "metric"]
    marks = pd.Series(False, differences.index)
    if len(incomplete):
        others = {key: differences[f"versus.{key}"] for key in keys if f"versus.{key}" in differences}
        for side in (differences, differences.assign(method=differences["versus"], **others)):
            matched = side[keys].merge(incomplete[keys].drop_duplicates(), how="left", indicator="@match")
            marks |= (matched["@match"] == "both").to_numpy()
    pairs = [rounded(*pair) for pair in zip(differences["mean"], differences["mcse"], strict=True)]
    table = _with_swept_settings(differences, study.summary).assign(
        mean=marked((mean for mean, _ in pairs), marks.to_frame(INCOMPLETE)), mcse=[error for _, error in pairs]
    )
    return Overview(table, table.columns.get_loc("mean"), [mark_note(incomplete)] if marks.any() else [])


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
