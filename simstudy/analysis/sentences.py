"""Discoveries and modifiers in plain words."""

import math
from typing import Any

import numpy as np

from simstudy._utils.spelling import option
from simstudy.data import Result
from simstudy.errors import counted
from simstudy.families.wording import Wording
from simstudy.pvalues.multiple_testing import FLOOR

NOT_LISTED = "A subgroup that is not listed is not thereby shown to have no effect."


def _auto_advice() -> str:
    return (
        f"{option('method', 'auto')} is for data with few signals: it can make a single discovery. Choose the method before "
        "looking, though: trying a second one because the first found nothing bounds the FDR by twice alpha only."
    )


def caution(result: Result, has_modifiers: bool) -> str:
    if result.p_values is None:
        return f"Effects are descriptive. {NOT_LISTED}"
    what = "The intervals and the differences" if has_modifiers else "The intervals"
    return f"{what} allow for the search, and are large-sample results. {NOT_LISTED}"


def q_text(q: float, result: Result) -> str:
    """The relation and the value. A filter with offset 0 can estimate 0, which says no more than that q is small."""
    if q > FLOOR:
        return f"= {q:.2g}"
    return "< 0.001" if result.p_values is None else f"< {FLOOR:g}"


def discovery_sentence(row: Any, result: Result, wording: Wording) -> str:
    """`row` is one of the table of hypotheses."""
    where = "in the whole sample" if row.subgroup == "all" else f"where {row.subgroup}"
    if result.conjunction is not None and row.subgroups > 1:
        where = f"in at least {row.required} of the {row.subgroups} subgroups of {row.split_on}"
    evidence = ["1 row" if row.n == 1 else f"{row.n} rows"]
    if not math.isnan(row.q_value):
        evidence.append(f"q {q_text(row.q_value, result)}")
    if hasattr(row, "draw_share"):
        evidence.append(f"in {row.draw_share:.0%} of the draws")
    claim = f"{row.variable} matters {where} ({', '.join(evidence)})"
    if math.isnan(row.effect):
        return f"{claim}{wording.why_no_estimate}."
    effect = f"{wording.subject} {wording.size(row.effect)} {row.contrast}"
    if math.isnan(getattr(row, "effect_low", math.nan)):
        return f"{claim}: {effect}."
    return f"{claim}: {effect} ({wording.interval(row.effect, row.effect_low, row.effect_high)})."


def modifier_sentence(row: Any, result: Result, wording: Wording) -> str:
    """`row` is one of the table of modifiers."""
    return (
        f"The effect of {row.variable} differs by {row.covariate} (q {q_text(row.q_value, result)}): where "
        f"{row.subgroup}, {wording.subject} {wording.size(row.effect_inside)} {row.contrast}; elsewhere, "
        f"{wording.size(row.effect_outside)}."
    )


def why_none(result: Result, alpha: float, advise_auto: bool) -> str:
    """Why there is no discovery, and what α would have made one."""
    needed = math.ceil(1 / alpha - 1e-9)
    rule = f"The knockoff filter makes at least 1/alpha = {needed} discoveries or none"
    statistics, least = result.statistics, float(result.q_values.min(initial=1.0))
    leading, advice = int(np.sum(statistics > -statistics.min(initial=0.0))), f" {_auto_advice()}" * advise_auto
    if result.selection_only:
        return "The method selected nothing."
    if not len(statistics):
        cause, advice = "No variable passed the screening.", ""
    elif result.all_or_none and len(statistics) < needed:
        tested = counted(len(statistics), "hypothesis", "hypotheses")
        cause = f"{rule}, so with only {tested} none can be rejected, whatever the data."
    elif result.all_or_none and 0 < leading < needed:
        strongest = "strongest statistic is" if leading == 1 else f"{leading} strongest statistics are all"
        cause = f"{rule}, and only the {strongest} positive."
    elif result.p_values is None:
        cause, advice = "The variables do not stand out from their knockoffs.", ""
    else:
        cause, advice = "No p-value is small enough, once the search is allowed for.", ""
    if not least < 1:
        return f"{cause} No alpha below 1 would find anything.{advice}"
    return (
        f"{cause} The smallest alpha that would find something is {math.ceil(least * 1000 - 1e-9) / 1000:g}, "
        f"but the guarantee holds only for an alpha chosen in advance.{advice}"
    )
