"""One workload of `release`, on whichever simstudy is on the path. It prints its CPU seconds.

It uses only names that the release has too, and nothing from this folder.
"""

import inspect
import sys
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.random import default_rng

from simstudy import methods, scenarios
from simstudy.genetics.fit import fit_haplotype_model
from simstudy.genetics.random_chromosome import random_chromosome
from simstudy.knockoffs.hmm import hmm_knockoffs

SIX = ("alkf", "joint_alkf", "global_kf", "split_lkf", "fixed_lkf", "naive_lkf")
PEOPLE, SNPS = 2000, 2500


def seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def synthetic(method: str, n: int, n_samples: int, seed: int) -> float:
    """The mean over these many samples, after one more that loads the kernels."""
    samples = [scenarios.synthetic(default_rng([seed, sample]), n=n)[0] for sample in range(1 + n_samples)]
    fits = [partial(methods.run, getattr(methods, method)(), data, 0.1, default_rng(0)) for data in samples]
    return float(np.mean([seconds(fit) for fit in fits][1:]))


def genetic(seed: int, *, every_snp: bool = False) -> float:
    """With `every_snp`, a method that has the option gets `others="all"`."""

    def method(name: str) -> object:
        make = getattr(methods, name)
        return make(others="all") if every_snp and "others" in inspect.signature(make).parameters else make()

    def replicate(**size: int) -> None:
        data, _ = scenarios.genetic(default_rng(seed), **size)
        for name in SIX:
            methods.run(method(name), data, 0.1, default_rng(0))

    replicate(n=600, snps=800)
    return seconds(replicate)


def knockoffs(seed: int, *, phased: bool, fitting: bool) -> float:
    model, _ = random_chromosome(SNPS, rng := default_rng(seed))
    alleles = rng.random((PEOPLE, 2, SNPS)) < model.alleles[np.arange(SNPS), model.draw_paths(PEOPLE, rng)]
    calls = np.ascontiguousarray(alleles if phased else alleles.sum(axis=1), dtype=np.int8)

    def work(calls: np.ndarray) -> object:
        return fit_haplotype_model(calls, rng) if fitting else hmm_knockoffs(calls, model, np.arange(SNPS) // 5, rng)

    work(calls[:8])
    return seconds(partial(work, calls))


WORKLOADS: dict[str, Callable[[int], float]] = {
    "aLKF on `synthetic`, n = 2000": partial(synthetic, "alkf", 2000, 3),
    "aLKF on `synthetic`, n = 500": partial(synthetic, "alkf", 500, 8),
    "`scan` on `synthetic`, n = 500": partial(synthetic, "scan", 500, 4),
    "A genetic replicate of six methods": genetic,
    "The same with `others=all`": partial(genetic, every_snp=True),
    **{
        f"{verb} {PEOPLE} × {SNPS} {kind}": partial(knockoffs, phased=phased, fitting=fitting)
        for fitting, verb in [(True, "Fitting the haplotype model to"), (False, "Drawing knockoffs of")]
        for phased, kind in [(False, "genotypes"), (True, "phased genotypes")]
    },
}

if __name__ == "__main__":
    print(WORKLOADS[sys.argv[1]](int(sys.argv[2])))
