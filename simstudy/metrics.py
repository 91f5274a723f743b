"""How a result compares with the truth. Every metric is declared here, for the store, the tables and the figures."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from simstudy.data import Context, Partition, Result, Rule, Subgroup, Truth
from simstudy.errors import InputError
from simstudy.matrix import Array

HIGHEST_LEVEL = 0.5  # up to which a study keeps q-values, for its curves against α


class Tally:
    """The counts behind the metrics, from each tested hypothesis's variable, affected share and rejection."""

    def __init__(self, variables: Array, shares: Array, rejected: Array, truth: Truth) -> None:
        discovered_shares = shares[rejected].tolist()
        found = {
            variable for variable, share in zip(variables[rejected].tolist(), discovered_shares, strict=True) if share
        }
        self.discoveries = len(discovered_shares)
        self.false_discoveries = discovered_shares.count(0)
        self.total_share = math.fsum(discovered_shares)
        self.non_null_hypotheses = int(np.count_nonzero(shares))
        self.non_null = len(truth.variables)
        self.found = len(found.intersection(truth.variables.tolist()))
        self.non_null_global = int(np.count_nonzero(truth.is_global))
        self.found_global = len(found.intersection(truth.variables[truth.is_global].tolist()))


@dataclass(frozen=True)
class Metric:
    """A column of the tables, and its `label` in a figure.

    `compute` is None for one that the harness measures. A `share` lies between 0 and 1. The `main` ones are compared
    between methods and get a panel, and the `shifted` ones are measured under a covariate shift too. A figure marks the
    `reference`, which is the value that a sound method has.
    """

    label: str
    compute: Callable[[Tally], float] | None = None
    share: bool = True
    main: bool = False
    shifted: bool = False
    reference: float | None = None


def _mean(values: Array) -> float:
    return float(values.mean()) if len(values) else np.nan


def _ratio(part: float, whole: int) -> float:
    return part / whole if whole else math.nan


def _false_share(tally: Tally) -> float:
    return tally.false_discoveries / max(tally.discoveries, 1)


def _power(tally: Tally) -> float:
    return _ratio(tally.found, tally.non_null)


def _global_power(tally: Tally) -> float:
    return _ratio(tally.found_global, tally.non_null_global)


def _local_power(tally: Tally) -> float:
    return _ratio(tally.found - tally.found_global, tally.non_null - tally.non_null_global)


def _homogeneity(tally: Tally) -> float:
    return _ratio(tally.total_share, tally.discoveries)


def _hypothesis_power(tally: Tally) -> float:
    if not tally.non_null_hypotheses:
        return _power(tally)  # 0 if screening passed no non-null variable, and NaN if there is none
    return (tally.discoveries - tally.false_discoveries) / tally.non_null_hypotheses


def _discoveries(tally: Tally) -> float:
    return float(tally.discoveries)


METRICS = {
    "fdp": Metric("FDR", _false_share, main=True, shifted=True),
    "power": Metric("Power", _power, main=True, shifted=True),
    "global_power": Metric("Global power", _global_power, main=True),
    "local_power": Metric("Local power", _local_power, main=True),
    "homogeneity": Metric("Homogeneity", _homogeneity, main=True, shifted=True),
    "hypothesis_power": Metric("Hypothesis power", _hypothesis_power),
    "discoveries": Metric("Discoveries", _discoveries, share=False),
    "seconds": Metric("Seconds", share=False),
}
MAIN = [name for name, metric in METRICS.items() if metric.main]
# Of the discoveries' effects. The store marks these names, since a user's metric or setting may have one of them too.
ESTIMATION = {
    "bias": Metric("Bias given discovery", share=False),
    "rmse": Metric("RMSE given discovery", share=False),
    "coverage": Metric("Coverage given discovery", share=False),
    "interval_width": Metric("Interval width given discovery", share=False),
}
# Of an estimator, over all the replicates.
PERFORMANCE = {
    "bias": Metric("Bias", share=False, reference=0.0),
    "empirical_se": Metric("Empirical SE", share=False),
    "model_se": Metric("Model SE", share=False),
    "rmse": Metric("RMSE", share=False),
    "coverage": Metric("Coverage", reference=0.95),
    "interval_width": Metric("Interval width", share=False),
    "rejection_rate": Metric("Rejection rate"),
}
# The probabilities of events, which follow from each fit's FDP and status.
RATES = {"fwer": Metric("FWER"), "fdx": Metric("P(FDP > 2α)"), "failure_rate": Metric("Failure rate")}
CPU_SECONDS = "cpu_seconds"
HETEROGENEITY = "heterogeneity"
# Of each fit, and marked in the store as `ESTIMATION` is. A fit that was stored without one has no value for it.
OPTIONAL = {CPU_SECONDS: Metric("CPU seconds", share=False), HETEROGENEITY: Metric("Heterogeneity", share=False)}
# A user may give something of theirs any of those names. Ours then gets a prefix: the first if it is of `ESTIMATION`.
EFFECT = "effect_"
BUILT_IN = "builtin_"
YIELDING = {**PERFORMANCE, **RATES, **OPTIONAL}
OURS = "@"
TIMES = ("seconds", OURS + CPU_SECONDS)  # which differ from run to run
AXES = ["n", "amplitude", "sparsity", "prop_global"]
_RESERVED = {
    *("arm", "replicate", "status", "error", "run", "warnings", "q_false", "q_true", "q_found"),
    *("method", "metric", "mean", "mcse", "replicates", "versus", "lower", "upper", "verdict"),
    *("alpha", "seed", "offset"),
}
_MEASURES = {"heritability": Metric("Heritability")}  # of the built-in scenarios
_VARIANT = re.compile(rf"(?:group(\d+)|shift)_({'|'.join(METRICS)})")


