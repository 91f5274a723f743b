"""What a store holds: a record of each run, with the setups that it planned, and a record of each fit.

A *setup* is one method at one α in one cell. A *batch* is the fits of one setup that one run planned.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias, TypedDict

from simstudy._utils.seeds import digest
from simstudy.study.configs import nested_configs
from simstudy.user_code.project import Project

Value: TypeAlias = "bool | int | float | str | Sequence[Value] | Mapping[str, Value] | None"
Settings: TypeAlias = Mapping[str, Value]
Measure: TypeAlias = float | dict[str, float] | str
"""What a user's metric gave for one fit: a number, several by name, or the text of its error."""

FORMAT = 4
PLANNED = "planned"  # stands for the name of a run that has not begun
SCENARIO_FAILED = "The scenario failed."  # the first line of such a fit's error


class Batch(NamedTuple):
    run: str
    key: str


@dataclass(frozen=True)
class SetupRecord:
    """A setup, from which it can be built again. Its replicates are numbered from `first`, and stop short of `replicates`.

    scenario, settings, inputs: the scenario's dotted name, its settings, and a digest of each file that they name.
    stream: a digest of all that decides the seeds of its data.
    method, config: the method's name in the study, and the call that makes it.
    offset, imposed: that of its filter; and the study's, if that was put into a filter whose config gives none.
    helpers: the names in `RunRecord.functions` of the scripts, functions and objects that its settings or options hold.
    is_users: whether any code of the user's bears on its fits.
    by_value: whether a script or a notebook gave it functions or options, which only running that again can renew.
    """

    scenario: str
    settings: Settings
    inputs: Mapping[str, str]
    seed: int
    method: str
    config: Settings
    alpha: float
    replicates: int
    first: int = 0
    scenario_name: str | None = None
    paired: Sequence[str] = ()
    stream: str | None = None
    offset: int | None = None
    imposed: int | None = None
    helpers: Sequence[str] = ()
    is_users: bool = False
    by_value: bool = False

    @cached_property
    def identity(self) -> str:
        """Equal for two whose fits would stand in the same row of a summary."""
        named = [self.scenario, self.seed, self.method, self.config, self.imposed, self.alpha]
        return digest(_whole_numbers([{**self.settings, **self.inputs}, *named]))

    @cached_property
    def targets(self) -> list[str]:
        """The dotted names of the functions in its method's config."""
        return [config["_target_"] for config in nested_configs(self.config)]

    @property
    def scenario_function(self) -> str:
        return f"scenario {self.scenario}"

    @property
    def method_function(self) -> str:
        return " ".join([f"method {self.method}:", *self.targets])

    @property
    def functions(self) -> list[str]:
        """The names under which runs record the code that it uses."""
        return [self.scenario_function, self.method_function, *self.helpers]


@dataclass(frozen=True)
class FunctionRecord:
    """A digest of a function's `code`, or None for one of ours; one of its `state`, which sees more; and its defaults."""

    code: str | None = None
    state: str | None = None
    defaults: Settings = field(default_factory=dict)


class SummaryRecord(TypedDict):
    """A user's summary: its `values` and their errors, by a digest of the fits and of the user's `metrics` behind each.

    `files` has a digest of the file that defines its function, and `error` the text of any that the function raised.
    """

    values: dict[str, tuple[float, float]]
    metrics: list[str]
    files: dict[str, str | None]
    error: str | None


@dataclass(frozen=True)
class RunRecord:
    """A run. One that only drops, merges or confirms has no setups.

    previous: the latest run that the folder had when this one began, so that a lost record is missed.
    files, is_complete: the project's fingerprint, and whether that covers all of it. `outputs` are files that do not count.
    modules: a digest of the file of each of the user's modules.
    metrics: the key of each of the user's metrics, which is its name and a digest of its code. None drops one, or a summary.
    corrections: those that this release had made to its methods.
    discards: the run, the key and the reason of each batch that it sets aside.
    confirmed, spot_checked: the batches whose fits came out the same under this project, in many refits or in a few.
    confirmed_metrics: the keys of the metrics that did.
    forgotten: runs whose record is lost, and that the user has given up.
    pickle, tables: the path of its functions within the store, and the names of its own tables.
    """

    study: str
    command: str
    project: Project
    versions: Mapping[str, str]
    run: str = PLANNED
    format: int = FORMAT
    previous: str | None = None
    setups: Mapping[str, SetupRecord] = field(default_factory=dict)
    functions: Mapping[str, FunctionRecord] = field(default_factory=dict)
    files: Mapping[str, str] = field(default_factory=dict)
    is_complete: bool = True
    outputs: Sequence[str] = ()
    modules: Mapping[str, str] = field(default_factory=dict)
    metrics: Mapping[str, str | None] = field(default_factory=dict)
    corrections: Mapping[str, str] = field(default_factory=dict)
    discards: Sequence[tuple[str, str, str]] = ()
    confirmed: Sequence[tuple[str, str]] = ()
    spot_checked: Sequence[tuple[str, str]] = ()
    confirmed_metrics: Sequence[str] = ()
    forgotten: Sequence[str] = ()
    pickle: str | None = None
    tables: Sequence[str] = ()
    summaries: Mapping[str, SummaryRecord | None] = field(default_factory=dict)


@dataclass(slots=True)
class FitRecord:
    """One replicate of the setup with this `key`. With the status "measured" it only adds `measures` to a `run`'s fit.

    metrics, measures: ours by name, and the user's by key.
    result, q_values: the whole result as JSON, and all that the FDP and power at any α depend on.
    data: a checksum of the data, by which identical replicates are known.
    nulls: the counts of its null statistics that test their calibration; empty if it has no such statistic.
    """

    key: str
    replicate: int
    status: Literal["ok", "failed", "measured"]
    run: str | None = None
    error: str | None = None
    metrics: dict[str, float] = field(default_factory=dict)
    measures: dict[str, Measure] = field(default_factory=dict)
    result: str | None = None
    q_values: dict[str, list[float]] = field(default_factory=dict)
    warnings: str | None = None
    data: int | None = None
    nulls: list[int] | None = None


def _whole_numbers(value: object) -> object:
    """4.0 as 4, since a table could not tell them apart."""
    if isinstance(value, dict):
        return {key: _whole_numbers(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_whole_numbers(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value
