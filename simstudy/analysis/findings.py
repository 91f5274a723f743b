"""The result of an analysis, as tables and in sentences."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from simstudy.analysis.notebook import analysis_html
from simstudy.analysis.origin import Origin
from simstudy.data import Context, Result
from simstudy.errors import unknown
from simstudy.frames.sample import Outcome

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CAUTION = "Effects are descriptive. A subgroup that is not listed is not thereby shown to have no effect."


@dataclass(frozen=True, repr=False)
class Analysis:
    """What an analysis found.

    hypotheses: one row for each that was tested, with `variable`, `subgroup`, `n`, `W`, `q_value`, `effect` and
        `contrast`. The effect is descriptive: it has no guarantee, and selection tends to inflate it.
    notes: sentences on the data, the knockoffs and every choice made for you. Read them.
    diagnostics: how well the knockoffs match the variables.
    comparison: for a GWAS with `compare`, the tables `method_counts`, `cross_table` and `method_discoveries`.
    """

    hypotheses: pd.DataFrame
    outcome: Outcome
    method: str
    alpha: float
    notes: list[str]
    diagnostics: pd.DataFrame
    result: Result
    comparison: Mapping[str, pd.DataFrame] = field(default_factory=dict, kw_only=True)
    _regions: pd.DataFrame | None = field(default=None, kw_only=True)  # of a GWAS: every group, tested or not
    _origin: Origin = field(default_factory=Origin, kw_only=True)

    @property
    def discoveries(self) -> pd.DataFrame:
        """The rejected hypotheses, strongest first."""
        return self.hypotheses[self.result.rejected].sort_values("W", ascending=False, kind="stable")

    def sentences(self) -> list[str]:
        """Each discovery in plain words."""
        return [self._sentence(row) for row in self.discoveries.itertuples()]

    def summary(self, limit: int | None = None) -> list[str]:
        """The notes, the verdict, and up to `limit` discoveries as indented lines."""
        sentences, verdict = self.sentences(), self._verdict()
        if not sentences:
            return [*self.notes, f"{verdict}.", self._why_none()]
        more = [f"  ... and {len(sentences) - limit} more."] if limit is not None and len(sentences) > limit else []
        return [*self.notes, f"{verdict}:", *(f"  {sentence}" for sentence in sentences[:limit]), *more, CAUTION]

    def plot(self, name: str | None = None) -> "Figure":
        """A matplotlib figure: `discoveries` for a table, and `manhattan` for a GWAS.

        A GWAS also has `histogram`, `knockoffs` and, if it compared methods, `venn`.
        """
        from simstudy.analysis.figures import figures_of
        from simstudy.report.style import journal_style

        figures = figures_of(self)
        if name is not None and name not in figures:
            raise unknown("figure", str(name), figures)
        with journal_style():
            return figures[name or next(iter(figures))]()

    def save(self, folder: str | Path) -> None:
        """Write what the command writes: tables, figures, report.html, and settings.json with the seed and versions.

        They replace those of an earlier analysis. A folder that holds a study is refused, and so is one where they
        would overwrite an input.
        """
        from simstudy.analysis.saving import save_analysis

        save_analysis(self, Path(folder))

    def __str__(self) -> str:
        return "\n".join(self.summary())

    def __repr__(self) -> str:
        return f"<Analysis of {self.outcome.name}: {self._verdict()}>"

    def _repr_html_(self) -> str:
        lines = [f"{self._verdict()}.", CAUTION if self.result.rejected.any() else self._why_none()]
        return analysis_html(self._title(), lines, self.discoveries, self.notes)

    def _title(self) -> str:
        return f"For whom each variable matters: {self.outcome.name}"

    def _verdict(self) -> str:
        found = int(self.result.rejected.sum())
        count = "1 discovery" if found == 1 else f"{found or 'No'} discoveries"
        return f"{self.method} tested {len(self.hypotheses)} hypotheses. {count} at a target FDR of {self.alpha:g}"

    def _sentence(self, row: Any) -> str:
        where = "in the whole sample" if row.subgroup == "all" else f"where {row.subgroup}"
        if self.result.conjunction is not None and row.subgroups > 1:
            where = f"in at least {row.required} of the {row.subgroups} subgroups of {row.split_on}"
        claim = f"{row.variable} matters {where} ({row.n} rows, q = {row.q_value:.2g})"
        if math.isnan(row.effect):
            return f"{claim}."
        subject = self.outcome.name if self.outcome.event is None else f"{self.outcome.name}={self.outcome.event}"
        subject = f"the log odds of {subject} are" if self.outcome.family == "logistic" else f"{subject} is"
        return f"{claim}: {subject} {abs(row.effect):.3g} {'lower' if row.effect < 0 else 'higher'} {row.contrast}."

    def _why_none(self) -> str:
        needed = math.ceil(1 / self.alpha - 1e-9)
        rule = f"The knockoff filter makes at least 1/alpha = {needed} discoveries or none"
        statistics, least = self.result.statistics, float(self.result.q_values.min(initial=1.0))
        leading = int(np.sum(statistics > -statistics.min(initial=0.0)))
        if not len(statistics):
            cause = "No variable passed the screening."
        elif self.result.all_or_none and len(statistics) < needed:
            cause = f"{rule}, so with only {len(statistics)} hypotheses none can be rejected, whatever the data."
        elif self.result.all_or_none and 0 < leading < needed:
            cause = f"{rule}, and only the {leading} strongest statistics are all positive."
        else:
            cause = "The variables do not stand out from their knockoffs."
        if least >= 1:
            return f"{cause} No alpha below 1 would find anything."
        return (
            f"{cause} The smallest alpha that would find something is {math.ceil(least * 1000 - 1e-9) / 1000:g}, "
            "but the guarantee holds only for an alpha chosen in advance."
        )


def made_by(analysis: Analysis, command: str, settings: Mapping[str, Any]) -> Analysis:
    """The analysis with a command and its flags on record, in place of the Python call that they led to."""
    return replace(analysis, _origin=replace(analysis._origin, command=command, settings=settings))


def hypothesis_table(sample: Context, result: Result, names: list[str]) -> pd.DataFrame:
    """The columns that every analysis shares, but for the effects."""
    partition = result.partition
    sizes = {subgroup: len(sample.rows(subgroup)) for subgroup in partition.by_subgroup()}
    table = pd.DataFrame(
        {
            "variable": pd.Series([names[variable] for variable in partition.variables], dtype=object),
            "subgroup": pd.Series([sample.describe(subgroup) for subgroup in partition.subgroups], dtype=object),
            "n": np.array([sizes[subgroup] for subgroup in partition.subgroups], dtype=np.int64),
            "W": result.statistics,
            "q_value": result.q_values,
        }
    )
    if result.conjunction is None:
        return table
    parts = result.conjunction.parts
    splits = dict(zip(parts.variables.tolist(), parts.subgroups, strict=True))
    return table.assign(
        required=result.conjunction.required,
        subgroups=np.bincount(parts.variables)[partition.variables],
        split_on=[" & ".join(sample.factors[factor].name for factor, _ in splits[j]) for j in partition.variables],
    )


def describe_outcome(outcome: Outcome) -> str:
    kind = f"binary, with {outcome.event} as the event" if outcome.family == "logistic" else "continuous"
    return f"Analysed {len(outcome.y)} rows. The outcome {outcome.name} is taken as {kind} ({outcome.family} family)."
