"""`bayes_alkf`, this project's addition: a learner and a scorer from a spike-and-slab posterior.

The scorer follows the masked likelihood ratio of Spector and Fithian (2022).
"""

import numpy as np
from numpy.random import Generator

from simstudy._utils import limits
from simstudy.data import Cloaked, Dataset, Partition, Subgroup
from simstudy.errors import InputError, check_at_least
from simstudy.lasso import can_cross_validate
from simstudy.matrix import Array, constant_within, numbered, read, standardised
from simstudy.methods.catalogue import built_in
from simstudy.methods.knockoff.cloaking import summed
from simstudy.methods.knockoff.described import SCORERS_WITH_COLUMNS, DescribedPartition
from simstudy.methods.knockoff.filters import seqstep, with_offset
from simstudy.methods.knockoff.learners import no_splits
from simstudy.methods.knockoff.method import Method
from simstudy.methods.knockoff.pairs import order_pairs
from simstudy.spike_slab.chain import Candidates, sample_posterior
from simstudy.spike_slab.columns import Batch, Columns, check_finite
from simstudy.spike_slab.response import Response

LEARNING_SWEEPS = 40
SCORING_SWEEPS = 70
FEWEST_SWEEPS = 10
FAIR_CHANCE = 0.5  # of an effect, at which a further subgroup is tested
MOST_CLUSTERED = 2000  # columns. More keep their order, as genotypes do
CERTAIN = 1e-9  # no chance is taken to be smaller


@built_in
def bayes_alkf(*, max_splits: int = 1, offset: int = 1) -> Method:
    """A Bayesian local knockoff filter for many correlated variables, such as genotypes.

    A lasso spreads each effect over correlated neighbours. This method uses spike-and-slab regressions instead. One
    learns the subgroups from the sum of each variable and its knockoff, and another computes the statistics. This
    method is not in the paper.

    Parameters
    ----------
    max_splits : {1, 0}, default 1
        The largest number of covariates that define one subgroup. With 0, every variable is tested in the whole sample.
    offset : {1, 0}, default 1
        1 uses the SeqStep+ threshold, which controls the FDR. 0 uses SeqStep, which controls only a modified FDR (see
        `seqstep`).

    Returns
    -------
    Method
        The method, composed of `bayes_splits`, `bayes_scores` and `seqstep`.

    Examples
    --------
    >>> import numpy as np
    >>> from simstudy import methods, scenarios
    >>> rng = np.random.default_rng(0)
    >>> data, truth = scenarios.genetic(rng, n=1000, snps=1000, sparsity=0.03)
    >>> int(methods.run(methods.bayes_alkf(), data, 0.1, rng).rejected.sum()) >= 10
    True
    """
    if max_splits not in (0, 1):
        raise InputError(f"bayes_alkf takes a max_splits of 0 or 1, not {max_splits}")
    return Method(bayes_splits if max_splits else no_splits, bayes_scores, with_offset(seqstep, offset))


