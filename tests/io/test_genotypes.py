import numpy as np
import pandas as pd
import pytest
from bed_reader import open_bed

from simstudy import InputError
from simstudy.genetics.positions import locate_snps
from simstudy.io.genotypes.knockoff_files import find_prefixes, open_pairs, write_pairs
from simstudy.io.genotypes.plink import open_plink
from simstudy.io.genotypes.vcf import open_vcf
from tests.io.cohorts import cohort, write_plink, write_vcf


def test_pairs_are_written_as_plink_reads_them_and_come_back_whole(rng, tmp_path):
    x, snps, ids, _ = cohort()
    knockoffs, source = cohort(seed=1)[0], open_plink([write_plink(tmp_path / "real", x, snps, ids)])
    batches = [(x[:200], knockoffs[:200]), (x[200:], knockoffs[200:])]
    write_pairs(tmp_path / "pairs", source.people, source.snps.assign(group=np.arange(120) % 60 // 7), batches, rng)
    with open_bed(tmp_path / "pairs.bed") as bed:
        theirs = pd.DataFrame(bed.read(dtype="int8"), columns=bed.sid)
    np.testing.assert_array_equal(theirs[snps["snp"] + ".k"], knockoffs)
    assert 30 < theirs.columns[::2].str.endswith(".k").sum() < 90

    panel = open_pairs([str(tmp_path / "pairs")])
    np.testing.assert_array_equal(panel.x, x)
    np.testing.assert_array_equal(panel.knockoffs.read(np.array([117, 3])).T, knockoffs[:, [117, 3]])
    assert panel.snps["group"].nunique() == 18  # counted from 0 again on the second chromosome


def test_a_snp_with_a_comma_in_its_id_comes_back_from_the_knockoff_files(rng, tmp_path):
    x, snps, ids, _ = cohort()
    snps.loc[3, "snp"] = "rs1,rs2"
    source = open_plink([write_plink(tmp_path / "real", x, snps, ids)])
    write_pairs(tmp_path / "pairs", source.people, source.snps.assign(group=0), [(x, x)], rng)
    assert open_pairs([str(tmp_path / "pairs")]).snps["snp"][3] == "rs1,rs2"


def test_a_missing_call_in_foreign_knockoff_files_is_filled_alike_in_both(tmp_path):
    snps = pd.DataFrame({"chrom": "1", "snp": ["a.k", "a"], "bp": 5})
    write_plink(tmp_path / "k", np.array([[0, -1], [2, 1], [1, 1]]), snps, ["i", "j", "k"])
    (tmp_path / "k_grp.txt").write_text("SNP Group\na 0\n")
    panel = open_pairs([str(tmp_path / "k")])
    np.testing.assert_array_equal(
        np.hstack([panel.x, panel.knockoffs]), [[1, 1], [1, 0], [1, 1]]
    )  # of the minor allele


def test_another_programs_json_among_knockoff_files_is_passed_over(tmp_path):
    (tmp_path / "k.json").write_text('{"format": "plink"}')
    (tmp_path / "k_grp.txt").touch()
    assert find_prefixes([tmp_path]) == [str(tmp_path / "k")]


def test_phased_calls_stay_phased(tmp_path):
    x, snps, ids, _ = cohort()
    x[3, 4] = -1
    calls = open_vcf(write_vcf(tmp_path / "a.vcf", x, snps, ids, "|"), tmp_path).read(np.arange(2, 9), np.arange(120))
    np.testing.assert_array_equal(calls[:, 1], np.sign(x[2:9]))
    np.testing.assert_array_equal(calls[:, 0], np.where(x[2:9] < 0, -1, x[2:9] == 2))


@pytest.mark.parametrize(
    "text",
    [
        "Chromosome\tPosition(bp)\tRate(cM/Mb)\tMap(cM)\nchr7\t100\t1\t0.5\nchr7\t300\t1\t1.5\n",
        "pos chr cM\n100 7 0.5\n300 7 1.5\n",
        "7 . 0.5 100\n7 . 1.5 300\n",
    ],
)
def test_each_form_of_map_is_interpolated(tmp_path, text):
    (tmp_path / "map").write_text(text)
    snps = pd.DataFrame({"chrom": "7", "bp": [200, 1_000_300], "cm": 0.0})
    centimorgans, (note,) = locate_snps(snps, [tmp_path / "map"])
    np.testing.assert_allclose(centimorgans, [1, 2.5])
    assert "1 SNP lies beyond" in note
    with pytest.raises(InputError, match=r"chromosome 8, but the map .* only chromosome 7"):
        locate_snps(snps.assign(chrom="8"), [tmp_path / "map"])
