"""The effects of a table's hypotheses under a method with p-values, with intervals that allow for the search."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from simstudy.analysis.estimates import Estimate, Estimator
from simstudy.analysis.modifiers import Modifiers, modifier_table
from simstudy.data import Result
from simstudy.frames.variables import Variables
from simstudy.matrix import Array
from simstudy.methods.coins import CoinFit
from simstudy.methods.scanning import ScanFit
from simstudy.pvalues.nulls import CoinNull
from simstudy.threads import each

COLUMNS = ("effect", "contrast", "effect_low", "effect_high", "rest_effect", "rest_low", "rest_high")


def scan_effects(fit: ScanFit, result: Result, coded: Variables, alpha: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The `COLUMNS` for each hypothesis, and the modifiers of the discovered variables."""
    data, basis = fit.data, fit.residuals.basis
    modifiers = Modifiers(fit.candidates.conditions, data.n_variables, fit.method.min_rows, alpha)
    response = data.y if data.events is None else fit.residuals.response

    def describe(variable: int) -> tuple[list[Sequence[Any]], list[dict[str, Any]]]:
        null, own = fit.null(variable), np.flatnonzero(result.partition.variables == variable).tolist()
        estimator = Estimator.adjusted_for(null, basis, fit.models[variable].terms, response)
        words = [coded.contrast_words(contrast.columns, contrast.remaining) for contrast in null.contrasts]
        rows = [_row(estimator, result, h, fit.findings[h].contrast, words) for h in own]
        found = sorted({fit.findings[h].contrast for h in own if result.rejected[h]})
        return rows, modifiers.of(coded.names[variable], estimator, words, found) if found else []

    described = each(describe, range(data.n_variables))
    effects = pd.DataFrame([row for rows, _ in described for row in rows], columns=list(COLUMNS))
    return effects, modifier_table([row for _, rows in described for row in rows])


def coin_effects(fit: CoinFit, result: Result, coded: Variables) -> pd.DataFrame:
    """The `COLUMNS`, from X − X̃ alone, which had no part in choosing the hypotheses."""
    rows = []
    for hypothesis, variable in enumerate(result.partition.variables.tolist()):
        null, inside = CoinNull(fit.data, variable), fit.data.rows(result.partition.subgroups[hypothesis])
        estimator = Estimator(null, fit.data.y - fit.guide.residual)
        words = [coded.contrast_words(contrast.columns, contrast.remaining) for contrast in null.contrasts]
        best = min(range(len(words)), key=lambda k: estimator(inside, k).p_value) if len(words) > 1 else 0
        rows.append(_row(estimator, result, hypothesis, best, words))
    return pd.DataFrame(rows, columns=list(COLUMNS))


def _row(estimator: Estimator, result: Result, hypothesis: int, k: int, words: Sequence[str]) -> Sequence[Any]:
    """An interval misses as often as its hypothesis's p-value had to be small, which bounds the false coverage rate."""
    inside: Array = np.zeros(estimator.data.n_rows, dtype=bool)
    inside[estimator.data.rows(result.partition.subgroups[hypothesis])] = True
    own, rest = (estimator(np.flatnonzero(rows), k) if rows.any() else Estimate() for rows in (inside, ~inside))
    level = 0.0 if result.levels is None else result.levels[hypothesis] / len(words)
    return own.value, words[k], *own.interval(level), rest.value, *rest.interval(level)
