"""A test that adds replicates to each cell until it is decided.

Its e-values may be looked at after every step at no cost. Each step sees the planned replicates alone, so the answer depends
neither on the workers nor on what else the folder holds.
"""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from simstudy._utils.seeds import global_generators_kept
from simstudy._utils.terminal import say
from simstudy.data import Dataset
from simstudy.errors import InputError, check_at_least, counted
from simstudy.matrix import Array
from simstudy.methods.catalogue import AnyMethod
from simstudy.methods.knockoff.equivariance import check_in_a_fit
from simstudy.methods.knockoff.method import Method
from simstudy.notes import Note, warning
from simstudy.performance.bounds import lower_bound, upper_bound
from simstudy.performance.calibration import Evidence
from simstudy.performance.inference import FALSE_ALARM, ONE_SIDED, TOLERANCE, verdict_of
from simstudy.study.api import Study, finished_study
from simstudy.study.calls import Call
from simstudy.study.execution.executors import Executor
from simstudy.study.execution.running import Options
from simstudy.study.planning.grid import grid_points
from simstudy.study.planning.plan import Setup
from simstudy.study.results.calibration import log_e_values
from simstudy.study.storage.columns import key_table
from simstudy.study.storage.stored_study import StoredStudy
from simstudy.testing.assertions import check_least_power, check_tolerance, failure, vouched_setups

FIRST_REPLICATES = 20
GROWTH = 1.25  # of an undecided cell's replicates at each step
RISK = FALSE_ALARM / 2  # that the means refute a valid method, and again that its null statistics do
# The e-value against a valid method's calibration falls from 1 toward 0. Replicates are added while it has not fallen to
# DOUBTFUL, up to MOST_FOR_A_DOUBT of them, and while it is SUSPICIOUS, as far as the budget goes.
DOUBTFUL, SUSPICIOUS = 0.5, 5
MOST_FOR_A_DOUBT = 500
SWAP_TRIALS = 2  # in each cell


def validate(
    scenario: str | Callable[..., Any] | Mapping[str, str | Callable[..., Any]],
    method: AnyMethod | Sequence[AnyMethod] | Mapping[str, AnyMethod],
    grid: Mapping[str, Any] | Sequence[Mapping[str, Any]] | pd.DataFrame | None = None,
    *,
    alpha: float = 0.1,
    tolerance: float = TOLERANCE,
    power: float | None = None,
    equivariance: bool = True,
    max_fits: int = 10_000,
    seed: int = 0,
    workers: int | None = None,
    out: str | PathLike[str] | None = None,
    time_limit: float | None = None,
    executor: Executor | None = None,
    progress: bool = False,
) -> Study:
    """Test that a method controls the FDR, running as many replicates as the decision needs.

    Replicates are added to each cell until its FDR is shown to be at most α + `tolerance`, or until the method is
    refuted. The method is also refuted if its null statistics are not calibrated (see `assert_calibrated`), or if its
    scorer fails `check_equivariance`.

    A valid method is refuted with probability at most 1%. A method whose FDR exceeds α + `tolerance` passes with
    probability at most 2.5%.

    Parameters
    ----------
    scenario : str, callable or mapping
        The name of a built-in scenario, your own function, or a mapping of several, as in `run_study`.
    method : str, Method or callable
        The method to test. A list or a mapping gives several, as in `run_study`.
    grid : mapping, sequence of mappings or pandas.DataFrame, optional
        The values of the settings, as in `run_study`. Include a cell with no effect and a cell with strong effects.
    alpha : float, default=0.1
        The target false discovery rate.
    tolerance : float, default=0.05
        How far beyond its target each confidence bound may lie. Halving it requires up to four times as many
        replicates.
    power : float, optional
        If given, the method must also reach this power in every cell that has a true effect.
    equivariance : bool, default=True
        Whether to check the scorer of a `Method`. Set it to False for a scorer that is symmetric only in distribution.
    max_fits : int, default=10000
        The largest number of fits to run. The test fails if some cell is still undecided after that many.
    seed : int, default=0
        The seed from which all random numbers are derived.
    workers : int, optional
        The number of processes. By default there is one for each core. The result does not depend on it.
    out : str or path, optional
        A folder for the study, which is written even if the test fails. Fits that it already holds are not computed
        again.
    time_limit : float, optional
        The number of seconds after which a fit is stopped. A stopped fit fails the test.
    executor : concurrent.futures.Executor, optional
        An executor on which to run the fits, as in `run_study`.
    progress : bool, default=False
        Whether to show the progress of each step.

    Returns
    -------
    Study
        The replicates on which the method passed, and any other results in `out`. Its notes say what could not be
        checked.

    Raises
    ------
    AssertionError
        If the test fails. The message gives the cause and the cells concerned.

    Examples
    --------
    >>> from simstudy.testing import validate
    >>> study = validate("regression", "ols_by", {"variables": 10, "amplitude": [0.0, 0.5]}, workers=1)
    """
    __tracebackhide__ = True
    check_tolerance(tolerance)
    check_at_least(1, max_fits=max_fits)
    if power is not None:
        check_least_power(power)
    grid = {} if grid is None else grid
    shared = {"seed": seed, "alpha": alpha}
    methods = method if isinstance(method, Mapping | list | tuple) else [method]
    points = grid_points(scenario, methods, grid, {**shared, "replicates": FIRST_REPLICATES, "offset": 1})
    options = Options(workers=workers, time_limit=time_limit, executor=executor)
    call = Call("testing.validate", scenario, grid, shared, None, options, out)
    run = replace(call.run(points), tell=lambda _: None)
    if max_fits < (first_fits := sum(setup.replicates for setup in run.plan.setups)):
        raise AssertionError(f"The budget of {counted(max_fits, 'fit')} is less than the first step's {first_fits:,}.")
    test = _Test(tolerance, power, equivariance, max_fits)
    with call.computing(progress):
        run.compute(test.extended)
    study = finished_study(call)
    vouched_setups(study, {}, among=test.identities)
    if test.failure is not None:
        raise test.failure
    for note in test.notes:
        say(note)
    study.notes = [*study.notes, *test.notes]
    return study


