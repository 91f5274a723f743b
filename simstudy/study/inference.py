"""Inference about the study itself: paired differences, verdicts on the FDR, and FDR and power at other levels α."""

import itertools

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from scipy.special import stdtrit

from simstudy.matrix import Array
from simstudy.tidy import option_keys

LEVELS = np.array([0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5])
LEAST_FOR_A_VERDICT = 10
ONE_SIDED = 0.025


def summarise(keys: pd.DataFrame, positions: Array, values: pd.DataFrame) -> pd.DataFrame:
    """Each metric's mean and Monte Carlo standard error sd / √count, for the rows of `keys` that `positions` name."""
    grouped = values.groupby(positions)
    counts = grouped.count()
    summary = keys.iloc[counts.index.repeat(values.shape[1])].reset_index(drop=True)
    summary["metric"] = np.tile(values.columns.to_numpy(dtype=object), len(counts))
    summary["mean"] = grouped.mean().to_numpy().ravel()
    summary["mcse"] = (grouped.std() / np.sqrt(counts)).to_numpy().ravel()
    summary["replicates"] = counts.to_numpy().ravel()
    return summary


def paired_differences(keys: pd.DataFrame, positions: Array, replicates: Array, values: pd.DataFrame) -> pd.DataFrame:
    """`method` minus `versus`, replicate by replicate, for each two arms that saw the same data at the same α.

    For two variants of one method, each option's column has the first's value, and `versus.` + its name the second's.
    The rows of `values` are sorted by position and then by replicate.
    """
    options = option_keys(keys)
    shared = [name for name in keys if name not in (*options, "offset", "method")]
    offsets = keys["offset"].to_numpy(dtype=float) if "offset" in set(keys) - set(options) else np.zeros(len(keys))
    bounds, numbers = np.searchsorted(positions, np.arange(len(keys) + 1)), values.to_numpy()
    pairs, gaps = [], [np.empty((0, values.shape[1]))]
    for members in keys.groupby(shared, dropna=False, sort=False).indices.values():
        for first, second in itertools.combinations(members, 2):
            if not abs(offsets[first] - offsets[second]) > 0:  # a method with no offset is compared with both
                spans = [slice(bounds[arm], bounds[arm + 1]) for arm in (first, second)]
                _, left, right = np.intersect1d(replicates[spans[0]], replicates[spans[1]], return_indices=True)
                pairs.append((first, second))
                gaps.append(numbers[spans[0]][left] - numbers[spans[1]][right])
    firsts, seconds = (
        keys.iloc[side].reset_index(drop=True) for side in np.array(pairs, dtype=np.intp).reshape(-1, 2).T
    )
    variants = firsts["method"] == seconds["method"]
    labels = firsts.assign(versus=seconds["method"])
    for name in [name for name in keys if name in (*options, "offset")]:
        is_second = variants | (name == "offset" and name in options)
        labels[name] = firsts[name].where(firsts[name].notna() | is_second, seconds[name])
        if name in options:
            labels[f"versus.{name}"] = seconds[name].where(is_second)
    owner = np.repeat(np.arange(len(pairs)), [len(gap) for gap in gaps[1:]])
    table = summarise(labels, owner, pd.DataFrame(np.concatenate(gaps), columns=values.columns))
    return table[table["replicates"] > 0]


def verdicts(summary: pd.DataFrame) -> pd.DataFrame:
    """Each FDR with a 95% interval, and whether that lies `below` α, lies above and so `exceeds` it, or is `consistent`.

    A method that is filtered per subgroup is judged per subgroup. With under 10 replicates there are `too few`.
    """
    rates = summary[summary["metric"].str.fullmatch(r"(group\d+_|shift_)?fdp")]
    pooled = rates["method"].isin(rates.loc[rates["metric"].str.startswith("group"), "method"]) & (
        rates["metric"] == "fdp"
    )
    table = rates[~pooled].copy()
    count = table["replicates"].clip(lower=2)
    margin = stdtrit(count - 1, 1 - ONE_SIDED) * table["mcse"]
    # A run of zeros has no standard error, but does not rule out a rare replicate with an FDP of 1.
    table["lower"] = (table["mean"] - margin).clip(0, 1)
    table["upper"] = np.maximum(table["mean"] + margin, 1 - ONE_SIDED ** (1 / count)).clip(0, 1)
    cases = [
        table["replicates"] < LEAST_FOR_A_VERDICT,
        table["lower"] > table["alpha"],
        table["upper"] <= table["alpha"],
    ]
    return table.assign(verdict=np.select(cases, ["too few", "exceeds", "below"], "consistent"))


def alpha_curves(keys: pd.DataFrame, positions: Array, q_values: pa.Table) -> pd.DataFrame:
    """FDR and power at each of `LEVELS`, from the stored q-values, in the form of a summary with `alpha` swept.

    An arm has no curve unless all its fits have q-values.
    """
    lacking = np.bincount(positions, q_values["q_found"].is_null().to_numpy(), len(keys)) > 0
    distinct = (~keys.drop(columns="alpha").assign(lacking=lacking).duplicated().to_numpy() & ~lacking)[positions]
    q_values, positions = q_values.filter(distinct), positions[distinct]
    false, true, found = (_rejections(q_values[name]) for name in ("q_false", "q_true", "q_found"))
    non_null = pc.list_value_length(q_values["q_found"]).to_numpy().astype(np.float64)
    fdp, power = false / np.maximum(false + true, 1), found / np.where(non_null > 0, non_null, np.nan)
    levels = [
        summarise(keys.assign(alpha=level), positions, pd.DataFrame({"fdp": fdp[step], "power": power[step]}))
        for step, level in enumerate(LEVELS)
    ]
    return pd.concat(levels).sort_index(kind="stable").reset_index(drop=True)


def _rejections(lists: pa.ChunkedArray) -> Array:
    """How many of each row's q-values are at most each level, (levels, rows)."""
    whole = lists.combine_chunks()
    steps = np.searchsorted(LEVELS, whole.flatten().to_numpy())
    cells = steps * len(whole) + whole.value_parent_indices().to_numpy()
    return np.bincount(cells, minlength=(len(LEVELS) + 1) * len(whole)).reshape(len(LEVELS) + 1, -1)[:-1].cumsum(axis=0)
