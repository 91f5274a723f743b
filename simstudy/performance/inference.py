"""Inference about the study itself: paired differences, verdicts on the FDR, and FDR and power at other levels α."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from simstudy.matrix import Array
from simstudy.performance.bounds import GRID, is_shown_above, is_shown_below, lower_bound, upper_bound
from simstudy.report.tidy_tables import option_keys

LEVELS = np.array([0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5])
MANY_FITS = 50_000  # beyond which the curves are made in pieces, to save memory
FALSE_ALARM = 0.01  # the probability that a true claim is refuted, in any cell
TOLERANCE = 0.05  # above α, that an FDR's upper bound may reach
ONE_SIDED = 0.025  # each tail of a 95% interval
ROWS_AT_A_TIME = 100_000  # of paired differences, which bounds the memory that many methods take

Subtraction = Callable[[Array, Array, Array], pd.DataFrame]
"""From two arrays of rows, and the number of the pair that each entry belongs to, to the first's metrics less the second's."""


def summarise(keys: pd.DataFrame, positions: Array, values: pd.DataFrame) -> pd.DataFrame:
    """Each metric's mean and Monte Carlo standard error sd / √count, for the rows of `keys` that `positions` name."""
    grouped = values.groupby(positions)
    counts = grouped.count()
    summary = keys.iloc[counts.index.repeat(values.shape[1])].reset_index(drop=True)
    columns = {
        "metric": np.tile(values.columns.to_numpy(dtype=object), len(counts)),
        "mean": grouped.mean().to_numpy().ravel(),
        "mcse": (grouped.std().to_numpy() / np.sqrt(counts.to_numpy())).ravel(),
        "replicates": counts.to_numpy().ravel(),
    }
    return pd.concat([summary, pd.DataFrame(columns)], axis=1)


