"""The folder of an analysis: what may go there, and writing it."""

import re
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from simstudy.analysis import comparison
from simstudy.analysis.findings import Analysis
from simstudy.analysis.origin import Origin
from simstudy.analysis.sentences import q_text
from simstudy.errors import InputError
from simstudy.io.files import make_folder, versions, write_csv, write_json
from simstudy.pvalues.adjust import FLOOR

FORMAT = 1
LISTED_DISCOVERIES = 100
MODIFIERS = "modifiers.csv"
OWN_FILES = ("hypotheses.csv", "discoveries.csv", "diagnostics.csv", "discoveries.tex", "settings.json", "report.html")
COMPARISON_FILES = tuple(f"{name}.csv" for name in comparison.TABLES)


def result_files(compared: bool) -> tuple[str, ...]:
    return OWN_FILES + (COMPARISON_FILES if compared else ())


def check_folder(folder: Path, *inputs: Path | None, written: Collection[str] = OWN_FILES) -> None:
    """Refuse a folder that holds a study, or in which the files to be `written` would overwrite an input."""
    if (folder / "store").is_dir():
        raise InputError(f"{folder} holds a study. Give the analysis a folder of its own.")
    for path in inputs:
        if path is not None and path.resolve() in [folder.resolve() / name for name in written]:
            raise InputError(f"the results would overwrite {path}. Choose another folder for them.")


def claim_folder(folder: Path, *inputs: Path | None, written: Collection[str] = OWN_FILES) -> None:
    """Make sure, before any long work, that results can go to `folder` and will overwrite nothing but earlier ones."""
    check_folder(folder, *inputs, written=written)
    make_folder(folder)


def write_settings(folder: Path, origin: Origin, notes: Sequence[str]) -> dict[str, Any]:
    record = {
        "format": FORMAT,
        "command": origin.command,
        "settings": origin.settings,
        "versions": versions(),
        "notes": notes,
    }
    write_json(folder / "settings.json", record)
    return record


def save_analysis(analysis: Analysis, folder: Path) -> None:
    """Write the tables, the settings, the figures and the page, in place of those of any earlier analysis."""
    extra = () if analysis.modifiers is None else (MODIFIERS,)
    claim_folder(folder, *analysis._origin.inputs, written=result_files(bool(analysis.comparison)) + extra)
    _remove_earlier_extras(folder, analysis._origin.inputs)
    tables = {
        "discoveries": analysis.discoveries,
        **({} if analysis.modifiers is None else {"modifiers": analysis.modifiers}),
        **analysis.comparison,
        "hypotheses": analysis.hypotheses,
        "diagnostics": analysis.diagnostics,
    }
    for name, table in tables.items():
        write_csv(folder / f"{name}.csv", table)
    record = write_settings(folder, analysis._origin, analysis.notes)

    # These load matplotlib, which takes longer than a small analysis.
    from simstudy.analysis.figures import figures_of
    from simstudy.report.latex import write_latex
    from simstudy.report.pages import write_analysis_page
    from simstudy.report.style import journal_style, save

    write_latex(folder / "discoveries.tex", _readable(analysis.discoveries, analysis))
    with journal_style():
        images = [save(draw(), folder / "figures", name) for name, draw in figures_of(analysis).items()]
    tables["hypotheses"] = analysis.hypotheses.sort_values("W", key=abs, ascending=False, kind="stable")
    headed = {name.replace("_", " ").capitalize(): _readable(table, analysis) for name, table in tables.items()}
    write_analysis_page(folder, analysis._title(), analysis.summary(LISTED_DISCOVERIES), headed, images, record)


def _readable(table: pd.DataFrame, analysis: Analysis) -> pd.DataFrame:
    """With a bound in place of each probability that is too small to state."""
    bound = q_text(FLOOR, analysis.result)
    floored = [name for name in ("q_value", "p_value") if name in table and (table[name] <= FLOOR).any()]
    return table.assign(**{name: table[name].astype(object).mask(table[name] <= FLOOR, bound) for name in floored})


def _remove_earlier_extras(folder: Path, inputs: Collection[Path]) -> None:
    """Remove the files that an earlier analysis wrote and the next may not. A user's own of the same names stay."""
    if not (folder / "hypotheses.csv").is_file():
        return
    with (folder / "hypotheses.csv").open("rb") as file:
        header = file.readline()
    figures = ["manhattan", "histogram", "knockoffs"] if b"lead_snp" in header else ["discoveries"]
    figures += ["forest"] * (b"rest_effect" in header)
    if b"lead_snp" in header:
        drawn = (path.stem for path in (folder / "figures").glob("*.png"))
        figures += [
            name for name in drawn if re.fullmatch(r"loci|(manhattan|knockoffs|venn)_([\d.e-]+cM|res\d+)", name)
        ]
    compared = (folder / COMPARISON_FILES[0]).exists()  # it is written first, and removed last
    names = [f"figures/{name}.{kind}" for name in figures + ["venn"] * compared for kind in ("pdf", "png")]
    if (folder / MODIFIERS).is_file() and b"effect_inside,effect_outside" in (folder / MODIFIERS).read_bytes()[:200]:
        names.append(MODIFIERS)
    for name in [*names, *reversed(COMPARISON_FILES)] if compared else names:
        if (folder / name).resolve() not in inputs:
            (folder / name).unlink(missing_ok=True)