def is_built_in(name: str) -> bool:
    """Whether a name is one of `METRICS`, as it stands, within a subgroup or under the shift."""
    return name in METRICS or bool(_VARIANT.fullmatch(name))


def is_reserved(name: str) -> bool:
    """Whether the tables have a column of their own by this name."""
    return name in _RESERVED or is_built_in(name)


def check_column_name(name: object, kind: str) -> None:
    """Refuse a name that cannot be a column of the tables. `kind` says whose name it is, such as a metric's."""
    if not isinstance(name, str) or not name or name in AXES or is_reserved(name) or name.startswith(("@", "method.")):
        raise InputError(f"a {kind} cannot be named {name!r}, because the tables use that name. Choose another.")


def describe_metric(name: str) -> Metric:
    """The declaration of any column of metrics. A user's own is labelled with its name, and has no known range."""
    variant = _VARIANT.fullmatch(name)
    if variant is None:
        declared = METRICS.get(name) or YIELDING.get(name.removeprefix(BUILT_IN)) or _MEASURES.get(name)
        return declared or Metric(name, share=False)
    group, base_name = variant.groups()
    base = METRICS[base_name]
    label = base.label if base.label.isupper() else base.label.lower()
    return Metric(f"Group {group} {label}" if group else f"Shifted {label}", share=base.share)


def affected_shares(sample: Context, partition: Partition, truth: Truth) -> Array:
    """For each hypothesis, the share of its subgroup with a non-zero coefficient. It is null where that is 0."""
    if not any(partition.subgroups):  # every hypothesis is about the whole sample
        by_variable = np.zeros(sample.n_variables)
        acts_on_all = np.count_nonzero(truth.coefficients) == truth.coefficients.size
        by_variable[truth.variables] = 1.0 if acts_on_all else (truth.coefficients != 0).mean(axis=1)
        return by_variable[partition.variables]
    position = np.full(sample.n_variables, -1)  # of each variable among the non-null ones
    position[truth.variables] = np.arange(len(truth.variables))
    affected = np.broadcast_to(truth.coefficients != 0, (len(truth.variables), sample.n_rows))
    shares = np.zeros(len(partition))
    for subgroup, hypotheses in partition.by_subgroup().items():
        positions = position[partition.variables[hypotheses]]
        is_causal = positions >= 0
        if not is_causal.any():
            continue
        rows = sample.rows(subgroup)
        if len(rows):
            shares[hypotheses[is_causal]] = affected[positions[is_causal]][:, rows].mean(axis=1)
    return shares


def true_shares(sample: Context, result: Result, truth: Truth) -> Array:
    """`affected_shares`, but 0 also for a partial conjunction with too few non-null parts."""
    shares = affected_shares(sample, result.partition, truth)
    if result.conjunction is None:
        return shares
    parts = result.conjunction.parts
    non_null = np.bincount(parts.variables, affected_shares(sample, parts, truth) > 0)
    has_enough = non_null[result.partition.variables] >= result.conjunction.required
    return np.where(has_enough, shares, 0.0)


def evaluate(sample: Context, result: Result, truth: Truth, shares: Array | None = None) -> dict[str, float]:
    """Every metric of one result; NaN where one is undefined.

    A result that is filtered per subgroup also gets each subgroup's own, as `group1_fdp` and so on. `shares` are
    the `true_shares`, if the caller has them.
    """
    if shares is None:
        shares = true_shares(sample, result, truth)
    metrics = _compute(Tally(result.partition.variables, shares, result.rejected, truth))
    if result.selection_only:
        metrics["hypothesis_power"] = np.nan  # what else it tested is unknown
    if result.per_subgroup:
        metrics |= _subgroup_metrics(result, truth, shares)
    if result.effects is not None:
        metrics |= _estimation_metrics(sample, result, result.effects, truth)
    if truth.shifted:
        metrics |= _shifted_metrics(result, truth)
    if truth.heterogeneous:
        metrics[OURS + HETEROGENEITY] = _heterogeneity(sample, result, truth)
    return metrics | dict(truth.measures)


