"""`auto`, this project's addition: choose a method without looking at anything that the tests then use."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from numpy.random import Generator

from simstudy.data import Dataset, Result
from simstudy.errors import InputError
from simstudy.methods.coins import CoinFit, has_small_strata
from simstudy.methods.compose import Learner, unsupported
from simstudy.methods.filters import seqstep
from simstudy.methods.scanning import Scan
from simstudy.methods.scorers import joint_scores

MOST_SCANNED = 30


@dataclass(frozen=True)
class Auto:
    """The method, as a function `(data, alpha, rng)`."""

    learn: Learner
    scan_options: Mapping[str, Any]

    def __call__(self, data: Dataset, alpha: float, rng: Generator) -> Result:
        if reason_to_scan(data):
            return self.scan()(data, alpha, rng)
        return knockoff_result(self.coins(data, rng), alpha, rng)

    def scan(self) -> Scan:
        return Scan(**self.scan_options)

    def coins(self, data: Dataset, rng: Generator) -> CoinFit:
        if "adjust" in self.scan_options:
            raise InputError("adjust is an option of scan, which auto does not choose for these data. Ask for scan.")
        return CoinFit(self.learn, replace(data, min_rows=self.scan_options.get("min_rows", data.min_rows)), rng)


def reason_to_scan(data: Dataset) -> str | None:
    """Why the design alone calls for `scan`, if it does."""
    if feature := unsupported(data):
        return f"only scan takes {feature}"
    if has_small_strata(data):
        return "the strata are too small for knockoffs"
    if data.law is not None and data.n_variables <= MOST_SCANNED:
        return f"there are at most {MOST_SCANNED} variables, and their law is known or fitted"
    return None


def knockoff_result(fit: CoinFit, alpha: float, rng: Generator) -> Result:
    """That of `coin_alkf` or of `joint_alkf`, whichever the cloaked data expect to find more."""
    by_coins, by_filter = fit.guide.forecast(alpha, rng.spawn(1)[0])
    if by_coins >= by_filter:
        return fit.result(alpha)
    return seqstep(fit.partition, joint_scores(fit.data, fit.cloaked, fit.partition, rng), alpha, rng)
