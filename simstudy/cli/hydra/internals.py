"""What Hydra and submitit offer no public call for.

Most of it is written here from their public parts. Where a private part is needed, there is a way on without it, so that
a new release cannot stop a study.
"""

import io
import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, redirect_stderr
from functools import partial
from typing import Any

from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Transformer
from hydra.core.utils import JobReturn
from hydra.types import HydraContext, RunMode
from omegaconf import DictConfig

from simstudy.errors import InputError


def sweep_points(axes: list[Override]) -> list[list[str]]:
    """The words KEY=VALUE of each point of a sweep, in the order of Hydra's sweeper: the last axis varies fastest."""
    words = [[f"{axis.get_key_element()}={value}" for value in axis.sweep_string_iterator()] for axis in axes]
    return [list(point) for point in itertools.product(*words)]


def parser_with_sort(sort: Callable[..., Any]) -> OverridesParser | None:
    """A parser whose `sort` is this function, which gets Hydra's as its first argument.

    The grammar's functions are in a table of a private class. If that table is not found, the result is None.
    """
    parser = OverridesParser.create()
    try:
        table = parser.functions.functions
        table["sort"] = partial(sort, table["sort"])
    except (AttributeError, KeyError, TypeError):
        return None
    return parser


def batches(job_overrides: list[list[str]], max_batch_size: int) -> list[list[list[str]]]:
    """The jobs in batches, as Hydra reads `hydra.sweeper.max_batch_size`: -1 stands for no limit."""
    size = max_batch_size if max_batch_size > 0 else max(len(job_overrides), 1)
    return [job_overrides[start : start + size] for start in range(0, len(job_overrides), size)]


class _NoCallbacks:
    def on_job_start(self, **details: Any) -> None:
        pass

    on_job_end = on_job_start


def launcher_context(config: DictConfig) -> HydraContext:
    """What a launcher is set up with.

    `HydraContext` is public, but it needs a `Callbacks`, which is private and which only `@hydra.main` would make.
    """
    callbacks: Any
    try:
        from hydra._internal.callbacks import Callbacks

        callbacks = Callbacks(config)
    except (ImportError, TypeError) as error:
        if config.hydra.callbacks:
            raise InputError("hydra.callbacks cannot be used with this release of Hydra") from error
        callbacks = _NoCallbacks()
    return HydraContext(GlobalHydra.instance().config_loader(), callbacks)


def job_error(job: JobReturn) -> object:
    """The error that a job failed with. `return_value` raises it, after printing a line of its own."""
    try:
        with redirect_stderr(io.StringIO()):
            return job.return_value
    except Exception as error:
        return error


def print_info(topic: str, config_name: str, overrides: list[str]) -> None:
    """Print what Hydra's --info does.

    Hydra offers it only as a flag of `@hydra.main`, which would take over the whole command line. The object that prints
    it is of a private class.
    """
    try:
        hydra: Any = GlobalHydra.instance().hydra
        hydra.show_info(topic, config_name, overrides, RunMode.MULTIRUN)
    except (AttributeError, TypeError) as error:
        raise InputError("--info does not work with this release of Hydra. --cfg all prints the config.") from error


@contextmanager
def waiting_with(wait: Callable[[Sequence[Any]], None]) -> Iterator[None]:
    """Within the block, submitit's `map_array` hands its jobs to `wait` before it returns.

    The submitit launcher gives up at the first job that dies, while the rest still run. It keeps its executor and its jobs
    in local variables and has no setting for this, so the only place to wait for them is the call that submits them.
    """
    from submitit import AutoExecutor

    submit = AutoExecutor.map_array

    def submit_and_wait(*arguments: Any, **options: Any) -> Any:
        jobs = submit(*arguments, **options)
        wait(jobs)
        return jobs

    AutoExecutor.map_array = submit_and_wait  # type: ignore[method-assign]
    try:
        yield
    finally:
        AutoExecutor.map_array = submit  # type: ignore[method-assign]


def folder_name(rules: DictConfig, given: Sequence[Override]) -> str:
    """Hydra's `job.override_dirname` for these overrides. Hydra makes it only while it composes a config."""
    excluded = [*rules.exclude_keys, "out"]
    words = sorted(str(override.input_line) for override in given if override.key_or_group not in excluded)
    return str(rules.item_sep).join(words).replace("=", rules.kv_sep)


def as_typed(value: Any) -> str:
    """A value in Hydra's grammar."""
    return Transformer.str(value)
