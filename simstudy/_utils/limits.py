"""Sizes past which work is refused at once, rather than left to exhaust memory. docs/reference/limits.md lists them."""

from collections.abc import Callable
from dataclasses import dataclass

from simstudy._utils.spelling import option
from simstudy.errors import InputError


@dataclass(frozen=True)
class Limit:
    most: int
    unit: str
    advice: str | Callable[[], str]

    def check(self, count: int, subject: object) -> None:
        if count > self.most:
            advice = self.advice if isinstance(self.advice, str) else self.advice()
            raise InputError(f"{subject} has more than {self.most:,} {self.unit}, the limit. {advice}")


def _scan_less() -> str:
    return (
        f"Name fewer covariates in {option('split_on')}, use {option('max_splits', 1)}, or lower {option('bins')}. For "
        "hundreds of variables use coin_alkf."
    )


TABLE_BYTES = Limit(2 * 10**9, "bytes of content", "Save only the columns that you need.")
ROWS = Limit(5_000_000, "rows", "Analyse a random sample of them.")
COLUMNS = Limit(50_000, "columns", "Save only those you need; for genotypes use `simstudy gwas`.")
CELLS = Limit(200_000_000, "values", "Use fewer rows, columns or levels; for genotypes use `simstudy gwas`.")
GENOTYPES = Limit(2 * 10**9, "genotypes", "Lower scenario.n or scenario.snps.")
INTERACTIONS = Limit(500_000, "interaction columns", "Split on fewer covariates or levels, or test fewer variables.")
HYPOTHESES = Limit(5_000_000, "hypotheses", "Split on fewer covariates or levels.")
SWEEP_CELLS = Limit(10_000, "cells", "Use a coarser grid, or several folders.")
FITS = Limit(20_000_000, "fits (cells × methods × replicates)", "Use fewer replicates, or several folders.")
CANDIDATES = Limit(10_000_000, "tests", _scan_less)
SCAN_SUMS = Limit(10**11, "terms to add in each pass", _scan_less)
SCANNED = Limit(1000, "columns of variables", "Use coin_alkf or auto.")
