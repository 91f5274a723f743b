"""Studies from Python."""

import tempfile
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from simstudy._utils.terminal import say
from simstudy.errors import InputError, counted, listing
from simstudy.methods.catalogue import AnyMethod
from simstudy.notes import Note
from simstudy.report.pivot import DEFAULT_METRICS, TABLE_CHOICES, Digits, TableDesign, journal_table
from simstudy.report.tidy_tables import as_list, check_spelling, option_keys, swept_keys
from simstudy.study.calls import Call
from simstudy.study.execution.executors import Executor
from simstudy.study.execution.rebuilding import with_its_code
from simstudy.study.execution.replaying import Replay, chosen_replicate
from simstudy.study.execution.running import Options
from simstudy.study.planning.grid import grid_points
from simstudy.study.planning.plan import Plan
from simstudy.study.results.problems import notes_of, study_problems
from simstudy.study.results.publishing import all_problems, copy_run_files, publish, publish_if_changed
from simstudy.study.results.summaries import record_summaries
from simstudy.study.results.tables import Tables, aside_table, build_tables, discovery_table
from simstudy.study.storage.columns import settings_table
from simstudy.study.storage.discarding import drop, empty_record
from simstudy.study.storage.store import Store, claim_folder
from simstudy.study.storage.stored_study import read_study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_METHODS_SHOWN = 6


def _table(name: str) -> "cached_property[pd.DataFrame]":
    return cached_property(lambda study: getattr(study._tables, name))


