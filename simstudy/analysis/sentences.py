"""Discoveries and modifiers in plain words."""

import math
from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np

from simstudy._utils.spelling import option
from simstudy.analysis.method_choice import fewest_discoveries
from simstudy.data import Result
from simstudy.errors import counted
from simstudy.families.wording import Wording
from simstudy.pvalues.multiple_testing import FLOOR

MOST_ARMS = 12  # in one sentence
NOT_LISTED = "A variable may also matter in subgroups that are not listed."


def _auto_advice() -> str:
    return (
        f"{option('method', 'auto')} is for data with few signals: it can make a single discovery. But choose the "
        "method before you see the results. If you try a second method because the first found nothing, the FDR is "
        "only bounded by twice alpha."
    )


def caution(result: Result, has_modifiers: bool) -> str:
    """What the listed effects do and do not show."""
    if result.p_values is None:
        return f"The effect sizes are descriptive: they have no guarantee, and tend to be too large. {NOT_LISTED}"
    what = "The intervals and the tests of differences" if has_modifiers else "The intervals"
    return f"{what} are adjusted for the search over subgroups, and are valid in large samples. {NOT_LISTED}"


def q_text(q: float, result: Result) -> str:
    """The relation and the value. A filter with offset 0 can estimate 0, which says no more than that q is small."""
    if q > FLOOR:
        return f"= {q:.2g}"
    return "< 0.001" if result.p_values is None else f"< {FLOOR:g}"


def discovery_sentence(row: Any, result: Result, wording: Wording, arms: Sequence[Any], with_rest: bool) -> str:
    """`row` is one of the table of hypotheses, and `arms` are its own. `with_rest` adds a local one's effect elsewhere."""
    where = "in the whole sample" if row.subgroup == "all" else f"where {row.subgroup}"
    if result.conjunction is not None and row.subgroups > 1:
        where = f"in at least {row.required} of the {row.subgroups} subgroups of {row.split_on}"
    evidence = ["1 row" if row.n == 1 else f"{row.n} rows"]
    if not math.isnan(row.q_value):
        evidence.append(f"q {q_text(row.q_value, result)}")
    if hasattr(row, "draw_share"):
        evidence.append(f"in {row.draw_share:.0%} of the draws")
    claim = f"{row.variable} matters {where} ({', '.join(evidence)})"
    arms = [arm for arm in arms if not math.isnan(arm.effect)]
    if not arms and math.isnan(row.effect):
        return f"{claim}{wording.why_no_estimate}."
    if arms:
        effect = _arms_clause(arms, wording)
        rest = ", ".join(
            f"{wording.size(arm.rest_effect)} for {arm.arm}" for arm in arms if not math.isnan(arm.rest_effect)
        )
    else:
        effect = f"{wording.subject} {wording.size(row.effect)} {row.contrast}{_interval(row, wording)}"
        rest = "" if math.isnan(getattr(row, "rest_effect", math.nan)) else wording.size(row.rest_effect)
    if with_rest and rest:
        effect += f"; in the rest of the sample, {rest} (no difference was tested)"
    return f"{claim}: {effect}."


def _arms_clause(arms: Sequence[Any], wording: Wording) -> str:
    """In a group of variables, each factor has its own reference."""
    clauses = []
    for reference, compared in groupby(arms[:MOST_ARMS], key=lambda arm: arm.reference):
        sizes = ", ".join(f"{wording.size(arm.effect)} for {arm.arm}{_interval(arm, wording)}" for arm in compared)
        clauses.append(f"against {reference}, {wording.subject} {sizes}")
    if len(arms) > MOST_ARMS:
        clauses.append(f"the table of arms has {len(arms) - MOST_ARMS} more")
    return "; ".join(clauses)


def _interval(row: Any, wording: Wording) -> str:
    """With the counts, if an arm has no events or only events."""
    counts = getattr(row, "counts", "")
    if math.isnan(getattr(row, "effect_low", math.nan)):
        return _bracketed(counts)
    interval = wording.interval(row.effect, row.effect_low, row.effect_high, row.confidence)
    return _bracketed(counts, interval) if math.isinf(row.effect) else _bracketed(interval, counts)


def _side_counts(row: Any, side: str, wording: Wording) -> str:
    """Those of one side of a modifier. An infinite effect has no size, so its interval is given."""
    counts, effect = getattr(row, f"{side}_counts", ""), getattr(row, f"effect_{side}")
    if not math.isinf(effect):
        return _bracketed(counts)
    ends = getattr(row, f"{side}_low"), getattr(row, f"{side}_high")
    return _bracketed(counts, wording.interval(effect, *ends, row.confidence))


def _bracketed(*parts: str) -> str:
    text = "; ".join(part for part in parts if part)
    return f" ({text})" if text else ""


def modifier_sentence(row: Any, result: Result, wording: Wording) -> str:
    """`row` is one of the table of modifiers."""
    inside_counts, outside_counts = (_side_counts(row, side, wording) for side in ("inside", "outside"))
    sentence = (
        f"The effect of {row.variable} differs by {row.covariate} (q {q_text(row.q_value, result)}): where "
        f"{row.subgroup}, {wording.subject} {wording.size(row.effect_inside)} {row.contrast}{inside_counts}; "
        f"{f'where {row.outside}' if row.outside else 'elsewhere'}, {wording.size(row.effect_outside)}{outside_counts}."
    )
    if row.stands_in_for:
        sentence += (
            f" But {row.covariate} may only stand in for {row.stands_in_for}: once {row.stands_in_for} is allowed "
            "for, the difference is not significant."
        )
    return sentence


def why_none(result: Result, alpha: float, advise_auto: bool) -> str:
    """Why there is no discovery, and what α would have made one."""
    if result.selection_only:
        return "The method selected nothing."
    cause, too_few_signals = _cause_of_none(result, alpha)
    advice = f" {_auto_advice()}" if advise_auto and too_few_signals else ""
    least_q = float(result.q_values.min(initial=1.0))
    if not least_q < 1:
        return f"{cause} No alpha below 1 would find anything.{advice}"
    least_alpha = math.ceil(least_q * 1000 - 1e-9) / 1000  # up to three decimals, but for rounding error
    return (
        f"{cause} The smallest alpha that would find something is {least_alpha:g}, "
        f"but the guarantee holds only for an alpha chosen in advance.{advice}"
    )


def _cause_of_none(result: Result, alpha: float) -> tuple[str, bool]:
    """The cause in a sentence, and whether it is that the knockoff filter cannot make only a few discoveries."""
    statistics = result.statistics
    if not len(statistics):
        return "No variable passed the screening.", False
    if result.all_or_none:
        needed = fewest_discoveries(alpha)
        rule = f"The knockoff filter makes at least 1/alpha = {needed} discoveries or none"
        if len(statistics) < needed:
            tested = counted(len(statistics), "hypothesis", "hypotheses")
            return f"{rule}, so with only {tested} none can be rejected, whatever the data.", True
        n_leading = int(np.sum(statistics > -statistics.min(initial=0.0)))  # stronger than every negative one
        if 0 < n_leading < needed:
            strongest = "strongest statistic is" if n_leading == 1 else f"{n_leading} strongest statistics are all"
            return f"{rule}, and only the {strongest} positive.", True
    if result.p_values is None:
        return "The variables do not stand out from their knockoffs.", False
    return "No p-value is small enough after adjusting for all the variables and subgroups that were searched.", False
