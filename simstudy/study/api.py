"""Studies from Python."""

import tempfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import yaml

from simstudy._utils.terminal import say, showing_progress
from simstudy.errors import InputError, counted, listing
from simstudy.io.files import write_text
from simstudy.methods.catalogue import AnyMethod
from simstudy.report.tidy_tables import option_keys, swept_keys
from simstudy.study import configs
from simstudy.study.execution.replaying import Replay, choose_replicate
from simstudy.study.execution.running import Options, Run
from simstudy.study.planning.grid import grid_points, named_functions
from simstudy.study.planning.plan import Plan, make_plan
from simstudy.study.results.notes import study_notes
from simstudy.study.results.tables import aside_table, build_tables, discovery_table
from simstudy.study.storage.discarding import drop
from simstudy.study.storage.store import Store, claim_folder
from simstudy.study.storage.stored_results import read_holdings
from simstudy.study.user_code.pickling import dumps

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Study:
    """The results of a study, from `run_study` or `load_study`.

    replicates, summary, differences, fdr_control, alpha_curves, warnings, set_aside: DataFrames with the columns of
        the files of those names.
    notes: sentences on what is unfinished, failed, warned or comes from other versions. Read them.
    folder: where it is stored, or None.
    """

    def __init__(self, store: Store, scratch: "tempfile.TemporaryDirectory[str] | None" = None) -> None:
        self._store, self._scratch, self._held = store, scratch, read_holdings(store)
        self._tables = tables = build_tables(self._held)
        self.folder = None if scratch else store.folder
        self.replicates, self.summary, self.differences = tables.replicates, tables.summary, tables.differences
        self.fdr_control, self.alpha_curves, self.warnings = tables.fdr_control, tables.alpha_curves, tables.warnings
        self.set_aside = aside_table(self._held)
        self.notes = study_notes(self._held, tables, self.folder)

    @cached_property
    def discoveries(self) -> pd.DataFrame:
        """Each discovery of each fit. `affected` is the share of its subgroup with an effect, so 0 for a false one."""
        return discovery_table(read_holdings(self._store, results=True))

    def plot(self, x: str | None = None, metrics: Sequence[str] | str | None = None, **where: Any) -> "Figure":
        """A panel for each metric against the setting `x`, a line for each method, and a row for each other setting.

        `where` picks settings, each by a value or a list, as in `method=["alkf", "bh"], amplitude=2`.
        """
        from simstudy.report.studies import study_figure

        tables = build_tables(self._held, where=where) if where else self._tables
        return study_figure(tables, x, [metrics] if isinstance(metrics, str) else metrics, self.summary)

    def save(self, folder: str | PathLike[str]) -> None:
        """Write the store, tables, figures and page. `load_study` opens the folder, and `run_study` extends it."""
        from simstudy.study.results.publishing import publish

        target = Store(Path(folder).expanduser())
        if target.folder.resolve() != self._store.folder.resolve():
            claim_folder(target.folder)
            if {own["run"] for own in target.runs()} - {own["run"] for own in self._store.runs()}:
                raise InputError(f"{folder} holds another study. Choose a new folder.")
            self._store.copy_to(target)
            for name in ["config.yaml", *(f"{name}.csv" for own in target.runs() for name in own["tables"])]:
                if (self._store.folder / name).exists():
                    write_text(target.folder / name, (self._store.folder / name).read_text(encoding="utf-8"))
        for note in publish(target).of_files:
            say(note)

    def drop(self, **where: Any) -> "Study":
        """Set aside the fits with these settings, or a `metric` of your own, and return the study without them."""
        drop(self._store, where, f"study.drop({', '.join(f'{key}={own!r}' for key, own in where.items())})")
        if self.folder:
            self.save(self.folder)
        return Study(self._store, self._scratch)

    def replay(self, **where: Any) -> Replay:
        """Run the fit with these settings and this `replicate` again, here; or the first of them that failed."""
        chosen = choose_replicate(self._store, where)
        return chosen.replay(*chosen.draw())

    def __repr__(self) -> str:
        rows, name = self.replicates, self._held.ledger.records[-1]["study"]
        axes = [key for key in swept_keys(rows) if key not in option_keys(rows)]
        cells = counted(len(rows[axes].drop_duplicates()) if axes else min(len(rows), 1), "cell")
        failed = f", {len(self._tables.failures):,} failed" * bool(len(self._tables.failures))
        notes = ", see .notes" * bool(self.notes)
        return f"<Study {name}: {listing(rows['method'].unique(), 6)} in {cells}, {counted(len(rows), 'fit')}{failed}{notes}>"

    def _repr_html_(self) -> str:
        from simstudy.report.pages import study_fragment

        return study_fragment(repr(self)[1:-1], self._tables, self.notes)