@dataclass(frozen=True)
class _Claim:
    """That one metric's mean in one setup is at most its `target`; or at least, if that is a floor."""

    setup: Setup
    identity: str
    metric: str
    values: Array
    target: float
    is_floor: bool = False

    def verdict(self, tolerance: float, risk: float) -> str:
        if self.is_floor:
            return verdict_of(1 - self.values, 1 - self.target, tolerance, risk)
        return verdict_of(self.values, self.target, tolerance, risk)


class _Test:
    """The state of one `validate`. Once `extended` adds nothing, it has passed unless there is a `failure`."""

    def __init__(self, tolerance: float, power: float | None, equivariance: bool, max_fits: int) -> None:
        self._tolerance, self._power, self._max_fits = tolerance, power, max_fits
        self._has_scorers_to_check = equivariance
        self._scorer_notes: list[Note] = []
        self.identities: list[str] = []
        self.failure: AssertionError | None = None
        self.notes: list[Note] = []

    def extended(self, setups: Sequence[Setup], stored: StoredStudy) -> Sequence[Setup]:
        self.identities = [stored.history.planned[setup.key] for setup in setups]
        try:
            return self._step(setups, stored)
        except AssertionError as error:
            self.failure = error
            return setups

    def _step(self, setups: Sequence[Setup], stored: StoredStudy) -> Sequence[Setup]:
        is_tested = stored.fits["setup"].isin(self.identities).to_numpy()
        if (stored.fits["status"][is_tested] != "ok").any():
            raise AssertionError("Some fits failed.")  # `vouched_setups` says how
        if np.asarray(stored.null_counts.is_null())[is_tested].any():
            raise AssertionError(
                "An earlier version stored these fits without their null statistics. Give another folder as `out`."
            )
        claims = _claims(setups, stored, self._power)
        verdicts = np.array([claim.verdict(self._tolerance, RISK / len(claims)) for claim in claims])
        _raise_if_refuted([claims[row] for row in np.flatnonzero(verdicts == "exceeds")], stored)
        doubted = self._doubted_setups(setups, stored)
        if self._has_scorers_to_check:
            self._scorer_notes, self._has_scorers_to_check = _check_scorers(setups), False
        self.notes += self._scorer_notes

        undecided = [claims[row] for row in np.flatnonzero(verdicts == "too few")]
        cells = {setup.cell.seed_key for setup in [*doubted, *(claim.setup for claim in undecided)]}
        grown = _grown(setups, cells, self._max_fits)
        if cells and all(new.replicates == old.replicates for new, old in zip(grown, setups, strict=True)):
            raise self._out_of_fits(undecided, stored)
        return grown

    def _doubted_setups(self, setups: Sequence[Setup], stored: StoredStudy) -> list[Setup]:
        """Those of each method whose calibration needs more replicates. It raises if that is refuted."""
        self.notes = []
        doubted: list[Setup] = []
        names = list(dict.fromkeys(setup.spec.name for setup in setups))
        for name in names:
            of_method = {stored.history.planned[setup.key]: setup for setup in setups if setup.spec.name == name}
            evidence = log_e_values(
                stored, of_method, {identity: setup.replicates for identity, setup in of_method.items()}
            )
            if evidence is None or not evidence.count:
                self.notes.append(
                    Note(f"{name} gave no null signs or p-values to test, so its calibration is unchecked.")
                )
            elif evidence.last >= math.log(len(names) / RISK):
                raise AssertionError(_uncalibrated(name, evidence))
            elif evidence.last >= math.log(SUSPICIOUS):
                doubted += of_method.values()
            elif evidence.last >= math.log(DOUBTFUL) or not evidence.is_enough:
                doubted += [setup for setup in of_method.values() if setup.replicates < MOST_FOR_A_DOUBT]
                if not evidence.is_enough:
                    self.notes.append(warning(f"{name} gave too few null statistics for a test of its calibration."))
        return doubted

    def _out_of_fits(self, undecided: Sequence[_Claim], stored: StoredStudy) -> AssertionError:
        start = f"The budget of {counted(self._max_fits, 'fit')} ran out with"
        if not undecided:
            return AssertionError(f"{start} the calibration of the null statistics undecided. Raise max_fits.")
        advice = "Raise max_fits, or widen the tolerance."
        return failure(f"{start} {counted(len(undecided), 'bound')} undecided. {advice}", _table(undecided, stored))


