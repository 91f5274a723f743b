"""Discoveries and modifiers in plain words."""

import math
from typing import Any

import numpy as np

from simstudy.data import Result
from simstudy.errors import counted
from simstudy.frames.outcome import Outcome
from simstudy.pvalues.adjust import FLOOR

NOT_LISTED = "A subgroup that is not listed is not thereby shown to have no effect."
AUTO_ADVICE = (
    "--method auto is for data with few signals: it can make a single discovery. Choose the method before looking, "
    "though: trying a second one because the first found nothing bounds the FDR by twice alpha only."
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


def discovery_sentence(row: Any, result: Result, outcome: Outcome, own_scale: bool) -> str:
    """With `own_scale`, the effect on a binary outcome is a difference of probabilities, and not of log odds."""
    where = "in the whole sample" if row.subgroup == "all" else f"where {row.subgroup}"
    if result.conjunction is not None and row.subgroups > 1:
        where = f"in at least {row.required} of the {row.subgroups} subgroups of {row.split_on}"
    evidence = "" if math.isnan(row.q_value) else f", q {q_text(row.q_value, result)}"
    evidence += f", in {row.draw_share:.0%} of the draws" if hasattr(row, "draw_share") else ""
    claim = f"{row.variable} matters {where} ({row.n} row{'s' * (row.n != 1)}{evidence})"
    if math.isnan(row.effect):
        return f"{claim}{', but too few events give its hazard ratio no finite estimate' * (outcome.family == 'cox')}."
    interval = ""
    if not math.isnan(getattr(row, "effect_low", math.nan)):
        ratio = f"hazard ratio {_number(math.exp(min(row.effect, 700)))}, " if outcome.family == "cox" else ""
        interval = f" ({ratio}interval {_bounds(row.effect, row.effect_low, row.effect_high, outcome, own_scale)})"
    return f"{claim}: {_subject(outcome, own_scale)} {_size(row.effect, outcome, own_scale)} {row.contrast}{interval}."


def modifier_sentence(row: Any, result: Result, outcome: Outcome) -> str:
    inside, outside = (_size(own, outcome, True) for own in (row.effect_inside, row.effect_outside))
    return (
        f"The effect of {row.variable} differs by {row.covariate} (q {q_text(row.q_value, result)}): where "
        f"{row.subgroup}, {_subject(outcome, True)} {inside} {row.contrast}; elsewhere, {outside}."
    )


def why_none(result: Result, alpha: float, advise_auto: bool) -> str:
    """Why there is no discovery, and what α would have made one."""
    needed = math.ceil(1 / alpha - 1e-9)
    rule = f"The knockoff filter makes at least 1/alpha = {needed} discoveries or none"
    statistics, least = result.statistics, float(result.q_values.min(initial=1.0))
    leading, advice = int(np.sum(statistics > -statistics.min(initial=0.0))), f" {AUTO_ADVICE}" * advise_auto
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


def effect_label(outcome: Outcome, own_scale: bool) -> str:
    if outcome.family == "logistic":
        return f"Effect on the chance of {_name(outcome)}" if own_scale else "Effect on the log odds"
    return "Log hazard ratio" if outcome.family == "cox" else f"Effect on {outcome.name}"


def _name(outcome: Outcome) -> str:
    return outcome.name if outcome.event is None else f"{outcome.name}={outcome.event}"


def _subject(outcome: Outcome, own_scale: bool) -> str:
    if outcome.family == "logistic":
        return f"the chance of {_name(outcome)} is" if own_scale else f"the log odds of {_name(outcome)} are"
    return "the hazard is" if outcome.family == "cox" else f"{_name(outcome)} is"


def _size(effect: float, outcome: Outcome, own_scale: bool) -> str:
    direction = "lower" if effect < 0 else "higher"
    if outcome.family == "cox":
        return f"{_number(100 * abs(math.expm1(min(effect, 700))))}% {direction}"
    if outcome.family == "logistic" and own_scale:
        return f"{_number(100 * abs(effect))} points {direction}"
    return f"{_number(abs(effect))} {direction}"


def _bounds(effect: float, low: float, high: float, outcome: Outcome, own_scale: bool) -> str:
    """Hazard ratios; or else in the terms of `_size`, so that for a lower outcome they say how much lower."""
    if outcome.family == "cox":
        bounds = [math.exp(min(own, 700)) for own in (low, high)]
    else:
        scale = (100 if outcome.family == "logistic" and own_scale else 1) * (-1 if effect < 0 else 1)
        bounds = sorted([scale * low, scale * high])
    return " to ".join(map(_number, bounds))


def _number(value: float) -> str:
    text = f"{value:.3g}"
    return f"{float(text):,.0f}" if 1000 <= abs(float(text)) < 1e9 else text
