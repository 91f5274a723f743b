"""A GWAS from the files that geneticists have."""

import json

import numpy as np
import pandas as pd
import pytest

from simstudy import InputError, gwas
from simstudy.genetics.kinship import kinship_warning
from simstudy.genetics.positions import locate_snps
from simstudy.io.genotypes.knockoff_files import find_prefixes, open_pairs
from tests.io.cohorts import cohort, write_plink, write_vcf

QUICK = {"motifs": 4, "iterations": 3, "method": "global_kf", "workers": 1}
X, SNPS, IDS, TRAITS = cohort()


@pytest.fixture(autouse=True)
def desk(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_plink("c", X, SNPS, IDS)


def run(genotypes="c", phenotypes=TRAITS, outcome="y", **options):
    return gwas(genotypes, phenotypes=phenotypes, outcome=outcome, **QUICK | options)


def same(first, second):
    return first.hypotheses.equals(second.hypotheses)


def test_plinks_codes_for_missing():
    rows = TRAITS.index
    zeros = TRAITS.assign(case=TRAITS["case"].mask(rows < 40, 0), sex=np.where(rows > 290, 0, 1 + rows % 2))
    zeros["site"] = np.where(rows == 50, "NONE", np.where(rows % 3, "a", "b"))
    blanks = zeros.replace({0: np.nan, "NONE": None})
    first, second = (run(phenotypes=own, outcome="case", covariates=["sex", "site"]) for own in (zeros, blanks))
    assert same(first, second)
    assert (first.outcome.family, len(first.outcome.y)) == ("logistic", 261)
    assert len(run(phenotypes=zeros, outcome="case", family="gaussian").outcome.y) == 301


def test_phenotypes_and_covariates_are_joined_from_several_files(tmp_path, rng):
    table = TRAITS.assign(PC1=rng.normal(size=301).round(4), PC2=rng.normal(size=301).round(4))
    table[["FID", "IID", "y"]][::-1].to_csv("y.phe", sep=" ", header=False, index=False)
    table[["IID", "sex"]].rename(columns={"IID": "#IID"}).to_csv("sex.txt", sep="\t", index=False)
    table[["FID", "IID", "PC1", "PC2"]].sample(frac=1).to_csv("c.eigenvec", sep=" ", header=False, index=False)
    joined = run(phenotypes="y.phe", outcome=None, covar=["sex.txt", "c.eigenvec"])
    assert joined.outcome.name == "PHENO1"
    assert same(joined, run(phenotypes=table, covariates=["sex", "PC1", "PC2"]))
    assert same(run(covar="c.eigenvec", covariates="PC2"), run(phenotypes=table, covariates="PC2"))
    with pytest.raises(InputError, match="different values of y"):
        run(phenotypes=[TRAITS, TRAITS.assign(y=0.5)])

    rows = zip(IDS, np.where(TRAITS["sex"] == "F", 2, 1), TRAITS["y"], strict=True)
    (tmp_path / "c.fam").write_text("".join(f"{name} {name} 0 0 {sex} {y}\n" for name, sex, y in rows))
    assert list(run(phenotypes=None, outcome=None, covariates="sex").outcome.y) == list(TRAITS["y"])


def test_lists_to_keep_and_drop_act_before_the_knockoffs_are_drawn(tmp_path):
    (tmp_path / "keep").write_text("".join(f"{name} {name}\n" for name in IDS[:250]))
    (tmp_path / "remove").write_text("#IID\n" + "\n".join(IDS[:50]))
    (tmp_path / "exclude").write_text("rs0\nrs1 rs2\n")
    write_plink("part", X[50:250, 3:60], SNPS[3:60], IDS[50:250])
    chosen = run(keep="keep", remove="remove", exclude="exclude", extract=set(SNPS["snp"][:100]), chromosomes=1)
    assert same(chosen, run("part"))
    assert "`keep` left out 51 individuals" in str(chosen)


def test_chunks_in_several_vcfs_are_all_analysed(tmp_path):
    families = [f"F{name}_{name}" for name in IDS]
    parts = [write_vcf(tmp_path / f"{a}.vcf", X[:, a:b], SNPS[a:b], families) for a, b in ((28, 120), (0, 30))]
    found = run(parts, TRAITS.assign(FID="F" + TRAITS["IID"]))
    assert same(found, run())
    assert "2 that an earlier file has too" in str(found)


def test_failed_filters_symbolic_alleles_half_calls_and_uncalled_people(tmp_path):
    calls = "\t".join(["0|1", "0/.", "1|1", "0|0"] * 75 + ["0|0"])
    sites = [("T", "LowQual"), ("<DEL>", "PASS"), ("*", "."), ("T", "PASS")]
    extra = "".join(f"chr2\t{2_000_000 + k}\tx{k}\tC\t{a}\t.\t{f}\t.\tGT\t{calls}\n" for k, (a, f) in enumerate(sites))
    x = np.where(np.arange(301)[:, None] < 5, -1, X)
    found = run(write_vcf(tmp_path / "a.vcf", x, SNPS, IDS, "|", extra), max_missing=0.5)
    for words in (
        "1 that failed a FILTER; 2 with a symbolic allele",
        "75 half-missing calls",
        "Left out 5 individuals",
    ):
        assert words in str(found)
    assert "Phase is not used" not in str(found)
    assert len(found.outcome.y) == 296


def test_pgen_and_bgen_dosages_become_calls(tmp_path):
    pgenlib, bgen = pytest.importorskip("pgenlib"), pytest.importorskip("bgen")
    dosages = X.astype(float)
    dosages[:2, 25] = [abs(X[0, 25] - 0.05), 0.5]
    with pgenlib.PgenWriter(b"p.pgen", 301, 120, False, dosage_present=True) as writer:
        for column in dosages.T:
            writer.append_dosages(np.ascontiguousarray(column))
    sites = "".join(f"{own.chrom}\t{own.bp}\t{own.snp}\tC\tT\n" for own in SNPS.itertuples())
    (tmp_path / "p.pvar").write_text("#CHROM\tPOS\tID\tREF\tALT\n" + sites)
    (tmp_path / "p.psam").write_text("#IID\n" + "\n".join(IDS))
    with bgen.BgenWriter("b.bgen", 301, samples=IDS) as writer:
        for own, column in zip(SNPS.itertuples(), dosages.T, strict=True):
            chances = np.maximum(1 - np.abs(column[:, None] - np.arange(3)), 0)
            writer.add_variant(own.snp, own.snp, own.chrom, own.bp, ["C", "T"], chances, bit_depth=16)
    write_plink("c", np.where(dosages == 0.5, -1, X), SNPS, IDS)
    for path in ("p", "b.bgen"):
        assert same(found := run(path), run())
        assert "1 were rounded, and 1 set to missing" in str(found)


def test_inbred_lines_get_homozygous_knockoffs():
    write_plink("c", 2 * (X > 0), SNPS, IDS)
    assert "inbred or haploid on chromosome 1, 2" in str(run(cache="out"))
    knockoffs = np.asarray(open_pairs(find_prefixes(["out/knockoffs"])).knockoffs)
    assert set(np.unique(knockoffs)) == {0, 2}


def test_other_species(rng):
    def chromosomes(x, names, **options):
        write_plink("c", x, SNPS.assign(chrom=np.repeat(names, 60)), IDS)
        found = run(**options)
        return list(found.hypotheses["chrom"].unique()), str(found)

    assert chromosomes(X, ["1", "24"], chr_set=25)[0] == ["1", "24"]
    assert chromosomes(X, ["1", "20"], chr_set=19)[0] == ["1"]
    kept, text = chromosomes(X, ["1", "24"])
    assert (kept, "`chr_set`" in text) == (["1"], True)
    x = rng.binomial(2, 0.4, X.shape)
    x[::2, 60:] = 2 * rng.binomial(1, 0.4, (151, 60))
    kept, text = chromosomes(x, ["1", "20"])
    assert (kept, "chromosome 20 looks like X" in text) == (["1"], True)


BP = np.arange(1, 41) * 100_000
CM = 3 + BP * 1.5e-6


@pytest.mark.parametrize(
    ("cm", "words"),
    [
        (np.where(np.arange(40) == 7, 60, CM), "1 genetic position of the genotypes as out of order"),
        (np.where(np.arange(40) % 4 == 1, 0, CM), "10 genetic positions of the genotypes as 0"),
        (CM / 100, "in Morgans"),
    ],
)
def test_genetic_positions_are_checked_against_base_pairs(cm, words):
    centimorgans, (note,) = locate_snps(pd.DataFrame({"chrom": "7", "bp": BP, "cm": cm}))
    assert list(centimorgans) == pytest.approx(CM)
    assert words in note
    with pytest.raises(InputError, match="run backwards"):
        locate_snps(pd.DataFrame({"chrom": "7", "bp": BP, "cm": CM[::-1]}))


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("position COMBINED_rate(cM/Mb) Genetic_Map(cM)\n", "{bp} 1.5 {cm}"),
        ("chr position COMBINED_rate(cM/Mb) Genetic_Map(cM)\n", "7 {bp} 1.5 {cm}"),
        ("Chromosome\tPosition(bp)\tRate(cM/Mb)\tMap(cM)\n", "chr7\t{bp}\t1.5\t{cm}"),
        ("Chr\tBegin\tEnd\tcMperMb\tcM\n", "chr7\t1\t{bp}\t1.5\t{cm}"),
        ("pposition rrate gposition\n", "{bp} 1.5 {cm}"),
        ("", "7\trs{bp}\t{cm}\t{bp}"),
        ("", "chr7 . {cm} {bp}"),
        ("", "7 rs{bp} {cm} {bp} A G"),
        ("", "7 {bp} {cm}"),
        ("", "{bp} 1.5 {cm}"),
        ("", "chr7 {bp} 1.5 {cm}"),
    ],
)
def test_the_dialects_of_maps(tmp_path, header, row):
    (path := tmp_path / "map_chr7_b37.txt").write_text(
        header + "\n".join(row.format(bp=a, cm=b) for a, b in zip(BP, CM, strict=True))
    )
    centimorgans, notes = locate_snps(pd.DataFrame({"chrom": "7", "bp": BP[:-1] + 10, "cm": 0.0}), [path])
    assert (list(centimorgans), notes) == (pytest.approx(CM[:-1], abs=1e-4), [])


