"""A study's files: its tables, figures and page."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from simstudy.errors import listing
from simstudy.io.files import atomic, make_folder, write_csv
from simstudy.notes import Note
from simstudy.report.latex import write_latex
from simstudy.report.pages import write_study_page
from simstudy.report.studies import write_study_figures
from simstudy.report.summary import chosen_metrics, overview
from simstudy.study.holdings import read_holdings
from simstudy.study.notes import metric_gaps, study_notes
from simstudy.study.store import Store
from simstudy.study.tables import FILES, aside_table, build_tables


@dataclass(frozen=True)
class Published:
    """The summary in short, if any fit is done; the notes; and whether any fit or metric failed."""

    overview: pd.DataFrame | None
    notes: list[Note]
    failed: bool


def publish(store: Store, where: Mapping[str, Any] | None = None, metrics: Sequence[str] | None = None) -> Published:
    """Write everything again from the store.

    The tables' files are always whole. The figures, the page and summary.tex show these `metrics` of the arms that
    `where` picks.
    """
    out, held = store.folder, read_holdings(store)
    whole = build_tables(held)
    shown = build_tables(held, where=where) if where else whole
    panels = chosen_metrics(shown.summary, shown.own_metrics, metrics)
    make_folder(out)
    for name in FILES:
        write_csv(out / f"{name}.csv", getattr(whole, name))
    with atomic(out / "replicates.parquet") as temporary:
        whole.replicates.to_parquet(temporary, index=False)
    for name, table in {"warnings": whole.warnings, "set_aside": aside_table(held)}.items():
        write_csv(out / f"{name}.csv", table) if len(table) else (out / f"{name}.csv").unlink(missing_ok=True)

    notes = study_notes(held, whole, out)
    short = overview(shown.summary, shown.fdr_control, panels, metrics is None) if len(shown.replicates) else None
    figures, left_out = write_study_figures(shown.summary, shown.alpha_curves, panels, out / "figures", whole.summary)
    if where:
        chosen = (f"{key} = {listing(own if pd.api.types.is_list_like(own) else [own])}" for key, own in where.items())
        left_out.insert(
            0, f"Only {'; '.join(chosen)} is shown: {len(shown.replicates):,} of {len(whole.replicates):,} fits."
        )
    write_study_page(out, shown, short, figures, held.ledger.records, notes, left_out)
    if short is None:
        (out / "summary.tex").unlink(missing_ok=True)
    else:
        write_latex(out / "summary.tex", short)
    return Published(short, notes, len(whole.failures) > 0 or any(errors for errors, _ in metric_gaps(held).values()))
