"""`simstudy.gwas` on files and on arrays, with and without a cache."""

import tempfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from simstudy import InputError, gwas
from simstudy._utils.seeds import stream
from simstudy._utils.spelling import spelling
from simstudy.cli.flags import as_flag
from simstudy.genetics.fit import fit_haplotype_model
from simstudy.knockoffs.hmm import hmm_knockoffs
from simstudy.methods import cloak, global_kf, seqstep
from tests.io.cohorts import cohort, write_plink, write_vcf

QUICK = {"outcome": "y", "split_on": "sex", "motifs": 4, "iterations": 2}
ROBUST = {"method": "robust_joint_alkf", "r": 2}  # whose filter draws random numbers


def small():
    """The first SNP is monomorphic, the second often missing, and the last ones on the X chromosome."""
    x, snps, ids, traits = cohort(150)
    x[:, 0], x[:50, 1], x[::17, ::5] = 2, -1, -1
    snps.loc[114:, "chrom"] = "X"
    return x, snps, ids, traits.assign(y=traits["y"] + x[:, 2::9].clip(0).sum(axis=1))


def on_arrays(**changes):
    x, snps, _, traits = small()
    return gwas(**{"genotypes": x, "snps": snps, "phenotypes": traits, **QUICK, **changes})


def assert_same(first, second):
    pd.testing.assert_frame_equal(first.hypotheses, second.hypotheses, check_exact=True)
    pd.testing.assert_frame_equal(first.diagnostics, second.diagnostics, check_exact=True)


