"""Genotype files as other programs and other species have them."""

import numpy as np
import pandas as pd
import pytest

from simstudy import InputError, gwas
from simstudy.io.genotypes.formats import GenotypeFiles
from simstudy.io.genotypes.plink import chromosome_label, chromosome_name
from tests.io.cohorts import cohort, write_plink

PVAR = "#CHROM\tPOS\tID\tREF\tALT\n1\t10\ta\tC\tT\n1\t20\tb\tG\tA\n"
PSAM = "#FID\tIID\tSEX\nf\tp\t1\nf\tq\t2\ng\tr\t2\n"
VCF = """##fileformat=VCFv{version}
##contig=<ID=1>
##FORMAT=<ID=GT,Number=1,Type=String,Description="">
#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT a b
1 7 s A G . . . GT {call} {call}
""".replace(" ", "\t")


def open_pgen(folder, pvar=PVAR, psam=PSAM):
    pgenlib = pytest.importorskip("pgenlib")
    with pgenlib.PgenWriter(bytes(folder / "c.pgen"), 3, 2, False) as writer:
        writer.append_biallelic_batch(np.array([[0, 1, 2], [1, 0, 0]], dtype=np.int8))
    (folder / "c.pvar").write_text(pvar)
    (folder / "c.psam").write_text(psam)
    return GenotypeFiles("pgen", [folder / "c"]).open(folder)


@pytest.mark.parametrize(
    "pvar",
    [
        "1 a 10 T C\n1\tb 20 A G\n",
        "# made by hand\n1 a 0 10 T C\n1 b 0 20 A G more\n",
        "#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT p\n1\t10 a C T . PASS N=a b\n 1 \t20\tb\tG\tA\t.\t.\n",
    ],
)
def test_every_pvar_that_plink2_takes_gives_the_same_variants(tmp_path, pvar):
    pd.testing.assert_frame_equal(open_pgen(tmp_path, pvar=pvar).snps, open_pgen(tmp_path).snps)


@pytest.mark.parametrize(
    "psam",
    ["#FID IID\tSEX\nf p\t1\nf \t q\t2\t\n  g\tr 2\n", "# made by hand\nf p 0 0 1 -9 x\nf q 0\t0 2 -9\ng r 0 0 2 -9\n"],
)
def test_every_psam_that_plink2_takes_gives_the_same_people(tmp_path, psam):
    genotypes = open_pgen(tmp_path, psam=psam)
    assert genotypes.people[["IID", "sex"]].to_dict("list") == {"IID": ["p", "q", "r"], "sex": ["1", "2", "2"]}
    assert not genotypes.notes


def test_a_space_in_a_value_is_kept_between_tabs_and_noted_otherwise(tmp_path):
    psam = "#IID\tsite\np\tNew York\nq\tRome\nr\tRome\n"
    assert open_pgen(tmp_path, psam=psam).people["site"][0] == "New York"
    assert "1 row with more fields" in open_pgen(tmp_path, psam=psam.replace("\t", " ")).notes[0]


def test_a_line_that_plink2_refuses_is_named(tmp_path):
    with pytest.raises(InputError, match=r"line 1: POS is 'a'.*CHROM ID POS ALT REF"):
        open_pgen(tmp_path, pvar=PVAR.partition("\n")[2])
    with pytest.raises(InputError, match=r"c\.psam, line 3: 2 fields"):
        open_pgen(tmp_path, psam=PSAM.replace("q\t2", "q"))
    with pytest.raises(InputError, match="no column IID"):
        open_pgen(tmp_path, psam=PSAM.lower())


@pytest.mark.parametrize(
    ("version", "call", "cause"),
    [
        ("4.2", "0/0/1/1", r"tetraploid calls \(ploidy 4\)"),
        ("4.4", "x|1", r"^(?!.*is damaged).*VCF version 4\.4"),
        ("4.3", "x|1", "is damaged"),
    ],
)
def test_a_vcf_is_refused_by_its_cause(tmp_path, version, call, cause):
    pytest.importorskip("cyvcf2")
    (tmp_path / "a.vcf").write_text(VCF.format(version=version, call=call))
    with pytest.raises(InputError, match=cause):
        GenotypeFiles("vcf", [tmp_path / "a.vcf"]).open(tmp_path)


def test_only_a_number_or_a_code_is_respelt():
    given = ["Chr07", "chrx", "chrUn_gl01", "Chromosome2", "001F"]
    assert [chromosome_label(chromosome_name(name)) for name in given] == ["chr7", "chrX", *given[2:]]


def test_a_scaffold_keeps_its_name_and_its_spelling_changes_no_number(tmp_path):
    x, snps, ids, traits = cohort(n=120)
    (tmp_path / "map").write_text("chr pos cM\nSCAFFOLD_2 1 0\nSCAFFOLD_2 2000000 5\n")
    found = {}
    for stem in ("Scaffold_", "SCAFFOLD_"):
        prefix = write_plink(tmp_path / f"cohort{len(found)}", x, snps.assign(chrom=stem + snps["chrom"]), ids)
        settings = {"chromosomes": "scaffold_2", "maps": tmp_path / "map", "iterations": 2, "method": "global_kf"}
        found[stem] = gwas(prefix, phenotypes=traits, outcome="y", **settings).hypotheses
        assert set(found[stem]["chrom"]) == {f"{stem}2"}
        assert found[stem]["variable"].str.startswith(f"{stem}2:").all()
    assert found["Scaffold_"]["W"].any() and found["Scaffold_"]["W"].equals(found["SCAFFOLD_"]["W"])