def test_no_part_of_the_genome_vanishes_from_a_folder_of_knockoffs(cli, tmp_path):
    draw = ["knockoffs", "--motifs", 4, "--iterations", 2, "--out", "k", "--bfile"]
    cli(*draw, "c", "--chr", 1)
    cli(*draw, "c", "--chr", 2, "--resolution", 0.5)
    with pytest.raises(InputError, match=r"mix resolutions: chromosome 1 at 0\.1 cM; chromosome 2 at 0\.5 cM"):
        run(None, knockoffs="k")
    write_plink("end", X[:, 30:60], SNPS[30:60], IDS)
    status, _, error = cli(*draw, "end", "--seed", 1, "--seed", 2)
    assert status == 2
    assert "Give all of a chromosome's files in one command" in error
    assert "--seed is repeated, so 2 replaces 1" in error
    (tmp_path / "k/chr3.json").write_text(json.dumps({"format": 1, "key": None}))
    with pytest.raises(InputError, match="chr3 are unfinished"):
        run(None, knockoffs="k")


def test_several_resolutions_and_outcomes_give_what_each_gives_alone(cli, tmp_path):
    both = run(outcome=["y", "case"], resolution=[0.5, 0.1], split_on="sex", method="auto", cache="out")
    assert len(list(tmp_path.glob("out/knockoffs/*_model.npz"))) == 2
    alone = run(resolution=0.5, split_on="sex", method="auto").hypotheses
    assert both["y"].hypotheses.query("resolution == 0.5").reset_index(drop=True).equals(alone)
    assert list(both["y"].discoveries.query("lead_snp == 'rs25'")["resolution"].unique()) == [0.1, 0.5]
    assert same(run(None, knockoffs="out/knockoffs", outcome="case", split_on="sex", method="auto"), both["case"])
    assert both["y"].plot().axes[0].get_title(loc="left") == "Lead SNP rs25"


