import numpy as np
import pytest

from simstudy import InputError
from simstudy.knockoffs import diagnose
from simstudy.scenarios import genetic
from tests.genetics.sibships import sibships, snp_table
from tests.io.cohorts import cohort, write_plink


def test_effects_have_the_papers_sizes_and_knockoffs_are_exact(rng):
    data, truth = genetic(rng, n=3000, snps=400, sparsity=0.05, prop_global=0.25, amplitude=10, covariates=1)
    exposed = data.z[:, 0] == 0
    assert (len(truth.variables), truth.is_global.sum(), len(data.factors)) == (20, 5, 1)
    np.testing.assert_allclose(np.abs(truth.coefficients[truth.is_global]), 10 / np.sqrt(3000))
    np.testing.assert_allclose(
        np.abs(truth.coefficients[~truth.is_global]), [10 * exposed / np.sqrt(exposed.sum())] * 15
    )
    assert truth.measures["heritability"] == pytest.approx(1 - 1 / data.y.var(), abs=0.05)
    assert (
        diagnose(data.x, data.knockoffs, list(map(str, range(400))), groups=data.groups).table["imbalance"].max() < 5.8
    )


def test_real_genotypes_are_subsampled(rng, tmp_path):
    prefix = str(write_plink(tmp_path / "real", *cohort()[:3]))
    data, truth = genetic(rng, n=100, genotypes=prefix, sparsity=0.05, maf=0)
    assert (data.x.shape, len(truth.variables)) == ((100, 120), 6)
    with pytest.raises(InputError, match="only 301 individuals"):
        genetic(rng, genotypes=prefix, maf=0)


def test_siblings_share_half_of_their_genotypes_and_all_of_the_family_effect(rng):
    data, _ = genetic(rng, n=1500, snps=600, amplitude=0, siblings=0.8, sibship=3, family_effect=2)
    x = data.x - data.x.mean(axis=0)
    assert np.bincount(data.relatives.structure.sizes.astype(int)).tolist() == [0, 300, 0, 400]
    assert np.mean(x[0:1200:3] * x[1:1200:3]) / x.var() == pytest.approx(0.5, abs=0.07)
    assert np.mean(x[2:1200:3] * x[3:1201:3]) / x.var() == pytest.approx(0, abs=0.07)
    assert np.corrcoef(data.y[0:1200:3], data.y[1:1200:3])[0, 1] == pytest.approx(0.8, abs=0.07)
    assert data.relatives.share == pytest.approx(0.8, abs=0.07)


def test_the_adjustment_changes_no_draw_and_is_not_made_by_default():
    settings = {"n": 200, "snps": 100, "siblings": 0.5, "family_effect": 1}
    adjusted, ignored = (
        genetic(np.random.default_rng(0), relatives=mode, **settings)[0] for mode in ("auto", "ignore")
    )
    assert np.array_equal(adjusted.y, ignored.y)
    assert np.array_equal(adjusted.knockoffs, ignored.knockoffs)
    assert ignored.relatives is None
    default, _ = genetic(np.random.default_rng(0), n=200, snps=100)
    assert (default.relatives, default.z.shape[1]) == (None, 2)


def test_the_components_take_up_an_effect_of_ancestry(rng):
    data, _ = genetic(rng, n=600, snps=3000, amplitude=0, populations=3, ancestry_effect=2)
    assert data.z.shape[1] == 12
    assert data.y.var() == pytest.approx(5, rel=0.15)
    (squares,) = np.linalg.lstsq(np.column_stack([np.ones(600), data.z]), data.y, rcond=None)[1]
    assert squares / 600 < 2.5


def test_real_genotypes_have_the_families_that_are_found_in_them(rng, tmp_path):
    x, labels = sibships(rng, [4] * 30)
    prefix = str(write_plink(tmp_path / "real", x, snp_table(600), [f"id{row}" for row in range(120)]))
    settings = {"n": 120, "genotypes": prefix, "motifs": 2, "amplitude": 0}
    data, _ = genetic(rng, family_effect=3, ancestry_effect=1, **settings)
    assert data.y.var() > 4 * np.mean([data.y[labels == label].var() for label in range(30)])
    assert len(data.relatives.structure.sizes) == 30
    assert genetic(rng, **settings)[0].relatives is None
    with pytest.raises(InputError, match="so they cannot go with"):
        genetic(rng, siblings=0.5, **settings)
    with pytest.raises(InputError, match="none can be found"):
        genetic(rng, n=100, genotypes=str(write_plink(tmp_path / "plain", *cohort()[:3])), family_effect=1)