def _claims(setups: Sequence[Setup], stored: StoredStudy, power: float | None) -> list[_Claim]:
    """A method that filters each subgroup by itself claims the FDR of each."""
    names = [name for name in stored.rows.column_names if re.fullmatch(r"(group\d+_)?fdp|power", name)]
    table = pd.DataFrame({name: stored.rows[name].to_pandas() for name in names}, stored.fits.index)
    rows_of = stored.fits.groupby("setup").indices
    numbers = stored.fits["replicate"].to_numpy()
    claims = []
    for setup in setups:
        identity = stored.history.planned[setup.key]
        rows = rows_of[identity][numbers[rows_of[identity]] < setup.replicates]
        values = {
            name: column.dropna().to_numpy(float) for name, column in table.iloc[rows].dropna(axis=1, how="all").items()
        }
        if "fdp" not in values:
            raise InputError("validate tests the FDR, and this study has none. assert_metric judges an estimator.")
        rates = [str(name) for name in values if str(name).startswith("group")] or ["fdp"]
        claims += [_Claim(setup, identity, name, values[name], setup.alpha) for name in rates]
        if power is not None and "power" in values:
            claims.append(_Claim(setup, identity, "power", values["power"], power, is_floor=True))
    if power is not None and not any(claim.is_floor for claim in claims):
        raise AssertionError("No cell has an effect, so there is no power to test.")
    return claims


def _grown(setups: Sequence[Setup], cells: set[str], max_fits: int) -> list[Setup]:
    """The setups of a cell grow together, and each by the same share of its step if the budget is short."""
    steps = [math.ceil(setup.replicates * (GROWTH - 1)) if setup.cell.seed_key in cells else 0 for setup in setups]
    left = min(max_fits - sum(setup.replicates for setup in setups), sum(steps))
    return [
        replace(setup, replicates=setup.replicates + step * left // sum(steps)) if step else setup
        for setup, step in zip(setups, steps, strict=True)
    ]


@global_generators_kept()
def _check_scorers(setups: Sequence[Setup]) -> list[Note]:
    """Raise unless each `Method`'s scorer is equivariant on the first data sets of its cells."""
    is_informative: dict[str, bool] = {}
    for setup in setups:
        method, name = setup.spec.method, setup.spec.name
        for replicate in range(SWAP_TRIALS if isinstance(method, Method) else 0):
            data = setup.cell.generate(replicate).data
            assert isinstance(method, Method)
            assert isinstance(data, Dataset)
            try:
                is_informative[name] = check_in_a_fit(method, data, replicate) or is_informative.get(name, False)
            except AssertionError as error:
                advice = "If it is symmetric only on average, use methods.order_pairs, or give equivariance=False."
                raise AssertionError(f"In {name}, {error}. {advice}") from None
    unchecked = [name for name, informative in is_informative.items() if not informative]
    return [warning(f"every W of {name} was 0, so its equivariance is unchecked.") for name in unchecked]


def _raise_if_refuted(refuted: Sequence[_Claim], stored: StoredStudy) -> None:
    for is_floor, sentence in ((False, "The FDR exceeds its target"), (True, "The power is below its target")):
        if claims := [claim for claim in refuted if claim.is_floor == is_floor]:
            raise failure(f"{sentence} in {counted(len(claims), 'cell')}.", _table(claims, stored))


def _uncalibrated(name: str, evidence: Evidence) -> str:
    fault = "null W are positive too often" if evidence.kind == "signs" else "null p-values are too small"
    return (
        f"The calibration of {name} is refuted: its {fault}, with an e-value of {evidence.e_value:.3g} from "
        f"{counted(evidence.replicates, 'replicate')}. Its FDR is therefore not guaranteed, although it is not "
        "shown to exceed α here."
    )


def _table(claims: Sequence[_Claim], stored: StoredStudy) -> pd.DataFrame:
    keys = key_table(stored.history.expected).loc[[claim.identity for claim in claims]]
    return keys.assign(
        metric=[claim.metric for claim in claims],
        mean=[claim.values.mean() for claim in claims],
        replicates=[len(claim.values) for claim in claims],
        lower=[lower_bound(claim.values, ONE_SIDED) for claim in claims],
        upper=[upper_bound(claim.values, ONE_SIDED) for claim in claims],
        target=[claim.target for claim in claims],
    )
