"""Each figure's caption. Sizes and replicates come from the summary that is drawn, so they cannot fall behind it."""

from simstudy.metrics import HETEROGENEITY
from simstudy.paper.catalogue import Exhibit
from simstudy.paper.summaries import TEST, Summary

PAPERS_GENOME = (4420, 8832)  # individuals and SNPs
FEW_CAUSAL_SNPS = 40  # below this, the caption says that the filter's floor of 10 discoveries costs power


def caption(exhibit: Exhibit, summary: Summary) -> str:
    """What is shown, on what data, from how many replicates."""
    alpha = summary.means["alpha"].iloc[0]
    replicates = summary.record["replicates"]
    pairing = " The points of a curve share their random numbers." if summary.record.get("paired") else ""
    heterogeneity = ""
    if (summary.means["metric"] == HETEROGENEITY).any():
        heterogeneity = " Heterogeneity is the standard deviation of the effect within a discovered subgroup."
    return (
        f"{exhibit.subject}. {_tests(summary)}{_data(summary)}{pairing} Means of {replicates} replicates at a target FDR of "
        f"{alpha:g}. Power is the share of non-null variables found in some subgroup. Homogeneity is the share of a "
        f"discovered subgroup that is affected, shown where at least {summary.least_for_a_point} replicates have a discovery."
        f"{heterogeneity}"
    )


def _tests(summary: Summary) -> str:
    """The sentences on the robust methods' tests, if the figure has both."""
    if TEST not in summary.means or summary.means[TEST].nunique() < 2:
        return ""
    return (
        "They are drawn with SeqStep+, which the paper's theorem is about, and with the accumulation test, which the "
        "authors' script draws. Neither has a guarantee under the shift. Global-KF and Naive-LKF use SeqStep+ in "
        "every row. "
    )


def _data(summary: Summary) -> str:
    """The sentences on where the data come from."""
    if summary.record["scenario"].endswith("blood"):
        return _blood_data(summary)
    if summary.record["scenario"].endswith("genetic"):
        return _genetic_data(summary)
    return _synthetic_data(summary)


def _blood_data(summary: Summary) -> str:
    scan = " Scan has no offset, and is the same in both rows." if (summary.means["method"] == "scan").any() else ""
    return (
        f"Data: the experiment's real design, with Metropolized knockoffs; {_sample_sizes(summary)}. The donors' "
        "covariates are not public, so they are simulated, as is the binary outcome. With offset 1 the filter makes at "
        f"least 10 discoveries or none, so Global-KF, which has five hypotheses, finds nothing.{scan}"
    )


def _genetic_data(summary: Summary) -> str:
    cell = summary.record["first_cell"]
    is_full_size = (cell["n"], cell["snps"]) == PAPERS_GENOME
    size = "the paper's size" if is_full_size else "less than the paper's 4,420 and 8,832"
    shares = sorted(set(summary.means["sparsity"]))
    causal = " or ".join(f"{round(share * cell['snps'])} ({100 * share:g}%)" for share in shares)
    covariates = "one binary covariate" if cell["covariates"] == 1 else "two binary covariates"
    knockoffs = "knockoffs that are exact for each individual" if cell.get("siblings") else "exact knockoffs"
    text = (
        f"Data: simulated genotypes with {knockoffs}, in place of UK Biobank; n = {cell['n']:,} and p = "
        f"{cell['snps']:,} ({size}), {causal} causal SNPs, and {covariates}. Local effects act where Z₁ = 0."
    )
    if summary.record.get("method_options", {}).get("alkf", {}).get("others") == "all":
        text += " Each subgroup's lasso holds every SNP, as in the authors' simulations."
    if shares[0] * cell["snps"] < FEW_CAUSAL_SNPS:
        text += " The filter makes at least 10 discoveries or none, which holds power down where few SNPs act."
    return text


def _synthetic_data(summary: Summary) -> str:
    cell = summary.record["first_cell"]
    covariates = cell["binary_covariates"] + cell["variables"] * cell["covariates_per_variable"]
    return (
        f"Data: simulated, with exact knockoffs; {_sample_sizes(summary)}, {cell['variables']} variables and "
        f"{covariates} covariates."
    )


def _sample_sizes(summary: Summary) -> str:
    sizes = summary.means["n"]
    if sizes.max() > sizes.min():
        return f"n = {sizes.min():,} to {sizes.max():,}"
    return f"n = {sizes.min():,}"
