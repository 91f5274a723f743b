"""The answer of `solve`, in numbers, words and a figure."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from simstudy._utils.terminal import say
from simstudy.errors import counted
from simstudy.io.files import write_csv
from simstudy.notes import Note, warning
from simstudy.performance.curves import LEVEL
from simstudy.performance.search import Outcome
from simstudy.report.tidy_tables import applies, setting_text, varies
from simstudy.solving.question import Question, Solved
from simstudy.study.api import Study
from simstudy.study.results.publishing import SOLVE, derived_files
from simstudy.study.storage.columns import key_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CURVE_POINTS = 100


class Solution:
    """The result of `solve`: the value of a setting at which a metric reaches its target.

    Print it to read the answer as a sentence.

    Parameters
    ----------
    question, solved, study, cell
        For internal use. Call `solve` to get a solution.

    Attributes
    ----------
    value : float
        The value of the setting at which the mean of the metric equals the target. It is rounded up for an integer
        setting, and is NaN if the target is not reached within the range.
    low, high : float
        The ends of a 95% confidence interval for `value`, which reflects only the Monte Carlo error. An end is infinite
        if the fits do not bound it.
    outcome : str
        "found"; "imprecise" if `max_fits` was reached before the desired precision; or "out of range".
    fits : int
        The number of fits that were used.
    study : Study
        The study that holds those fits, and any other results in the same folder.
    """

    def __init__(self, question: Question, solved: Solved, study: Study, cell: dict[str, object]) -> None:
        self._question = question
        self._solved = solved
        self._cell = cell
        self._setting = question.setting.removeprefix("scenario.")
        answer = solved.answer
        self.value, self.low, self.high = answer.value, answer.low, answer.high
        if solved.scale.is_whole:
            self.value, self.low, self.high = _whole(answer.value, 1), _whole(answer.low, -1), _whole(answer.high, 1)
        self.outcome = answer.outcome.value
        self.fits = len(solved.fits)
        self.study = study

    def plot(self, width: float = 3.3, grey: bool = False) -> "Figure":
        """Plot the estimated means, the fitted curve near the answer, and the answer with its interval.

        Parameters
        ----------
        width : float, default=3.3
            The width of the figure, in inches.
        grey : bool, default=False
            Whether to draw without colour.

        Returns
        -------
        matplotlib.figure.Figure
            The figure. It is neither shown nor saved.
        """
        from simstudy.report.solutions import solution_figure

        curve, scale = self._solved.answer.curve, self._solved.scale
        positions = np.linspace(max(curve.centre - curve.reach, 0), min(curve.centre + curve.reach, 1), _CURVE_POINTS)
        line = pd.Series(curve.at(positions)[0] if curve.fits else np.nan, scale.value(positions))
        means = self._means().rename_axis(self._setting).reset_index().assign(method=self._solved.method)
        answer = (self.value, self.low, self.high)
        metric = self._question.metric
        declared, users_methods = self.study._tables.declared[metric], self.study._tables.users_methods
        return solution_figure(means, line, metric, declared, self._question.target, answer, width, grey, users_methods)

    def __repr__(self) -> str:
        question, solved = self._question, self._solved
        settings = ", ".join(f"{key}={setting_text(value)}" for key, value in self._cell.items())
        subject = f"{solved.method} ({settings})" if settings else solved.method
        sentences = [f"{subject}: {self._finding()}, from {counted(self.fits, 'fit')}."]
        if solved.answer.outcome is Outcome.IMPRECISE:
            sentences.append("That is less precise than was asked, because max_fits ran out.")
        if not solved.answer.is_monotone:
            sentences.append(warning(f"{question.metric} both rises and falls, so there may be other answers."))
        if missing := int(solved.fits["value"].isna().sum()):
            sentences.append(
                warning(f"{counted(missing, 'fit')} failed or had no {question.metric}, and are left out.")
            )
        return " ".join(sentences)

    def _finding(self) -> str:
        question, answer, scale = self._question, self._solved.answer, self._solved.scale
        goal = f"{question.metric} = {question.target:g}"
        if answer.outcome is Outcome.OUT_OF_RANGE:
            means = self._means()
            nearest = means.index[np.abs(means.index - answer.nearest).argmin()]
            return (
                f"{goal} is out of the range {self._setting} = {_text(scale.low)} to {_text(scale.high)}. It is "
                f"{means.at[nearest, 'mean']:.3g} (s.e. {means.at[nearest, 'mcse']:.2g}) at {_text(nearest)}"
            )
        interval = f"{LEVEL:.0%} interval {_text(self.low)} to {_text(self.high)}"
        return f"{goal} at {self._setting} = {_text(self.value)} ({interval})"

    def _means(self) -> pd.DataFrame:
        return self._solved.fits.groupby("setting")["value"].agg(mean="mean", mcse="sem").dropna(subset="mean")

    def _row(self) -> dict[str, object]:
        asked = {"method": self._solved.method, "metric": self._question.metric, "target": self._question.target}
        found = {name: getattr(self, name) for name in ("value", "low", "high", "outcome", "fits")}
        return {**self._cell, **asked, "setting": self._setting, **found}


def solutions(question: Question, solved: Sequence[Solved], study: Study) -> list[Solution]:
    """Each is told from the others by the settings in which they differ. A study's folder gets their table and figures."""
    keys = key_table(study._stored.history.setups).loc[[each.setup for each in solved]].reset_index(drop=True)
    telling = [key for key in keys if key != "method" and varies(keys, key, by_scenario=False)]
    found = []
    for index, each in enumerate(solved):
        cell = {key: keys.at[index, key] for key in telling if applies(keys, key)[index]}
        if question.estimand is not None:
            cell["estimand"] = question.estimand
        found.append(Solution(question, each, study, cell))
    if study.folder is not None:
        _write(found, study)
    return found


def _write(found: Sequence[Solution], study: Study) -> None:
    from simstudy.report.style import save

    table = pd.DataFrame([solution._row() for solution in found])
    names = [f"solve_{number}" for number in range(1, len(found) + 1)] if len(found) > 1 else ["solve"]
    notes: list[Note] = []
    with derived_files(study._stored, SOLVE, notes) as written:
        for name, solution in zip(names, found, strict=True):
            written.add_figures([save(solution.plot(), written.folder / "figures", name)])
        write_csv(written.path("solve.csv"), table.assign(figure=[f"figures/{name}.pdf" for name in names]))
    for note in notes:
        say(note)


def _whole(value: float, direction: int) -> float:
    return direction * math.ceil(direction * value) if math.isfinite(value) else value


def _text(value: float) -> str:
    if math.isinf(value):
        return "no bound"
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