def run_study(
    scenario: str | Callable[..., Any],
    methods: Sequence[AnyMethod] | Mapping[str, AnyMethod],
    grid: Mapping[str, Any] | None = None,
    *,
    metrics: Mapping[str, Callable[..., float]] | None = None,
    replicates: int = 100,
    seed: int = 0,
    alpha: float = 0.1,
    offset: int = 1,
    workers: int | None = None,
    out: str | PathLike[str] | None = None,
    time_limit: float | None = None,
    target_mcse: float | None = None,
    max_replicates: int = 10_000,
    retry_failed: bool = False,
    recompute: bool = False,
    progress: bool = True,
) -> Study:
    """Run each method on each replicate of each cell of a grid, with the numbers that `simstudy run` gives.

    scenario: "synthetic", "genetic", "blood", "transfer", "plasmode", or a function `(rng, **settings)` that returns
        a `Dataset` and its `Truth`.
    methods: a list of names, or a mapping from your own names to names, `Method`s or functions `(data, alpha, rng)`.
        Such a function returns the indices of the variables that it selects, (variable, subgroup) pairs or a `Result`.
    grid: the values of each setting of the scenario, of `alpha`, `seed` or `offset`, or of "method.NAME.OPTION".
        A list is swept, so a setting that is itself a list goes inside another.
    metrics: your own, as functions `(data, result, truth)` that return a number.
    workers: processes; every core by default. No number depends on it.
    out: a folder for the store, tables, figures and page. What it holds already is not computed again.
    time_limit: the seconds after which a fit is stopped and recorded as failed.
    target_mcse, max_replicates: add replicates to each cell until its FDR and power have this Monte Carlo error.
    retry_failed, recompute: run the failed fits again; or all that this call asks for.
    """
    shared = {"replicates": replicates, "seed": seed, "alpha": alpha, "offset": offset}
    points = grid_points(scenario, methods, {} if grid is None else grid, shared)
    own = {name: configs.to_config(metric) for name, metric in named_functions(metrics or {}, "metric").items()}
    plan = make_plan(points, own)
    options = Options(workers, time_limit, target_mcse, max_replicates, 1, retry_failed, recompute)
    scratch = tempfile.TemporaryDirectory() if out is None else None
    store = Store(Path(scratch.name if scratch else str(out)).expanduser())

    name = scenario if isinstance(scenario, str) else plan.arms[0].cell.target.rpartition(".")[2]
    stated = configs.plain(
        {"grid": {key: list(v) if pd.api.types.is_list_like(v) else v for key, v in (grid or {}).items()}, **shared}
    )
    call = [repr(name), repr(list(points[0]["method"])), *(f"{key}={value!r}" for key, value in stated.items())]
    config = {"study": name, **configs.plain(points[0]), "metrics": configs.plain(own), "grid": stated["grid"]}
    run = Run(
        plan,
        store,
        options,
        {"study": name, "command": f"simstudy.run_study({', '.join(call)})"},
        yaml.safe_dump(config, sort_keys=False, allow_unicode=True),
        pickled=_pickled_points(plan),
        tell=say if progress else lambda _: None,
    )
    try:
        with showing_progress() if progress else nullcontext():
            run.compute()
    except KeyboardInterrupt as interrupt:
        if out is not None:
            interrupt.add_note(f"Finished replicates are safe in {out}. Make the same call to resume.")
        raise
    study = Study(store, scratch)
    if out is not None:
        study.save(store.folder)
    for note in study.notes:
        say(note)
    return study


def load_study(folder: str | PathLike[str]) -> Study:
    """Open the folder of a study, finished or not. It reads only, and needs none of the study's own code."""
    return Study(Store.existing(Path(folder).expanduser()))


def _pickled_points(plan: Plan) -> bytes | None:
    """What `replay` needs to build each arm again, if names and plain values would not do."""
    if not any(plan.facts["code"].values()) and all(arm.cell.described == arm.cell.settings for arm in plan.arms):
        return None
    return dumps({arm.key: arm.point() for arm in plan.arms})
