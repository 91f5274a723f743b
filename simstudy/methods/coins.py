"""`coin_alkf`, this project's addition: Joint-aLKF's subgroups, tested with one coin for each row."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.random import Generator

from simstudy.data import Dataset, Result
from simstudy.errors import InputError
from simstudy.laws import Randomised
from simstudy.matrix import Array, numbered, read, view
from simstudy.methods.cloaking import cloak
from simstudy.methods.compose import Learner, check_supported
from simstudy.methods.guide import Guide
from simstudy.methods.returned import checked_partition
from simstudy.methods.units import swap_units, testable
from simstudy.pvalues.adjust import step_up
from simstudy.pvalues.nulls import sign_log_p

COIN_STRATUM = 20  # rows in the average stratum, below which design knockoffs are too far from exchangeable row by row


@dataclass(frozen=True)
class Coins:
    """The method, as a function `(data, alpha, rng)`."""

    learn: Learner

    def __call__(self, data: Dataset, alpha: float, rng: Generator) -> Result:
        return CoinFit(self.learn, data, rng).result(alpha)


class CoinFit:
    """The cloak, the hypotheses and their guide. It leaves `rng` as Joint-aLKF's scorer would find it."""

    def __init__(self, learn: Learner, data: Dataset, rng: Generator) -> None:
        check_supported(data, "coin_alkf")
        if has_small_strata(data):
            raise InputError(
                f"coin_alkf needs strata of at least {COIN_STRATUM} rows or clusters on average, or its knockoffs are not "
                "exchangeable row by row. Use scan, which is exact in strata of any size."
            )
        self.data = data = data if data.clusters is None else replace(data, clusters=swap_units(data))
        self.cloaked = cloak(data, rng)
        self.partition = testable(checked_partition(learn(self.cloaked, rng), data), data)
        self.guide = Guide.of(self.cloaked, self.partition, rng.spawn(1)[0])

    @cached_property
    def log_p(self) -> Array:
        """One-sided, in the guide's direction. A hypothesis without one has the p-value 1."""
        log_p = np.zeros(len(self.partition))
        for hypothesis, (columns, slopes) in self.guide.directions.items():
            rows = self.data.rows(self.partition.subgroups[hypothesis])
            real, fake = (read(view(copy, rows), columns) for copy in (self.data.x, self.data.knockoffs))
            r = self.guide.residual[rows]
            terms = (r - r.mean()) * (slopes @ (real - fake))
            terms = terms if self.data.clusters is None else np.bincount(self.data.clusters[rows], terms)
            log_p[hypothesis] = sign_log_p(terms, one_sided=True)
        return log_p

    def result(self, alpha: float) -> Result:
        """Weighted Benjamini–Hochberg: no two hypotheses share a coin, so the null p-values are independent."""
        everyone = np.arange(len(self.partition))
        return step_up(self.partition, self.log_p, self.guide.weights, everyone, 1.0, alpha, sides=1)


def has_small_strata(data: Dataset) -> bool:
    if not isinstance(data.law, Randomised) or data.law.strata is None:
        return False
    units = swap_units(data)
    return int(numbered(data.law.strata).max() + 1) * COIN_STRATUM > (
        data.n_rows if units is None else int(units.max()) + 1
    )
