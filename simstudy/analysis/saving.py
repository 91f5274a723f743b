"""The folder of an analysis: what may go there, and writing it."""

import json
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from simstudy.analysis import comparison
from simstudy.analysis.origin import Origin
from simstudy.analysis.sentences import q_text
from simstudy.analysis.summary import Findings
from simstudy.errors import InputError
from simstudy.families.wording import percent
from simstudy.io.files import make_folder, versions, write_csv, write_json
from simstudy.io.manifest import EARLIER, MANIFEST, check_manifest, replacing
from simstudy.notes import Note
from simstudy.pvalues.multiple_testing import FLOOR

FORMAT = 1
KIND = "analysis"
LISTED_DISCOVERIES = 100
MODIFIERS = "modifiers.csv"
USUAL_FILES = (
    "hypotheses.csv",
    "discoveries.csv",
    "diagnostics.csv",
    "discoveries.tex",
    "settings.json",
    "report.html",
)
COMPARISON_FILES = tuple(f"{name}.csv" for name in comparison.TABLES)
_FIGURES = ("discoveries", "forest", "histogram", "loci", "manhattan*", "knockoffs*", "venn*")


def result_files(compared: bool) -> tuple[str, ...]:
    return (*USUAL_FILES, *COMPARISON_FILES) if compared else USUAL_FILES


def check_folder(folder: Path, *inputs: Path | None, written: Collection[str] = USUAL_FILES) -> None:
    """Refuse a folder that holds a study, or in which the files to be `written` would overwrite an input."""
    if (folder / "store").is_dir():
        raise InputError(f"{folder} holds a study. Give the analysis a folder of its own.")
    for path in inputs:
        if path is not None and path.resolve() in [folder.resolve() / name for name in written]:
            raise InputError(f"the results would overwrite {path}. Choose another folder for them.")
    check_manifest(folder)


def claim_folder(folder: Path, *inputs: Path | None, written: Collection[str] = USUAL_FILES) -> None:
    """Make sure, before any long work, that results can go to `folder` and will overwrite nothing but earlier ones."""
    check_folder(folder, *inputs, written=written)
    make_folder(folder)


def write_settings(path: Path, origin: Origin, notes: Sequence[str]) -> dict[str, Any]:
    record = {
        "format": FORMAT,
        "command": origin.command,
        "settings": origin.settings,
        "versions": versions(),
        "notes": notes,
    }
    write_json(path, record)
    return record


def save_findings(findings: Findings, folder: Path) -> list[Note]:
    """Write the tables, the settings, the figures and the page. Returns notes on any earlier results that are still there."""
    tables = {"discoveries": findings.discoveries}
    optional = {"arms": findings.arms, "modifiers": findings.modifiers, "subgroups": findings.subgroups}
    tables |= {name: table for name, table in optional.items() if table is not None}
    tables |= {**findings.comparison, "hypotheses": findings.hypotheses, "diagnostics": findings.diagnostics}
    inputs = findings._origin.inputs
    claim_folder(folder, *inputs, written=[*USUAL_FILES, *(f"{name}.csv" for name in tables)])
    with replacing(folder, KIND, _unlisted(folder), inputs) as written:
        for name, table in tables.items():
            write_csv(written.path(f"{name}.csv"), table)
        record = write_settings(written.path("settings.json"), findings._origin, findings.notes)

        # These load matplotlib, which takes longer than a small analysis.
        from simstudy.analysis.figures import figures_of
        from simstudy.report.latex import write_latex
        from simstudy.report.pages import write_analysis_page
        from simstudy.report.style import journal_style, save

        write_latex(written.path("discoveries.tex"), _readable(findings.discoveries, findings))
        images = []
        with journal_style():
            for name, draw in figures_of(findings).items():
                images.append(save(draw(), folder / "figures", name))
                written.add_figures(images[-1:])
        tables["hypotheses"] = findings.hypotheses.sort_values("W", key=abs, ascending=False, kind="stable")
        headed = {name.replace("_", " ").capitalize(): _readable(table, findings) for name, table in tables.items()}
        write_analysis_page(
            folder, findings._title(), findings._answer(LISTED_DISCOVERIES), findings.notes, headed, images, record
        )
        written.add([folder / "report.html"])
    return written.notes


def list_outcome_folders(folder: Path, within: Sequence[Path], inputs: Collection[Path]) -> list[Note]:
    """Make the analyses in these folders, one for each outcome, the results of `folder`, in place of any earlier ones."""
    with replacing(folder, KIND, _unlisted(folder), [path.resolve() for path in inputs]) as written:
        written.add(path / MANIFEST for path in within)
    return written.notes


def _readable(table: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    """With a bound in place of each probability that is too small to state."""
    bound = q_text(FLOOR, findings.result)
    if "confidence" in table:
        table = table.assign(confidence=table["confidence"].map(percent, na_action="ignore"))
    floored = [name for name in ("q_value", "p_value") if name in table and (table[name] <= FLOOR).any()]
    return table.assign(**{name: table[name].astype(object).mask(table[name] <= FLOOR, bound) for name in floored})


def _unlisted(folder: Path) -> Iterator[Path]:
    """What an analysis may have written, if it kept no list: files of the usual names, and a folder for each outcome."""
    if (folder / "hypotheses.csv").is_file() and (folder / "settings.json").is_file():
        for name in (*USUAL_FILES, *COMPARISON_FILES, MODIFIERS, *(f"figures/{name}.p[nd][gf]" for name in _FIGURES)):
            yield from folder.glob(name)
    for path in folder.glob("*/settings.json"):
        with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
            record = json.loads(path.read_bytes())
            out = Path(record["settings"]["out"]).name
            is_of_this_folder = record["command"].startswith("simstudy gwas") and out == folder.resolve().name
            if is_of_this_folder and path.parent.name not in (out, EARLIER) and not (path.parent / MANIFEST).exists():
                yield path.parent
