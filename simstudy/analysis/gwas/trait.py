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
from simstudy.analysis.hypotheses import hypothesis_table
from simstudy.data import Dataset, Partition, Result
from simstudy.errors import counted
from simstudy.genetics.components import principal_components
from simstudy.io.genotypes.knockoff_files import Panel
from simstudy.matrix import BLOCK_CELLS, Array, Matrix, centred_basis, read, view
from simstudy.notes import Note
from simstudy.preprocessing.outcome import Outcome
from simstudy.preprocessing.sample import Sample


def components(panel: Panel, rows: Array, count: int, seed: int, cache: Cache) -> Array:
    """The principal components (len(rows), count). `cache` must depend on the panel and the rows."""
    if not count:
        return np.empty((len(rows), 0))

    def compute() -> dict[str, Array]:
        x, knockoffs = view(panel.x, rows), view(panel.knockoffs, rows)
        return {"pcs": principal_components(x, knockoffs, count, stream(seed, "components"))}

    return cache.depending_on(count, seed).arrays("components", compute)["pcs"]


@dataclass(frozen=True)
class Trait:
    """One outcome beside the genotypes of the individuals who have it."""

    data: Dataset
    snps: pd.DataFrame
    notes: list[Note]

    @classmethod
    def of(cls, panel: Panel, rows: Array, sample: Sample, outcome: Outcome, pcs: Array) -> "Trait":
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
        )
        snps = "is 1 SNP" if len(panel.snps) == 1 else f"are {len(panel.snps)} SNPs"
        notes = [Note(f"There {snps} in {data.n_variables} group{'s' * (data.n_variables > 1)}.")]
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
            variable="chr" + table["chrom"] + ":" + table["bp_min"].astype(str) + "-" + table["bp_max"].astype(str)
        )

    def discoveries(self, result: Result) -> pd.DataFrame:
        """The rejected hypotheses, without their lead SNPs."""
        return hypothesis_table(self.data, result, self.regions["variable"].tolist())[result.rejected]

    def hypotheses(self, fit: Fitted) -> pd.DataFrame:
        """Every hypothesis, with its region, its lead SNP and that SNP's effect."""
        regions, result = self.regions, fit.result
        table = hypothesis_table(self.data, result, regions["variable"].tolist())
        leads, effects, errors = _lead_snps(self.data, result.partition, result.levels is not None)
        lead, region = self.snps.iloc[leads], regions.iloc[result.partition.variables]
        table.insert(5, "effect", effects)
        table.insert(6, "contrast", ("per copy of " + lead["allele"] + " at " + lead["snp"]).to_numpy())
        if result.levels is not None:  # shared among the SNPs that could have led
            levels = np.where(result.levels > 0, result.levels, np.nan) / region["size"].to_numpy()
            reach = -ndtri(levels / 2) * errors
            table["effect_low"], table["effect_high"] = effects - reach, effects + reach
        for name in ("chrom", "bp_min", "bp_max"):
            table[name] = region[name].to_numpy()
        table["lead_snp"], table["lead_bp"], table["size"] = (
            lead["snp"].to_numpy(),
            lead["bp"].to_numpy(),
            region["size"].to_numpy(),
        )
        return table.assign(**fit.columns)


def _lead_snps(data: Dataset, partition: Partition, with_errors: bool) -> tuple[Array, Array, Array]:
    """For each hypothesis, the SNP of its group that is most associated with Y in its subgroup, that SNP's slope,
    and the slope's robust standard error. They are adjusted for the covariates and for no other SNP.
    """
    leads, (effects, errors) = np.zeros(len(partition), dtype=np.intp), np.full((2, len(partition)), np.nan)
    members = np.split(np.argsort(data.groups, kind="stable"), np.cumsum(np.bincount(data.groups))[:-1])
    with stage("Lead SNPs", len(partition)) as advance:
        for subgroup, hypotheses in partition.by_subgroup().items():
            rows = data.rows(subgroup)
            y, x = data.y[rows], view(data.x, rows)
            basis = centred_basis(data.z[rows])
            fitted = basis @ np.nan_to_num(regress(basis, y, np.zeros(len(y)), data.lasso_family))
            residual = y - y.mean() - basis @ (basis.T @ y)
            groups = [members[partition.variables[hypothesis]] for hypothesis in hypotheses]
            for hypothesis, columns, block in zip(hypotheses, groups, _read_groups(x, groups), strict=True):
                block -= block.mean(axis=1, keepdims=True)
                squares = np.einsum("ij,ij->i", block, block) - ((block @ basis) ** 2).sum(axis=1)
                best = int(np.argmax(np.round((block @ residual) ** 2 / np.maximum(squares, 1e-6), 9)))
                leads[hypothesis] = columns[best]
                if squares[best] > 1e-6:
                    adjusted = block[best] - basis @ (block[best] @ basis)
                    effects[hypothesis] = regress(adjusted[:, None], y, fitted, data.lasso_family)[0]
                if squares[best] > 1e-6 and with_errors:
                    errors[hypothesis] = (
                        _logistic_error(adjusted, y, fitted + effects[hypothesis] * adjusted)
                        if data.lasso_family == "logistic"
                        else _error(adjusted, residual)
                    )
                advance(1)
    return leads, effects, errors


def _read_groups(x: Matrix, groups: Sequence[Array]) -> Iterator[Array]:
    """Each group's columns as rows of floats. Many are read at once, since every read opens a file."""
    step = max(1, BLOCK_CELLS // (x.shape[0] * max(map(len, groups))))
    for start in range(0, len(groups), step):
        own = groups[start : start + step]
        for calls in np.split(read(x, np.concatenate(own)), np.cumsum([len(columns) for columns in own])[:-1]):
            yield calls.astype(np.float64)


def _error(x: Array, residual: Array) -> float:
    """Of a slope on x, from the residual of the linear model without it."""
    return math.sqrt(np.sum((x * (residual - x * (x @ residual) / (x @ x))) ** 2)) / float(x @ x)


def _logistic_error(x: Array, y: Array, log_odds: Array) -> float:
    """Of a slope on x, from the fitted log odds but for their intercept."""
    if not np.isfinite(log_odds).all():
        return math.nan
    for _ in range(40):
        weights = (chances := expit(log_odds)) * (1 - chances) + 1e-12
        log_odds = log_odds + np.clip(step := (y - chances).sum() / weights.sum(), -2, 2)
        if abs(step) < 1e-3:
            break
    return 1 / math.sqrt(weights @ (x - weights @ x / weights.sum()) ** 2)
