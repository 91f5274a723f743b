"""What `stress` found, in numbers, words and a figure."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from simstudy.errors import counted, listing
from simstudy.io.files import write_csv
from simstudy.notes import Note
from simstudy.performance.box import Cell, Choices
from simstudy.performance.counterexamples import RISK, BoxSearch, CellTest, Failure, Fits
from simstudy.stressing.fitting import BoxStudy
from simstudy.study import configs
from simstudy.study.api import Study
from simstudy.study.results.publishing import derived_files

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WHAT_IS_MISSED = "a search can miss a small excess, or a failure in a small region"


class Finding:
    """The result of `stress`: whether a method fails, and at which settings.

    Print it to read the result in a few sentences.

    Parameters
    ----------
    fitted, search, study, fixed, rerun
        For internal use. Call `stress` to get a finding.

    Attributes
    ----------
    refuted : bool
        Whether a failure was found. False does not prove that there is none.
    failure : str or None
        "fdr" if the FDR was shown to exceed α. Otherwise "calibration" if the null statistics are not calibrated, which
        voids the method's guarantee. Otherwise "crash", or None if nothing failed.
    settings : dict
        The settings of the simplest cell that was shown to fail. If none failed, those of the most suspect cell.
    fdr, mcse : float
        The estimated FDR in that cell, from fresh replicates, and its Monte Carlo standard error.
    matters : list of str
        The settings that matter: when one of them was reset to its default, the failure was not seen.
    rerun : str
        A call or command that runs those replicates again as a separate study.
    fits : int
        The number of fits that were used.
    crashes : int
        The number of fits that crashed.
    skipped : int
        The number of cells that the scenario or the method refused.
    cells : pandas.DataFrame
        One row for each cell at each `stage` ("screened", "tested" or "reported"), with its settings and the columns
        `replicates`, `fdr`, `mcse`, `crashes` and `log_e_calibration`. Screening keeps the cells that look worst, so
        its estimates are biased upward.
    study : Study
        The study that holds all the fits, and any other results in the same folder.
    """

    def __init__(
        self,
        fitted: BoxStudy,
        search: BoxSearch,
        study: Study,
        fixed: Mapping[str, Any],
        rerun: Callable[[Mapping[str, Any], range], str],
    ) -> None:
        self._fitted = fitted
        self._search = search
        self._names = [name.removeprefix("scenario.") for name in fitted.axes]
        tests = [test for test in search.tests if len(test.fits.fdp)]
        self._test = test = search.simplest or (tests[0] if tests else CellTest(*next(iter(search.screened.items()))))
        self.refuted = search.simplest is not None
        self.failure = test.failure.value if test.failure else None
        self.settings = {**fixed, **fitted.settings(test.cell)}
        self.fdr, self.mcse = _mean_and_error(test.fits)
        self.matters = [self._names[index] for index, matters in search.matters.items() if matters]
        self.rerun = rerun(self.settings, test.fits.replicates)
        self.fits = sum(fitted.counts.values())
        self.crashes = sum(map(len, fitted.crashes.values()))
        self.skipped = len(fitted.refusals)
        self.study = study
        rows = [self._row(cell, fits, "screened") for cell, fits in search.screened.items()]
        rows += [self._row(other.cell, other.fits, "tested") for other in tests if other is not test]
        self.cells = pd.DataFrame([*rows, self._row(test.cell, test.fits, "reported")])

    def plot(self, width: float = 7.0) -> "Figure":
        """Plot the estimated FDR of each cell against each setting, with the evidence against calibration below.

        Parameters
        ----------
        width : float, default=7.0
            The width of the figure, in inches.

        Returns
        -------
        matplotlib.figure.Figure
            The figure. It is neither shown nor saved.
        """
        from simstudy.report.stress import stress_figure

        axes = dict(zip(self._names, self._search.axes, strict=True))
        choices = {name: list(map(_shown, axis.values)) for name, axis in axes.items() if isinstance(axis, Choices)}
        logarithmic = [name for name, axis in axes.items() if not isinstance(axis, Choices) and axis.scale.is_log]
        label = "Simplest failing cell" if self.refuted else "Most suspect cell"
        return stress_figure(self.cells, self._names, choices, logarithmic, self._search.alpha, label, width)

    def __repr__(self) -> str:
        lines = self._refutation() if self.refuted else self._nothing_found()
        if self.crashes:
            first = self._fitted.crashes.get(self._test.cell) or next(iter(self._fitted.crashes.values()))
            cells = counted(len(self._fitted.crashes), "cell")
            lines.append(f"{counted(self.crashes, 'fit')} crashed, in {cells}: {first[0]}")
        if self.skipped:
            cause = next(iter(self._fitted.refusals.values()))
            lines.append(f"{counted(self.skipped, 'cell was', 'cells were')} refused and skipped: {cause}")
        searched = f"The search took {counted(self.fits, 'fit')} in {counted(len(self._fitted.counts), 'cell')}."
        if self.refuted:
            return "\n".join([*lines, f"{searched} To run the failing cell again:", f"  {self.rerun}"])
        return "\n".join([*lines, f"{searched} This does not prove that the method is valid: {_WHAT_IS_MISSED}."])

    def _refutation(self) -> list[str]:
        search, test = self._search, self._test
        lines = [f"{self._fitted.method} is refuted at {self._cell_text(test.cell)}."]
        if test.failure is Failure.FDR:
            also = " Its null statistics are miscalibrated too." if Failure.CALIBRATION in test.shown else ""
            lines.append(f"Its FDR there is above α = {search.alpha:g}: {_estimate(test.fits)}.{also}")
        elif test.failure is Failure.CALIBRATION:
            lines.append("Its null statistics are miscalibrated there, so its FDR is not guaranteed.")
            lines.append(f"Its FDR is not shown to be above α = {search.alpha:g}: {_estimate(test.fits)}.")
        else:
            lines.append(f"It crashed there in {test.fits.crashes} of {counted(len(test.fits.replicates), 'fit')}.")
        if search.found and search.found.failure is Failure.FDR and test.failure is not Failure.FDR:
            lines.append(f"It is above α at {self._cell_text(search.found.cell)}: {_estimate(search.found.fits)}.")
        if self.matters:
            lines.append(f"Settings that matter: {listing(self.matters, len(self.matters))}.")
        unsettled = [
            self._names[index]
            for index, axis in enumerate(search.axes)
            if test.cell[index] != axis.simplest and index not in search.matters
        ]
        if unsettled:
            lines.append(
                f"There were too few fits to tell whether these settings matter: {listing(unsettled, len(unsettled))}."
            )
        return lines

    def _nothing_found(self) -> list[str]:
        test = self._test
        lines = [
            f"{self._fitted.method} is not refuted, at a risk of {RISK:.0%}.",
            f"The most suspect cell was {self._cell_text(test.cell)}.",
            f"Its FDR there, at α = {self._search.alpha:g}, is {_estimate(test.fits)}.",
        ]
        if all(fits.calibration is None for fits in self._search.screened.values()):
            lines.append("It gave no null p-values or knockoff statistics, so its calibration was not tested.")
        return lines

    def _cell_text(self, cell: Cell) -> str:
        return ", ".join(f"{name}={value}" for name, value in self._values(cell).items()) or "the given settings"

    def _values(self, cell: Cell) -> dict[str, Any]:
        return dict(zip(self._names, map(_shown, self._fitted.settings(cell).values()), strict=True))

    def _row(self, cell: Cell, fits: Fits, stage: str) -> dict[str, Any]:
        mean, error = _mean_and_error(fits)
        return {
            **self._values(cell),
            "method": self._fitted.method,
            "stage": stage,
            "replicates": len(fits.replicates),
            "fdr": mean,
            "mcse": error,
            "crashes": fits.crashes,
            "log_e_calibration": fits.calibration[1] if fits.calibration else math.nan,
        }


def write_findings(findings: Sequence[Finding], study: Study) -> list[Note]:
    """A folder gets their table and figures in place of a study's page, which scattered cells would not suit."""
    notes: list[Note] = []
    if study.folder is None:
        return notes
    from simstudy.report.style import save

    names = [f"stress_{number}" for number in range(1, len(findings) + 1)] if len(findings) > 1 else ["stress"]
    with derived_files(study._stored, "simstudy stress", notes) as written:
        for name, finding in zip(names, findings, strict=True):
            written.add_figures([save(finding.plot(), written.folder / "figures", name)])
        write_csv(written.path("stress.csv"), pd.concat([finding.cells for finding in findings]))
    return notes


def _shown(value: Any) -> Any:
    return value if isinstance(value, int | float | str) else str(configs.plain(value))


def _mean_and_error(fits: Fits) -> tuple[float, float]:
    fdp = pd.Series(fits.fdp, dtype=float)
    return float(fdp.mean()), float(fdp.std() / math.sqrt(max(len(fdp), 1)))


def _estimate(fits: Fits) -> str:
    mean, error = _mean_and_error(fits)
    return f"{mean:.3f} (s.e. {error:.3f}) in {counted(len(fits.fdp), 'fresh replicate')}"
