"""A table's sample put to a method: its result, the effects, and the checks that suit that method."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

import pandas as pd

from simstudy._utils.seeds import stream
from simstudy.analysis.cache import NO_CACHE
from simstudy.analysis.effects import descriptive_effects
from simstudy.analysis.fitting import fit_method
from simstudy.analysis.hypotheses import EFFECT_POSITION, hypothesis_table
from simstudy.analysis.table.confirmation import confirm_discoveries
from simstudy.data import Dataset, Result
from simstudy.methods.protocol import Inference, Labels, Procedure
from simstudy.notes import Note, caught_warnings, describe_warnings
from simstudy.preprocessing.design import Design
from simstudy.preprocessing.outcome import Outcome
from simstudy.preprocessing.variables import Variables


@dataclass(frozen=True)
class Answer:
    """`method` is the name of the one that ran, which for `auto` is the one that it chose."""

    method: str
    result: Result
    hypotheses: pd.DataFrame
    diagnostics: pd.DataFrame
    notes: list[Note]
    inference: Inference


def answer(
    method: Procedure, draws: Iterator[Design], outcome: Outcome, alpha: float, seed: int, has_repeats: bool
) -> Answer:
    """`draws` has the design with each draw of knockoffs. The notes and the diagnostics are those of the first.

    `has_repeats` says that the rows seem dependent and no cluster is given.
    """
    design = next(draws)
    sample = design.sample
    coded = design.variables
    data = design.dataset(outcome.y, outcome.family, outcome.events)
    later_draws = (replace(data, x=drawn.variables.x, knockoffs=drawn.variables.knockoffs) for drawn in draws)
    fitted = fit_method(method, ((drawn, NO_CACHE) for drawn in chain([data], later_draws)), alpha, seed)
    labels = Labels(
        outcome=str(sample.outcome),
        variables=coded.names,
        covariates=sample.covariate_names,
        cluster=sample.cluster_name,
        weights=next(iter(sample.roles["weights"]), None),
        contrast=coded.contrast_words,
        levels=partial(coded.level_words, named=sample.referenced),
        groupings=sample.groupings,
    )
    with caught_warnings() as messages:
        inference = fitted.fit.inference(fitted.result, alpha, labels)
        effects = inference.effects
        if effects is None:
            effects = descriptive_effects(data, fitted.result, coded, stream(seed, "effects"))
    diagnostics = inference.checks
    warnings = []
    if diagnostics is None or data.law is None:  # then the guarantee rests on the knockoffs
        knockoff_checks = coded.diagnose(sample)
        diagnostics = knockoff_checks.table
        warnings = knockoff_checks.warnings
    notes = [*design.notes, *coded.all_notes, *inference.notes, *warnings, *method.caveats(), *fitted.notes]
    notes += describe_warnings(messages, "estimating the effects")
    notes += confirm_discoveries(design, outcome, fitted.result, alpha, method.needs_knockoffs, has_repeats)
    hypotheses = _hypotheses_with_effects(data, fitted.result, coded, effects.assign(**fitted.columns))
    return Answer(fitted.method, fitted.result, hypotheses, diagnostics, notes, inference)


def _hypotheses_with_effects(data: Dataset, result: Result, coded: Variables, effects: pd.DataFrame) -> pd.DataFrame:
    """The first two columns of `effects`, the effect and its contrast, go beside the q-value, and the rest go last."""
    table = hypothesis_table(data, result, coded.names)
    pieces = [
        table.iloc[:, :EFFECT_POSITION],
        effects.iloc[:, :2],
        table.iloc[:, EFFECT_POSITION:],
        effects.iloc[:, 2:],
    ]
    return pd.concat(pieces, axis=1)
