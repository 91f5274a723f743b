"""The analysis of genotypes: groups of SNPs as variables, with a lead SNP for each hypothesis."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from simstudy.analysis.effects import regress
from simstudy.analysis.findings import Analysis, choose_method, describe_outcome, hypothesis_table
from simstudy.data import Dataset, Family, Partition, Result, format_value
from simstudy.errors import InputError, check_alpha, check_at_least
from simstudy.frames.sample import Missing, Names, Outcome, Sample, prepare_sample
from simstudy.genetics.components import principal_components
from simstudy.genetics.fit import MOTIFS, fit_haplotype_model
from simstudy.genetics.groups import group_snps
from simstudy.genetics.model import checked_calls
from simstudy.genetics.quality import Filters, apply_masks, describe_losses, place_causes
from simstudy.io.genotypes import chromosome_name
from simstudy.io.maps import locate_snps
from simstudy.io.pairs import Panel
from simstudy.knockoffs.hmm import hmm_knockoffs
from simstudy.knockoffs.snp_diagnostics import describe_diagnostics, diagnose_genotypes
from simstudy.matrix import Array, read, view
from simstudy.methods import Method, run
from simstudy.methods.conjunction import Test
from simstudy.progress import stage
from simstudy.seeds import stream
from simstudy.threads import use_threads


def gwas(
    genotypes: Array,
    snps: pd.DataFrame,
    phenotypes: pd.DataFrame,
    outcome: str,
    covariates: Names = (),
    split_on: Names | None = None,
    *,
    knockoffs: Array | None = None,
    resolution: float = 0.1,
    motifs: int = MOTIFS,
    sex_chromosomes: bool = False,
    pcs: int = 0,
    method: str | Method = "joint_alkf",
    alpha: float = 0.1,
    seed: int = 0,
    family: Family | None = None,
    categorical: Names = (),
    missing: Missing = "keep",
    bins: int = 2,
    max_splits: int | None = None,
    offset: int | None = None,
    r: int | None = None,
    test: Test | None = None,
    workers: int | None = None,
) -> Analysis:
    """Find the subgroups in which each group of SNPs matters, with the FDR at most `alpha`.

    Sex chromosomes are left out unless `sex_chromosomes` is true. No other SNP is filtered.

    genotypes: (n, p) counts 0, 1 or 2, or phased alleles (n, 2, p); a missing call is negative or NaN.
    snps: a row for each column, sorted by position, with `chrom`, `snp` and `bp`, and `cm` unless it is 1 cM/Mb.
    phenotypes: a row for each row of `genotypes`.
    knockoffs: (n, p), for the groups in `snps["group"]`. By default they are drawn from a haplotype model with
        `motifs` motifs, for groups that span at most `resolution` cM.
    pcs: how many principal components to adjust for. The other arguments are those of `analyze`.
    """
    check_alpha(alpha)
    check_at_least(0, seed=seed, pcs=pcs)
    name, chosen, caveats = choose_method(method, max_splits=max_splits, offset=offset, r=r, test=test)
    calls = checked_calls(genotypes)
    if len(calls) != len(phenotypes) or calls.shape[-1] != len(snps):
        raise InputError(
            f"genotypes has shape {calls.shape}, but there are {len(phenotypes)} phenotype rows and {len(snps)} SNPs"
        )
    sample = prepare_sample(
        phenotypes, outcome, (), covariates, split_on, categorical=categorical, missing=missing, bins=bins
    )
    response = sample.response(family)
    with use_threads(workers):
        panel, notes = _panel(calls, snps, knockoffs, resolution, motifs, seed)
        kept, counts = apply_masks(len(snps), place_causes(panel.snps, Filters(sex_chromosomes=sex_chromosomes)))
        panel, notes = panel.take_snps(kept), [describe_losses(int(kept.sum()), counts), *notes]
        rows = np.flatnonzero(sample.kept)
        trait = Trait.of(panel, rows, sample, response, components(panel, rows, pcs, seed))
        result = run(chosen, trait.data, alpha, stream(seed, "method"))
        diagnostics = diagnose_genotypes(panel)
        notes = [*notes, *describe_diagnostics(diagnostics), *caveats]
        return trait.describe(result, name, alpha, notes, diagnostics)


def components(panel: Panel, rows: Array, count: int, seed: int) -> Array:
    if not count:
        return np.empty((len(rows), 0))
    return principal_components(view(panel.x, rows), view(panel.knockoffs, rows), count, stream(seed, "components"))


@dataclass(frozen=True)
class Trait:
    """One outcome beside the genotypes of the individuals who have it."""

    data: Dataset
    snps: pd.DataFrame
    outcome: Outcome
    notes: list[str]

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
            wide=True,
        )
        notes = [
            describe_outcome(outcome),
            *sample.notes,
            f"There are {len(panel.snps)} SNPs in {data.n_variables} groups.",
        ]
        if pcs.shape[1]:
            notes.append(f"Adjusted for {pcs.shape[1]} principal components.")
        return cls(data, panel.snps, outcome, notes)

    @property
    def regions(self) -> pd.DataFrame:
        """Each group's `variable` name, `chrom`, `bp_min`, `bp_max` and `size`."""
        table = self.snps.groupby("group").agg(
            chrom=("chrom", "first"), bp_min=("bp", "min"), bp_max=("bp", "max"), size=("bp", "size")
        )
        return table.assign(
            variable="chr" + table["chrom"] + ":" + table["bp_min"].astype(str) + "-" + table["bp_max"].astype(str)
        )

    def describe(
        self, result: Result, method: str, alpha: float, notes: Sequence[str], diagnostics: pd.DataFrame
    ) -> Analysis:
        regions = self.regions
        table = hypothesis_table(self.data, result, regions["variable"].tolist())
        leads, effects = _lead_snps(self.data, result.partition)
        lead, region = self.snps.iloc[leads], regions.iloc[result.partition.variables]
        table.insert(5, "effect", effects)
        table.insert(6, "contrast", ("per copy of " + lead["allele"] + " at " + lead["snp"]).to_numpy())
        for name in ("chrom", "bp_min", "bp_max"):
            table[name] = region[name].to_numpy()
        table["lead_snp"], table["lead_bp"], table["size"] = (
            lead["snp"].to_numpy(),
            lead["bp"].to_numpy(),
            region["size"].to_numpy(),
        )
        return Analysis(table, self.outcome, method, alpha, [*self.notes, *notes], diagnostics, result)


