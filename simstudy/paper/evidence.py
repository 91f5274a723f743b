"""What the summaries say: the numbers that the README quotes, and the verdicts on the claims in claims.yaml."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from simstudy.errors import InputError, listing
from simstudy.paper.catalogue import APPENDIX_A6, EXHIBITS, STUDIES, Study
from simstudy.paper.summaries import SHIPPED, Summary, read_summary, separate_cells, with_signals
from simstudy.performance.claims import REFUTED, SUPPORTED, UNDECIDED, CellVerdict, Estimates, Judgement
from simstudy.report.rounding import rounded
from simstudy.report.specification import read_yaml

CLAIMS = Path(__file__).with_name("claims.yaml")
POOLED = "a6"  # the eight studies of Appendix A6, as one
ABSENT = "n/a"
_SMALL = 0.0075  # a mean or an error below this gets a third decimal
_AXES = {exhibit.study.name: exhibit.axis for exhibit in EXHIBITS} | {POOLED: "covariates"}
_PLACES = {
    "amplitude": "at amplitude {}",
    "prop_global": "at a share of {}",
    "covariates": "where the number of covariates is {}",
    "signals": "with {} signals",
    "family_effect": "at a family effect of {}",
}


@dataclass(frozen=True)
class Surprise:
    """Something that is not as the README expects. A `fault` is one that other replicates or an older summary cannot explain."""

    text: str
    fault: bool


@dataclass
class Evidence:
    """One study, or the `POOLED` ones, with its `claims`. The template calls the methods that return text."""

    name: str
    summaries: Mapping[Study, Summary]
    claims: Mapping[str, Mapping[str, Any]]
    judgements: dict[str, Judgement] = field(default_factory=dict)
    surprises: dict[str, Surprise] = field(default_factory=dict)  # by the claim or the number

    def __post_init__(self) -> None:
        self._means, self._differences = self._tables()
        for claim, entry in self.claims.items():
            self._judge(claim, **entry)

    @cached_property
    def _estimates(self) -> Estimates:
        return Estimates(self._means, self._differences)

    @cached_property
    def replicates(self) -> str:
        return " or ".join(map(str, sorted({summary.record["replicates"] for summary in self.summaries.values()})))

    @cached_property
    def has_stated_replicates(self) -> bool:
        """Whether it has as many as when its claims were stated."""
        return all(summary.record["replicates"] == study.replicates for study, summary in self.summaries.items())

    def has(self, metric: str) -> bool:
        """An older summary lacks the newer metrics."""
        return bool((self._means["metric"] == metric).any())

    def mean(self, metric: str, method: str | list[str], **where: Any) -> str:
        """`0.42 (0.04)`. With `versus`, a paired difference, which has a sign. The keys are those of a manuscript's number."""
        try:
            number = self._estimates.number(metric, method=method, **where)
        except InputError as error:
            self._lacks(f"{metric} of {method}, {where}", error)
            return ABSENT
        is_small = any(0 < size < _SMALL for size in (abs(number.value), number.mcse))
        digits = 3 if is_small or metric.endswith("fdp") else 2
        value, error_text = rounded(number.value, number.mcse, digits)
        if "versus" in where:
            value = value.replace("-", "−") if value.startswith("-") else f"+{value}"
        return f"{value} ({error_text})" if error_text else value

    def largest(self, metric: str, method: str | list[str], **where: Any) -> str:
        return self.mean(metric, method, pick="largest", **where)

    def smallest(self, metric: str, method: str | list[str], **where: Any) -> str:
        return self.mean(metric, method, pick="smallest", **where)

    def span(self, metric: str, method: str | list[str], **where: Any) -> str:
        return f"{self.smallest(metric, method, **where)} to {self.largest(metric, method, **where)}"

    def cells(self, claim: str) -> str:
        """How many the claim is about."""
        return f"{self.judgements[claim].cells:,}" if self._is_judged(claim) else ABSENT

    def overall(self, claim: str) -> str:
        """The verdict on all the claim's cells together."""
        if not self._is_judged(claim):
            return "not judged"
        return _shown(self.judgements[claim].verdict) + self._mark(claim)

    def verdict(self, claim: str) -> str:
        """As `overall`; but if the points of the figure's axis differ, where the claim is supported and where refuted."""
        points = self._points(self.judgements[claim]) if self._is_judged(claim) else {}
        verdicts = {point: cell.verdict for point, cell in points.items()}
        if len(set(verdicts.values())) < 2:
            return self.overall(claim)
        axis = _AXES[self.name]
        place = _PLACES.get(axis, f"at {axis} = {{}}")
        phrases = [
            f"{_shown(verdict)} {place.format(_ranges(verdicts, verdict))}"
            for verdict in (SUPPORTED, REFUTED)
            if verdict in verdicts.values()
        ]
        if UNDECIDED in verdicts.values():
            phrases.append("undecided elsewhere")
        return "; ".join(phrases) + self._mark(claim)

    def _is_judged(self, claim: str) -> bool:
        if claim not in self.claims:
            raise KeyError(f"{CLAIMS.name} has no claim '{claim}' under {self.name}")
        return claim in self.judgements

    def _mark(self, claim: str) -> str:
        return " (**not as expected**)" if claim in self.surprises else ""

    def _tables(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The means and the differences. Separate-KF's cells count as methods, in place of its pooled FDP."""
        means, differences = [], []
        for study, summary in self.summaries.items():
            is_pooled_rate = (summary.means["method"] == "separate_kf") & (summary.means["metric"] == "fdp")
            rows = pd.concat([summary.means[~is_pooled_rate], separate_cells(summary.means)], ignore_index=True)
            means.append(self._with_keys(rows[~rows["metric"].str.startswith("group")], study))
            differences.append(self._with_keys(summary.differences, study))
        return pd.concat(means, ignore_index=True), pd.concat(differences, ignore_index=True)

    def _with_keys(self, table: pd.DataFrame, study: Study) -> pd.DataFrame:
        summary = self.summaries[study]
        if self.name == POOLED:
            keys = {"sweep": study.original or study.name, "covariates": summary.record["first_cell"]["covariates"]}
            return table.assign(**keys)[[*keys, *table]]
        return with_signals(table, summary) if _AXES[self.name] == "signals" else table

    def _judge(self, claim: str, /, supported_at: Sequence[float] = (), **entry: Any) -> None:
        try:
            judgement = self.judgements[claim] = self._estimates.judge(**entry)
        except InputError as error:
            self._lacks(claim, error)
            return
        found = [(judgement.verdict, judgement.expected, judgement.evidence, "")]
        points = self._points(judgement)
        for point in supported_at:
            cell = points.get(point, CellVerdict({}, UNDECIDED, "The summary has no such cell."))
            found.append((cell.verdict, (SUPPORTED,), cell.evidence, f" at {_AXES[self.name]} = {point}"))
        surprises = [
            Surprise(
                f"The claim '{self.name}: {claim}' is {verdict}{place}, and should be {' or '.join(expected)}. {evidence}",
                # The number of replicates decides whether there is a verdict, but should never turn one round.
                fault=self.has_stated_replicates or (verdict != UNDECIDED and expected != (UNDECIDED,)),
            )
            for verdict, expected, evidence, place in found
            if verdict not in expected
        ]
        if surprises:
            self.surprises[claim] = max(surprises, key=lambda surprise: surprise.fault)

    def _points(self, judgement: Judgement) -> dict[float, CellVerdict]:
        """At each point of the axis, in order, a cell with the worst verdict there."""
        axis = _AXES[self.name]
        best_first = sorted(judgement.by_cell, key=lambda cell: (SUPPORTED, UNDECIDED, REFUTED).index(cell.verdict))
        worst = {cell.settings[axis]: cell for cell in best_first}
        return {point: worst[point] for point in sorted(worst)}

    def _lacks(self, subject: str, error: InputError) -> None:
        """The summaries that come with the package have all that the README needs. A user's may be older."""
        folders = [summary.folder for summary in self.summaries.values()]
        are_ours = all(folder.resolve().parent == SHIPPED for folder in folders)
        text = f"{listing(folders, 2)} cannot give '{subject}': {error}"
        self.surprises[subject] = Surprise(text, fault=are_ours and self.has_stated_replicates)


def read_evidence(folder: Path) -> dict[str, Evidence]:
    """That of every study, by its name. A summary that `folder` lacks is the one that comes with the package."""
    summaries = {study: read_summary(study.name, folder) for study in STUDIES}
    claims = read_yaml(CLAIMS)
    parts = {study.name: [study] for study in STUDIES} | {POOLED: list(APPENDIX_A6)}
    return {
        name: Evidence(name, {study: summaries[study] for study in parts[name]}, claims.get(name, {})) for name in parts
    }


def _shown(verdict: str) -> str:
    return f"**{verdict}**" if verdict == REFUTED else verdict


def _ranges(verdicts: Mapping[float, str], wanted: str) -> str:
    """The runs of neighbouring points with this verdict, as in `300 to 1,000 and 5,000`."""
    runs = [list(points) for verdict, points in itertools.groupby(verdicts, verdicts.__getitem__) if verdict == wanted]
    return " and ".join(f"{run[0]:,g} to {run[-1]:,g}" if len(run) > 1 else f"{run[0]:,g}" for run in runs)
