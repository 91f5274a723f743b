"""Finding the pairs of relatives, their families, and the model that a trait calls for."""

import shutil
import subprocess
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from simstudy.genetics import pedigrees
from simstudy.genetics.inheritance import children
from simstudy.genetics.pedigrees import Models
from simstudy.genetics.random_chromosome import random_chromosome
from simstudy.genetics.relatedness import SECOND_DEGREE, RelatedPairs, find_related_pairs
from simstudy.genetics.strong_loci import strong_loci
from simstudy.matrix import numbered
from tests.genetics.sibships import generations, offspring, sibships, snp_table, strangers
from tests.io.cohorts import write_plink


def plain_relatedness(x):
    x = x.astype(float)
    heterozygous = (x == 1).sum(axis=1)
    squares = (x**2).sum(axis=1)
    return 1 - (squares[:, None] + squares - 2 * x @ x.T) / (heterozygous[:, None] + heterozygous)


def models_of(x):
    return Models.of(find_related_pairs(x, snp_table(x.shape[1])), len(x))


def test_the_pairs_are_those_of_the_plain_formula_across_tiles_and_past_the_screening(rng):
    x, _ = sibships(rng, [2] * 200 + [5] * 30 + [1] * 50, p=2030)
    x = x[rng.permutation(len(x))]
    pairs = find_related_pairs(x, snp_table(2030))
    plain = plain_relatedness(x)
    assert set(zip(pairs.first, pairs.second, strict=True)) == set(
        map(tuple, np.argwhere(np.triu(plain, 1) >= SECOND_DEGREE))
    )
    assert len(pairs) == 500
    np.testing.assert_allclose(pairs.relatedness, plain[pairs.first, pairs.second], atol=1e-6)


@pytest.mark.skipif(not shutil.which("plink2"), reason="plink2 is not installed")
def test_the_relatedness_follows_from_plink2s_counts(rng, tmp_path):
    x, _ = sibships(rng, [3] * 30, p=2000)
    prefix = write_plink(tmp_path / "cohort", x, snp_table(2000), [str(row + 1) for row in range(len(x))])
    words = [
        "--make-king-table",
        "counts",
        "cols=+ibs1",
        "--king-table-filter",
        "0.1",
        "--threads",
        "1",
        "--memory",
        "640",
    ]
    subprocess.run(["plink2", "--bfile", prefix, *words, "--out", prefix], check=True, capture_output=True)
    table = pd.read_csv(f"{prefix}.kin0", sep="\t").sort_values(["IID2", "IID1"])
    pairs = find_related_pairs(x, snp_table(2000))
    assert np.array_equal([pairs.first + 1, pairs.second + 1], [table["IID2"], table["IID1"]])
    one_apart = table["HET1_HOM2"] + table["HET2_HOM1"]
    np.testing.assert_allclose(
        pairs.relatedness, 1 - (4 * table["IBS0"] + one_apart) / (2 * table["HETHET"] + one_apart), atol=1e-6
    )
    np.testing.assert_allclose(pairs.relatedness / 2, table["KINSHIP"], atol=0.02)  # which divides by the smaller count


@pytest.mark.parametrize("kind", ["few SNPs", "linked SNPs", "three populations", "inbred", "coded 0 and 1"])
def test_strangers_are_never_taken_for_relatives(rng, kind):
    frequencies = rng.uniform(0.1, 0.5, 300)
    x = {
        "few SNPs": lambda: strangers(rng, 600, frequencies[:40]),
        "linked SNPs": lambda: np.hstack([random_chromosome(100, rng)[0].simulate(600, rng) for _ in range(10)]),
        "three populations": lambda: np.vstack(
            [strangers(rng, 200, rng.beta(4 * frequencies, 4 - 4 * frequencies)) for _ in range(3)]
        ),
        "inbred": lambda: 2 * (strangers(rng, 600, frequencies) > 0).astype(np.int8),
        "coded 0 and 1": lambda: (strangers(rng, 600, frequencies) > 0).astype(np.int8),
    }[kind]()
    assert not len(find_related_pairs(x, snp_table(x.shape[1])))
    if kind != "inbred":
        assert (np.triu(plain_relatedness(x), 1) > SECOND_DEGREE).sum() > 10  # so a plain cut would have found some


def test_a_short_region_cannot_tell(rng):
    x, _ = sibships(rng, [4] * 50)
    assert not len(find_related_pairs(x, pd.DataFrame({"chrom": "1", "bp": 1000 * np.arange(600)})))