def paired_differences(
    keys: pd.DataFrame, streams: Sequence[str | None], positions: Array, replicates: Array, subtract: Subtraction
) -> pd.DataFrame:
    """`method` minus `versus`, replicate by replicate, for each two setups that saw the same data at the same α.

    For two variants of one method, each option's column has the first's value, and `versus.` + its name the second's.
    So too for one method in two cells whose `streams` are the same, since they differ only in paired settings.
    The rows are sorted by position and then by replicate.
    """
    options = option_keys(keys)
    across_cells, paired = _pairs_of_cells(keys, streams)
    pairs = [*_comparable_pairs(keys, options), *across_cells]
    bounds = np.searchsorted(positions, np.arange(len(keys) + 1))
    labels = pair_labels(keys, options, paired, pairs)
    pairs_at_a_time = max(ROWS_AT_A_TIME // np.diff(bounds).max(initial=1), 1)
    tables = []
    for start in range(0, max(len(pairs), 1), pairs_at_a_time):
        matches = [np.empty((3, 0), dtype=np.intp)]  # there may be no pair
        for number, (first, second) in enumerate(pairs[start : start + pairs_at_a_time], start):
            numbers = [replicates[bounds[each] : bounds[each + 1]] for each in (first, second)]
            _, in_first, in_second = np.intersect1d(numbers[0], numbers[1], assume_unique=True, return_indices=True)
            matches.append(
                np.stack([bounds[first] + in_first, bounds[second] + in_second, np.full_like(in_first, number)])
            )
        first_rows, second_rows, pair_of_row = np.hstack(matches)
        tables.append(summarise(labels, pair_of_row, subtract(first_rows, second_rows, pair_of_row)))
    table = pd.concat(tables, ignore_index=True)
    return table[table["replicates"] > 0]


def _comparable_pairs(keys: pd.DataFrame, options: Sequence[str]) -> list[tuple[int, int]]:
    """The positions of each two setups that differ only in their methods or their `options`."""
    shared = [name for name in keys if name not in (*options, "offset", "method")]
    must_share_offset = "offset" in keys and "offset" not in options
    offsets = keys["offset"].to_numpy(dtype=float) if must_share_offset else np.zeros(len(keys))
    pairs = []
    for members in keys.groupby(shared, dropna=False, sort=False).indices.values():
        for first, second in itertools.combinations(members, 2):
            # A method with no offset has NaN, which makes this false, so it is compared with both.
            offsets_differ = abs(offsets[first] - offsets[second]) > 0
            if not offsets_differ:
                pairs.append((first, second))
    return pairs


def _pairs_of_cells(keys: pd.DataFrame, streams: Sequence[str | None]) -> tuple[list[tuple[int, int]], list[str]]:
    """The positions of each two setups that differ only in paired settings, and the names of those."""
    method_keys = [name for name in keys if name in ("method", "alpha", "offset") or name.startswith("method.")]
    with_streams = keys[method_keys].assign(stream=streams)
    groups = with_streams.groupby([*method_keys, "stream"], dropna=False, sort=False).indices.values()
    groups = [members for members in groups if len(members) > 1 and streams[members[0]] is not None]
    pairs = [pair for members in groups for pair in itertools.combinations(members, 2)]
    codes = {name: pd.factorize(keys[name])[0] for name in keys} if pairs else {}
    return pairs, [name for name, code in codes.items() if any(code[first] != code[second] for first, second in pairs)]


def pair_labels(
    keys: pd.DataFrame, options: Sequence[str], paired: Sequence[str], pairs: Sequence[tuple[int, int]]
) -> pd.DataFrame:
    """The keys of each pair: those of its first setup, with `versus`, and with the options of its second."""
    first_positions, second_positions = np.array(pairs, dtype=np.intp).reshape(-1, 2).T
    firsts = keys.iloc[first_positions].reset_index(drop=True)
    seconds = keys.iloc[second_positions].reset_index(drop=True)
    is_same_method = firsts["method"] == seconds["method"]
    labels = firsts.assign(versus=seconds["method"])
    for name in paired:
        labels[f"versus.{name}"] = seconds[name]
    for name in keys:
        if name not in (*options, "offset"):
            continue
        # Where both setups can have the setting, the second's value needs a column of its own. Elsewhere it fills the gap.
        is_common_option = name == "offset" and name in options
        both_can_have = is_same_method | is_common_option
        labels[name] = firsts[name].where(firsts[name].notna() | both_can_have, seconds[name])
        if name in options:
            labels[f"versus.{name}"] = seconds[name].where(both_can_have)
    return labels


def verdicts(summary: pd.DataFrame, values_of: Callable[[pd.DataFrame], Sequence[Array]]) -> pd.DataFrame:
    """Each FDR with its 97.5% bounds and the verdict of `judge`. `values_of` gives the FDPs behind rows of the summary.

    A method that is filtered per subgroup is judged per subgroup. One that has `too few` replicates is `imprecise`.
    """
    rates = summary[summary["metric"].str.fullmatch(r"(group\d+_|shift_)?fdp")]
    setups = rates.groupby(list(rates.loc[:, :"method"]), dropna=False, sort=False).ngroup()
    is_pooled_rate = setups.isin(setups[rates["metric"].str.startswith("group")]) & (rates["metric"] == "fdp")
    table = rates[~is_pooled_rate]
    judged = judge(values_of(table), table["alpha"].tolist(), TOLERANCE).set_axis(table.index)
    return table.join(judged).assign(imprecise=judged["verdict"] == "too few")


def judge(samples: Sequence[Array], ceilings: Sequence[float], tolerance: float) -> pd.DataFrame:
    """The `lower` and `upper` bounds on the mean of each sample of values in [0, 1], and the `verdict` against its ceiling.

    The risk of a false `exceeds` is 1% over all the samples.
    """
    risk = FALSE_ALARM / max(len(samples), 1)
    rows = [
        (lower_bound(values, ONE_SIDED), upper_bound(values, ONE_SIDED), verdict_of(values, ceiling, tolerance, risk))
        for values, ceiling in zip(samples, ceilings, strict=True)
    ]
    return pd.DataFrame(rows, columns=["lower", "upper", "verdict"])


def verdict_of(values: Array, ceiling: float, tolerance: float, risk: float) -> str:
    """The mean `exceeds` the ceiling if that is shown at this risk.

    Otherwise its upper bound is `below` the ceiling, or within the tolerance of it and so `consistent`, or there are
    `too few` values to tell.
    """
    if is_shown_above(values, ceiling, risk):
        return "exceeds"
    if is_shown_below(values, ceiling, ONE_SIDED):
        return "below"
    edge = min(ceiling + tolerance, 1 - 1 / GRID)  # so that no tolerance passes values that are all 1
    return "consistent" if is_shown_below(values, edge, ONE_SIDED) else "too few"


def alpha_curves(keys: pd.DataFrame, positions: Array, q_values: pa.Table) -> pd.DataFrame:
    """FDR and power at each of `LEVELS`, from the q-values' `level_numbers`, in the form of a summary with `alpha` swept.

    A setup has no curve unless all its fits have q-values.
    """
    fit_lacks_q_values = q_values["q_found"].is_null().to_numpy()
    setup_lacks_q_values = np.bincount(positions, fit_lacks_q_values, len(keys)) > 0
    # Of setups that differ only in α, the first that has q-values gives the curve.
    is_repeat = keys.drop(columns="alpha").assign(lacking=setup_lacks_q_values).duplicated().to_numpy()
    setup_has_curve = ~is_repeat & ~setup_lacks_q_values
    is_used = setup_has_curve[positions]
    if not is_used.all():
        q_values, positions = q_values.filter(is_used), positions[is_used]

    non_null = pc.list_value_length(q_values["q_found"]).to_numpy().astype(np.float64)
    non_null[non_null == 0] = np.nan
    summaries = []
    at_once = len(LEVELS) if len(positions) < MANY_FITS else 1
    for steps in np.arange(len(LEVELS)).reshape(-1, at_once):
        false, true, found = (_rejections(q_values[name], steps) for name in ("q_false", "q_true", "q_found"))
        # The columns are named by their numbers: the FDP at each level, and then the power.
        values = np.vstack([false / np.maximum(false + true, 1), found / non_null]).T
        summary = summarise(keys, positions, pd.DataFrame(values, columns=[*steps, *steps + len(LEVELS)], copy=False))
        summaries.append(summary.set_axis(np.arange(len(summary)) // values.shape[1]))
    curves = pd.concat(summaries)
    columns = curves["metric"].to_numpy(dtype=int)
    is_power, step_numbers = np.divmod(columns, len(LEVELS))
    curves = curves.assign(alpha=LEVELS[step_numbers], metric=np.array(["fdp", "power"], dtype=object)[is_power])
    return curves.iloc[np.lexsort((step_numbers, is_power, curves.index))].reset_index(drop=True)


def level_numbers(q_value_lists: pa.ChunkedArray) -> pa.Array:
    """Each q-value as the position of the first of `LEVELS` at which it is rejected, which takes an eighth of the memory."""
    lists = q_value_lists.combine_chunks()
    numbers = np.searchsorted(LEVELS, lists.values.to_numpy()).astype(np.uint8)
    offsets = pa.array(lists.offsets.to_numpy(), pa.int32())
    return pa.ListArray.from_arrays(offsets, numbers, mask=lists.is_null() if len(lists) else None)


def _rejections(number_lists: pa.ChunkedArray, steps: Array) -> Array:
    """How many of each row's hypotheses are rejected at each of these levels, (levels, rows)."""
    counts = [np.empty((len(steps), 0), dtype=np.int32)]
    for chunk in number_lists.chunks:
        for start in range(0, len(chunk), MANY_FITS):
            lists = chunk.slice(start, MANY_FITS)
            offsets = lists.offsets.to_numpy()
            is_rejected = lists.flatten().to_numpy() <= steps[:, None]
            totals = np.pad(is_rejected.cumsum(axis=1, dtype=np.int32), ((0, 0), (1, 0)))
            counts.append(np.diff(totals[:, offsets - offsets[0]], axis=1))
    return np.hstack(counts)
