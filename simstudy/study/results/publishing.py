"""A study's files: its tables, figures and page."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from simstudy.errors import listing
from simstudy.io.files import atomic, write_csv, write_text
from simstudy.io.manifest import Written, replacing
from simstudy.report.latex import write_latex
from simstudy.report.pages import write_study_page
from simstudy.report.studies import write_study_figures
from simstudy.report.summary import chosen_metrics, overview
from simstudy.study.results.notes import metric_gaps, study_notes
from simstudy.study.results.published import Published, drawn_figures, remember
from simstudy.study.results.tables import FILES, Tables, aside_table, build_tables
from simstudy.study.storage.store import Store
from simstudy.study.storage.stored_results import Holdings, read_holdings

_OPTIONAL_FILES = (
    "warnings.csv",
    "set_aside.csv",
    "summary.tex",
    "figures/by_*.p[nd][gf]",
    "figures/alpha_curves.p[nd][gf]",
)
TERMINAL_ROWS = 70


def publish(store: Store, where: Mapping[str, Any] | None = None, metrics: Sequence[str] | None = None) -> Published:
    """Write everything again from the store, but for figures that would come out the same.

    The tables' files are always whole. The figures, the page and summary.tex show these `metrics` of the arms that
    `where` picks.
    """
    out = store.folder
    holdings = read_holdings(store)
    whole = build_tables(holdings)
    shown = build_tables(holdings, where=where) if where else whole
    panels = chosen_metrics(shown.summary, shown.own_metrics, metrics)
    notes = study_notes(holdings, whole, out)
    overview_table = None
    if len(shown.replicates):
        overview_table = overview(shown.summary, shown.fdr_control, panels, metrics is None)

    drawn = drawn_figures(out)
    with replacing(out, "study", _unlisted(out)) as written:
        _write_tables(written, holdings, whole)
        figures, left_out = write_study_figures(
            shown.summary, shown.alpha_curves, panels, out / "figures", whole.summary, drawn
        )
        written.add_figures(figures)
        if where:
            left_out.insert(0, _choice_in_words(where, len(shown.replicates), len(whole.replicates)))
        write_study_page(out, shown, overview_table, figures, holdings.ledger.records, notes, left_out)
        written.add([out / "report.html"])
        if overview_table is not None:
            write_latex(written.path("summary.tex"), overview_table)
    fit_failed = len(whole.failures) > 0
    failed = fit_failed or any(gaps.errors for gaps in metric_gaps(holdings).values())
    text = "" if overview_table is None else overview_table.to_string(index=False, max_rows=TERMINAL_ROWS)
    published = Published(text, notes, failed, written.notes)
    is_whole = not where and metrics is None
    remember(out, holdings if is_whole else None, published, written.names, drawn)
    return published


def _write_tables(written: Written, holdings: Holdings, tables: Tables) -> None:
    for name in FILES:
        write_csv(written.path(f"{name}.csv"), getattr(tables, name))
    with atomic(written.path("replicates.parquet")) as temporary:
        tables.replicates.to_parquet(temporary, index=False)
    for name, table in {"warnings": tables.warnings, "set_aside": aside_table(holdings)}.items():
        if len(table):
            write_csv(written.path(f"{name}.csv"), table)
    written.add(written.folder / name for name in run_files(holdings.ledger.records))


def copy_run_files(source: Store, target: Store) -> None:
    for name in run_files(source.runs()):
        if (source.folder / name).exists():
            write_text(target.folder / name, (source.folder / name).read_text(encoding="utf-8"))


def run_files(records: Sequence[Mapping[str, Any]]) -> list[str]:
    """The names of the files that runs write beside the store: the config, and the study's extra tables."""
    tables = [f"{name}.csv" for record in records for name in record["tables"]]
    return ["config.yaml", *tables]


def _choice_in_words(where: Mapping[str, Any], shown: int, fits: int) -> str:
    chosen = []
    for key, wanted in where.items():
        values = wanted if pd.api.types.is_list_like(wanted) else [wanted]
        chosen.append(f"{key} = {listing(values)}")
    return f"Only {'; '.join(chosen)} is shown: {shown:,} of {fits:,} fits."


def _unlisted(out: Path) -> Iterator[Path]:
    """What a report may have written, if it kept no list, and this one may not."""
    if (out / "report.html").is_file():
        for pattern in _OPTIONAL_FILES:
            yield from out.glob(pattern)