def bayes_splits(sample: Cloaked, rng: Generator, *, sweeps: int = LEARNING_SWEEPS) -> Partition:
    """Learn the most probable subgroup of each variable's effect with a spike-and-slab regression.

    This is the learner of `bayes_alkf`. The regression uses the sum X + X̃ of each variable and its knockoff. The
    candidate subgroups are the whole sample and each level of each factor. The rest of the sample is not tested, unless
    another level of the same factor is also fairly likely to have an effect.

    It is therefore unsuitable for `partial_conjunction`, which counts effects among all the subgroups of a variable.

    Parameters
    ----------
    sample : Cloaked
        The data from which to learn the subgroups.
    rng : numpy.random.Generator
        The random number generator for the Markov chain.
    sweeps : int, default 40
        The length of the Markov chain. It affects the power, but not the control of the FDR.

    Returns
    -------
    Partition
        At least one hypothesis for each variable.
    """
    check_at_least(FEWEST_SWEEPS, sweeps=sweeps)
    if not isinstance(sample, Cloaked):
        raise InputError("bayes_splits learns from X + X̃, so its method must have sees='cloaked'")
    subgroups = _candidate_subgroups(sample)
    if len(subgroups) == 1 or not can_cross_validate(sample.y, sample.lasso_family):
        return no_splits(sample, rng)
    limits.CELLS.check(len(subgroups) * max(sample.n_rows, len(sample.groups)), "the learner's model")
    families = np.array([subgroup[0][0] if subgroup else -1 for subgroup in subgroups])
    candidates = Candidates(np.array([_mask(sample, subgroup) for subgroup in subgroups]), families)
    batch = Batch([summed(sample)], np.arange(sample.n_rows), _neighbour_ranks(sample)[sample.groups])
    response = Response(sample.y, sample.z, sample.lasso_family, rng, sample.relatives)
    posterior = sample_posterior(response, Columns([batch], sample.n_rows, sample.wide), candidates, sweeps, rng)

    counts = np.zeros((sample.n_variables, len(subgroups)))
    np.add.at(counts, sample.groups, posterior.counts)
    affected = np.maximum(np.bincount(sample.groups, posterior.shares.sum(axis=1)), CERTAIN)
    is_tested = _tested_candidates(counts, families)
    variables, chosen = np.nonzero(is_tested)
    has_several = is_tested.sum(axis=1, keepdims=True) > 1  # so that an effect in everyone counts for each of them
    chances = np.minimum((counts + has_several * counts[:, :1])[variables, chosen] / affected[variables], 1)
    tested = tuple(subgroups[candidate] for candidate in chosen)
    return DescribedPartition(variables, tested, {"subgroup_posterior": chances})


def bayes_scores(
    data: Dataset, cloaked: Cloaked, partition: Partition, rng: Generator, *, sweeps: int = SCORING_SWEEPS
) -> Array:
    """Compute knockoff statistics as posterior log odds in a spike-and-slab regression.

    This is the scorer of `bayes_alkf`. One model contains X_j·1{subgroup} and its knockoff X̃_j·1{subgroup} for every
    hypothesis, and the prior gives both the same probability of an effect. Let P₀, P and P̃ be the posterior
    probabilities of no effect, of an effect of the variable, and of an effect of the knockoff. Then W = log((P + P₀/2)
    / (P̃ + P₀/2)).

    If a hypothesis has several effects, each counts in proportion to its share of their signal. If the data include
    relatives, W is set to 0 wherever P + P̃ is below both 1/2 and its mean over the hypotheses.

    Parameters
    ----------
    data : Dataset
        The data, including the knockoffs.
    cloaked : Cloaked
        The same data after `cloak`. They are used to find which variables are similar.
    partition : Partition
        The L hypotheses to test, from any learner.
    rng : numpy.random.Generator
        The random number generator for the Markov chain and for `order_pairs`.
    sweeps : int, default 70
        The length of the Markov chain. It affects the power, but not the control of the FDR.

    Returns
    -------
    ndarray of shape (L,)
        The knockoff statistic W of each hypothesis. A large positive value is evidence of an effect.
    """
    statistics, _ = _scores_and_posterior(data, cloaked, partition, rng, sweeps=sweeps)
    return statistics


