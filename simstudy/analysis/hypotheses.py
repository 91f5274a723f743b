"""A method's result as a table, with a row for each hypothesis."""

import numpy as np
import pandas as pd

from simstudy.data import Context, Result
from simstudy.pvalues.multiple_testing import FLOOR

EFFECT_POSITION = 5  # `effect` and `contrast` go after `q_value`


def hypothesis_table(sample: Context, result: Result, names: list[str]) -> pd.DataFrame:
    """The columns that every analysis shares, but for the effects."""
    partition = result.partition
    sizes = {subgroup: len(sample.rows(subgroup)) for subgroup in partition.by_subgroup()}
    table = pd.DataFrame(
        {
            "variable": pd.Series([names[variable] for variable in partition.variables], dtype=object),
            "subgroup": pd.Series([sample.describe(subgroup) for subgroup in partition.subgroups], dtype=object),
            "n": np.array([sizes[subgroup] for subgroup in partition.subgroups], dtype=np.int64),
            "W": result.statistics,
            "q_value": np.maximum(result.q_values, FLOOR),
        }
    )
    if result.p_values is not None:
        table["p_value"] = result.p_values
    if result.conjunction is None:
        return table
    parts = result.conjunction.parts
    some_subgroup = dict(zip(parts.variables.tolist(), parts.subgroups, strict=True))
    split_on = []
    for variable in partition.variables:
        factor_names = [sample.factors[factor].name for factor, _ in some_subgroup[variable]]
        split_on.append(" & ".join(factor_names))
    return table.assign(
        required=result.conjunction.required,
        subgroups=np.bincount(parts.variables)[partition.variables],
        split_on=split_on,
    )
