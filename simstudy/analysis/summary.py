"""The findings of an analysis, as tables and in sentences."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from simstudy.analysis import sentences
from simstudy.analysis.notebook import SHOWN_ROWS, analysis_html
from simstudy.analysis.origin import Origin
from simstudy.data import Result
from simstudy.errors import counted
from simstudy.knockoffs.snp_diagnostics import resolution_label
from simstudy.notes import Note
from simstudy.preprocessing.outcome import Outcome


@dataclass(frozen=True, repr=False)
class Findings:
    """All of an `Analysis` but its figures and files, which are made from this. That class describes the fields."""

    hypotheses: pd.DataFrame
    outcome: Outcome
    method: str
    alpha: float
    notes: list[Note]
    diagnostics: pd.DataFrame
    result: Result
    comparison: Mapping[str, pd.DataFrame] = field(default_factory=dict, kw_only=True)
    modifiers: pd.DataFrame | None = field(default=None, kw_only=True)
    chosen: str | None = field(default=None, kw_only=True)
    arms: pd.DataFrame | None = field(default=None, kw_only=True)
    subgroups: pd.DataFrame | None = field(default=None, kw_only=True)
    _regions: pd.DataFrame | None = field(default=None, kw_only=True)  # of a GWAS: every group, tested or not
    _searched: bool = field(default=True, kw_only=True)  # whether there was any subgroup to search
    _members: Sequence[Sequence[str]] | None = field(default=None, kw_only=True)  # of a table: each variable's columns
    _layers: Mapping[float | str, Result] = field(default_factory=dict, kw_only=True)  # of several resolutions
    _origin: Origin = field(default_factory=Origin, kw_only=True)

    @property
    def discoveries(self) -> pd.DataFrame:
        """The rejected hypotheses, in decreasing order of `W`. A GWAS is sorted by resolution first.

        Returns
        -------
        DataFrame
            The rows of `hypotheses` that were rejected, with their original index.
        """
        found = self.hypotheses[self.result.rejected].sort_values("W", ascending=False, kind="stable")
        if not self._layers:
            return found
        order = {resolution: place for place, resolution in enumerate(self._layers)}
        return found.sort_values("resolution", key=lambda resolutions: resolutions.map(order), kind="stable")

    @property
    def selected(self) -> list[str]:
        """The names of the columns, or in a GWAS the groups of SNPs, that have a discovery in some subgroup.

        Returns
        -------
        list of str
            Each name appears once. If several columns were tested as one group, all of them are listed.
        """
        rejected = self.result.rejected
        if self._members is None:
            return list(dict.fromkeys(self.hypotheses["variable"][rejected]))
        variables = np.unique(self.result.partition.variables[rejected])
        return [name for variable in variables for name in self._members[variable]]

    def sentences(self) -> list[str]:
        """Describe each discovery in words.

        Returns
        -------
        list of str
            One sentence for each row of `discoveries`, in the same order.
        """
        lines = []
        arms = [] if self.arms is None else list(self.arms.itertuples())
        wording = self.outcome.wording(self._own_scale)
        for row in self.discoveries.itertuples():
            its_arms = [arm for arm in arms if (arm.variable, arm.subgroup) == (row.variable, row.subgroup)]
            sentence = sentences.discovery_sentence(
                row, self.result, wording, its_arms, with_rest=self.modifiers is None
            )
            if self._layers:
                sentence = f"At {resolution_label(row.resolution)}, {sentence}"
            lines.append(sentence)
        return lines

    def summary(self, limit: int | None = None) -> list[str]:
        """Summarise the analysis in words: the notes, the number of discoveries, and the discoveries themselves.

        Parameters
        ----------
        limit : int, optional
            The largest number of discoveries, and of effect modifiers, to list. By default all are listed.

        Returns
        -------
        list of str
            The lines of the summary. Without a `limit`, they are what `print(analysis)` shows.
        """
        return [*self.notes, *self._answer(limit)]

    def _answer(self, limit: int | None) -> list[str]:
        found = _listed(self.sentences(), limit)
        return [self._verdict() + (":" if found else "."), *found, *self._closing(limit)]

    def __str__(self) -> str:
        return "\n".join(self.summary())

    def __repr__(self) -> str:
        return f"<Analysis of {self.outcome.name}: {self._verdict()}>"

    def _repr_html_(self) -> str:
        lines = [f"{self._verdict()}.", *self._closing(SHOWN_ROWS)]
        return analysis_html(self._title(), lines, self.discoveries, self.notes)

    def _title(self) -> str:
        return f"For whom each variable matters: {self.outcome.name}"

    def _verdict(self) -> str:
        """What was tested and how much was found, with no full stop."""
        n_found = int(self.result.rejected.sum())
        found = "1 discovery" if n_found == 1 else f"{n_found or 'No'} discoveries"
        method = self.method if self.chosen in (None, self.method) else f"{self.method} ({self.chosen})"
        if self.modifiers is None:
            tested = counted(len(self.hypotheses), "hypothesis", "hypotheses")
        else:
            tested = counted(self.hypotheses["variable"].nunique(), "variable")
        verdict = f"{method} tested {tested}. {found} at a target FDR of {self.alpha:g}"
        if not self._layers:
            return verdict
        counts = [
            f"{result.rejected.sum()} at {resolution_label(resolution)}" for resolution, result in self._layers.items()
        ]
        return f"{verdict} for each resolution ({', '.join(counts)})"

    @property
    def _own_scale(self) -> bool:
        """Whether effects on a binary outcome are differences of probabilities."""
        return "rest_low" in self.hypotheses

    def _modifier_lines(self, limit: int | None) -> list[str]:
        if self.modifiers is None:
            return []
        if self.modifiers.empty and not self._searched:
            return []
        if self.modifiers.empty:
            return [
                "No covariate was shown to change the size of an effect. A difference may still exist that these "
                "data cannot detect."
            ]
        wording = self.outcome.wording(own_scale=True)
        lines = [sentences.modifier_sentence(row, self.result, wording) for row in self.modifiers.itertuples()]
        return ["Where an effect differs:", *_listed(lines, limit)]

    def _closing(self, limit: int | None) -> list[str]:
        """What follows the discoveries: their modifiers and a caution, or else why there are none."""
        if self.result.rejected.any():
            caution = sentences.caution(self.result, has_modifiers=self.modifiers is not None)
            return [*self._modifier_lines(limit), caution]
        advise_auto = self.method != "auto"
        if not self._layers:
            has_modifiers = self.modifiers is not None and len(self.modifiers) > 0
            modifiers = self._modifier_lines(limit) if has_modifiers else []
            return [sentences.why_none(self.result, self.alpha, advise_auto), *modifiers]
        return [
            f"At {resolution_label(resolution)}: {sentences.why_none(result, self.alpha, advise_auto)}"
            for resolution, result in self._layers.items()
        ]


def _listed(lines: list[str], limit: int | None) -> list[str]:
    """Up to `limit` of the lines, indented, and a count of the rest."""
    shown = lines[:limit]
    if limit is not None and len(lines) > limit:
        shown.append(f"... and {len(lines) - limit} more.")
    return [f"  {line}" for line in shown]
