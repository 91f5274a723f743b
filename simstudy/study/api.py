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
    """The results of a study, from `run_study` or `load_study`.

    Parameters
    ----------
    store : Store
        The store to read. Call `run_study` or `load_study` rather than making a study yourself.
    scratch : tempfile.TemporaryDirectory, optional
        The temporary folder that holds the store, if it has no other. It lasts as long as the study.
    plan : Plan, optional
        That of the run, if this process made it. With it a test can refit functions that no file holds.

    Attributes
    ----------
    replicates, estimates, summary, differences, fdr_control, calibration, alpha_curves, warnings, set_aside : pandas.DataFrame
        Tables with the columns of the files of those names. Each is made when it is first used.
    notes : list of Note
        Sentences on what is unfinished, failed, damaged, in doubt, set aside or warned of. Read them.
    folder : pathlib.Path or None
        Where it is stored, or None.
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
        """Each discovery of each fit. `affected` is the share of its subgroup with an effect, so 0 for a false one.

        If any method gives effects, it also has `effect`, `effect_low` and `effect_high`.
        """
        return discovery_table(read_study(self._store, results=True))

    def plot(
        self, /, x: str | Sequence[str] | None = None, metrics: Sequence[str] | str | None = None, **choices: Any
    ) -> "Figure":
        """A panel for each metric against the setting `x`, a line for each method, and a row for each other setting.

        Parameters
        ----------
        x : str or sequence of str, optional
            The setting on the horizontal axis, or "method". By default the first that is swept. If α is not swept,
            "alpha" gives the curves that follow from the q-values. A nested loop takes several, and by default all.
        metrics : str or sequence of str, optional
            The metrics to show. By default those of the study's page.
        **choices
            `kind` is "lines" (the default), "distribution" (of each metric over the replicates), "heatmap" (with a second
            setting `y`), "nested_loop", or "zipper" (the intervals of an estimation study). `row`, `column`, `labels`,
            `styles`, `width`, `height`, `grey`, `caption`, `math`, `logx`, `ylim` and `ax` are as for `plot_summary`.
            Any other picks a setting, by a value or by a list in the order wanted, as in `method=["alkf", "bh"], amplitude=2`.
            So does one of those names, if a setting has both that name and that value.

        Returns
        -------
        matplotlib.figure.Figure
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
        """The summary as a journal prints it, with `mean (Monte Carlo standard error)` in each entry.

        Parameters
        ----------
        rows, columns, metrics, digits, significant, labels, math, latex
            As for `summary_table`, which also says what the mark † means.
        **where
            Picks settings, each by a value or by a list in the order wanted, as in `method=["alkf", "bh"], amplitude=2`.

        Returns
        -------
        pandas.DataFrame or str
            With `latex`, a `tabular` for the booktabs package.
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
        """Write the store, tables, figures and page. `load_study` opens the folder, and `run_study` extends it.

        Parameters
        ----------
        folder : str or path
            Where to write. One that holds another study is refused.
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
        """Set aside the fits with these settings, or a `metric` of your own, and return the study without them.

        Parameters
        ----------
        **where
            Picks settings, each by a value or a list, as in `method="bh", n=[300, 500]`. Or `metric` alone, with the
            name of one of your metrics or summaries, or a list of them.

        Returns
        -------
        Study
            The study without them. No row is deleted: the fits are in its `set_aside`. If the study has a folder, the
            files there are written again.
        """
        arguments = ", ".join(f"{key}={value!r}" for key, value in where.items())
        drop(self._store, where, f"study.drop({arguments})")
        if self.folder:
            self.save(self.folder)
        return Study(self._store, self._scratch, self._plan)

    def replay(self, **where: Any) -> Replay:
        """Run the fit with these settings and this `replicate` again, here; or the first of them that failed.

        Parameters
        ----------
        **where
            Picks settings, each by a value or a list, as in `method="alkf", n=300, replicate=7`. They must leave one
            fit, or include one that failed.

        Returns
        -------
        Replay
            The replicate's `data`, `truth` and `result`; its `metrics`, now and as stored; whether it `agrees` with the
            store; and `notes`.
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
    """Run each method on each replicate of each cell of a grid, with the numbers that `simstudy run` gives.

    Parameters
    ----------
    scenario : str, callable or mapping
        "synthetic", "genetic", "blood", "transfer", "plasmode", or a function `(rng, **settings)` that returns a
        `Dataset` and its `Truth`. Or a mapping from your own names to several of those.
    methods : sequence or mapping
        A list of names, or a mapping from your own names to names, `Method`s or functions `(data, alpha, rng)`. Such a
        function returns the indices of the variables that it selects, (variable, subgroup) pairs or a `Result`.
    grid : mapping, sequence of mappings or pandas.DataFrame, optional
        The values of each setting of the scenario, of `alpha`, `seed` or `offset`, or of "method.NAME.OPTION". A list
        is swept, so a setting that is itself a list goes inside another. Several such rows give settings that go together.
        Of several scenarios, each gets the settings that it takes.
    paired : str or sequence of str, optional
        Settings of the scenario that do not enter the seeds, so that their values share random numbers and get paired
        differences.
    metrics : mapping of str to callable, optional
        Your own, as functions `(data, result, truth)` that return a number.
    summaries : mapping of str to callable, optional
        Functions of a DataFrame of one cell and method's successful replicates, such as `lambda rows: rows.fdp.median()`.
        Each becomes a metric of the summary, with a bootstrap error.
    replicates : int, default=100
        The number of data sets drawn in each cell.
    seed : int, default=0
        The root of every random stream.
    alpha : float, default=0.1
        The level at which each method is to control the FDR.
    offset : {1, 0}, default=1
        The offset of the knockoff filter, for each method that has one and does not state its own.
    workers : int, optional
        The number of processes; every core by default. No number depends on it.
    out : str or path, optional
        A folder for the store, tables, figures and page. What it holds already is not computed again.
    time_limit : float, optional
        The seconds after which a fit is stopped and recorded as failed.
    target_mcse : float, optional
        Add replicates to each cell until its FDR and power have this Monte Carlo error.
    max_replicates : int, default=10000
        The most replicates to which `target_mcse` may bring a cell.
    first_replicate : int, default=0
        The number of the first replicate. Runs that start apart can be joined by `simstudy merge`.
    executor : concurrent.futures.Executor, optional
        Where to run, such as a Dask client or a submitit executor. `workers` is then the number of jobs that it has at a
        time, each for one core. They need simstudy and any modules of yours, but not the folder `out`.
    retry_failed : bool, default=False
        Run the failed fits again.
    recompute : bool, default=False
        Run again all that this call asks for.
    confirm : bool, default=False
        If stored fits are in doubt, refit enough of them for a test, even where that takes long.
    progress : bool, default=True
        Say how many fits there are to run, and show their progress. The study's notes are shown either way.

    Returns
    -------
    Study
        The tables and notes of all that the store holds, which includes earlier runs into `out`.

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
    """Open the folder of a study, finished or not. It reads only, and needs none of the study's own code.

    Parameters
    ----------
    folder : str or path
        The `out` of `run_study` or `simstudy run`, or a folder that `Study.save` wrote.

    Returns
    -------
    Study
        The tables and notes of what the folder holds at this moment.
    """
    return Study(Store.existing(Path(folder).expanduser()))


def _run_names(store: Store) -> set[str]:
    return {record.run for record in store.runs() if record.setups}