def test_draws_give_one_list_with_shares(rng):
    traits = TRAITS.assign(y=X[:, ::4] @ rng.choice([-1, 1], 30) + rng.normal(size=301))
    found = run(phenotypes=traits, draws=3, alpha=0.3, resolution=0.05)
    assert len(found.discoveries) >= 10
    assert found.discoveries["draw_share"].between(1 / 3, 1).all()
    for options in ({"method": "coin_alkf"}, {"offset": 0}, {"method": "robust_alkf"}, {"knockoffs": "k"}):
        with pytest.raises(InputError, match="`draws`"):
            run(draws=3, **options)


def test_relatives_and_mixed_ancestry_are_told_from_neither(rng):
    snps, everyone = pd.DataFrame({"chrom": np.repeat(list("1234"), 400), "bp": 1}), np.arange(300)
    plain = rng.binomial(2, 0.3, (300, 1600))
    mixed = rng.binomial(2, rng.uniform(0.2, 0.4, (2, 1600))[everyone % 2])
    siblings = np.where(rng.random((300, 1600)) < 0.7, plain[everyone // 3], plain[::-1])
    assert not kinship_warning(plain, snps, everyone, 0)
    assert "of mixed ancestry" in kinship_warning(mixed, snps, everyone, 0)[0]
    assert "are related" in kinship_warning(siblings, snps, everyone, 0)[0]


@pytest.mark.slow
def test_the_public_awkward_files(public_data, tmp_path):
    home = public_data / "awkward/genetics"

    def of(genotypes="cohort", phenotypes="traits.tsv", outcome="y", **options):
        return run(genotypes and [home / own for own in genotypes.split()], home / phenotypes, outcome, **options)

    plain = of("cohort.bed")
    assert same(plain, of("cohort.pgen"))
    assert same(plain, of("cohort.bgen"))
    assert same(plain, of(phenotypes="nohead.phe", outcome=None))
    zero, nine = (of(phenotypes=f"case_{own}_missing.tsv", outcome="cc") for own in ("zero", "nine"))
    assert (same(zero, nine), len(zero.outcome.y)) == (True, 234)
    assert of("chr1.vcf.gz chr2.vcf.gz").hypotheses["size"].sum() == 333
    assert len(of("uncalled_people.vcf.gz").outcome.y) == 275
    assert same(*(of(phenotypes="y.phe", covar=[home / "covar.txt", home / f"plink{k}.eigenvec"]) for k in (1, 2)))
    assert len(of(maps=home / "plink.map").hypotheses) == 49
    for kind in ("bed", "fam"):
        (tmp_path / f"b.{kind}").write_bytes((home / f"cohort.{kind}").read_bytes())
    for name, least in (("right", 49), ("one_wrong", 49), ("partly_zero", 35)):
        (tmp_path / "b.bim").write_bytes((home / f"cm_{name}.bim").read_bytes())
        assert least <= len(run("b", home / "traits.tsv").hypotheses) <= 49
    merged, haps, both = (
        of(None, knockoffs=home / "knockoffgwas" / own) for own in ("merged", "haps_route", "bgen_route")
    )
    assert both.hypotheses.query("resolution == 'res1'").reset_index(drop=True).equals(merged.hypotheses)
    assert list(haps.hypotheses["chrom"].unique()) == ["21", "22"]
