"""`auto`, this project's addition: choose a method without looking at anything that the tests then use."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from numpy.random import Generator

from simstudy.data import Dataset, Result
from simstudy.errors import InputError
from simstudy.methods.catalogue import built_in
from simstudy.methods.coins.method import CoinFit, has_small_strata
from simstudy.methods.knockoff.filters import seqstep
from simstudy.methods.knockoff.learners import configured_learner, sum_lasso
from simstudy.methods.knockoff.method import Learner, unsupported
from simstudy.methods.knockoff.scorers import joint_scores
from simstudy.methods.protocol import Details, Fit, Inference, Labels, Procedure
from simstudy.methods.scanning.method import Adjust, Scan, scan
from simstudy.notes import Note

MOST_SCANNED = 30  # variables, beyond which the knockoff methods have more power


@built_in
def auto(*, max_splits: int | None = None, min_rows: int | None = None, adjust: Adjust | None = None) -> "Auto":
    """This project's addition: `scan` if the design suits it, and otherwise `coin_alkf` or `joint_alkf`, whichever the
    cloaked data expect to find more.

    Parameters
    ----------
    max_splits : int, optional
        The most covariates that one subgroup is defined by: 2 by default, and 1 on wide data.
    min_rows : int, optional
        The smallest subgroup to test. By default that of the method that is chosen.
    adjust : {"by", "bh"}, optional
        That of `scan`. It is an error to give it for data on which `scan` is not chosen.

    Returns
    -------
    callable
        The method, for `run`, `analyze`, `gwas` or a study. It is also a function `(data, alpha, rng)`.
    """
    options = {"max_splits": max_splits, "min_rows": min_rows, "adjust": adjust}
    given = {name: value for name, value in options.items() if value is not None}
    return Auto(configured_learner(sum_lasso, max_splits, None), given)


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
        return _CoinsOrFilter(CoinFit(self.learn, replace(data, min_rows=min_rows), rng))

    def scan(self) -> Scan:
        return scan(**self.scan_options)

    def caveats(self) -> list[Note]:
        return scan(adjust=self.scan_options.get("adjust", "by")).caveats()

    def for_data(self, data: Dataset) -> tuple[Procedure, list[Note]]:
        if reason := reason_to_scan(data):
            return self.scan(), [Note(f"auto chose scan from the design, because {reason}.")]
        return self, []


def reason_to_scan(data: Dataset) -> str | None:
    """Why the design alone calls for `scan`, if it does."""
    if feature := unsupported(data):
        return f"only scan takes {feature}"
    if has_small_strata(data):
        return "the strata are too small for knockoffs"
    if data.law is not None and data.n_variables <= MOST_SCANNED:
        return f"there are at most {MOST_SCANNED} variables, and their law is known or fitted"
    return None


@dataclass(frozen=True)
class _CoinsOrFilter(Fit):
    """`coin_alkf` or `joint_alkf`, whichever the cloaked data expect to find more. Only the first has p-values."""

    coins: CoinFit

    def result(self, alpha: float, rng: Generator) -> Result:
        coins = self.coins
        expected_by_coins, expected_by_filter = coins.guide.forecast(alpha, rng.spawn(1)[0])
        if expected_by_coins >= expected_by_filter:
            return coins.result(alpha)
        statistics = joint_scores(coins.data, coins.cloaked, coins.partition, rng)
        return seqstep(coins.partition, statistics, alpha, rng)

    def details(self, result: Result, alpha: float) -> Details:
        chosen = "joint_alkf" if result.p_values is None else "coin_alkf"
        return Details(chosen, [Note(f"auto chose {chosen}, which the cloaked data expected to find more.")])

    def inference(self, result: Result, alpha: float, labels: Labels) -> Inference:
        return Inference() if result.p_values is None else self.coins.inference(result, alpha, labels)
