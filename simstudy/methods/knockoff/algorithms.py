"""The paper's Algorithms 1, 2 and A1. "Departures from the paper" in docs/reference/paper.md has the differences."""

import numpy as np
from numpy.random import Generator

from simstudy._utils.threads import each
from simstudy.data import Cloaked, Dataset, Partition
from simstudy.matrix import Array
from simstudy.methods.knockoff.cloaking import cloak
from simstudy.methods.knockoff.described import learners_columns, with_columns
from simstudy.methods.knockoff.local_models import PriorFit, prior_weights, unmasked_statistics
from simstudy.methods.knockoff.parts import Filter, KnockoffFit, Learner, Scorer, checked_statistics
from simstudy.methods.knockoff.testable_subgroups import testable
from simstudy.methods.returned_values import checked_partition, outline, warn_of_overlap


def local_knockoff_filter(
    data: Dataset, cloaked: Cloaked, partition: Partition, score: Scorer, select: Filter, rng: Generator
) -> KnockoffFit:
    """Algorithm 1: test the hypotheses of a given partition. Its last step, the filter, runs in `result(alpha, rng)`."""
    # Define the local hypotheses H_jl.
    hypotheses = testable(checked_partition(partition, data), data)
    warn_of_overlap(hypotheses, data)
    sample = outline(data)
    # Compute W_jl = T_jl − T̃_jl for each, from its local data and the cloaked data.
    scores, columns = with_columns(score)(data, cloaked, hypotheses, rng)
    statistics = checked_statistics(scores, hypotheses)
    # Apply Selective SeqStep+, or another filter, to W.
    return KnockoffFit(select, sample, hypotheses, statistics, columns | learners_columns(partition, hypotheses))


def adaptive_local_knockoff_filter(
    data: Dataset, learn: Learner, score: Scorer, select: Filter, rng: Generator
) -> KnockoffFit:
    """Algorithm 2: cloak the data, learn a partition from the cloaked data alone, and apply Algorithm 1."""
    cloaked = cloak(data, rng)
    partition = learn(cloaked, rng)
    return local_knockoff_filter(data, cloaked, partition, score, select, rng)


def local_lasso_scores(
    data: Dataset, cloaked: Cloaked, partition: Partition, prior_fit: PriorFit, rng: Generator
) -> Array:
    """Algorithm A1: the W (L,) of each hypothesis, from a lasso in its subgroup that unmasks its variable alone."""
    # A lasso on the cloaked data gives each variable the weight π = ζ(T + T̃).
    priors = prior_weights(cloaked, partition, prior_fit, rng)
    streams = rng.spawn(len(partition))

    def statistic(hypothesis: int) -> float:
        # The local data are the subgroup's rows, with every other variable still cloaked.
        variable, subgroup = partition.variables[[hypothesis]], partition.subgroups[hypothesis]
        rows, others = data.rows(subgroup), np.flatnonzero(data.groups != variable)
        # Tune the penalty λ·[(1 − ξ) + ξ·π] by cross-validation, fit all of those rows, and take W = T − T̃.
        (w,) = unmasked_statistics(data, cloaked, variable, others, rows, streams[hypothesis], priors[subgroup])
        return float(w)

    return np.array(each(statistic, range(len(partition))))
