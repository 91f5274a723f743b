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
    """The results of `analyze`, `analyze_arrays` or `gwas`.

    Print it to read the notes and the discoveries in words.

    Attributes
    ----------
    hypotheses : DataFrame
        One row for each tested hypothesis. The main columns are: - `variable`, `subgroup` and `n`: what was tested, and
        in how many rows. - `W`: the test statistic. A large positive value is evidence of an effect. - `q_value`: the
        smallest target FDR at which the hypothesis is rejected. - `effect` and `contrast`: the estimated effect, and
        the comparison that it measures. The estimate is descriptive. It has no guarantee, and selection tends to
        inflate it. - `rest_effect`: for a discovery in a subgroup, the effect in the rest of the sample. - `p_value`,
        `effect_low`, `effect_high` and `confidence`, for a method with p-values: the p-value, a confidence interval
        that allows for the selection, and the level of that interval.
    outcome : Outcome
        The outcome as it was analysed, with the attributes `name`, `y` (its values) and `family`.
    method : str
        The name of the requested method.
    alpha : float
        The target false discovery rate.
    notes : list of str
        Sentences about the data, the knockoffs and each choice that was made automatically. Read them before the
        discoveries. Each has an attribute `level`, which is "info" or "warning".
    diagnostics : DataFrame
        How well the knockoffs match the variables. For `scan`, the checks of its assumptions.
    result : Result
        The raw result of the method, with one entry for each row of `hypotheses`.
    comparison : dict of DataFrame
        For a GWAS run with `compare`, the tables `method_counts`, `cross_table` and `method_discoveries`.
    modifiers : DataFrame or None
        For `scan`, the effect modifiers: the covariates with which the size of an effect changes.
    subgroups : DataFrame or None
        For `scan`, the usual subgroup table of a trial: each effect overall and at each level of each covariate.
    arms : DataFrame or None
        For a method with p-values and a variable with more than two arms, the comparison of each arm with the reference
        arm.
    chosen : str
        The name of the method that ran. It differs from `method` when that is `auto`.

    Examples
    --------
    >>> import numpy as np, simstudy
    >>> rng = np.random.default_rng(0)
    >>> drug, sex = rng.integers(2, size=(2, 400))
    >>> trial = {"drug": drug, "sex": sex, "y": 2 * drug * sex + rng.normal(size=400)}
    >>> analysis = simstudy.analyze(trial, "y", "drug", "sex", sampler="design")
    >>> analysis.selected
    ['drug']
    >>> analysis.discoveries[["variable", "subgroup"]].to_dict("records")
    [{'variable': 'drug', 'subgroup': 'sex=1'}]
    """

    def plot(self, name: str | None = None) -> "Figure":
        """Draw one figure of the results.

        Parameters
        ----------
        name : str, optional
            The figure to draw. The figures available depend on the analysis:

            - A table has `discoveries`. If the effects have confidence intervals it also has `forest`, which is then
              the default. `scan` adds `subgroups`, `subgroups_2` and so on, for up to four contrasts.
            - A GWAS has `manhattan` (the default), `histogram` and `knockoffs`, and `venn` if methods were compared.
            - A GWAS at several resolutions has `loci` (the default). The names of its other figures end in the
              resolution, as in `manhattan_5cM`.

        Returns
        -------
        matplotlib.figure.Figure
            The figure. It is neither shown nor saved.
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
        """Write the results to a folder, as the command does.

        The files are the tables, the figures, `report.html`, and `settings.json`, which records the seed and the
        versions.

        Parameters
        ----------
        folder : path
            Where to write. Earlier results there, which are listed in its `simstudy_files.json`, are replaced. The
            folder is refused if it holds a simulation study, or if an input file would be overwritten.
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