class Study:
    """The results of a simulation study, from `run_study` or `load_study`.

    Each table is computed when it is first used. Apart from `discoveries`, it has the columns of the CSV file of the
    same name in the study's folder.

    Parameters
    ----------
    store, scratch, plan
        For internal use. Call `run_study` or `load_study` to get a study.

    Attributes
    ----------
    summary : pandas.DataFrame
        The `mean` of each metric for each cell and method, with its Monte Carlo standard error `mcse`.
    replicates : pandas.DataFrame
        One row for each fit, with its settings, status, metrics and running time.
    estimates : pandas.DataFrame
        In an estimation study, one row for each cell, estimand, method and replicate.
    differences : pandas.DataFrame
        The mean difference in each metric between two methods on the same replicates, with its standard error.
    fdr_control : pandas.DataFrame
        Each estimated FDR with its 95% confidence interval, and a verdict on whether it is controlled.
    calibration : pandas.DataFrame
        The test of the null statistics of each method in each cell, with its e-value and verdict.
    alpha_curves : pandas.DataFrame
        The FDR and power at target levels from 0.01 to 0.5, computed from the stored q-values.
    warnings : pandas.DataFrame
        Each warning that was raised, with the number of fits that raised it.
    set_aside : pandas.DataFrame
        The fits that are left out of the results because they were dropped or superseded, each with the reason.
    notes : list of Note
        Sentences about any results that are unfinished, failed, damaged, possibly out of date or set aside, and about
        warnings. Read them before you use the tables.
    folder : pathlib.Path or None
        The folder of the study, or None if it was run without `out`.

    Examples
    --------
    >>> import simstudy
    >>> study = simstudy.run_study("regression", ["ols_bh"], {"n": [100, 200]}, replicates=5, workers=1, progress=False)
    >>> study.summary.query("metric == 'power'")[["n", "method", "replicates"]].to_numpy().tolist()
    [[100, 'ols_bh', 5], [200, 'ols_bh', 5]]
    >>> study.plot(x="n", metrics=["fdp", "power"]).savefig("sweep.pdf")
    >>> latex = study.table(rows="n", digits=2, latex=True)
    """

    replicates = _table("replicates")
    estimates = _table("estimates")
    summary = _table("summary")
    differences = _table("differences")
    fdr_control = _table("fdr_control")
    calibration = _table("calibration")
    alpha_curves = _table("alpha_curves")
    warnings = _table("warnings")

    def __init__(
        self, store: Store, scratch: "tempfile.TemporaryDirectory[str] | None" = None, plan: Plan | None = None
    ) -> None:
        self._plan = plan
        self._store = store
        self._scratch = scratch
        self._stored = read_study(store)
        self.folder = None if scratch else store.folder

    @cached_property
    def _tables(self) -> Tables:
        return build_tables(self._stored)

    @cached_property
    def set_aside(self) -> pd.DataFrame:
        return aside_table(self._stored)

    @cached_property
    def notes(self) -> list[Note]:
        return notes_of(all_problems(self._stored))

    @cached_property
    def discoveries(self) -> pd.DataFrame:
        """One row for each discovery of each fit.

        Returns
        -------
        pandas.DataFrame
            The columns are the settings, `replicate`, `variable`, `subgroup`, `W`, `q_value` and `affected`. `affected`
            is the proportion of the subgroup in which the variable has an effect, so it is 0 for a false discovery. If
            any method estimates effects, there are also `effect`, `effect_low` and `effect_high`.
        """
        return discovery_table(read_study(self._store, results=True))

    def plot(
        self, /, x: str | Sequence[str] | None = None, metrics: Sequence[str] | str | None = None, **choices: Any
    ) -> "Figure":
        """Plot the results, with a panel for each metric and a line for each method.

        Any setting that varies, other than `x`, divides the figure into rows of panels.

        Parameters
        ----------
        x : str or sequence of str, optional
            The setting on the horizontal axis, or "method". By default it is the first setting that varies. If the
            study has only one α, "alpha" draws curves that are computed from the q-values. A nested loop plot takes
            several settings, and by default uses all that vary.
        metrics : str or sequence of str, optional
            The metrics to show. By default they are those of the study's HTML report.
        **choices
            `kind` chooses the type of figure:

            - "lines" (the default): the mean of each metric against `x`.
            - "distribution": the distribution of each metric over the replicates.
            - "heatmap": the means over two settings, `x` and `y`.
            - "nested_loop": the means over all combinations of several settings.
            - "zipper": the confidence intervals of an estimation study.

            The options `row`, `column`, `labels`, `styles`, `width`, `height`, `grey`, `caption`, `math`, `logx`,
            `ylim` and `ax` are those of `plot_summary`. Any other keyword selects values of a setting, as in
            `method=["alkf", "bh"], amplitude=2`, and a list also sets their order. If a setting has the name of an
            option, the keyword selects from it whenever the setting has the given value.

        Returns
        -------
        matplotlib.figure.Figure
            The figure. It is neither shown nor saved.
        """
        from simstudy.report.design import Design
        from simstudy.report.kinds import KINDS
        from simstudy.report.plotting import summary_figure

        settings = settings_table(self._stored.history.setups)
        design = Design.of(choices, settings, declared=self._tables.declared, users_methods=self._tables.users_methods)
        tables = self._tables.only(design.order)
        summary, own_metrics = tables.summary, tables.own_metrics
        has_curves = "alpha_curves" in tables.files and summary["alpha"].nunique() == 1
        if x == "alpha" and has_curves and not KINDS[design.kind].needs_fits:
            summary, own_metrics = tables.alpha_curves, []
        self._warn_of_problems(design.order)
        return summary_figure(summary, x, metrics, self.summary, design, own_metrics, tables)

    def table(
        self,
        /,
        rows: str | Sequence[str] | None = None,
        columns: str | Sequence[str] | None = "method",
        metrics: Sequence[str] | str | None = DEFAULT_METRICS,
        *,
        digits: Digits = None,
        significant: Digits = None,
        labels: Mapping[str, str] | None = None,
        math: bool = False,
        latex: bool = False,
        **where: Any,
    ) -> pd.DataFrame | str:
        """Arrange the results as a table for a journal, with `mean (Monte Carlo standard error)` in each entry.

        An entry that is affected by failed fits or missing values is marked with †, as `summary_table` describes.

        Parameters
        ----------
        rows, columns, metrics, digits, significant, labels, math, latex
            As in `summary_table`.
        **where
            Selects the results to show. Give a value or a list of values for any setting, as in
            `method=["alkf", "bh"], amplitude=2`. A list also sets their order.

        Returns
        -------
        pandas.DataFrame or str
            The table, or its LaTeX source if `latex` is true.
        """
        check_spelling(where, settings_table(self._stored.history.setups), TABLE_CHOICES)
        summary = self._tables.only(where).summary if where else self.summary
        design = TableDesign(rows, columns, metrics, digits, significant, labels, math, latex, where)
        return journal_table(summary, self.summary, design, self._tables, self._warn_of_problems(where))

    def _warn_of_problems(self, where: Mapping[str, Any]) -> list[str]:
        """Of the serious ones in the part that is shown."""
        problems = study_problems(self._stored, self._tables.chosen_setups(where))
        sentences = [problem.notes[0].text.removesuffix(":") for problem in problems if problem.is_serious]
        for sentence in sentences:
            warnings.warn(sentence, stacklevel=3)
        return [self._stored.history.records[-1].project.shortened(sentence) for sentence in sentences]

    def save(self, folder: str | PathLike[str]) -> None:
        """Write the stored fits, the tables, the figures and the HTML report to a folder.

        `load_study` can then open the folder, and `run_study` can add to it.

        Parameters
        ----------
        folder : str or path
            Where to write. A folder that holds a different study is refused.
        """
        target = Store(Path(folder).expanduser())
        if target.folder.resolve() != self._store.folder.resolve():
            claim_folder(target.folder)
            if not _run_names(target) <= _run_names(self._store):
                raise InputError(f"{folder} holds another study. Choose a new folder.")
            self._store.copy_to(target)
            target.add_record(empty_record(self._stored.history, ""))
            copy_run_files(self._store, target)
        for note in publish(target).of_files:
            say(note)

    def drop(self, **where: Any) -> "Study":
        """Remove some fits, or one of your own metrics, from the results.

        Nothing is deleted: the fits move to the table `set_aside`. If the study has a folder, its files are written
        again.

        Parameters
        ----------
        **where
            The fits to remove. Give a value or a list of values for any setting, as in `method="bh", n=[300, 500]`. To
            remove your own metrics or summaries instead, give only `metric`, with a name or a list of names.

        Returns
        -------
        Study
            The study without those results.
        """
        arguments = ", ".join(f"{key}={value!r}" for key, value in where.items())
        drop(self._store, where, f"study.drop({arguments})")
        if self.folder:
            self.save(self.folder)
        return Study(self._store, self._scratch, self._plan)

    def replay(self, **where: Any) -> Replay:
        """Run one fit again in the current process, to inspect or debug it.

        Parameters
        ----------
        **where
            Selects the fit, as in `method="alkf", n=300, replicate=7`. Each keyword takes a value or a list. If several
            fits match, at least one of them must have failed, and the first failed fit is run.

        Returns
        -------
        Replay
            An object with these attributes:

            - `data`, `truth` and `result`: the simulated data, the true effects and the method's result.
            - `metrics`: a table of the recomputed metrics (`now`) and the `stored` ones.
            - `agrees`: whether the recomputed fit agrees with the stored one.
            - `notes`: sentences about the agreement and any warnings.
        """
        with with_its_code(self._store) as stored, chosen_replicate(stored, where) as chosen:
            return chosen.replay(chosen.draw())

    def __repr__(self) -> str:
        rows = self.replicates
        axes = [key for key in swept_keys(rows) if key not in option_keys(rows)]
        n_cells = len(rows[axes].drop_duplicates()) if axes else min(len(rows), 1)
        methods = listing(rows["method"].unique(), _MOST_METHODS_SHOWN)
        parts = [f"{methods} in {counted(n_cells, 'cell')}", counted(len(rows), "fit")]
        if len(self._tables.failures):
            parts.append(f"{len(self._tables.failures):,} failed")
        if self.notes:
            parts.append("see .notes")
        name = self._stored.history.records[-1].study
        return f"<Study {name}: {', '.join(parts)}>"

    def _repr_html_(self) -> str:
        from simstudy.report.pages import study_fragment

        return study_fragment(repr(self)[1:-1], self._tables, self.notes)


