"""A table's sample put to a method: its result, the effects, and the checks that suit that method."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
import pandas as pd

from simstudy.analysis.assumptions import check_assumptions
from simstudy.analysis.cache import NO_CACHE
from simstudy.analysis.choice import Choice
from simstudy.analysis.effects import descriptive_effects
from simstudy.analysis.fitting import fit_draws, fit_method
from simstudy.analysis.hypotheses import hypothesis_table
from simstudy.analysis.tested import coin_effects, scan_effects
from simstudy.caught import caught_warnings, describe_warnings
from simstudy.data import Dataset, Result
from simstudy.errors import counted, listing
from simstudy.frames.sample import Sample
from simstudy.frames.variables import Variables
from simstudy.knockoffs.flexible import expand
from simstudy.laws import Fitted
from simstudy.matrix import Array, Matrix, about_means
from simstudy.methods.scanning import Scan, ScanFit
from simstudy.seeds import stream

UNAFFECTED = "The covariates, any weights and the choice of rows must be unaffected by the variables."


@dataclass(frozen=True)
class Answer:
    """`method` is the name of the one that ran, which for `auto` is the one that it chose."""

    method: str
    result: Result
    hypotheses: pd.DataFrame
    diagnostics: pd.DataFrame
    notes: list[str]
    modifiers: pd.DataFrame | None = None


def answer_by_knockoffs(
    choice: Choice,
    data: Dataset,
    sample: Sample,
    coded: Variables,
    alpha: float,
    seed: int,
    further: Sequence[Callable[[], Array]] = (),
) -> Answer:
    """Each of `further` draws other knockoffs, to be combined with those of the data."""
    diagnostics = coded.diagnose(sample)
    draws = chain([data], (replace(data, knockoffs=draw()) for draw in further))
    fitted = (
        fit_draws(choice, ((own, NO_CACHE) for own in draws), alpha, seed)
        if further
        else fit_method(choice, data, alpha, seed)
    )
    with caught_warnings() as messages:
        if fitted.coins is None:
            effects = descriptive_effects(data, fitted.result.partition, coded, stream(seed, "effects"))
        else:
            effects = coin_effects(fitted.coins, fitted.result, coded)
    effects = effects if fitted.shares is None else effects.assign(draw_share=fitted.shares)
    notes = [*diagnostics.warnings, *choice.caveats, *fitted.notes]
    notes += describe_warnings(messages, "estimating the effects")
    return Answer(fitted.method, fitted.result, _table(data, fitted.result, coded, effects), diagnostics.table, notes)


def scanned(data: Dataset, sample: Sample, coded: Variables, bins: int) -> Dataset:
    """With the cuts of `scan`. For a fitted law, also with the outcome's own curves: either fit being right is then enough."""
    data = replace(data, cuts=sample.cut(bins).cuts)
    if not isinstance(data.law, Fitted) or data.family == "cox":
        return data
    curves = expand(data.y[:, None], sample.z, sample.z_owners, data.clusters).columns
    if not curves.size or data.z.shape[1] + curves.shape[1] + len(data.groups) > data.n_rows / 3:
        return data
    coded = replace(coded, curves=curves if coded.curves is None else np.column_stack([coded.curves, curves]))
    return replace(coded.dataset(sample, data.y, data.family), cuts=data.cuts)


def answer_by_scan(
    method: Scan, choice: Choice, data: Dataset, sample: Sample, coded: Variables, alpha: float
) -> Answer:
    fit = ScanFit(method, data)
    result = fit.result(alpha)
    effects, modifiers = scan_effects(fit, result, coded, alpha)
    diagnostics, warnings = check_assumptions(fit, coded.names, sample.covariate_names)
    if data.law is None:
        of_knockoffs = coded.diagnose(sample)
        diagnostics, warnings = of_knockoffs.table, [*of_knockoffs.warnings, *warnings]
    searched = (
        f"Searched {counted(len(fit.candidates), 'subgroup')} of at least {method.min_rows} rows for each variable, "
        f"everyone included, and lists the best. {UNAFFECTED}"
    )
    notes = [searched, *_design_notes(fit, sample, coded), *warnings, *choice.caveats]
    return Answer("scan", result, _table(data, result, coded, effects), diagnostics, notes, modifiers)


def _design_notes(fit: ScanFit, sample: Sample, coded: Variables) -> list[str]:
    data, notes = fit.data, []
    if data.clusters is not None:
        whole = [name for j, name in enumerate(coded.names) if fit.null(j).units is not None]
        by_row = [name for name in coded.names if name not in whole]
        count = counted(int(data.clusters.max()) + 1, "cluster")
        notes.append(
            f"{sample.roles['cluster'][0]} makes {count}, which the standard errors allow for."
            + f" The test takes whole clusters as its units for {listing(whole)}." * bool(whole)
            + f" It takes rows for {listing(by_row)}, and so needs each row randomised on its own." * bool(by_row)
        )
    if (strata := sample.labels("strata")) is not None and _unequal(data.x, strata):
        notes.append("The strata differ in their allocation. An effect gives more weight to those that are more even.")
    if data.weights is not None:
        worth = data.weights.sum() ** 2 / (data.weights @ data.weights)
        notes.append(
            f"Weighted by {sample.roles['weights'][0]}, which makes the rows worth {worth:.0f} unweighted ones."
        )
    if data.family == "gaussian" and data.y.min() == 0 and not np.any(data.y % 1) and data.y.var() > data.y.mean() / 2:
        notes += [f"If {sample.outcome} is a count, --family poisson may find more."] * bool(np.median(data.y) < 10)
    return notes


def _unequal(x: Matrix, strata: Array) -> bool:
    """Whether some column's variance differs threefold between strata that are large enough to tell."""
    sizes = np.bincount(strata)
    spreads = [(np.bincount(strata, about_means(own, strata) ** 2) / sizes)[sizes >= 50] for own in np.asarray(x).T]
    return any(len(own) and own.max() > 3 * own.min() for own in spreads)


def _table(data: Dataset, result: Result, coded: Variables, effects: pd.DataFrame) -> pd.DataFrame:
    table = hypothesis_table(data, result, coded.names)
    return pd.concat([table.iloc[:, :5], effects.iloc[:, :2], table.iloc[:, 5:], effects.iloc[:, 2:]], axis=1)
