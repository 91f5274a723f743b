import numpy as np
import pytest
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.stats import chisquare

from simstudy import InputError
from simstudy.genetics import phased, unphased
from simstudy.genetics.components import principal_components
from simstudy.genetics.fit import expected_counts
from simstudy.genetics.random_chromosome import random_chromosome
from simstudy.knockoffs import HaplotypeModel, fit_haplotype_model, group_snps
from tests.genetics import plain

GENOTYPES = np.array([1, -1, 2, 1], dtype=np.int8)
PHASED = np.array([[0, -1, 1, 1], [1, 0, 1, -1]], dtype=np.int8)


def numbered(hidden, motifs=2):
    return hidden.reshape(len(hidden), -1) @ motifs ** np.arange(hidden[0].size)[::-1]


def test_simulated_genotypes_follow_the_enumerated_law(rng):
    model = plain.tiny_model(sites=3)
    law = [plain.pair_posterior(model, np.array(calls)).sum() for calls in np.ndindex(3, 3, 3)]
    counts = np.bincount(numbered(model.simulate(100_000, rng), 3), minlength=27)
    assert chisquare(counts, np.array(law) * 100_000).pvalue > 1e-3


@pytest.mark.parametrize(
    ("calls", "sampler"), [(GENOTYPES, unphased.posterior_paths), (PHASED, phased.posterior_paths)]
)
def test_hidden_paths_follow_their_enumerated_posterior(rng, calls, sampler):
    model = plain.tiny_model()
    law = plain.pair_posterior(model, calls).ravel()
    hidden = sampler(rng, np.repeat(calls[None], 200_000, axis=0), *model.packed)
    assert chisquare(np.bincount(numbered(hidden), minlength=256), law / law.sum() * 200_000).pvalue > 1e-3


@pytest.mark.parametrize("calls", [GENOTYPES, PHASED])
def test_expected_counts_are_the_derivatives_of_the_enumerated_likelihood(calls):
    model = plain.tiny_model(motifs=3)
    (jumps, called, carried), log_likelihood = expected_counts(model, calls[None])
    assert log_likelihood == pytest.approx(np.log(plain.pair_posterior(model, calls).sum()), abs=1e-5)
    for name, expected in (
        ("weights", jumps / model.weights),
        ("alleles", carried / model.alleles - (called - carried) / (1 - model.alleles)),
    ):
        for cell in np.ndindex(4, 3):
            moved = {key: getattr(model, key).copy() for key in ("jump", "weights", "alleles")}
            moved[name][cell] += 1e-6
            ratio = (
                plain.pair_posterior(HaplotypeModel(**moved), calls).sum() / plain.pair_posterior(model, calls).sum()
            )
            assert np.log(ratio) / 1e-6 == pytest.approx(expected[cell], abs=1e-3)


@pytest.mark.parametrize("stored", [0, unphased.STORED_CELLS], ids=["in segments", "whole"])
def test_segments_and_many_motifs_change_nothing(rng, monkeypatch, stored):
    """With all calls homozygous the phase is known, so the O(K²) kernels must agree with the O(K) ones."""
    monkeypatch.setattr(unphased, "STORED_CELLS", stored)
    model = plain.tiny_model(sites=7 * unphased.STRIDE + 5, motifs=20)
    alleles = rng.integers(2, size=(1, len(model.jump)), dtype=np.int8)
    by_pairs, by_paths = expected_counts(model, 2 * alleles), expected_counts(model, np.stack([alleles] * 2, axis=1))
    np.testing.assert_allclose(by_pairs[0], by_paths[0], atol=1e-4)
    assert by_pairs[1] == pytest.approx(by_paths[1], rel=1e-5)
    hidden = unphased.posterior_paths(rng, np.repeat(2 * alleles, 3000, axis=0), *model.packed)
    np.testing.assert_allclose((hidden[..., None] == np.arange(20)).sum(axis=1).mean(axis=0), by_paths[0][1], atol=0.06)


@pytest.mark.parametrize("kernels", [unphased, phased])
def test_individuals_who_take_turns_in_a_kernel_do_not_affect_each_other(rng, kernels):
    model = plain.tiny_model(sites=300, motifs=5)
    calls = rng.integers(-1, 3, (5, 300), np.int8) if kernels is unphased else rng.integers(-1, 2, (5, 2, 300), np.int8)
    alone = [kernels.expected_counts(own[None], *model.packed) for own in calls]
    counts, log_likelihood = kernels.expected_counts(calls, *model.packed)
    np.testing.assert_allclose(counts, sum(own[0] for own in alone), atol=1e-5)
    assert log_likelihood == pytest.approx(sum(own[1] for own in alone))


