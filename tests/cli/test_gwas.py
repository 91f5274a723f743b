import pandas as pd
import pytest

from simstudy import gwas
from tests.io.cohorts import CAUSAL, cohort, write_plink, write_vcf

QUICK = ["--iterations", 5, "--resolution", 0.05]


@pytest.fixture
def analyse(cli, tmp_path):
    def call(*words, traits=None, out="out", outcome="y"):
        (cohort()[3] if traits is None else traits).to_csv(tmp_path / "traits.tsv", sep="\t", index=False, na_rep="NA")
        trait = ["--pheno", tmp_path / "traits.tsv", "--outcome", outcome, "--split-on", "sex", "--out", tmp_path / out]
        status, text, error = cli("gwas", *words, *trait)
        return (pd.read_csv(tmp_path / out / "hypotheses.csv"), text + error) if status == 0 else (status, error)

    return call


def strongest(table):
    return table.loc[table["W"].idxmax()]


def test_a_gwas_finds_the_local_effect_compares_methods_and_reuses_its_stages(analyse, tmp_path, request):
    genome = ["--bfile", write_plink(tmp_path / "c", *cohort()[:3]), *QUICK, "--pcs", 2, "--compare", "--offset", 0]
    table, text = analyse(*genome)
    top = strongest(table)
    assert (top["lead_snp"], top["subgroup"], top["chrom"]) == (f"rs{CAUSAL}", "sex=F", 1)
    assert top["bp_min"] <= top["lead_bp"] <= top["bp_max"]
    assert top["effect"] == pytest.approx(3, abs=0.4)
    assert "1 cM/Mb is assumed" in text
    assert {path.stem for path in (tmp_path / "out/figures").iterdir()} == {
        "manhattan",
        "histogram",
        "venn",
        "knockoffs",
    }
    counts = pd.read_csv(tmp_path / "out/method_counts.csv", index_col="subgroup")
    assert counts.loc["total", "joint_alkf"] == (table["q_value"] <= 0.1).sum()
    assert pd.read_csv(tmp_path / "out/cross_table.csv", index_col=0).to_numpy().sum() > 0

    request.getfixturevalue("quick_figures")  # each has now been rendered once
    again, text = analyse(*genome, "--alpha", 0.2)
    assert "2 of 2 chromosomes were reused" in text
    assert "Running" not in text
    pd.testing.assert_frame_equal(again, table)
    cases, text = analyse(*genome, outcome="case")
    assert "Running" in text
    assert "logistic" in text
    assert strongest(cases)["lead_snp"] == f"rs{CAUSAL}"


def test_a_compared_methods_fit_is_not_reused_for_other_options(analyse, tmp_path, quick_figures):
    genome = ["--bfile", write_plink(tmp_path / "c", *cohort()[:3]), *QUICK, "--max-splits", 0]
    analyse(*genome, "--compare", "alkf")
    assert set(analyse(*genome, "--method", "alkf")[0]["subgroup"]) == {"all"}
    assert not (tmp_path / "out/method_counts.csv").exists()


def test_every_form_of_the_same_data_gives_the_same_result(cli, analyse, tmp_path, quick_figures):
    x, snps, ids, traits = cohort()
    x[::17, ::5] = -1
    whole = write_plink(tmp_path / "whole", x, snps, ids)
    expected, _ = analyse("--bfile", whole, *QUICK, "--workers", 1)
    halves = (
        write_plink(tmp_path / "a", x[:, :60], snps[:60], ids),
        write_plink(tmp_path / "b", x[::-1, 60:], snps[60:], ids[::-1]),
    )
    for chrom in ("chr2", "1"):  # as two jobs
        assert cli("knockoffs", "--bfile", whole, *QUICK, "--chr", chrom, "--out", tmp_path / "jobs")[0] == 0
    forms = {
        "files": ["--bfile", *halves, *QUICK],
        "vcf": ["--vcf", write_vcf(tmp_path / "c.vcf", x, snps, ids), *QUICK],
        "folder": ["--knockoffs", tmp_path / "jobs"],
        "prefixes": ["--bfile", whole, "--knockoffs", tmp_path / "jobs/chr2", tmp_path / "jobs/chr1"],
    }
    for name, words in forms.items():
        pd.testing.assert_frame_equal(
            analyse(*words, traits=traits.sample(frac=1, random_state=0), out=name)[0], expected
        )


