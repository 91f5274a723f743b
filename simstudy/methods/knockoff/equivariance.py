"""A check that a scorer has the symmetry on which the FDR rests."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator, default_rng

from simstudy._utils.seeds import global_generators_kept, seed_globals
from simstudy.data import Cloaked, Dataset, Factor, Partition
from simstudy.matrix import Array
from simstudy.methods.knockoff.cloaking import cloak
from simstudy.methods.knockoff.method import Method
from simstudy.methods.knockoff.parts import Scorer

TOLERANCE = 1e-6  # relative to the largest |W|


def check_equivariance(
    scorer: Scorer, data: Dataset | None = None, *, trials: int = 5, seed: int = 0, tolerance: float = TOLERANCE
) -> None:
    """Check that a scorer has the symmetry on which control of the FDR depends.

    Swapping a variable with its knockoff inside a subgroup must flip the sign of that hypothesis's statistic W, and
    leave every other statistic unchanged. Each trial draws some hypotheses and some swaps. It then compares the
    statistics before and after the swaps, with the same cloaked data and the same random numbers.

    A scorer that is symmetric only in distribution fails the check. `order_pairs` makes such a scorer exactly
    symmetric.

    Parameters
    ----------
    scorer : callable
        The function to check, `(data, cloaked, partition, rng) -> W`.
    data : Dataset, optional
        The data to score. By default a small data set is simulated, in which some variables have several columns.
    trials : int, default 5
        The number of trials.
    seed : int, default 0
        The seed from which all random numbers are derived.
    tolerance : float, default 1e-6
        The largest difference allowed, relative to the largest |W|.

    Raises
    ------
    AssertionError
        If a statistic is wrong after a swap. Also if every statistic was 0, since the check then shows nothing.

    Examples
    --------
    >>> from simstudy import methods
    >>> methods.check_equivariance(methods.joint_scores)
    """
    rng = default_rng(seed)
    informative = False
    for trial in range(trials):
        sample = _small_sample(rng) if data is None else data
        partition = _random_partition(sample, rng)
        informative |= _check_swaps(scorer, sample, cloak(sample, rng), partition, rng, [seed, trial], tolerance)
    if not informative:
        raise AssertionError("every W was 0, so the check shows nothing. Pass data in which the scorer finds signal.")


def check_in_a_fit(method: Method, data: Dataset, seed: int) -> bool:
    """One trial of `check_equivariance`, on what the method's scorer is given in a fit. Say whether any W was not 0."""
    rng = default_rng(seed)
    calls = []

    def recording(sample: Dataset, cloaked: Cloaked, partition: Partition, rng: Generator) -> Array:
        calls.append((sample, cloaked, partition))
        return np.zeros(len(partition))

    replace(method, score=recording).fit(data, rng)
    return any(_check_swaps(method.score, *call, rng, [seed, 0], TOLERANCE) for call in calls)


def _check_swaps(
    scorer: Scorer,
    sample: Dataset,
    cloaked: Cloaked,
    partition: Partition,
    rng: Generator,
    scorer_seed: list[int],
    tolerance: float,
) -> bool:
    flips = rng.random(len(partition)) < 0.5

    @global_generators_kept()
    def statistics_of(data: Dataset) -> Array:
        seed_globals(*scorer_seed)
        return np.asarray(scorer(data, cloaked, partition, default_rng(scorer_seed)))

    before = statistics_of(sample)
    if before.any() and not (flips & (before != 0)).any():
        flips[np.abs(before).argmax()] = True
    after = statistics_of(swap(sample, partition, np.flatnonzero(flips)))
    gaps = np.abs(after - np.where(flips, -before, before))
    if not gaps.max(initial=0) <= tolerance * np.abs(before).max(initial=0):
        worst = int(gaps.argmax())
        raise AssertionError(
            f"the scorer is not swap-equivariant: W of variable {partition.variables[worst]} in the subgroup "
            f"'{sample.describe(partition.subgroups[worst])}' went from {before[worst]:.6g} to {after[worst]:.6g}, "
            f"but should have {'changed sign only' if flips[worst] else 'stayed the same'}"
        )
    return bool(before.any())


def swap(data: Dataset, partition: Partition, hypotheses: Array) -> Dataset:
    """The data with each of these hypotheses' variable and knockoff exchanged inside its subgroup."""
    x = np.array(data.x)
    knockoffs = np.array(data.knockoffs)
    for hypothesis in hypotheses:
        cells = np.ix_(data.rows(partition.subgroups[hypothesis]), data.groups == partition.variables[hypothesis])
        x[cells], knockoffs[cells] = knockoffs[cells], x[cells]
    return replace(data, x=x, knockoffs=knockoffs)


def _random_partition(sample: Dataset, rng: Generator) -> Partition:
    """Each variable is split on 0, 1 or 2 factors."""
    splits = {}
    for variable in range(sample.n_variables):
        factors = rng.permutation(len(sample.factors))
        splits[variable] = factors[: rng.integers(3)].tolist()
    return Partition.from_splits(splits, sample.factors)


def _small_sample(rng: Generator, n: int = 240) -> Dataset:
    """Four variables, one of two columns, and two binary covariates. The first variable acts in a subgroup only."""
    groups = np.array([0, 1, 1, 2, 3])
    x, knockoffs = rng.standard_normal((2, n, len(groups)))
    z = rng.integers(2, size=(n, 2))
    y = 2 * x[:, 0] * z[:, 0] + x[:, 1] - x[:, 3] + z[:, 1] + rng.standard_normal(n)
    factors = tuple(Factor.from_values(f"Z_{k + 1}", column) for k, column in enumerate(z.T))
    return Dataset(x=x, knockoffs=knockoffs, groups=groups, y=y, z=z * 1.0, factors=factors)
