"""What is kept of a finished study, to draw it from and to check it by. docs/reference/formats.md describes it."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from simstudy.errors import InputError
from simstudy.io.files import make_folder, write_csv, write_json
from simstudy.metrics import MAIN
from simstudy.study.planning.plan import Plan
from simstudy.study.results.problems import notes_of, study_problems
from simstudy.study.results.tables import build_tables
from simstudy.study.storage.store import Store
from simstudy.study.storage.stored_study import read_study

FORMAT = 1
FIRST_REPLICATES = 2  # which are kept one by one, to check a new run by
DIGITS = 4
LEAST_FOR_A_POINT = 5  # replicates
_METRICS = (
    rf"(shift_)?({'|'.join(MAIN)})|group\d+_(fdp|(global_|local_)?power)"
    "|heritability|heterogeneity|hypothesis_power|discoveries"
)
TEST = "test"  # the one column that stands for that option of every robust method
_ADAPTIVE = ["alkf", "robust_alkf"]
_OURS_AND_GLOBAL = ["joint_alkf", "bayes_alkf", "global_kf"]

_PACKAGED = Path(__file__).resolve().parent / "stored"
SHIPPED = _PACKAGED if _PACKAGED.is_dir() else Path(__file__).resolve().parents[2] / "paper" / "summaries"


@dataclass(frozen=True)
class Summary:
    """A study's `record` (how it was run) and its `means`, in the form of its summary.csv, as read from `folder`."""

    folder: Path
    record: dict[str, Any]
    means: pd.DataFrame

    @property
    def least_for_a_point(self) -> int:
        """How many replicates must define a mean for it to be drawn. Homogeneity needs a discovery."""
        return min(LEAST_FOR_A_POINT, int(self.record["replicates"]))

    @cached_property
    def differences(self) -> pd.DataFrame:
        """The main paired differences, in the form of differences.csv."""
        return _read_estimates(self.folder / "differences.csv", "versus")

    def table(self, name: str) -> pd.DataFrame:
        return _read_csv(self.folder / f"{name}.csv")


def write_summary(folder: Path, store: Store, plan: Plan, overrides: Sequence[str]) -> list[dict[str, str]]:
    """Summarise exactly the planned replicates, whatever else the store holds. Returns their versions."""
    stored = read_study(store, plan.record())
    setups = plan.setups
    identities = stored.history.planned
    tables = build_tables(stored, {identities[setup.key]: setup.replicates for setup in setups})
    problems = study_problems(stored, set(identities.values()))
    serious = [problem for problem in problems if problem.is_serious and problem.kind not in ("in doubt", "failed")]
    if serious:
        raise InputError(f"{store.folder} cannot be summarised. {' '.join(notes_of(serious))}")
    if len(tables.failures):
        raise InputError(
            f"{len(tables.failures):,} fits in {store.path.parent} failed, and a figure may not leave them out. "
            "`simstudy replay` on that folder shows why; then add --retry-failed."
        )
    means = tables.summary[tables.summary["metric"].str.fullmatch(_METRICS) & (tables.summary["replicates"] > 0)]
    runs = store.runs()

    make_folder(folder)
    kept = {
        "summary": means,
        "differences": _main_differences(tables.differences),
        "first_replicates": _first_replicates(tables.replicates),
    }
    for name in dict.fromkeys(name for run in runs for name in run.tables):
        kept[name] = _read_csv(store.path.parent / f"{name}.csv")
    for name, table in kept.items():
        write_csv(folder / f"{name}.csv", table.round(DIGITS))
    runs_used = set(tables.replicates["run"])
    distinct_versions = {json.dumps(run.versions): dict(run.versions) for run in runs if run.run in runs_used}
    versions = list(distinct_versions.values())
    record = {
        "format": FORMAT,
        "overrides": list(overrides),
        "scenario": setups[0].cell.target,
        "first_cell": dict(setups[0].cell.settings),
        "paired": list(setups[0].cell.paired),
        "method_options": _method_options(plan),
        "replicates": setups[0].replicates,
        "versions": versions,
    }
    write_json(folder / "study.json", record)
    return versions


def _method_options(plan: Plan) -> dict[str, dict[str, Any]]:
    """Each method's options that are not the defaults. One that is swept is left out, since it is a column of the tables."""
    options: dict[str, dict[str, Any]] = {}
    for setup in plan.setups:
        changed = setup.spec.changed
        earlier = options.get(setup.spec.name, changed)
        options[setup.spec.name] = {key: value for key, value in earlier.items() if changed.get(key) == value}
    return options