def test_files_give_the_commands_numbers_and_leave_nothing_behind(cli, tmp_path, monkeypatch):
    x, snps, ids, traits = small()
    traits.loc[:4, "y"] = -9
    traits.to_csv(tmp_path / "traits.csv", index=False)
    write_plink(tmp_path / "c", x, snps, ids)
    write_vcf(tmp_path / "c.vcf", x[:, :114], snps[:114], ids)
    (tmp_path / "map").write_text("pos chr cM\n1 1 0\n9000000 1 30\n1 2 0\n9000000 2 9\n")
    (tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    monkeypatch.setattr("simstudy.Analysis.save", lambda found, _: saved.append(found))
    monkeypatch.chdir(tmp_path)
    saved = []
    words = "--bfile c --pheno traits.csv --outcome y --split-on sex --motifs 4 --iterations 2 --map map --pcs 1"
    assert cli("gwas", *words.split(), "--method", "robust_joint_alkf", "--r", 2, "--out", "out")[0] == 0

    before, options = sorted(tmp_path.rglob("*")), {"maps": "map", "pcs": 1, **QUICK, **ROBUST}
    with spelling(as_flag):  # so that the notes name options as the command's do
        found = gwas("c", phenotypes="traits.csv", **options)
    assert_same(found, saved[0])
    assert found.notes == saved[0].notes
    assert_same(gwas(tmp_path / "c.vcf", phenotypes=traits[::-1], **options), found)
    assert_same(gwas(knockoffs="out/knockoffs", phenotypes=traits.drop(columns="FID"), **options), found)
    assert sorted(tmp_path.rglob("*")) == before
    assert (traits["y"] == -9).sum() == 5
    assert "2 of 2 chromosomes were reused" in str(gwas(["c.bed"], phenotypes=traits, cache="out", **options))


def test_files_and_arrays_each_keep_their_random_streams(tmp_path, monkeypatch):
    def score(data, cloaked, partition, rng):
        seen["data"] = replace(data, x=np.asarray(data.x), knockoffs=np.asarray(data.knockoffs))
        return np.ones(len(partition))

    def select(partition, statistics, alpha, rng):
        seen["draw"] = rng.random()
        return seqstep(partition, statistics, alpha, rng)

    monkeypatch.setattr("simstudy.knockoffs.chromosomes.TRAINING_PEOPLE", 100)
    x, snps, ids, traits = small()
    seen, method = {}, replace(global_kf(), score=score, select=select)
    on_arrays(method=method, resolution=0)
    rng = stream(0, "knockoffs", "1")
    plain = hmm_knockoffs(x[:, :60], fit_haplotype_model(x[:, :60], rng, motifs=4, iterations=2), np.arange(60), rng)
    np.testing.assert_array_equal((seen["data"].x[:, :60], seen["data"].knockoffs[:, :60]), plain)
    cloak(seen["data"], rng := stream(0, "method"))
    assert seen["draw"] == rng.random()
    gwas(write_plink(tmp_path / "c", x, snps, ids), phenotypes=traits, method=method, **QUICK)
    assert seen["draw"] == stream(0, "filter").random()


def test_numbers_serve_as_ids_in_a_data_frame(tmp_path):
    x, snps, _, traits = small()
    prefix = write_plink(tmp_path / "c", x, snps, [str(i) for i in range(150)])
    table = traits.drop(columns=["FID", "IID"]).assign(iid=np.arange(150.0) + 10)
    assert "Left out 10 rows of the phenotype table" in str(gwas(prefix, phenotypes=table, **QUICK))


def test_arrays_are_filtered_only_on_request_and_touch_no_file(monkeypatch):
    monkeypatch.setattr("os.mkdir", None)
    assert "Kept 114 of 120 SNPs, leaving out 6 on sex" in str(on_arrays())
    assert "Kept 113 of 120" in str(on_arrays(max_missing=0.2))
    found = on_arrays(maf=0.1, max_missing=0.2, compare="global_kf")
    assert "1 missing in over 20% of individuals; 1 monomorphic; " in str(found)
    assert not {"rs0", "rs1"} & set(found.diagnostics["snp"])
    assert list(found.comparison["method_counts"]) == ["subgroup", "joint_alkf", "global_kf"]
    x, snps, _, _ = small()
    x = x.clip(0)
    assert "minor allele frequency under 0.1" in str(
        on_arrays(genotypes=x, knockoffs=x[::-1], snps=snps.assign(group=range(120)), maf=0.1)
    )


def test_the_cache_changes_no_number_and_spares_the_work(tmp_path, monkeypatch):
    expected = on_arrays(pcs=1, **ROBUST)
    assert_same(on_arrays(pcs=1, **ROBUST, cache=tmp_path), expected)
    for work in ("gwas.panels.draw_chromosome", "gwas.trait.principal_components", "fitting._fit"):
        monkeypatch.setattr(f"simstudy.analysis.{work}", None)
    assert_same(on_arrays(pcs=1, **ROBUST, cache=tmp_path), expected)
    on_arrays(pcs=1, method="robust_joint_alkf", r=1, alpha=0.3, cache=tmp_path)


def test_the_cache_serves_nothing_stale(tmp_path):
    x, snps, _, traits = small()
    changes = [
        {},
        {"seed": 1},
        {"genotypes": np.roll(x, 1, axis=0)},
        {"motifs": 3},
        {"iterations": 1},
        {"resolution": 0.2},
        {"maf": 0.1},
        {"pcs": 2},
        {"phenotypes": traits.assign(y=traits["y"][::-1].to_numpy())},
        {"phenotypes": traits.assign(y=traits["y"].where(traits.index > 5))},
        {"max_splits": 0},
        {"sex_chromosomes": True},
        {"genotypes": x.clip(0), "knockoffs": x.clip(0)[::-1], "snps": snps.assign(group=np.arange(120) // 10)},
        {"knockoffs": np.roll(x.clip(0), 1, axis=0)},
        {"snps": snps.assign(group=np.arange(120) // 6)},
    ]
    options = {"pcs": 1, "genotypes": x, "resolution": 0.4}
    for change in changes:  # one at a time, so that each meets the stages of a call that differs in nothing else
        options |= change
        assert_same(on_arrays(**options, cache=tmp_path), on_arrays(**options))


def test_the_cache_notices_a_file_that_changed_in_place(tmp_path):
    x, snps, ids, traits = small()
    options = {"phenotypes": traits, "pcs": 1, **QUICK}
    gwas(write_plink(tmp_path / "c", x, snps, ids), cache=tmp_path / "cache", **options)
    changed = write_plink(tmp_path / "c", np.roll(x, 1, axis=0), snps, ids)
    assert_same(gwas(changed, cache=tmp_path / "cache", **options), gwas(changed, **options))


def test_a_users_own_method_is_never_cached(tmp_path):
    for value in (1.0, 2.0):
        own = replace(global_kf(), score=lambda data, cloaked, partition, rng, w=value: np.full(len(partition), w))
        assert set(on_arrays(method=own, cache=tmp_path).hypotheses["W"]) == {value}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"phenotypes": "traits.tsv"}, "no IDs to match a file by"),
        ({"knockoffs": "knockoffs"}, "no IDs to match a file by"),
        ({"genotypes": "cohort"}, "leave out snps"),
        ({"genotypes": None, "snps": None}, "give the genotypes"),
        ({"genotypes": ["a.vcf", "b.bgen"], "snps": None}, "of one format"),
        ({"outcome": None}, "name the outcome"),
        ({"maf": 0.7}, "maf must be between"),
        ({"compare": [global_kf()]}, "names of methods"),
        ({"compare": global_kf()}, "names of methods"),
        ({"alpha": None}, "alpha must be a number"),
        ({"bins": None}, "bins must be a whole number"),
        ({"reference": "F"}, "reference must map columns"),
    ],
)
def test_arguments_that_do_not_fit_together_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        on_arrays(**changes)
