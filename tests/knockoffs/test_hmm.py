from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chisquare

from simstudy import InputError
from simstudy.knockoffs import hmm_knockoffs
from simstudy.knockoffs.snp_diagnostics import describe_diagnostics, diagnose_genotypes
from tests.genetics import plain

GROUPINGS = [np.array(groups) for groups in ([0, 1, 2, 3], [0, 1, 1, 2], [0, 0, 0, 1], [0, 0, 0, 0])]


def asymmetry(joint, groups, levels):
    """The largest change in a law of (z, z̃) when one group is swapped."""
    sites, gaps = len(groups), []
    table = joint.reshape((levels,) * (2 * sites))
    for group in np.unique(groups):
        axes = np.arange(2 * sites).reshape(2, sites)
        gaps.append(np.abs(table - table.transpose(np.where(groups == group, axes[::-1], axes).ravel())).max())
    return max(gaps)


@pytest.mark.parametrize("groups", GROUPINGS)
def test_knockoff_paths_are_exchangeable_and_the_kernel_draws_from_their_law(rng, groups):
    model = plain.tiny_model()
    joint = plain.knockoff_law(model, groups)
    assert joint.sum() == pytest.approx(1)
    assert asymmetry(joint, groups, 2) < 1e-15
    hidden = model.draw_paths(200_000, rng)
    pairs = np.concatenate([hidden, model.knock_off_paths(hidden, groups, rng)], axis=2).reshape(-1, 8)
    assert chisquare(np.bincount(pairs @ 2 ** np.arange(8)[::-1], minlength=256), joint.ravel() * 400_000).pvalue > 1e-3


def test_a_sampler_without_the_normaliser_is_caught():
    assert asymmetry(plain.knockoff_law(plain.tiny_model(), GROUPINGS[0], normalise=False), GROUPINGS[0], 2) > 1e-4


def test_genotypes_with_missing_calls_and_their_knockoffs_have_the_enumerated_exchangeable_law(rng):
    model, groups = plain.tiny_model(sites=3, motifs=3), np.array([0, 1, 1])
    paths, _ = plain.all_paths(model)
    haplotypes = list(np.ndindex(2, 2, 2))
    emitted = np.array([plain.emission(model, paths, np.array(alleles)) for alleles in haplotypes])
    one = (emitted @ plain.knockoff_law(model, groups) @ emitted.T).reshape((2,) * 6)
    both = np.zeros((3,) * 6)
    for first in np.ndindex(one.shape):
        both[tuple(slice(allele, allele + 2) for allele in first)] += one[first] * one
    assert asymmetry(both, groups, 3) < 1e-15

    calls = model.simulate(300_000, rng)
    calls[rng.random(calls.shape) < 0.2] = -1
    x, knockoffs = hmm_knockoffs(calls, model, groups, rng)
    np.testing.assert_array_equal(x[calls >= 0], calls[calls >= 0])
    counts = np.bincount(np.hstack([x, knockoffs]) @ 3 ** np.arange(6)[::-1], minlength=729)
    assert chisquare(counts, both.ravel() * 300_000).pvalue > 1e-3


def test_groups_must_be_contiguous(rng):
    with pytest.raises(InputError, match="contiguous"):
        hmm_knockoffs(np.zeros((2, 4)), plain.tiny_model(), np.array([0, 1, 0, 2]), rng)


def test_stored_knockoffs_that_are_constant_get_a_warning(rng):
    x, other = rng.integers(3, size=(2, 200, 40), dtype=np.int8)
    snps = pd.DataFrame({"chrom": np.repeat(["1", "2"], 20), "snp": range(40), "bp": range(40), "group": range(40)})

    def said(knockoffs):
        return " ".join(
            describe_diagnostics(diagnose_genotypes(SimpleNamespace(x=x, knockoffs=knockoffs, snps=snps)), 0)
        )

    assert "constant" not in said(other)
    assert "on chromosome 2 are constant" in said(other * (np.arange(40) < 20))
