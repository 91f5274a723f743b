"""Each figure's caption. Sizes and replicates come from the summary that is drawn, so they cannot fall behind it."""

from simstudy.paper.catalogue import Exhibit
from simstudy.paper.summaries import Summary

PAPERS_GENOME = (4420, 8832)


def caption(exhibit: Exhibit, summary: Summary) -> str:
    """What is shown, on what data, from how many replicates."""
    alpha, replicates = summary.means["alpha"].iloc[0], summary.record["replicates"]
    return (
        f"{exhibit.place}. {exhibit.subject}. {_data(summary)} Means of {replicates} replicates at a target FDR of "
        f"{alpha:g}. Power is the share of non-null variables found in some subgroup. Homogeneity is the share of a "
        f"discovered subgroup that is affected, shown where at least {summary.least_for_a_point} replicates have a discovery."
    )


def _data(summary: Summary) -> str:
    cell, sizes = summary.record["first_cell"], summary.means["n"]
    span = f"n = {sizes.min():,}" + f" to {sizes.max():,}" * bool(sizes.max() > sizes.min())
    if summary.record["scenario"].endswith("blood"):
        return (
            f"Data: the experiment's real design, with Metropolized knockoffs; {span}. The donors' covariates are not "
            "public, so they are simulated, as is the binary outcome. With offset 1 the filter makes at least 10 "
            "discoveries or none, so Global-KF, which has five hypotheses, finds nothing. Scan has no offset, and is "
            "the same in both rows."
        )
    if summary.record["scenario"].endswith("genetic"):
        size = (
            "the paper's size"
            if (cell["n"], cell["snps"]) == PAPERS_GENOME
            else "less than the paper's 4,420 and 8,832"
        )
        shares = sorted(set(summary.means["sparsity"]))
        causal = " or ".join(f"{round(share * cell['snps'])} ({100 * share:g}%)" for share in shares)
        floor = " The filter makes at least 10 discoveries or none, which holds power down where few SNPs act."
        covariates = "one binary covariate" if cell["covariates"] == 1 else "two binary covariates"
        return (
            f"Data: simulated genotypes with exact knockoffs, in place of UK Biobank; n = {cell['n']:,} and p = "
            f"{cell['snps']:,} ({size}), {causal} causal SNPs, and {covariates}. Local effects act where Z₁ = 0."
        ) + floor * (shares[0] * cell["snps"] < 40)
    covariates = cell["binary_covariates"] + cell["variables"] * cell["covariates_per_variable"]
    return f"Data: simulated, with exact knockoffs; {span}, {cell['variables']} variables and {covariates} covariates."
