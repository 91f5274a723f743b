"""The test of the null statistics on which a method's guarantee rests."""

from typing import Any

import pandas as pd

from simstudy._utils.spelling import option
from simstudy.errors import InputError
from simstudy.performance.calibration import LEAST_NULLS, LEAST_REPLICATES
from simstudy.report.calibration import (
    NO_STATISTIC,
    NOT_MEASURED,
    REFUTED,
    TOO_FEW,
    e_value_text,
    method_listing,
    refutations,
)
from simstudy.study.api import Study
from simstudy.study.execution.recounting import with_null_counts
from simstudy.study.results.calibration import Calibration
from simstudy.testing.assertions import failure, vouched_setups

_UNDECIDED = {
    NO_STATISTIC: "There is no calibration to test for {}. To be tested, a method must return PValues, "
    'KnockoffStatistics, or a Result with calibration="p_values" or "signs". The columns of a DataFrame are not tested.',
    NOT_MEASURED: "The calibration of {} cannot be measured, since an earlier version stored fits without their "
    "statistics, or without saying which kind they are. Run the study again with {recompute}.",
    TOO_FEW: "There are too few null statistics to judge the calibration of {}. It takes at least "
    f"{LEAST_NULLS} null p-values or non-zero null W, from at least {LEAST_REPLICATES} replicates.",
}


def assert_calibrated(study: Study, **where: Any) -> None:
    """Assert that each method's statistics behave as they should under the null hypothesis.

    A null knockoff statistic must be equally likely to be positive or negative, and a null p-value must be valid. Each
    method is tested over all the selected cells together. A valid method is refuted with probability at most 1%.

    The test also fails if a planned fit did not run, or if a method has fewer than 200 null statistics or fewer than 10
    replicates. A method that returns neither knockoff statistics nor p-values therefore fails.

    Parameters
    ----------
    study : Study
        The study to test, from `run_study` or `load_study`. If an earlier version of simstudy stored it, its data are
        simulated again, but no method is run again.
    **where
        Restricts the test to part of the study. Give a value or a list of values for any setting, as in
        `method="mine", n=[300, 500]`.

    Raises
    ------
    AssertionError
        If the test fails. The message gives the cause and a table of the cells.

    Examples
    --------
    >>> import simstudy
    >>> from simstudy.testing import assert_calibrated
    >>> study = simstudy.run_study("regression", ["ols_bh"], replicates=20, workers=1, progress=False)
    >>> assert_calibrated(study)
    """
    __tracebackhide__ = True
    chosen = vouched_setups(study, where)
    try:
        stored = with_null_counts(study._stored, chosen)
    except InputError as error:
        raise AssertionError(
            f"The calibration cannot be measured, because the study's data cannot be drawn again: {error}"
        ) from None
    if stored is not study._stored:
        study._stored = stored
        for name in ("_tables", "calibration"):  # which were made without the counts
            vars(study).pop(name, None)

    keys = study._tables.keys
    calibration = Calibration(stored, keys[keys.index.isin(chosen)])
    methods = calibration.methods
    sentences = refutations(methods)
    for verdict, sentence in _UNDECIDED.items():
        if names := list(methods.index[methods["verdict"] == verdict]):
            sentences.append(sentence.format(method_listing(names), recompute=option("recompute", True)))
    if sentences:
        raise failure("\n".join(sentences), _cells_at_fault(calibration))


def _cells_at_fault(calibration: Calibration) -> pd.DataFrame:
    """Each with its e-value alone, from which a fault can be traced to some cells."""
    *_, e_value, method_e_value, verdict = calibration.cells.columns
    cells = calibration.cells[calibration.cells[verdict].isin([REFUTED, *_UNDECIDED])].drop(columns=method_e_value)
    return cells.assign(**{e_value: cells[e_value].map(e_value_text, na_action="ignore")})
