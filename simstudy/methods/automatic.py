"""`auto`, this project's addition: choose a method without looking at anything that the tests then use."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

from numpy.random import Generator

from simstudy.data import Dataset, Result
from simstudy.errors import InputError, unknown
from simstudy.methods.catalogue import built_in
from simstudy.methods.coins.method import CoinFit, has_small_strata
from simstudy.methods.knockoff.algorithms import local_knockoff_filter
from simstudy.methods.knockoff.bayes import bayes_alkf
from simstudy.methods.knockoff.learners import configured_learner, sum_lasso
from simstudy.methods.knockoff.method import Method, unsupported
from simstudy.methods.knockoff.parts import Learner
from simstudy.methods.knockoff.scorers import joint_scores
from simstudy.methods.protocol import Details, Fit, Inference, Labels, Procedure
from simstudy.methods.scanning.method import Adjust, Scan, scan
from simstudy.notes import Note

MOST_SCANNED = 30  # variables, beyond which the knockoff methods have more power


@built_in
def auto(
    *,
    max_splits: int | None = None,
    min_rows: int | None = None,
    adjust: Adjust | None = None,
    filter: Literal["joint_alkf", "bayes_alkf"] = "joint_alkf",
) -> "Auto":
    """Choose among `scan`, `coin_alkf` and a knockoff filter automatically.

    `scan` is chosen in any of these cases:

    - The outcome is a count or a survival time, or there are survey weights.
    - The strata are too small for knockoffs.
    - There are at most 30 variables, and their distribution is known or fitted.

    Otherwise the cloaked data are used to predict whether `coin_alkf` or the knockoff filter will make more
    discoveries, and that method is run. This method is not in the paper.

    Parameters
    ----------
    max_splits : int, optional
        The largest number of covariates that define one subgroup. The default is 2, or 1 if the `Dataset` is `wide`.
    min_rows : int, optional
        The size of the smallest subgroup to test. The default is that of the chosen method.
    adjust : {"by", "bh"}, optional
        The multiplicity adjustment of `scan`. Giving it is an error if `scan` is not chosen.
    filter : {"joint_alkf", "bayes_alkf"}, default "joint_alkf"
        The method to run if a knockoff filter is chosen. It does not affect the choice.

    Returns
    -------
    callable
        A method to pass to `run`, `analyze`, `gwas` or `run_study`. It can also be called as a function
        `(data, alpha, rng)`.
    """
    options = {"max_splits": max_splits, "min_rows": min_rows, "adjust": adjust}
    given = {name: value for name, value in options.items() if value is not None}
    if filter not in _BY_FILTER:
        raise unknown("value of filter", filter, _BY_FILTER)
    return _BY_FILTER[filter](configured_learner(sum_lasso, max_splits, None), given)


@dataclass(frozen=True)
class Auto(Procedure):
    """The learner of the two knockoff methods, and the options that were given for `scan`."""

    learn: Learner
    scan_options: Mapping[str, Any]

    def __call__(self, data: Dataset, alpha: float, rng: Generator) -> Result:
        return self.fit(data, rng).result(alpha, rng)

    def fit(self, data: Dataset, rng: Generator) -> Fit:
        if reason_to_scan(data):
            return self.scan().fit(data, rng)
        if "adjust" in self.scan_options:
            raise InputError("adjust is an option of scan, which auto does not choose for these data. Ask for scan.")
        min_rows = self.scan_options.get("min_rows", data.min_rows)
        return _CoinsOrFilter(CoinFit(self.learn, replace(data, min_rows=min_rows), rng), self)

    def knockoff_filter(self, coins: CoinFit) -> tuple[str, Method]:
        """Its name, and what remains of it once the coins are fitted. Joint-aLKF has their subgroups."""
        return "joint_alkf", Method(lambda cloaked, rng: coins.partition, joint_scores)

    def scan(self) -> Scan:
        return scan(**self.scan_options)

    def caveats(self) -> list[Note]:
        return scan(adjust=self.scan_options.get("adjust", "by")).caveats()

    def for_data(self, data: Dataset) -> tuple[Procedure, list[Note]]:
        if reason := reason_to_scan(data):
            return self.scan(), [Note(f"The method auto chose scan, because {reason}.")]
        return self, []


class BayesAuto(Auto):
    """With `bayes_alkf` for its knockoff filter, which learns its own subgroups from the same cloak."""

    def knockoff_filter(self, coins: CoinFit) -> tuple[str, Method]:
        if self.scan_options.get("max_splits") == 0:
            return "bayes_alkf", bayes_alkf(max_splits=0)
        return "bayes_alkf", bayes_alkf()


_BY_FILTER = {"joint_alkf": Auto, "bayes_alkf": BayesAuto}


def reason_to_scan(data: Dataset) -> str | None:
    """Why the design alone calls for `scan`, if it does."""
    if feature := unsupported(data):
        return f"only scan takes {feature}"
    if has_small_strata(data):
        return "the strata are too small for knockoffs"
    if data.law is not None and data.n_variables <= MOST_SCANNED:
        return f"there are at most {MOST_SCANNED} variables, and their distribution is known or has been estimated"
    return None


class _CoinsOrFilter(Fit):
    """`coin_alkf` or a knockoff filter, whichever the cloaked data expect to find more. Only the first has p-values."""

    def __init__(self, coins: CoinFit, method: Auto) -> None:
        self.coins = coins
        self._filter_name, self._filter = method.knockoff_filter(coins)
        self._filtered: Fit | None = None

    def result(self, alpha: float, rng: Generator) -> Result:
        coins = self.coins
        expected_by_coins, expected_by_filter = coins.guide.forecast(alpha, rng.spawn(1)[0])
        if expected_by_coins >= expected_by_filter:
            return coins.result(alpha)
        method = self._filter  # Algorithm 2, with the cloak that the coins drew
        partition = method.learn(coins.cloaked, rng)
        self._filtered = local_knockoff_filter(coins.data, coins.cloaked, partition, method.score, method.select, rng)
        return self._filtered.result(alpha, rng)

    def details(self, result: Result, alpha: float) -> Details:
        chosen, details = "coin_alkf", Details()
        if result.p_values is None and self._filtered is not None:
            chosen, details = self._filter_name, self._filtered.details(result, alpha)
        note = Note(
            f"The method auto chose {chosen}, because the cloaked data suggest that it will make more discoveries."
        )
        return Details(chosen, [note, *details.notes], details.columns)

    def inference(self, result: Result, alpha: float, labels: Labels) -> Inference:
        return Inference() if result.p_values is None else self.coins.inference(result, alpha, labels)

    def with_effects(self, result: Result) -> Result:
        return result if result.p_values is None else self.coins.with_effects(result)
