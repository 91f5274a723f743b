"""`coin_alkf`, this project's addition: Joint-aLKF's subgroups, tested with one coin for each row."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.random import Generator

from simstudy.data import Dataset, Result
from simstudy.errors import InputError
from simstudy.laws import Randomised
from simstudy.matrix import Array, numbered, read, view
from simstudy.methods.catalogue import built_in
from simstudy.methods.coins.guide import Guide
from simstudy.methods.effect_tables import effect_tables, hypothesis_effects
from simstudy.methods.estimates import Comparison, Estimator, with_effects
from simstudy.methods.knockoff.cloaking import cloak
from simstudy.methods.knockoff.learners import configured_learner, sum_lasso
from simstudy.methods.knockoff.method import check_supported
from simstudy.methods.knockoff.parts import Learner
from simstudy.methods.knockoff.testable_subgroups import swap_units, testable
from simstudy.methods.protocol import Fit, Inference, Labels, Procedure
from simstudy.methods.returned_values import checked_partition
from simstudy.notes import Note
from simstudy.pvalues.multiple_testing import step_up
from simstudy.pvalues.nulls import CoinNull, sign_log_p

COIN_STRATUM = 20  # rows in the average stratum, below which design knockoffs are too far from exchangeable row by row


@built_in
def coin_alkf(*, max_splits: int | None = None, main_penalty: float | None = None) -> "Coins":
    """A variant of `joint_alkf` that computes p-values, and so can make a single discovery.

    It learns the same subgroups as `joint_alkf`. Under the null hypothesis, whether a row's variable was swapped with
    its knockoff is like the toss of a fair coin. The p-value of each hypothesis comes from these tosses, one for each
    row. This method is not in the paper.

    Parameters
    ----------
    max_splits : int, optional
        The largest number of covariates that define the subgroups of one variable (G_max in the paper). The default is
        2, or 1 if the `Dataset` is `wide`.
    main_penalty : float, optional
        The lasso penalty on main effects relative to interactions when the subgroups are learned (c in the paper). It
        must be above 0 and at most 1. The default is 1, or 0.25 if the `Dataset` is `wide`.

    Returns
    -------
    callable
        A method to pass to `run`, `analyze`, `gwas` or `run_study`. It can also be called as a function
        `(data, alpha, rng)`.

    Examples
    --------
    >>> import numpy as np
    >>> from simstudy import methods, scenarios
    >>> rng = np.random.default_rng(0)
    >>> data, truth = scenarios.synthetic(rng, n=500)
    >>> result = methods.run(methods.coin_alkf(), data, 0.1, rng)
    >>> len(result.p_values) == len(result.partition)
    True
    """
    return Coins(configured_learner(sum_lasso, max_splits, main_penalty))


@dataclass(frozen=True)
class Coins(Procedure):
    """The learner that proposes the hypotheses."""

    learn: Learner

    def __call__(self, data: Dataset, alpha: float, rng: Generator) -> Result:
        return self.fit(data, rng).result(alpha)

    def fit(self, data: Dataset, rng: Generator) -> "CoinFit":
        return CoinFit(self.learn, data, rng)

    def for_data(self, data: Dataset) -> tuple[Procedure, list[Note]]:
        check_supported(data, self.name)
        return self, []


class CoinFit(Fit):
    """The cloak, the hypotheses and their guide. It leaves `rng` as Joint-aLKF's scorer would find it."""

    def __init__(self, learn: Learner, data: Dataset, rng: Generator) -> None:
        check_supported(data, "coin_alkf")
        if has_small_strata(data):
            raise InputError(
                f"coin_alkf needs strata of at least {COIN_STRATUM} rows or clusters on average, or its knockoffs are not "
                "exchangeable row by row. Use scan, which is exact in strata of any size."
            )
        if data.clusters is not None:
            data = replace(data, clusters=swap_units(data))
        self.data = data
        self.cloaked = cloak(data, rng)
        self.partition = testable(checked_partition(learn(self.cloaked, rng), data), data)
        self.guide = Guide.of(self.cloaked, self.partition, rng.spawn(1)[0])

    @cached_property
    def log_p(self) -> Array:
        """One-sided, in the guide's direction. A hypothesis without one has the p-value 1."""
        log_p = np.zeros(len(self.partition))
        for hypothesis, (columns, slopes) in self.guide.directions.items():
            rows = self.data.rows(self.partition.subgroups[hypothesis])
            real = read(view(self.data.x, rows), columns)
            knockoffs = read(view(self.data.knockoffs, rows), columns)
            residual = self.guide.residual[rows]
            terms = (residual - residual.mean()) * (slopes @ (real - knockoffs))
            if self.data.clusters is not None:
                terms = np.bincount(self.data.clusters[rows], terms)
            log_p[hypothesis] = sign_log_p(terms, one_sided=True)
        return log_p

    def result(self, alpha: float, rng: Generator | None = None) -> Result:
        """Weighted Benjamini–Hochberg: no two hypotheses share a coin, so the null p-values are independent."""
        everyone = np.arange(len(self.partition))
        return step_up(self.partition, self.log_p, self.guide.weights, everyone, 1.0, alpha, sides=1)

    def inference(self, result: Result, alpha: float, labels: Labels) -> Inference:
        """The effects come from X − X̃ alone, which had no part in choosing the hypotheses."""
        rows = []
        for hypothesis, variable in enumerate(result.partition.variables.tolist()):
            estimator = self._estimator(variable)
            null = estimator.null
            clearest = 0
            if len(null.contrasts) > 1:
                inside = self.data.rows(result.partition.subgroups[hypothesis])
                p_values = [estimator(inside, Comparison(k)).p_value for k in range(len(null.contrasts))]
                clearest = int(np.argmin(p_values))
            rows.append(hypothesis_effects(estimator, result, hypothesis, clearest, labels))
        effects, arms = effect_tables(rows)
        return Inference(effects=effects, arms=arms)

    def with_effects(self, result: Result) -> Result:
        return with_effects(result, self.data, self._estimator)

    def _estimator(self, variable: int) -> Estimator:
        return Estimator(CoinNull(self.data, variable), self.data.y - self.guide.residual)


def has_small_strata(data: Dataset) -> bool:
    """Whether a design's strata average fewer than `COIN_STRATUM` of the rows or clusters that are swapped."""
    if not isinstance(data.law, Randomised) or data.law.strata is None:
        return False
    units = swap_units(data)
    n_units = data.n_rows if units is None else int(units.max()) + 1
    n_strata = int(numbered(data.law.strata).max() + 1)
    return n_units < n_strata * COIN_STRATUM
