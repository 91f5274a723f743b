"""More rows than a pilot has, from a model of its table. No row is repeated.

Each column is drawn given those before it: the covariates, then the variables, then the real outcome. A number is linear on
normal scores and keeps the pilot's distribution; any other column follows a model of its own kind. Randomised variables depend
only on their strata and their block. The pilot's chance correlations become true ones.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.random import Generator

from simstudy._utils import limits
from simstudy.adjustment.conditionals import RIDGE, Kind, class_chances, draw_rows, score_table
from simstudy.errors import InputError
from simstudy.laws import Randomised
from simstudy.matrix import Array
from simstudy.preprocessing.columns import is_numeric
from simstudy.preprocessing.design import Design
from simstudy.preprocessing.kinds import kind_of

ROWS_PER_PREDICTOR = 3


def larger_table(pilot: Design, n: int, rng: Generator) -> pd.DataFrame:
    """n new rows with the checked columns of the pilot's sample."""
    sample, frame = pilot.sample, pilot.sample.frame
    if sample.roles["cluster"] or not set(sample.roles["strata"]) <= set(sample.z_names):
        raise InputError(
            f"the pilot has {len(frame)} rows, and its clusters or small strata cannot be modelled to give {n}"
        )
    limits.CELLS.check(n * frame.shape[1], "a replicate")
    last = [*sample.variables, *sample.roles["exposure"], *sample.roles["event"], *filter(None, [sample.outcome])]
    drawn: dict[str, pd.Series] = {}
    coded: dict[str, Array] = {}  # the pilot's rows, and then the new ones
    for name in [*(name for name in frame if name not in last), *last]:
        given = np.column_stack(
            [np.empty((len(frame) + n, 0)), *(coded[parent] for parent in _parents(pilot, name, list(coded)))]
        )
        if ROWS_PER_PREDICTOR * given.shape[1] > len(frame):
            raise InputError(
                f"the pilot's {len(frame)} rows are too few to model {name} on {given.shape[1]} columns, to give {n}"
            )
        drawn[name] = _drawn(frame[name], given[: len(frame)], given[len(frame) :], rng)
        coded[name] = _as_predictors(pd.concat([frame[name], drawn[name]]), len(frame))
    return pd.DataFrame(drawn)


def _parents(pilot: Design, name: str, earlier: Sequence[str]) -> Sequence[str]:
    sample, law = pilot.sample, pilot.variables.law
    if name not in sample.variables or not isinstance(law, Randomised):
        return earlier
    blocks = [{sample.variables[owner] for owner in pilot.variables.owners[list(block)]} for block in law.blocks]
    together = {member for block in blocks if name in block for member in block}
    return [other for other in earlier if other in together or other in sample.roles["strata"]]


def _drawn(column: pd.Series, predictors: Array, at: Array, rng: Generator) -> pd.Series:
    """Values are missing as often as in the pilot, at random."""
    is_known = column.notna().to_numpy()
    known, predictors = column[is_known], predictors[is_known]
    kind, classes = kind_of(known)
    if kind is Kind.NUMBER:
        values, scores, positions = score_table(known.to_numpy())
        latent = scores[positions] / scores[positions].std()
        slopes = np.linalg.solve(predictors.T @ predictors + RIDGE * np.eye(predictors.shape[1]), latent @ predictors)
        means = at @ slopes
        new = means + np.std(latent - predictors @ slopes) * rng.standard_normal(len(at))
        result = pd.Series(np.interp((new - new.mean()) / new.std(), scores, values))
    else:
        result = known.iloc[draw_rows(classes, class_chances(kind, classes, predictors, at), rng)].reset_index(
            drop=True
        )
    if not is_numeric(column):
        result = result.cat.as_ordered()  # which keeps its reference level first
    return result.mask(rng.random(len(at)) >= is_known.mean())


def _as_predictors(column: pd.Series, n_pilot: int) -> Array:
    """Standardised on the pilot's rows, which come first. A missing number is at the middle."""
    if is_numeric(column):
        values, scores, _ = score_table(column.iloc[:n_pilot].dropna().to_numpy())
        coded = np.nan_to_num(np.interp(column.to_numpy(), values, scores))[:, None]
    else:
        coded = pd.get_dummies(column.astype(object), drop_first=True).to_numpy(dtype=float)
    spread = coded[:n_pilot].std(axis=0)
    return np.asarray((coded - coded[:n_pilot].mean(axis=0)) / np.where(spread > 0, spread, np.inf))
