"""Columns and sites that a plain reading gets wrong."""

import gzip
import shutil
import subprocess
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from simstudy import InputError, analyze, read_table
from simstudy._utils import limits
from simstudy.io.genotypes.formats import GenotypeFiles
from simstudy.io.tables import archives

R_FRAME = """
d <- data.frame(y = sin(1:40), drug = rep(0:1, 20), flag = c(NA, rep(TRUE, 39)), count = c(NA, 2:40), word = c(NA, rep("a", 39)))
spss <- c("haven_labelled_spss", "haven_labelled")
d$pain <- structure(rep(c(1, 2, 9, 98), 10), labels = c(Refused = 9), na_values = 9, na_range = c(90, 99), class = spss)
d$smoke <- structure(rep(c(2, 1, NA, NA), 10), labels = c(No = 1, Yes = 2, Refused = NA, DK = NA), class = spss[2])
bits <- writeBin(rep(c(0L, 1L, -5L, -1L, 0L, NA, 7L, 0L), 10), raw(), endian = "little")
d$big <- structure(readBin(bits, "double", 40, endian = "little"), class = "integer64")
d$level <- addNA(factor(rep(c("b", "a", NA, "a"), 10), c("b", "a")))
d$scaled <- scale(1:40); d$pair <- cbind(time = 1:40, status = 1); d$list <- as.list(1:40); d$inner <- data.frame(a = 1:40)
saveRDS(d, "d.rds")
"""
VCF = """##fileformat=VCFv4.2
##contig=<ID=1>
##FORMAT=<ID=GT,Number=1,Type=String,Description="">
#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT a b
1 1 typed A G . PASS;GENOTYPED . GT 0|1 1|1
1 2 only A G . GENOTYPED_ONLY . GT 0|1 0|0
1 3 poor A G . GENOTYPED;LowQual . GT 0|1 1|0
""".replace(" ", "\t")


def refusal(path, column):
    assert analyze(path, "y", "drug", sampler="design").hypotheses["n"].tolist() == [40]
    with pytest.raises(InputError, match=f"column '{column}'") as caught:
        analyze(path, "y", "drug", column, sampler="design")
    return str(caught.value)


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_an_r_file_has_the_values_that_r_sees(tmp_path):
    subprocess.run(["Rscript", "-e", R_FRAME], cwd=tmp_path, check=True)
    table = read_table(tmp_path / "d.rds")
    first = table.head(4).astype(object).where(table.notna(), None).to_dict("list")
    assert first["pain"] == [1, 2, None, None] and first["smoke"] == ["Yes", "No", None, None]
    assert first["big"] == [2**32, -5, None, 7] and first["level"] == ["b", "a", None, "a"]
    assert [first[name][:2] for name in ("flag", "count", "word")] == [[None, "true"], [None, 2], [None, "a"]]
    assert list(table["level"].cat.categories) == ["b", "a"] and table["scaled"].std() == pytest.approx(1)
    for column in ("pair", "list", "inner"):
        assert "a list, a matrix" in refusal(tmp_path / "d.rds", column)


def test_lists_formulas_and_bracketed_negatives_are_refused_by_cause_and_only_if_used(tmp_path, rng):
    table = pd.DataFrame({"y": rng.normal(size=40), "drug": [0, 1] * 20})
    lists = table.assign(odd=[[1, 2]] * 40)
    lists.to_parquet(tmp_path / "t.parquet")
    assert "a list" in refusal(tmp_path / "t.parquet", "odd") and "a list" in refusal(lists, "odd")
    table.assign(odd=[1.5, "=A2*2"] * 20).to_excel(tmp_path / "t.xlsx", index=False, engine="openpyxl")
    assert "row 2 (line 3 of the file), a formula with no stored value" in refusal(tmp_path / "t.xlsx", "odd")
    assert "'(9.62)' in row 2, which is how accounts" in refusal(table.assign(odd=["1.5", "(9.62)"] * 20), "odd")


def test_content_that_is_too_large_is_refused_without_being_held(tmp_path, monkeypatch):
    monkeypatch.setattr(archives, "_HELD_UNCOUNTED", 1000)
    monkeypatch.setattr(limits, "TABLE_BYTES", limits.Limit(50_000_000, "bytes", ""))
    (tmp_path / "big.gz").write_bytes(gzip.compress(bytes(60_000_000), 1))
    (tmp_path / "small.gz").write_bytes(gzip.compress(b"ab" * 5000))
    assert archives.read_bytes(tmp_path / "small.gz") == b"ab" * 5000
    tracemalloc.start()
    with pytest.raises(InputError, match="bytes"):
        archives.read_bytes(tmp_path / "big.gz")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 25_000_000


def test_a_filter_that_says_how_a_site_was_typed_fails_nothing_and_an_unknown_allele_is_refused(tmp_path):
    pytest.importorskip("cyvcf2")
    path = tmp_path / "a.vcf"
    path.write_text(VCF)
    genotypes = GenotypeFiles("vcf", [path]).open(tmp_path)
    assert genotypes.snps["snp"].tolist() == ["typed", "only"] and "any_filter" in genotypes.notes[0]
    assert len(GenotypeFiles("vcf", [path], any_filter=True).open(tmp_path).snps) == 3
    path.write_text(VCF.replace("1|1", "1|2"))
    with pytest.raises(InputError, match="gives b the allele number 2 at 1:1"):
        GenotypeFiles("vcf", [path]).open(tmp_path)


def test_a_bgen_file_with_no_chromosome_takes_that_of_its_name(tmp_path):
    bgen = pytest.importorskip("bgen")
    with bgen.BgenWriter(tmp_path / "plain.bgen", 3, samples=["a", "b", "c"]) as writer:
        writer.add_variant("v", "rs1", "", 10, ["A", "G"], np.eye(3))
    paths = [
        shutil.copy(tmp_path / "plain.bgen", tmp_path / name) for name in ("hap_chr2_v2.bgen", "ukb1_c3_b0_v2.bgen")
    ]
    assert GenotypeFiles("bgen", paths).open(tmp_path).snps["chrom"].tolist() == ["2", "3"]
    with pytest.raises(InputError, match="names no chromosome"):
        GenotypeFiles("bgen", [tmp_path / "plain.bgen"]).open(tmp_path)
