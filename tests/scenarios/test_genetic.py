import numpy as np
import pytest

from simstudy import InputError
from simstudy.knockoffs import diagnose
from simstudy.scenarios import genetic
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
