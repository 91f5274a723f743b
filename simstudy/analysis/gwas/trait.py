"""One trait beside a panel of genotypes: groups of SNPs as variables, with a lead SNP for each hypothesis."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

from simstudy._utils.progress import stage
from simstudy._utils.seeds import stream
from simstudy.analysis.cache import Cache
from simstudy.analysis.effects import regress
from simstudy.analysis.fitting import Fitted
from simstudy.analysis.hypotheses import EFFECT_POSITION, hypothesis_table
from simstudy.data import Dataset, Partition, Result
from simstudy.errors import counted
from simstudy.genetics.components import principal_components
from simstudy.io.genotypes.knockoff_files import Panel
from simstudy.io.genotypes.plink import chromosome_label
from simstudy.matrix import BLOCK_CELLS, Array, Matrix, centred_basis, read, view
from simstudy.notes import Note
from simstudy.preprocessing.outcome import Outcome
from simstudy.preprocessing.sample import Sample
from simstudy.relatives import Relatives

_NO_VARIATION = 1e-6  # a SNP with no larger sum of squares, given the covariates, has no slope
_SCORE_DECIMALS = 9  # so that rounding error does not choose between SNPs that are equally associated
_MAX_INTERCEPT_STEPS = 40
_LONGEST_INTERCEPT_STEP = 2
_INTERCEPT_TOLERANCE = 1e-3


def components(panel: Panel, rows: Array, count: int, seed: int, cache: Cache) -> Array:
    """The principal components (len(rows), count). `cache` must depend on the panel and the rows."""
    if not count:
        return np.empty((len(rows), 0))

    def compute() -> dict[str, Array]:
        x = view(panel.x, rows)
        knockoffs = view(panel.knockoffs, rows)
        return {"pcs": principal_components(x, knockoffs, count, stream(seed, "components"))}

    return cache.depending_on(count, seed).arrays("components", compute)["pcs"]


@dataclass(frozen=True)
class Trait:
    """One outcome beside the genotypes of the individuals who have it."""

    data: Dataset
    snps: pd.DataFrame
    notes: list[Note]

    @classmethod
    def of(
        cls, panel: Panel, rows: Array, sample: Sample, outcome: Outcome, pcs: Array, relatives: Relatives | None
    ) -> "Trait":
        """`rows` are the sample's individuals in the panel, in increasing order."""
        data = Dataset(
            x=view(panel.x, rows),
            knockoffs=view(panel.knockoffs, rows),
            groups=panel.snps["group"].to_numpy(),
            y=outcome.y,
            family=outcome.family,
            z=np.column_stack([sample.z, pcs]),
            factors=sample.factors,
            min_rows=sample.min_rows,
            wide=True,
            relatives=relatives,
        )
        snps = "is 1 SNP" if len(panel.snps) == 1 else f"are {len(panel.snps)} SNPs"
        groups = "groups" if data.n_variables > 1 else "group"
        notes = [Note(f"There {snps} in {data.n_variables} {groups}.")]
        if pcs.shape[1]:
            notes.append(Note(f"Adjusted for {counted(pcs.shape[1], 'principal component')}."))
        return cls(data, panel.snps, notes)

    @cached_property
    def regions(self) -> pd.DataFrame:
        """Each group's `variable` name, `chrom`, `bp_min`, `bp_max` and `size`."""
        table = self.snps.groupby("group").agg(
            chrom=("chrom", "first"), bp_min=("bp", "min"), bp_max=("bp", "max"), size=("bp", "size")
        )
        return table.assign(
            variable=table["chrom"].map(chromosome_label)
            + ":"
            + table["bp_min"].astype(str)
            + "-"
            + table["bp_max"].astype(str)
        )

    def discoveries(self, result: Result) -> pd.DataFrame:
        """The rejected hypotheses, without their lead SNPs."""
        return hypothesis_table(self.data, result, self.regions["variable"].tolist())[result.rejected]

    def hypotheses(self, fit: Fitted) -> pd.DataFrame:
        """Every hypothesis, with its region, its lead SNP and that SNP's effect."""
        result = fit.result
        table = hypothesis_table(self.data, result, self.regions["variable"].tolist())
        leads, effects, errors = _lead_snps(self.data, result.partition, with_errors=result.levels is not None)
        lead = self.snps.iloc[leads]
        region = self.regions.iloc[result.partition.variables]
        table.insert(EFFECT_POSITION, "effect", effects)
        table.insert(
            EFFECT_POSITION + 1, "contrast", ("per copy of " + lead["allele"] + " at " + lead["snp"]).to_numpy()
        )
        if result.levels is not None:
            # An interval's level is shared among the SNPs that could have led.
            levels = np.where(result.levels > 0, result.levels, np.nan) / region["size"].to_numpy()
            half_widths = -ndtri(levels / 2) * errors
            table["effect_low"] = effects - half_widths
            table["effect_high"] = effects + half_widths
        for name in ("chrom", "bp_min", "bp_max"):
            table[name] = region[name].to_numpy()
        table["lead_snp"] = lead["snp"].to_numpy()
        table["lead_bp"] = lead["bp"].to_numpy()
        table["size"] = region["size"].to_numpy()
        table["rest_effect"] = _rest_effects(self.data, result, leads)
        confidence = {} if result.levels is None else {"confidence": 1 - levels}
        return table.assign(**confidence, **fit.columns)