def _scores_and_posterior(
    data: Dataset, cloaked: Cloaked, partition: Partition, rng: Generator, *, sweeps: int = SCORING_SWEEPS
) -> tuple[Array, dict[str, Array]]:
    """The W of `bayes_scores`, and its P as the column `posterior`."""
    check_at_least(FEWEST_SWEEPS, sweeps=sweeps)
    testable = {
        subgroup: hypotheses
        for subgroup, hypotheses in partition.by_subgroup().items()
        if can_cross_validate(data.y[data.rows(subgroup)], data.lasso_family)
    }
    if not testable:
        return np.zeros(len(partition)), {}
    limits.CELLS.check(len(testable) * data.n_rows, "the scorer's model")
    scored = np.concatenate(list(testable.values()))
    scored = scored[np.argsort(_neighbour_ranks(cloaked)[partition.variables[scored]], kind="stable")]
    rank = np.zeros(len(partition), dtype=np.intp)
    rank[scored] = np.arange(len(scored))

    batches, orientations = [], []
    for number, (subgroup, hypotheses) in enumerate(testable.items()):
        rows = data.rows(subgroup)
        pairs = order_pairs(data, partition.variables[hypotheses], rows, rng)
        batches.append(Batch([pairs.first, pairs.second], rows, rank[hypotheses[pairs.owners]], number))
        orientations.append(pairs.orientation)
    candidates = Candidates(np.array([_mask(data, subgroup) for subgroup in testable]), np.zeros(1, dtype=np.intp))
    columns = Columns(batches, data.n_rows, data.wide)
    response = Response(data.y, data.z, data.lasso_family, rng, data.relatives)
    posterior = sample_posterior(response, columns, candidates, sweeps, rng)

    # Only here is it known which of each pair is real.
    orientation = np.concatenate(orientations)
    first, second = posterior.shares.reshape(-1, 2).T
    owners = scored[columns.variables[::2]]
    real = np.bincount(owners, first * (orientation > 0) + second * (orientation < 0), len(partition))
    knockoff = np.bincount(owners, second * (orientation > 0) + first * (orientation < 0), len(partition))
    undecided = np.maximum(1 - (real + knockoff), CERTAIN) / 2
    statistics = np.log(real + undecided) - np.log(knockoff + undecided)
    if data.relatives:
        # A shared effect leaves less of a SNP's variance than of its knockoff's, so the data tell less against the SNP.
        # That decides the sign where neither shows anything, and such a hypothesis is given none.
        either = real + knockoff
        statistics[either < min(either[np.sort(scored)].mean(), FAIR_CHANCE)] = 0.0
    return statistics, {"posterior": real / np.maximum(real + knockoff, 1)}


SCORERS_WITH_COLUMNS[bayes_scores] = _scores_and_posterior


def _mask(sample: Dataset | Cloaked, subgroup: Subgroup) -> Array:
    mask = np.zeros(sample.n_rows, dtype=bool)
    mask[sample.rows(subgroup)] = True
    return mask


def _candidate_subgroups(sample: Cloaked) -> list[Subgroup]:
    """Everyone, and each level that is large enough to be tested, of each factor that keeps the clusters whole."""
    subgroups: list[Subgroup] = [()]
    for index, factor in enumerate(sample.factors):
        if sample.clusters is not None and not constant_within(factor.codes[:, None], numbered(sample.clusters)).all():
            continue
        for level in range(len(factor.conditions)):
            y = sample.y[factor.codes == level]
            if sample.min_rows <= len(y) < sample.n_rows and can_cross_validate(y, sample.lasso_family):
                subgroups.append(((index, level),))
    return subgroups


def _tested_candidates(counts: Array, families: Array) -> Array:
    """A mask (variables, candidates), from each variable's mean number of effects in each candidate.

    It is tested in its most probable one. If that is a level, it is also tested in each other level of that factor
    that has a fair chance of an effect, its own or everyone's. An effect in everyone beside one in a level is another way
    to say that the levels differ, so the level then leads.
    """
    best = counts.argmax(axis=1)
    best_level = 1 + counts[:, 1:].argmax(axis=1)
    everywhere = np.arange(len(counts))
    best = np.where(counts[everywhere, best_level] > FAIR_CHANCE, best_level, best)
    tested = (families == families[best, None]) & (counts + counts[:, :1] > FAIR_CHANCE)
    tested[everywhere, best] = True
    return np.asarray(tested)


def _neighbour_ranks(sample: Cloaked) -> Array:
    """Each variable's place in an order in which those with alike X + X̃ are near. Genotypes are in such an order."""
    total = summed(sample)
    is_genotypes = sample.wide and read(total, np.zeros(1, dtype=np.intp)).dtype == np.int8
    if is_genotypes or total.shape[1] > MOST_CLUSTERED or sample.n_variables < 3:
        return np.arange(sample.n_variables)

    from scipy.cluster.hierarchy import leaves_list, linkage  # slow to import, and a GWAS never needs it

    x = np.asarray(total, dtype=np.float64)
    check_finite(x)
    x = standardised(x)
    likeness = np.zeros((sample.n_variables, sample.n_variables))
    np.maximum.at(likeness, (sample.groups[:, None], sample.groups), np.abs(x.T @ x) / len(x))
    distances = np.maximum(1 - likeness[np.triu_indices(sample.n_variables, 1)], 0)
    return np.asarray(np.argsort(leaves_list(linkage(distances, "average"))))
