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
    _regions: pd.DataFrame | None = field(default=None, kw_only=True)  # of a GWAS: every group, tested or not
    _searched: bool = field(default=True, kw_only=True)  # whether there was any subgroup to search
    _members: Sequence[Sequence[str]] | None = field(default=None, kw_only=True)  # of a table: each variable's columns
    _layers: Mapping[float | str, Result] = field(default_factory=dict, kw_only=True)  # of several resolutions
    _origin: Origin = field(default_factory=Origin, kw_only=True)

    @property
    def discoveries(self) -> pd.DataFrame:
        """The rejected hypotheses, strongest first; in a GWAS, within each resolution."""
        found = self.hypotheses[self.result.rejected].sort_values("W", ascending=False, kind="stable")
        order = {resolution: place for place, resolution in enumerate(self._layers)}
        return found.sort_values("resolution", key=lambda own: own.map(order), kind="stable") if order else found

    @property
    def selected(self) -> list[str]:
        """The columns that have a discovery in some subgroup; for a GWAS, the groups of SNPs."""
        if self._members is None:
            return list(dict.fromkeys(self.hypotheses["variable"][self.result.rejected]))
        return [
            name for j in np.unique(self.result.partition.variables[self.result.rejected]) for name in self._members[j]
        ]

    def sentences(self) -> list[str]:
        """Each discovery in plain words."""
        return [
            (f"At {resolution_label(row.resolution)}, " if self._layers else "")
            + sentences.discovery_sentence(row, self.result, self.outcome.wording(self._own_scale))
            for row in self.discoveries.itertuples()
        ]

    def summary(self, limit: int | None = None) -> list[str]:
        """The notes, the verdict, and up to `limit` discoveries as indented lines."""
        found = _listed(self.sentences(), limit)
        return [*self.notes, self._verdict() + (":" if found else "."), *found, *self._closing(limit)]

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
        found = int(self.result.rejected.sum())
        count = "1 discovery" if found == 1 else f"{found or 'No'} discoveries"
        method = self.method if self.chosen in (None, self.method) else f"{self.method} ({self.chosen})"
        tested = counted(len(self.hypotheses), "hypothesis", "hypotheses")
        if self.modifiers is not None:
            tested = counted(self.hypotheses["variable"].nunique(), "variable")
        each = ", ".join(f"{own.rejected.sum()} at {resolution_label(key)}" for key, own in self._layers.items())
        return (
            f"{method} tested {tested}. {count} at a target FDR of {self.alpha:g}"
            + f" for each resolution ({each})" * bool(each)
        )

    @property
    def _own_scale(self) -> bool:
        """Whether effects on a binary outcome are differences of probabilities."""
        return "rest_effect" in self.hypotheses

    def _differences(self, limit: int | None = None) -> list[str]:
        if self.modifiers is None:
            return []
        if self.modifiers.empty and not self._searched:
            return []
        if self.modifiers.empty:
            return ["No covariate was shown to change the size of an effect, which does not show that none does."]
        rows = self.modifiers.itertuples()
        lines = [sentences.modifier_sentence(row, self.result, self.outcome.wording(own_scale=True)) for row in rows]
        return ["Where an effect differs:", *_listed(lines, limit)]

    def _closing(self, limit: int | None) -> list[str]:
        if not self.result.rejected.any() and self._layers:
            reasons = {
                key: sentences.why_none(own, self.alpha, self.method != "auto") for key, own in self._layers.items()
            }
            return [f"At {resolution_label(key)}: {reason}" for key, reason in reasons.items()]
        if not self.result.rejected.any():
            return [sentences.why_none(self.result, self.alpha, self.method != "auto")]
        return [*self._differences(limit), sentences.caution(self.result, self.modifiers is not None)]


def _listed(lines: list[str], limit: int | None) -> list[str]:
    more = [f"... and {len(lines) - limit} more."] if limit is not None and len(lines) > limit else []
    return [f"  {line}" for line in [*lines[:limit], *more]]