@pytest.mark.parametrize("phased", [False, True])
def test_em_climbs_to_the_likelihood_of_the_true_model(rng, phased):
    truth, _ = random_chromosome(150, rng)
    alleles = (rng.random((500, 2, 150)) < truth.alleles[np.arange(150), truth.draw_paths(500, rng)]).astype(np.int8)
    calls = alleles if phased else alleles.sum(axis=1, dtype=np.int8)
    calls[rng.random(calls.shape) < 0.02] = -1
    climb = []
    fit_haplotype_model(calls, rng, report=climb.append)
    assert (np.diff(climb) > 0).all()
    assert climb[-1] > 1.03 * expected_counts(truth, calls)[1]


@pytest.mark.parametrize("resolution", [0.01, 0.1, 1, 100])
def test_groups_are_those_of_complete_linkage(rng, resolution):
    positions = np.cumsum(rng.exponential(0.03, 300))
    theirs = fcluster(linkage(positions[:, None], "complete"), resolution, "distance")
    np.testing.assert_array_equal(np.diff(group_snps(positions, resolution)) != 0, np.diff(theirs) != 0)


def test_at_resolution_zero_only_snps_at_one_position_share_a_group():
    assert list(group_snps(np.zeros(4), 0, np.array([1, 5, 5, 9]))) == [0, 1, 1, 2]


def test_components_find_populations_and_cannot_tell_a_snp_from_its_knockoff(rng):
    population = rng.integers(2, size=200)
    x, knockoffs = rng.binomial(2, rng.uniform(0.2, 0.8, (2, 300))[population], (2, 200, 300)).astype(np.int8)
    first, second = (
        principal_components(*pair, 2, np.random.default_rng(0)) for pair in [(x, knockoffs), (knockoffs, x)]
    )
    assert abs(np.corrcoef(first[:, 0], population)[0, 1]) > 0.98
    np.testing.assert_array_equal(first, second)


def test_dosages_are_refused(rng):
    with pytest.raises(InputError, match="round dosages"):
        fit_haplotype_model(np.full((5, 4), 0.5), rng)


def test_steps_on_a_few_individuals_at_a_time_fit_new_ones_as_well_as_full_steps(rng, monkeypatch):
    calls = np.ascontiguousarray(random_chromosome(100, rng)[0].simulate(2000, rng))

    def held_out(**options):
        return expected_counts(fit_haplotype_model(calls[:1500], np.random.default_rng(1), **options), calls[1500:])[1]

    stepwise, too_short = held_out(), held_out(iterations=3)
    monkeypatch.setattr("simstudy.genetics.fit.FULL_ITERATIONS", 30)
    assert stepwise > 1.005 * held_out() > too_short  # all are negative


@pytest.mark.parametrize("phased", [False, True])
def test_an_outlier_does_not_overflow_a_fit_whose_motifs_leave_a_register_part_empty(rng, phased):
    alleles = (rng.random((300, 2, 200)) < 0.02).astype(np.int8)
    alleles[0] = 1
    model = fit_haplotype_model(alleles if phased else alleles.sum(axis=1), rng, motifs=1, iterations=2)
    np.testing.assert_allclose(model.alleles[:, 0], alleles.mean(axis=(0, 1)), atol=1e-3)


@pytest.mark.parametrize(("allele", "call"), [(1 - 1e-9, 0), (1e-25, 2)])
def test_a_call_that_is_all_but_impossible_does_not_spoil_the_paths(rng, allele, call):
    alleles = np.array([[0.01, 0.99], [allele, allele], [0.01, 0.99]])
    model = HaplotypeModel(np.array([1, 0.1, 0.1]), np.full((3, 2), 0.5), alleles)
    assert unphased.posterior_paths(rng, np.tile(np.int8([2, call, 2]), (100, 1)), *model.packed).mean() > 0.95


@pytest.mark.parametrize(
    ("jump", "weights", "allele"),
    [
        (np.nan, [1], 0.5),
        (2, [1], 0.5),
        (1, [1], np.nan),
        (1, [np.nan], 0.5),
        (1, [1, 1], 0.5),
        (1, [1 / 257] * 257, 0.5),
    ],
)
def test_a_model_that_the_kernels_would_misread_is_refused(jump, weights, allele):
    with pytest.raises(InputError, match="haplotype model"):
        HaplotypeModel(np.array([1, jump]), np.array([weights] * 2), np.full((2, len(weights)), allele))
