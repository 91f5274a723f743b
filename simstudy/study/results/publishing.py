"""A study's files: its tables, figures and page."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from simstudy.errors import listing
from simstudy.io.files import atomic, write_csv
from simstudy.io.manifest import Written, replacing
from simstudy.notes import Note
from simstudy.report.latex import write_latex
from simstudy.report.pages import write_study_page
from simstudy.report.studies import write_study_figures
from simstudy.report.summary import chosen_metrics, overview
from simstudy.study.results.notes import metric_gaps, study_notes
from simstudy.study.results.tables import FILES, Tables, aside_table, build_tables
from simstudy.study.storage.store import Store
from simstudy.study.storage.stored_results import Holdings, read_holdings


@dataclass(frozen=True)
class Published:
    """The summary in short, if any fit is done; the notes; whether any fit or metric failed; and notes on earlier files."""

    overview: pd.DataFrame | None
    notes: list[Note]
    failed: bool
    of_files: list[Note]


def publish(store: Store, where: Mapping[str, Any] | None = None, metrics: Sequence[str] | None = None) -> Published:
    """Write everything again from the store.

    The tables' files are always whole. The figures, the page and summary.tex show these `metrics` of the arms that
    `where` picks.
    """
    out, held = store.folder, read_holdings(store)
    whole = build_tables(held)
    shown = build_tables(held, where=where) if where else whole
    panels = chosen_metrics(shown.summary, shown.own_metrics, metrics)
    notes = study_notes(held, whole, out)
    short = overview(shown.summary, shown.fdr_control, panels, metrics is None) if len(shown.replicates) else None

    with replacing(out, "study", _unlisted(out)) as written:
        _write_tables(written, held, whole)
        figures, left_out = write_study_figures(
            shown.summary, shown.alpha_curves, panels, out / "figures", whole.summary
        )
        written.add_figures(figures)
        if where:
            left_out.insert(0, _choice_in_words(where, len(shown.replicates), len(whole.replicates)))
        write_study_page(out, shown, short, figures, held.ledger.records, notes, left_out)
        written.add([out / "report.html"])
        if short is not None:
            write_latex(written.path("summary.tex"), short)
    failed = len(whole.failures) > 0 or any(errors for errors, _ in metric_gaps(held).values())
    return Published(short, notes, failed, written.notes)


def _write_tables(written: Written, holdings: Holdings, tables: Tables) -> None:
    for name in FILES:
        write_csv(written.path(f"{name}.csv"), getattr(tables, name))
    with atomic(written.path("replicates.parquet")) as temporary:
        tables.replicates.to_parquet(temporary, index=False)
    for name, table in {"warnings": tables.warnings, "set_aside": aside_table(holdings)}.items():
        if len(table):
            write_csv(written.path(f"{name}.csv"), table)
    of_runs = ["config.yaml", *(f"{name}.csv" for record in holdings.ledger.records for name in record["tables"])]
    written.add(written.folder / name for name in of_runs)


def _choice_in_words(where: Mapping[str, Any], shown: int, fits: int) -> str:
    chosen = [
        f"{key} = {listing(values if pd.api.types.is_list_like(values) else [values])}" for key, values in where.items()
    ]
    return f"Only {'; '.join(chosen)} is shown: {shown:,} of {fits:,} fits."


def _unlisted(out: Path) -> Iterator[Path]:
    """What a report may have written, if it kept no list, and this one may not."""
    if (out / "report.html").is_file():
        for pattern in (
            "warnings.csv",
            "set_aside.csv",
            "summary.tex",
            "figures/by_*.p[nd][gf]",
            "figures/alpha_curves.p[nd][gf]",
        ):
            yield from out.glob(pattern)