def test_what_is_left_out_is_counted(analyse, tmp_path, quick_figures):
    x, snps, ids, traits = cohort()
    x[:, 0], x[:100, 1] = 2, -1
    snps.loc[3, "snp"], snps.loc[5, "bp"] = "rs2", snps.loc[4, "bp"]
    snps.loc[116:117, "chrom"], snps.loc[118:, "chrom"] = "X", "3"  # the last is a single group
    traits.loc[:4, "y"] = -9
    traits.loc[5:7, "IID"] = ["new1", "new2", "new3"]
    _, text = analyse("--bfile", write_plink(tmp_path / "c", x, snps, ids), *QUICK, "--maf", 0, traits=traits[:-10])
    for phrase in (
        "Analysed 283 rows",
        "(y in 5)",
        "3 rows of traits.tsv with no genotypes",
        "13 genotyped individuals",
        "Kept 116 of 120 SNPs",
        "2 on sex chromosomes",
        "1 missing in over 10%",
        "1 monomorphic",
        "1 SNP with another's ID",
        "1 SNP at the position of another",
    ):
        assert phrase in text
    x, snps, ids, _ = cohort()
    extra = "chr2\t9000000\t.\tC\tT,G\t.\t.\t.\tGT" + "\t1/2" * len(ids) + "\n"
    assert "1 multi-allelic" in analyse("--vcf", write_vcf(tmp_path / "c.vcf", x, snps, ids, extra=extra), *QUICK)[1]


def test_bad_files_exit_2_with_the_cause_before_any_knockoff_is_drawn(analyse, tmp_path):
    x, snps, ids, traits = cohort()
    good, cut = (write_plink(tmp_path / name, x, snps, ids) for name in ("good", "cut"))
    (tmp_path / "cut.bed").write_bytes((tmp_path / "cut.bed").read_bytes()[:-9])
    (tmp_path / "map").write_text("pos chr cM\n1 20 0\n9000000 20 9\n")
    (tmp_path / "text.vcf").write_text("not a VCF\n")
    cases = {
        "cut.bed is truncated": (["--bfile", cut], traits),
        "no IDs in common": (["--bfile", good], traits.assign(IID="x" + traits["IID"])),
        "leading zeros": (["--bfile", good], traits.assign(IID=range(301))),
        "traits.tsv has duplicate individuals": (["--bfile", good], pd.concat([traits, traits[:1]])),
        "twice.fam has duplicate": (["--bfile", write_plink(tmp_path / "twice", x, snps, [ids[1], *ids[1:]])], traits),
        "only chromosome 20": (["--bfile", good, "--map", tmp_path / "map"], traits),
        "not a readable VCF": (["--vcf", tmp_path / "text.vcf"], traits),
        "not a knockoff file": (["--knockoffs", good], traits),
        "no SNP is left": (["--bfile", good, "--maf", 0.5], traits),
        "unknown method": (["--bfile", good, "--compare", "lasso"], traits),
    }
    for message, (words, table) in cases.items():
        status, error = analyse(*words, traits=table)
        assert status == 2
        assert message in error
    assert not (tmp_path / "out/knockoffs").exists()


def test_the_function_needs_no_files():
    x, snps, _, traits = cohort()
    snps.loc[110:, "chrom"] = "chrX"
    found = gwas(x * 1.0, snps, traits, "y", split_on="sex", resolution=0.05)
    assert "10 on sex chromosomes" in str(found)
    assert set(found.hypotheses["chrom"]) == {"1", "2"}
    assert list(strongest(found.hypotheses)[["lead_snp", "subgroup"]]) == [f"rs{CAUSAL}", "sex=F"]


@pytest.mark.slow
def test_the_plink_and_vcf_forms_of_lct_agree(analyse, public_data, quick_figures):
    folder = public_data / "1000genomes"
    ids = [line.split()[1] for line in (folder / "LCT.fam").read_text().splitlines()]
    traits = cohort(len(ids))[3].assign(FID=ids, IID=ids)
    plink, text = analyse("--bfile", folder / "LCT", "--resolution", 0.02, traits=traits)
    assert "Missing calls" in text
    pd.testing.assert_frame_equal(
        analyse("--vcf", folder / "LCT.vcf.gz", "--resolution", 0.02, traits=traits, out="vcf")[0], plink
    )


@pytest.mark.slow
def test_auto_finds_the_mices_known_loci(cli, tmp_path, public_data):
    mice = ["--bfile", public_data / "mice/mice", "--pheno", public_data / "mice/phenotypes.tsv", "--chr", "4,7"]
    words = ["--outcome", "alp", "albino", "--method", "auto", "--resolution", 5, 20, "--out", tmp_path]
    status, text, _ = cli("gwas", *mice, *words)
    assert (status, "the individuals are related" in text) == (0, True)
    for trait, snp in (("alp", "rs4224852"), ("albino", "rs6180537")):
        assert strongest(pd.read_csv(tmp_path / trait / "discoveries.csv").query("resolution == 20"))["lead_snp"] == snp
        assert (tmp_path / trait / "figures/loci.png").exists()