def run_study(
    scenario: str | Callable[..., Any] | Mapping[str, str | Callable[..., Any]],
    methods: Sequence[AnyMethod] | Mapping[str, AnyMethod],
    grid: Mapping[str, Any] | Sequence[Mapping[str, Any]] | pd.DataFrame | None = None,
    *,
    paired: str | Sequence[str] = (),
    metrics: Mapping[str, Callable[..., float]] | None = None,
    summaries: Mapping[str, Callable[[pd.DataFrame], float]] | None = None,
    replicates: int = 100,
    seed: int = 0,
    alpha: float = 0.1,
    offset: int = 1,
    workers: int | None = None,
    out: str | PathLike[str] | None = None,
    time_limit: float | None = None,
    target_mcse: float | None = None,
    max_replicates: int = 10_000,
    first_replicate: int = 0,
    executor: Executor | None = None,
    retry_failed: bool = False,
    recompute: bool = False,
    confirm: bool = False,
    progress: bool = True,
) -> Study:
    """Run a simulation study that compares methods over a grid of settings.

    Each combination of settings is called a cell. In each cell the scenario simulates `replicates` data sets, and every
    method is run on each of them. The results equal those of the command `simstudy run`.

    Parameters
    ----------
    scenario : str, callable or mapping
        What simulates the data. It is the name of a built-in scenario ("synthetic", "regression", "genetic", "blood",
        "transfer" or "plasmode"), or a function `(rng, **settings)` that returns a `Dataset` and its `Truth`. To run
        several scenarios, give a mapping from names of your choice to scenarios.
    methods : sequence or mapping
        The methods to compare: a list of names of built-in methods, or a mapping from names of your choice to methods.
        Each method in a mapping is a built-in name, a `Method`, an `RMethod` or a function `(data, alpha, rng)`. A
        function may return the indices of the variables that it selects, (variable, subgroup) pairs, `PValues`,
        `KnockoffStatistics` or a `Result`. In an estimation study it returns an `Estimate`.
    grid : mapping, sequence of mappings or pandas.DataFrame, optional
        The values of the settings, as in `{"n": [200, 400], "amplitude": 2}`. A key is a setting of the scenario,
        `alpha`, `seed`, `offset` or "method.NAME.OPTION". All combinations of the listed values are run, so a value
        that is itself a list must be put inside another list. To vary settings together, give a list of such mappings
        or a DataFrame with a row for each. If there are several scenarios, each receives the settings that it accepts.
    paired : str or sequence of str, optional
        Settings of the scenario whose values share the same random numbers. The study then reports paired differences
        between those values.
    metrics : mapping of str to callable, optional
        Your own metrics, by name. Each is a function `(data, result, truth)` that returns a number.
    summaries : mapping of str to callable, optional
        Your own summaries over replicates, by name, such as `lambda rows: rows.fdp.median()`. Each function receives a
        DataFrame of the successful replicates of one method in one cell. Its value appears in the summary as a metric,
        with a bootstrap standard error.
    replicates : int, default=100
        The number of data sets to simulate in each cell.
    seed : int, default=0
        The seed from which all random numbers are derived.
    alpha : float, default=0.1
        The target false discovery rate of every method.
    offset : {1, 0}, default=1
        The offset of every knockoff filter that does not set its own. 1 controls the FDR, and 0 controls only a
        modified FDR (see `seqstep`).
    workers : int, optional
        The number of processes. By default there is one for each core. The results do not depend on it.
    out : str or path, optional
        A folder for the stored fits, the tables, the figures and the HTML report. Fits that it already holds are not
        computed again.
    time_limit : float, optional
        The number of seconds after which a fit is stopped and recorded as failed.
    target_mcse : float, optional
        If given, replicates are added to each cell until the Monte Carlo standard errors of its FDR and power are at
        most this value.
    max_replicates : int, default=10000
        The largest number of replicates to which `target_mcse` may bring a cell.
    first_replicate : int, default=0
        The number of the first replicate. Runs with different replicates can be joined by `simstudy merge`.
    executor : concurrent.futures.Executor, optional
        An executor on which to run the fits, such as a Dask client or a submitit executor. `workers` is then the number
        of jobs submitted at a time, and each job uses one core. The jobs need simstudy and your own modules, but no
        access to the folder `out`.
    retry_failed : bool, default=False
        Whether to run the failed fits again.
    recompute : bool, default=False
        Whether to run all the requested fits again, even if they are stored.
    confirm : bool, default=False
        If your project has changed since the fits were stored, a sample of them is run again to check that their
        results still hold. By default a smaller sample is used if the full check would be slow. True always runs the
        full check, which the tests in `simstudy.testing` require.
    progress : bool, default=True
        Whether to print the number of fits and show their progress. The study's notes are printed in either case.

    Returns
    -------
    Study
        The results. They include those of earlier runs with the same `out`.

    Examples
    --------
    >>> import simstudy
    >>> grid = {"n": [100, 200], "variables": 4}
    >>> study = simstudy.run_study("synthetic", ["global_kf"], grid, replicates=2, workers=1, progress=False)
    >>> study
    <Study synthetic: global_kf in 2 cells, 4 fits>
    >>> study.replay(n=100, replicate=0).agrees
    True
    """
    grid = {} if grid is None else grid
    shared = {"replicates": replicates, "seed": seed, "alpha": alpha, "offset": offset}
    if first_replicate:
        shared["first_replicate"] = first_replicate
    points = grid_points(scenario, methods, grid, shared, paired)
    options = Options(
        workers=workers,
        time_limit=time_limit,
        target_mcse=target_mcse,
        max_replicates=max_replicates,
        retry_failed=retry_failed,
        recompute=recompute,
        confirm=confirm,
        executor=executor,
    )
    keywords = {**shared, "paired": as_list(paired)} if as_list(paired) else shared
    call = Call("run_study", scenario, grid, keywords, metrics, options, out, summaries)
    run = replace(call.run(points), tell=say if progress else lambda _: None)
    with call.computing(progress):
        run.compute()
        record_summaries(run.store, run.summaries)
    return finished_study(call)


def finished_study(call: Call) -> Study:
    """Write the files of any folder, and say the study's notes."""
    of_files = [] if call.scratch else publish_if_changed(call.store).of_files
    study = Study(call.store, call.scratch, call.plan)
    for note in [*of_files, *study.notes]:
        say(note)
    return study


def load_study(folder: str | PathLike[str]) -> Study:
    """Open the folder of a study, whether or not the study has finished.

    It only reads the folder, and does not need the code of the study's scenarios or methods.

    Parameters
    ----------
    folder : str or path
        The `out` folder of `run_study` or `simstudy run`, or a folder written by `Study.save`.

    Returns
    -------
    Study
        The results that the folder holds at the time of the call.

    Examples
    --------
    >>> import simstudy
    >>> _ = simstudy.run_study("regression", ["ols_bh"], replicates=3, workers=1, progress=False, out="outputs/first")
    >>> simstudy.load_study("outputs/first")
    <Study regression: ols_bh in 1 cell, 3 fits>
    """
    return Study(Store.existing(Path(folder).expanduser()))


def _run_names(store: Store) -> set[str]:
    return {record.run for record in store.runs() if record.setups}