def _main_differences(differences: pd.DataFrame) -> pd.DataFrame:
    """Those of an adaptive method from any but Separate-KF, and among our filters and Global-KF; none in the FDP."""
    pairs = differences[["method", "versus"]]
    has_adaptive = pairs.isin(_ADAPTIVE).any(axis=1)
    among_ours_and_global = pairs.isin(_OURS_AND_GLOBAL).all(axis=1)
    without_separate = (pairs != "separate_kf").all(axis=1)
    in_one_cell = pairs["method"] != pairs["versus"]  # paired cells compare a method with itself
    is_main = (has_adaptive | among_ours_and_global) & without_separate & in_one_cell
    second_cells = [name for name in differences if name.startswith("versus.")]
    return differences[is_main & (differences["metric"] != "fdp")].drop(columns=second_cells)


def _first_replicates(replicates: pd.DataFrame) -> pd.DataFrame:
    first = replicates[replicates["replicate"] < FIRST_REPLICATES]
    keys = list(first.columns[: first.columns.get_loc("replicate") + 1])
    return first[[*keys, *MAIN, "discoveries"]]


def read_summary(name: str, summaries: Path) -> Summary:
    """The summary in the folder `summaries` if it has one, and otherwise the one that comes with the package."""
    folder = summaries / name if (summaries / name).is_dir() else SHIPPED / name
    try:
        record = json.loads((folder / "study.json").read_text(encoding="utf-8"))
        version = int(record["format"])
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise _damaged(folder / "study.json", error) from error
    if version > FORMAT:
        raise InputError(f"{folder} has format {version}, and this simstudy reads up to {FORMAT}. Upgrade simstudy.")
    if absent := {"scenario", "first_cell", "replicates"} - set(record):
        raise _damaged(folder / "study.json", f"no {min(absent)}")
    return Summary(folder, record, _read_estimates(folder / "summary.csv"))


def _read_estimates(path: Path, *more_columns: str) -> pd.DataFrame:
    table = _read_csv(path)
    if absent := {"alpha", "method", "metric", "mean", "mcse", "replicates", *more_columns} - set(table):
        raise _damaged(path, f"no column {min(absent)}")
    for name in ("mean", "mcse", "replicates"):
        if len(table) and not pd.api.types.is_numeric_dtype(table[name]):
            raise _damaged(path, f"the column {name} has text")
    return _with_one_test(table)


def _with_one_test(table: pd.DataFrame) -> pd.DataFrame:
    """The robust methods' columns for their option `test` become one, which is empty for the other methods.

    A difference between methods with different tests is left out.
    """
    columns = [name for name in table if name.startswith("method.") and name.endswith(f".{TEST}")]
    is_robust = table["method"].astype(str).str.startswith("robust_")
    if columns:
        table = table[table[columns].nunique(axis=1) < 2]
        tests = table[columns].bfill(axis=1).iloc[:, 0]
    elif is_robust.any():
        tests = is_robust.map({True: "seqstep"})  # the default
    else:
        return table
    table = table.drop(columns=columns)
    table.insert(table.columns.get_loc("method"), TEST, tests)
    return table


def separate_cells(means: pd.DataFrame) -> pd.DataFrame:
    """The rows of Separate-KF's cells, each as a method of its own: `group1`, and so on."""
    separate = means[means["method"] == "separate_kf"]
    names = separate["metric"].str.extract(r"(?P<method>group\d+)_(?P<metric>.+)").dropna()
    return separate.loc[names.index].assign(method=names["method"], metric=names["metric"])


def with_signals(table: pd.DataFrame, summary: Summary) -> pd.DataFrame:
    """A table of this summary, with the number of variables that have an effect in place of their share."""
    signals = (table["sparsity"] * summary.record["first_cell"]["variables"]).round().astype(int)
    return table.assign(sparsity=signals).rename(columns={"sparsity": "signals"})


def _read_csv(path: Path) -> pd.DataFrame:
    try:
        return pd.read_csv(path)
    except (OSError, ValueError) as error:
        raise _damaged(path, error) from error


def _damaged(path: Path, cause: object) -> InputError:
    return InputError(f"{path} is missing or damaged ({cause}). `simstudy paper --recompute` writes it again.")
