"""`bayes_alkf` holds the FDR on genotypes, on a table and for a binary outcome, and a learner that peeks does not."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from simstudy import Partition, methods
from simstudy.scenarios import genetic, synthetic
from simstudy.testing import assert_fdr, assert_power
from tests.methods.samples import independent_genotypes
from tests.validation.checks import at_most, values
from tests.validation.test_genetic_fdr import SMALL


def binary_trait(rng, **settings):
    data, truth = genetic(rng, **settings)
    return replace(data, y=(data.y > 1) * 1.0, family="logistic"), truth


@pytest.mark.slow
def test_on_genotypes_it_holds_the_fdr_and_has_more_power_than_the_lasso(simulate, tolerance):
    study = simulate(genetic, ["bayes_alkf", "joint_alkf"], 40, amplitude=14.0, sparsity=0.06, **SMALL)
    assert_fdr(study, method="bayes_alkf", tolerance=tolerance)
    assert not at_most(values(study, "bayes_alkf", "power") - values(study, "joint_alkf", "power"), 0)


def test_on_a_table(simulate, tolerance):
    study = simulate(synthetic, ["bayes_alkf"], 30, alpha=0.2, n=500)
    assert_fdr(study, tolerance=tolerance)
    assert study.replicates["discoveries"].mean() > 3


@pytest.mark.slow
def test_for_a_binary_trait(simulate, tolerance):
    study = simulate(binary_trait, ["bayes_alkf"], 30, alpha=0.2, amplitude=20.0, sparsity=0.04, **SMALL)
    assert_fdr(study, tolerance=tolerance)
    assert_power(study, 0.3, tolerance=tolerance)


@pytest.mark.slow
def test_under_the_global_null(simulate, tolerance):
    assert_fdr(simulate(genetic, ["bayes_alkf"], 60, alpha=0.5, amplitude=0.0, **SMALL), tolerance=tolerance)


def test_its_scorer_is_caught_after_a_learner_that_sees_which_copy_is_real(scale):
    def peeking(revealed, rng):
        """The level in which each variable's real columns look strongest."""
        subgroups = [((factor, level),) for factor in range(len(revealed.factors)) for level in range(2)]
        x = np.asarray(revealed.x) - np.mean(revealed.x, axis=0)
        strengths = [
            np.bincount(revealed.groups, (revealed.y[rows] @ x[rows]) ** 2) for rows in map(revealed.rows, subgroups)
        ]
        return Partition(
            np.arange(revealed.n_variables), tuple(subgroups[best] for best in np.argmax(strengths, axis=0))
        )

    def false_discovery_proportions(method):
        """With no signal, so that any discovery makes it 1."""
        found = []
        for replicate in range(15 * scale):
            rng = np.random.default_rng([0, replicate])
            found.append(methods.run(method, independent_genotypes(rng, n=400), 0.3, rng).rejected.any())
        return pd.Series(found, dtype=float)

    assert at_most(false_discovery_proportions(methods.bayes_alkf()), 0.3)
    assert not at_most(false_discovery_proportions(methods.Method(peeking, methods.bayes_scores, sees="all")), 0.3)