def _lead_snps(data: Dataset, partition: Partition) -> tuple[Array, Array]:
    """For each hypothesis, the SNP of its group that is most associated with Y in its subgroup, and that SNP's slope.

    Both are adjusted for the covariates and for no other SNP.
    """
    leads, effects = np.zeros(len(partition), dtype=np.intp), np.full(len(partition), np.nan)
    members = np.split(np.argsort(data.groups, kind="stable"), np.cumsum(np.bincount(data.groups))[:-1])
    with stage("Lead SNPs", len(partition)) as advance:
        for subgroup, hypotheses in partition.by_subgroup().items():
            rows = data.rows(subgroup)
            y, x = data.y[rows], view(data.x, rows)
            basis = _basis(data.z[rows])
            fitted = basis @ np.nan_to_num(regress(basis, y, np.zeros(len(y)), data.family))
            residual = y - y.mean() - basis @ (basis.T @ y)
            for hypothesis in hypotheses:
                columns = members[partition.variables[hypothesis]]
                block = read(x, columns).astype(np.float64)
                block -= block.mean(axis=1, keepdims=True)
                squares = np.einsum("ij,ij->i", block, block) - ((block @ basis) ** 2).sum(axis=1)
                best = int(np.argmax(np.round((block @ residual) ** 2 / np.maximum(squares, 1e-6), 9)))
                leads[hypothesis] = columns[best]
                if squares[best] > 1e-6:
                    adjusted = block[best] - basis @ (block[best] @ basis)
                    effects[hypothesis] = regress(adjusted[:, None], y, fitted, data.family)[0]
                advance(1)
    return leads, effects


def _basis(z: Array) -> Array:
    """Orthonormal columns that span the centred covariates."""
    z = z[:, np.ptp(z, axis=0) > 0]
    left, sizes, _ = np.linalg.svd((z - z.mean(axis=0)) / z.std(axis=0), full_matrices=False)
    return left[:, sizes > 1e-8 * sizes.max(initial=0)]


def _panel(
    calls: Array, snps: pd.DataFrame, knockoffs: Array | None, resolution: float, motifs: int, seed: int
) -> tuple[Panel, list[str]]:
    needed = {"chrom", "snp", "bp"} | (set() if knockoffs is None else {"group"})
    if not needed <= set(snps):
        raise InputError(f"snps needs the columns {', '.join(sorted(needed))}")
    defaults: dict[str, Any] = {"cm": 0.0, "allele": "the counted allele"}
    snps = snps.assign(**{name: value for name, value in defaults.items() if name not in snps}).reset_index(drop=True)
    snps = snps.assign(
        chrom=snps["chrom"].map(lambda name: chromosome_name(format_value(name))), snp=snps["snp"].astype(str)
    )
    if (snps.groupby("chrom")["bp"].diff() < 0).any():
        raise InputError("snps must be sorted by position within each chromosome")
    notes: list[str] = []
    if knockoffs is None:
        centimorgans, notes = locate_snps(snps)
        x, knockoffs = np.empty((2, len(snps), len(calls)), dtype=np.int8).transpose(0, 2, 1)
        for chrom, own in snps.groupby("chrom"):
            columns, rng = own.index.to_numpy(), stream(seed, "knockoffs", chrom)
            groups = group_snps(centimorgans[columns].to_numpy(), resolution, own["bp"].to_numpy())
            model = fit_haplotype_model(calls[..., columns], rng, motifs=motifs)
            x[:, columns], knockoffs[:, columns] = hmm_knockoffs(calls[..., columns], model, groups, rng)
            snps.loc[columns, "group"] = groups
    else:
        x, knockoffs = np.asfortranarray(calls), np.asfortranarray(checked_calls(knockoffs))
        if x.ndim != 2 or knockoffs.shape != x.shape or min(x.min(), knockoffs.min()) < 0:
            raise InputError("given knockoffs and their genotypes must both be (n, p) with no missing call")
    snps["group"] = snps.groupby(["chrom", "group"], sort=False).ngroup()
    return Panel(pd.DataFrame(), snps, x, knockoffs), notes
