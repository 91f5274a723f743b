"""A table's sample put to a method: its result, the effects, and the checks that suit that method."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
import pandas as pd

from simstudy.analysis.cache import NO_CACHE
from simstudy.analysis.effects import descriptive_effects
from simstudy.analysis.fitting import fit_method
from simstudy.analysis.hypotheses import hypothesis_table
from simstudy.caught import caught_warnings, describe_warnings
from simstudy.data import Dataset, Result
from simstudy.frames.sample import Sample
from simstudy.frames.variables import Variables
from simstudy.knockoffs.flexible import expand
from simstudy.laws import Fitted
from simstudy.matrix import Array
from simstudy.methods.protocol import Inference, Labels, Procedure
from simstudy.seeds import stream


@dataclass(frozen=True)
class Answer:
    """`method` is the name of the one that ran, which for `auto` is the one that it chose."""

    method: str
    result: Result
    hypotheses: pd.DataFrame
    diagnostics: pd.DataFrame
    notes: list[str]
    inference: Inference


def answer(
    method: Procedure,
    data: Dataset,
    sample: Sample,
    coded: Variables,
    alpha: float,
    seed: int,
    further: Sequence[Callable[[], Array]] = (),
) -> Answer:
    """Each of `further` draws other knockoffs, to be combined with those of the data."""
    draws = chain([data], (replace(data, knockoffs=draw()) for draw in further))
    fitted = fit_method(method, ((drawn, NO_CACHE) for drawn in draws), alpha, seed)
    labels = Labels(
        outcome=str(sample.outcome),
        variables=coded.names,
        covariates=sample.covariate_names,
        cluster=next(iter(sample.roles["cluster"]), None),
        weights=next(iter(sample.roles["weights"]), None),
        contrast=coded.contrast_words,
    )
    with caught_warnings() as messages:
        inference = fitted.fit.inference(fitted.result, alpha, labels)
        effects = inference.effects
        if effects is None:
            effects = descriptive_effects(data, fitted.result.partition, coded, stream(seed, "effects"))
    diagnostics, warnings = inference.checks, []
    if diagnostics is None or data.law is None:  # then the guarantee rests on the knockoffs
        of_knockoffs = coded.diagnose(sample)
        diagnostics, warnings = of_knockoffs.table, of_knockoffs.warnings
    notes = [*inference.notes, *warnings, *method.caveats(), *fitted.notes]
    notes += describe_warnings(messages, "estimating the effects")
    hypotheses = _table(data, fitted.result, coded, effects.assign(**fitted.columns))
    return Answer(fitted.method, fitted.result, hypotheses, diagnostics, notes, inference)


def scanned(data: Dataset, sample: Sample, coded: Variables, bins: int) -> Dataset:
    """With the cuts of `scan`. For a fitted law, also with the outcome's own curves: either fit being right is then enough."""
    data = replace(data, cuts=sample.cut(bins).cuts)
    if not isinstance(data.law, Fitted) or data.outcome_family.has_events:
        return data
    curves = expand(data.y[:, None], sample.z, sample.z_owners, data.clusters).columns
    if not curves.size or data.z.shape[1] + curves.shape[1] + len(data.groups) > data.n_rows / 3:
        return data
    coded = replace(coded, curves=curves if coded.curves is None else np.column_stack([coded.curves, curves]))
    return replace(coded.dataset(sample, data.y, data.family), cuts=data.cuts)


def _table(data: Dataset, result: Result, coded: Variables, effects: pd.DataFrame) -> pd.DataFrame:
    table = hypothesis_table(data, result, coded.names)
    return pd.concat([table.iloc[:, :5], effects.iloc[:, :2], table.iloc[:, 5:], effects.iloc[:, 2:]], axis=1)