def _rest_effects(data: Dataset, result: Result, leads: Array) -> Array:
    """For each local discovery, its lead SNP's slope outside its subgroup."""
    effects = np.full(len(leads), np.nan)
    for subgroup, hypotheses in result.partition.by_subgroup().items():
        found = hypotheses[result.rejected[hypotheses]]
        rows = np.delete(np.arange(data.n_rows), data.rows(subgroup))
        if not len(found) or not len(rows):
            continue
        y = data.y[rows]
        basis = centred_basis(data.z[rows])
        covariate_fit = basis @ np.nan_to_num(regress(basis, y, np.zeros(len(y)), data.lasso_family))
        for hypothesis, calls in zip(found, _read_groups(view(data.x, rows), list(leads[found, None])), strict=True):
            _, adjusted = _most_associated(calls, basis, y)
            if adjusted is not None:
                effects[hypothesis] = regress(adjusted[:, None], y, covariate_fit, data.lasso_family)[0]
    return effects


def _lead_snps(data: Dataset, partition: Partition, with_errors: bool) -> tuple[Array, Array, Array]:
    """For each hypothesis, the SNP of its group that is most associated with Y in its subgroup, that SNP's slope,
    and the slope's robust standard error. They are adjusted for the covariates and for no other SNP, and the
    error allows for relatives.
    """
    leads = np.zeros(len(partition), dtype=np.intp)
    effects = np.full(len(partition), np.nan)
    errors = np.full(len(partition), np.nan)
    group_ends = np.cumsum(np.bincount(data.groups))
    snps_by_group = np.split(np.argsort(data.groups, kind="stable"), group_ends[:-1])
    with stage("Lead SNPs", len(partition)) as advance:
        for subgroup, hypotheses in partition.by_subgroup().items():
            rows = data.rows(subgroup)
            y = data.y[rows]
            x = view(data.x, rows)
            relatives = data.relatives.take(rows) if data.relatives and with_errors else None
            basis = centred_basis(data.z[rows])
            covariate_fit = basis @ np.nan_to_num(regress(basis, y, np.zeros(len(y)), data.lasso_family))
            residual = y - y.mean() - basis @ (basis.T @ y)
            groups = [snps_by_group[partition.variables[hypothesis]] for hypothesis in hypotheses]
            for hypothesis, columns, calls in zip(hypotheses, groups, _read_groups(x, groups), strict=True):
                best, adjusted = _most_associated(calls, basis, residual)
                leads[hypothesis] = columns[best]
                if adjusted is not None:
                    effects[hypothesis] = regress(adjusted[:, None], y, covariate_fit, data.lasso_family)[0]
                    if with_errors and data.lasso_family == "logistic":
                        log_odds = covariate_fit + effects[hypothesis] * adjusted
                        errors[hypothesis] = _logistic_error(adjusted, y, log_odds)
                    elif with_errors:
                        errors[hypothesis] = _linear_error(adjusted, residual)
                    if relatives:
                        errors[hypothesis] *= math.sqrt(relatives.design_effect(adjusted))
                advance(1)
    return leads, effects, errors


def _most_associated(calls: Array, basis: Array, residual: Array) -> tuple[int, Array | None]:
    """Which row of `calls` (SNPs, n) explains most of the residual, and that row with the covariates projected out.

    The row is None if the covariates leave nothing of it. `calls` is centred in place.
    """
    calls -= calls.mean(axis=1, keepdims=True)
    squares = np.einsum("ij,ij->i", calls, calls) - ((calls @ basis) ** 2).sum(axis=1)
    scores = (calls @ residual) ** 2 / np.maximum(squares, _NO_VARIATION)
    best = int(np.argmax(np.round(scores, _SCORE_DECIMALS)))
    if squares[best] > _NO_VARIATION:
        return best, calls[best] - basis @ (calls[best] @ basis)
    return best, None


def _read_groups(x: Matrix, groups: Sequence[Array]) -> Iterator[Array]:
    """Each group's columns as rows of floats. Many are read at once, since every read opens a file."""
    batch_size = max(1, BLOCK_CELLS // (x.shape[0] * max(map(len, groups))))
    for start in range(0, len(groups), batch_size):
        batch = groups[start : start + batch_size]
        ends = np.cumsum([len(columns) for columns in batch])
        for calls in np.split(read(x, np.concatenate(batch)), ends[:-1]):
            yield calls.astype(np.float64)


def _linear_error(x: Array, residual: Array) -> float:
    """The robust standard error of a slope on x, from the residual of the linear model without it."""
    residual_with_x = residual - x * (x @ residual) / (x @ x)
    return math.sqrt(np.sum((x * residual_with_x) ** 2)) / float(x @ x)


def _logistic_error(x: Array, y: Array, log_odds: Array) -> float:
    """The standard error of a slope on x, from the fitted log odds but for their intercept, which is found here."""
    if not np.isfinite(log_odds).all():
        return math.nan
    for _ in range(_MAX_INTERCEPT_STEPS):
        chances = expit(log_odds)
        weights = chances * (1 - chances) + 1e-12
        newton_step = (y - chances).sum() / weights.sum()
        log_odds = log_odds + np.clip(newton_step, -_LONGEST_INTERCEPT_STEP, _LONGEST_INTERCEPT_STEP)
        if abs(newton_step) < _INTERCEPT_TOLERANCE:
            break
    centred = x - weights @ x / weights.sum()
    return 1 / math.sqrt(weights @ centred**2)
