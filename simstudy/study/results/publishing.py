"""A study's files: its tables, figures and page."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simstudy._utils.seeds import digest
from simstudy.errors import listing
from simstudy.io.files import write_csv, write_csv_blocks, write_parquet_blocks, write_text
from simstudy.io.manifest import Written, replacing, retire_outdated
from simstudy.notes import Note
from simstudy.performance.conclusions import conclusions
from simstudy.report.calibration import calibration_sentences
from simstudy.report.overview import has_results, overview
from simstudy.report.paged_table import write_summary_latex
from simstudy.report.pages import write_study_page
from simstudy.report.summary import chosen_metrics
from simstudy.study.results.output_cache import recall, remember
from simstudy.study.results.problems import Problem, notes_of, study_problems
from simstudy.study.results.summaries import summary_problems
from simstudy.study.results.tables import Tables, aside_table, build_tables
from simstudy.study.storage.records import RunRecord
from simstudy.study.storage.store import Store
from simstudy.study.storage.stored_study import StoredStudy, read_study

SOLVE = "simstudy solve"  # the kind of its files, in the folder's list
_OPTIONAL_FILES = (
    "warnings.csv",
    "set_aside.csv",
    "summary.tex",
    "figures/by_*.p[nd][gf]",
    "figures/alpha_curves.p[nd][gf]",
)
MOST_TRIES = 3  # to write files that show all of a store which another run is adding to


@dataclass(frozen=True)
class Published:
    """The summary as text, if any fit is done; sentences on the calibration; the study's problems; and notes on earlier files."""

    overview: str
    calibration: list[str]
    problems: list[Problem]
    of_files: list[Note]

    @property
    def notes(self) -> list[Note]:
        return notes_of(self.problems)

    @property
    def failed(self) -> bool:
        """Whether any fit or metric failed."""
        return any(problem.kind == "failed" for problem in self.problems)


def all_problems(stored: StoredStudy) -> list[Problem]:
    return [*study_problems(stored), *summary_problems(stored)]


def publish_if_changed(store: Store) -> Published:
    """As `publish`, unless the folder's files are whole and show all that the store holds."""
    return publish(store, if_changed=True)


def publish(
    store: Store, where: Mapping[str, Any] | None = None, metrics: Sequence[str] | None = None, if_changed: bool = False
) -> Published:
    """Write everything again from the store, but for figures that would come out the same.

    The tables' files are always whole. The figures, the page and summary.tex show these `metrics` of the setups that
    `where` picks. If the store grew meanwhile, these files may have replaced newer ones, and are written once more.
    """
    of_files: list[Note] = []
    for _ in range(MOST_TRIES):
        state = store.state()
        stored = read_study(store)
        problems = all_problems(stored)
        cache = recall(store.folder)
        if if_changed and cache.source == _source(stored, problems) and cache.is_whole(store.folder):
            text, calibration = cache.overview, cache.calibration
            break
        text, calibration = _write_files(stored, problems, where, metrics, of_files)
        if store.state() == state:
            break
    return Published(text, calibration, problems, [*of_files, *_retire_derived_files(stored)])


@contextmanager
def derived_files(stored: StoredStudy, command: str, notes: list[Note]) -> Iterator[Written]:
    """The files that a `command` makes from the study, which are not to outlive its results."""
    with replacing(stored.store.folder, command, source=_results_behind(stored, command)) as written:
        yield written
    notes += written.notes


def write_study_figures(*arguments: Any) -> tuple[list[Path], list[str]]:
    from simstudy.report.studies import write_study_figures  # which loads matplotlib

    return write_study_figures(*arguments)


def _write_files(
    stored: StoredStudy,
    problems: Sequence[Problem],
    where: Mapping[str, Any] | None,
    metrics: Sequence[str] | None,
    of_files: list[Note],
) -> tuple[str, list[str]]:
    """Returns the summary as text, and the sentences on the calibration."""
    out = stored.store.folder
    records = stored.history.records
    whole = build_tables(stored)
    shown = whole.only(where)
    panels = chosen_metrics(shown.summary, shown.own_metrics, metrics)
    overview_table = overview(shown, panels, metrics is None) if len(shown.summary) else None
    notes = [records[-1].project.shortened(note) for note in notes_of(problems)]
    has_tests = "calibration" in shown.files and has_results(shown.summary)
    calibration = calibration_sentences(shown.calibration_by_method) if has_tests else []
    drawn = recall(out).drawn(out)
    with replacing(out, "study", _unlisted(out)) as written:
        _write_tables(written, stored, whole)
        curves = shown.calibration_tests.curves if has_tests else None
        figures, left_out = write_study_figures(shown, whole, panels, out / "figures", drawn, curves)
        written.add_figures(figures)
        if where:
            left_out.insert(0, _choice_in_words(where, len(shown.whole.rows), len(whole.whole.rows)))
        write_study_page(out, shown, overview_table, figures, records, notes, left_out, calibration, conclusions(shown))
        written.add([out / "report.html"])
        if overview_table is not None:
            serious = [records[-1].project.shortened(each.notes[0]) for each in problems if each.is_serious]
            write_summary_latex(written.path("summary.tex"), overview_table, serious)
    of_files += written.notes
    text = "" if overview_table is None else overview_table.text()
    remember(
        out,
        _source(stored, problems) if not where and metrics is None else None,
        text,
        calibration,
        written.names,
        drawn,
    )
    return text, calibration


def _source(stored: StoredStudy, problems: Sequence[Problem]) -> str:
    """Rows are only ever added, so their number tells whether there are new ones."""
    return digest(list(stored.history.runs), stored.n_written, notes_of(problems))


def _retire_derived_files(stored: StoredStudy) -> list[Note]:
    return retire_outdated(stored.store.folder, lambda command: _results_behind(stored, command))


def _results_behind(stored: StoredStudy, command: str) -> str:
    """A solution holds for as long as no fit is taken away. A figure or a table is outdated by any change."""
    taken_away = sorted(set(stored.aside_batches)), list(stored.lost), len(stored.damage)
    if command == SOLVE:
        return digest(taken_away, stored.history.metrics)
    return digest(taken_away, stored.n_written, stored.history.metrics | stored.history.summaries)


def _write_tables(written: Written, stored: StoredStudy, tables: Tables) -> None:
    for name in tables.files:
        write_csv(written.path(f"{name}.csv"), getattr(tables, name))
    blocks = tables.whole.blocks()
    write_csv_blocks(written.path("replicates.csv"), map(tables.replicate_table, blocks))
    one_of_each_setup = tables.replicate_table(
        tables.whole.take(np.unique(tables.whole.positions, return_index=True)[1])
    )
    write_parquet_blocks(written.path("replicates.parquet"), map(tables.replicate_table, blocks), one_of_each_setup)
    if tables.values.estimands:
        write_csv_blocks(written.path("estimates.csv"), tables.estimate_blocks())
    for name, table in {"warnings": tables.warnings, "set_aside": aside_table(stored)}.items():
        if len(table):
            write_csv(written.path(f"{name}.csv"), table)
    written.add(written.folder / name for name in run_files(stored.history.records))


def copy_run_files(source: Store, target: Store) -> None:
    for name in run_files(source.runs()):
        if (source.folder / name).exists():
            write_text(target.folder / name, (source.folder / name).read_text(encoding="utf-8"))


def run_files(records: Sequence[RunRecord]) -> list[str]:
    """The names of the files that runs write beside the store: the config, and the study's extra tables."""
    tables = [f"{name}.csv" for record in records for name in record.tables]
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