def test_families_are_the_sibships_and_a_trait_that_they_share_chooses_them(rng):
    x, labels = sibships(rng, [2] * 100 + [6] * 60 + [1] * 100, p=1000)
    models = models_of(x)
    assert numbered(labels, models.families.labels).max() == labels.max() == models.families.labels.max()
    y = rng.normal(size=len(x)) + rng.normal(size=len(x))[labels]
    choice = models.choose(y, np.empty((len(x), 0)), x, x)
    assert (choice.is_pedigree, choice.is_doubtful) == (False, False)
    assert choice.relatives.share == pytest.approx(0.5, abs=0.12)


def test_an_inherited_trait_chooses_the_pedigree_which_is_doubtful_if_deep(rng):
    x, inherited = generations(rng)
    models, z = models_of(x), np.empty((len(x), 0))
    choice = models.choose(2 * inherited + rng.normal(size=len(x)), z, x, x)
    assert (choice.is_pedigree, choice.is_doubtful) == (True, True)
    choice = models.choose(rng.normal(size=len(x)) + rng.normal(size=len(x))[models.families.labels], z, x, x)
    assert (choice.is_pedigree, choice.is_doubtful) == (False, False)


def test_half_siblings_have_a_pedigree_and_no_families(rng):
    frequencies = rng.uniform(0.2, 0.5, 2000)
    sires = np.arange(300) // 10
    x = offspring(rng, strangers(rng, 300, frequencies), strangers(rng, 30, frequencies)[sires])
    models = models_of(x)
    choice = models.choose(rng.normal(size=300) + rng.normal(size=30)[sires], np.empty((300, 0)), x, x)
    assert not models.families.has_relative.any()
    assert (choice.is_pedigree, choice.is_doubtful) == (True, False)
    assert choice.relatives.share > 0.4


def test_strong_loci_are_not_taken_for_a_shared_effect_and_no_swap_changes_them(rng):
    x, _ = sibships(rng, [6] * 100)
    knockoffs = np.where(rng.random(x.shape) < 0.9, x, x[rng.permutation(len(x))])
    y, z = x[:, [5, 300]] @ [1.5, -1.5] + rng.normal(size=len(x)), np.empty((len(x), 0))
    models = models_of(x)
    with_loci, _ = pedigrees.fit_ratio(models.families, y, z)
    assert with_loci.share > 0.2
    assert models.choose(y, z, x, knockoffs).relatives.share < 0.1
    loci = strong_loci(x, knockoffs, y, z, with_loci)
    assert {column.tobytes() for column in loci.T[:2].astype(np.int8)} == {
        (x + knockoffs)[:, j].tobytes() for j in (5, 300)
    }
    swapped = rng.random(x.shape) < 0.5
    assert np.array_equal(
        loci, strong_loci(np.where(swapped, knockoffs, x), np.where(swapped, x, knockoffs), y, z, with_loci)
    )


def test_a_pedigree_that_links_everyone_is_cut_at_its_weakest_links(monkeypatch):
    monkeypatch.setattr(pedigrees, "LARGEST_SET", 10)
    rows = np.arange(99)
    models = Models.of(RelatedPairs(rows, rows + 1, np.where(rows % 10 == 9, 0.2, 0.5)), 100)
    first, second = models.pedigree.relatedness.nonzero()
    assert (first // 10 == second // 10).all()
    assert len(first) == 100 + 2 * 90


@pytest.mark.slow
def test_a_large_cohort_needs_no_square_matrix(rng):
    n = 12_000
    x, labels = sibships(rng, [2] * 2000 + [1] * 8000, p=1000)
    y = rng.normal(size=n) + rng.normal(size=n)[labels]
    models_of(x[:100])  # which compiles the kernels
    tracemalloc.start()
    models = models_of(x)
    models.choose(y, np.empty((n, 0)), x, x)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert np.count_nonzero(models.families.sizes > 1) == pytest.approx(2000, abs=5)
    assert peak < n * n / 2


def test_a_child_has_one_haplotype_of_each_parent_with_a_crossover_for_each_morgan(rng):
    haplotypes = np.arange(4, dtype=np.uint8).reshape(2, 2, 1).repeat(500, axis=2)
    drawn = children(haplotypes, np.tile([0, 1], (1000, 1)), np.linspace(0, 200, 500), rng)
    assert (drawn // 2 == [[0], [1]]).all()
    assert (drawn % 2).mean() == pytest.approx(0.5, abs=0.03)
    assert np.count_nonzero(np.diff(drawn), axis=2).mean() == pytest.approx(2, abs=0.12)