def _heterogeneity(sample: Context, result: Result, truth: Truth) -> float:
    """The mean over the discoveries of the coefficient's standard deviation in the subgroup. A false one's is 0."""
    coefficients = dict(zip(truth.variables.tolist(), truth.coefficients, strict=True))
    discoveries = np.flatnonzero(result.rejected)
    deviations = np.zeros(len(discoveries))
    for index, hypothesis in enumerate(discoveries):
        of_variable = coefficients.get(result.partition.variables[hypothesis])
        if of_variable is None:
            continue
        rows = sample.rows(result.partition.subgroups[hypothesis])
        if len(rows):
            inside = np.broadcast_to(of_variable, sample.n_rows)[rows].astype(float)
            deviations[index] = (inside - inside[0]).std()  # exactly 0 where they are all equal
    return _mean(deviations)


def true_effects(sample: Context, partition: Partition, truth: Truth, hypotheses: Array) -> Array:
    """The mean coefficient in each one's subgroup, for a change of 1 in x. It is NaN if the subgroup is empty."""
    position = {variable: index for index, variable in enumerate(truth.variables.tolist())}
    effects = np.zeros(len(hypotheses))
    for index, hypothesis in enumerate(hypotheses):
        rows = sample.rows(partition.subgroups[hypothesis])
        causal = position.get(partition.variables[hypothesis])
        if not len(rows):
            effects[index] = np.nan
        elif causal is not None:
            unit = 1.0 if truth.units is None else truth.units[causal]
            effects[index] = np.broadcast_to(truth.coefficients[causal], sample.n_rows)[rows].mean() / unit
    return effects


def _estimation_metrics(sample: Context, result: Result, effects: Array, truth: Truth) -> dict[str, float]:
    """Over the discoveries that have an effect, or an interval. A false discovery's target is 0."""
    discoveries = np.flatnonzero(result.rejected)
    targets = true_effects(sample, result.partition, truth, discoveries)
    estimates, lows, highs = effects[discoveries][~np.isnan(targets)].T
    targets = targets[~np.isnan(targets)]
    errors = (estimates - targets)[~np.isnan(estimates)]
    has_interval = ~np.isnan(lows)
    slack = 1e-12 * np.abs(targets)  # the rounding error of a mean
    metrics = {
        "bias": _mean(errors),
        "rmse": _mean(errors**2) ** 0.5,
        "coverage": _mean(((lows - slack <= targets) & (targets <= highs + slack))[has_interval]),
        "interval_width": _mean((highs - lows)[has_interval]),
    }
    return {OURS + name: value for name, value in metrics.items()}


def _subgroup_metrics(result: Result, truth: Truth, shares: Array) -> dict[str, float]:
    variables = result.partition.variables
    metrics = {}
    for number, (_, hypotheses) in enumerate(_in_order(result.partition.by_subgroup()), start=1):
        tally = Tally(variables[hypotheses], shares[hypotheses], result.rejected[hypotheses], truth)
        for name, value in _compute(tally).items():
            metrics[f"group{number}_{name}"] = value
    return metrics


def _in_order(groups: dict[Subgroup, Array]) -> list[tuple[Subgroup, Array]]:
    """By the levels of the factors. A method's own rules have no order but that in which it gave them."""
    has_rules = any(isinstance(factor, Rule) for subgroup in groups for factor, _ in subgroup)
    return list(groups.items()) if has_rules else sorted(groups.items())


def _shifted_metrics(result: Result, truth: Truth) -> dict[str, float]:
    """The metrics under the covariate shift, where only the variables with a global effect are non-null."""
    variables = result.partition.variables
    robust = truth.variables[truth.is_global]
    only_global = Truth(robust, truth.coefficients[truth.is_global], np.ones(len(robust), dtype=bool))
    shares = np.isin(variables, robust).astype(float)
    metrics = _compute(Tally(variables, shares, result.rejected, only_global))
    return {f"shift_{name}": value for name, value in metrics.items() if METRICS[name].shifted}


def sorted_q_values(sample: Context, result: Result, truth: Truth, shares: Array) -> dict[str, list[float]]:
    """All that FDP and power at any α up to `HIGHEST_LEVEL` depend on, given the `true_shares`.

    That is the q-values up to that level of the null and of the non-null hypotheses, and each non-null variable's least one
    among its non-null hypotheses.
    """
    is_kept = result.q_values <= HIGHEST_LEVEL
    kept = zip(
        *(values[is_kept].tolist() for values in (result.q_values, shares, result.partition.variables)), strict=True
    )
    of_nulls, of_others = [], []
    least: dict[int, float] = {}
    for q, share, variable in sorted(kept):
        if share:
            of_others.append(q)
            least.setdefault(variable, q)
        else:
            of_nulls.append(q)
    return {
        "q_false": of_nulls,
        "q_true": of_others,
        "q_found": [least.get(each, 1.0) for each in truth.variables.tolist()],
    }


def _compute(tally: Tally) -> dict[str, float]:
    return {name: metric.compute(tally) for name, metric in METRICS.items() if metric.compute}
