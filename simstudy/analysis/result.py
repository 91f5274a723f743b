"""What `analyze` and `gwas` return: the findings, which can also draw and save themselves."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simstudy.analysis.saving import save_findings
from simstudy.analysis.summary import Findings
from simstudy.errors import unknown
from simstudy.notes import Note

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class Analysis(Findings):
    """What an analysis found.

    Attributes
    ----------
    hypotheses : DataFrame
        A row for each that was tested, with `variable`, `subgroup`, `n`, `W`, `q_value`, `effect` and `contrast`. The
        effect is descriptive: it has no guarantee, and selection tends to inflate it. A method with p-values adds
        `p_value`, and an interval from `effect_low` to `effect_high` that allows for the selection, with its
        `confidence`. `rest_effect` is a local discovery's effect in the rest of the sample.
    outcome : Outcome
        Its `name`, its values `y` and its `family`.
    method : str
        The name of the method that was asked for.
    alpha : float
        The target false discovery rate.
    notes : list of str
        Sentences on the data, the knockoffs and every choice made for you. Read them. Each has a `level`, which is
        "info" or "warning".
    diagnostics : DataFrame
        How well the knockoffs match the variables, or for `scan` the checks of its assumptions.
    result : Result
        What the method returned, with an entry for each row of `hypotheses`.
    comparison : dict of DataFrame
        For a GWAS with `compare`, the tables `method_counts`, `cross_table` and `method_discoveries`.
    modifiers : DataFrame or None
        For `scan`, the covariates by which an effect differs.
    subgroups : DataFrame or None
        For `scan`, a trial's usual table: each effect overall and at each level of each covariate.
    arms : DataFrame or None
        For a method with p-values, each hypothesis's arms against their reference, if a variable has over two.
    chosen : str
        The method that ran, which differs from `method` for `auto`.
    """

    def plot(self, name: str | None = None) -> "Figure":
        """A matplotlib figure: `discoveries` for a table, and `manhattan` for a GWAS.

        Parameters
        ----------
        name : str, optional
            By default the main one. Effects with intervals lead with `forest`, and `scan` adds `subgroups`,
            `subgroups_2` and so on for up to four contrasts. A GWAS also has `histogram`, `knockoffs`
            and, if it compared methods, `venn`. At several resolutions it leads with `loci`, and the others' names end
            in each, as in `manhattan_5cM`.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, which is neither shown nor saved.
        """
        # These load matplotlib, which takes longer than a small analysis.
        from simstudy.analysis.figures import figures_of
        from simstudy.report.style import journal_style

        figures = figures_of(self)
        if name is not None and name not in figures:
            raise unknown("figure", str(name), figures)
        for note in _font_notes(self):
            warnings.warn(note, stacklevel=2)
        with journal_style():
            return figures[name or next(iter(figures))]()

    def save(self, folder: str | Path) -> None:
        """Write what the command writes: tables, figures, report.html, and settings.json with the seed and versions.

        Parameters
        ----------
        folder : path
            The results replace those that its simstudy_files.json lists. A folder that holds a study is refused, and so is one
            where they would overwrite an input.
        """
        for note in save_findings(with_font_note(self), Path(folder)):
            warnings.warn(note.text, stacklevel=2)


def with_font_note(analysis: Analysis) -> Analysis:
    """With a note if its figures hold text that no installed font can draw."""
    return replace(analysis, notes=analysis.notes + _font_notes(analysis))


def made_by(analysis: Analysis, command: str, settings: Mapping[str, Any]) -> Analysis:
    """The analysis with a command and its flags on record, in place of the Python call that they led to."""
    return replace(analysis, _origin=replace(analysis._origin, command=command, settings=settings))


def _font_notes(analysis: Analysis) -> list[Note]:
    """Those that it does not have yet."""
    texts = [analysis.outcome.name]
    for table in (analysis.hypotheses, analysis.modifiers, analysis.subgroups):
        if table is not None:
            texts += [str(text) for column in ("variable", "subgroup", "contrast") for text in table[column].unique()]
    if all(text.isascii() for text in texts):
        return []
    from simstudy.report.fonts import font_note

    return [note for note in font_note(texts) if note not in analysis.notes]
