"""All that reaches into the private parts of Hydra and submitit, each with the reason that no public way will do.

A new release of either may change these without notice, so check this module before raising the bound on hydra-core.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from hydra._internal.callbacks import Callbacks
from hydra._internal.config_loader_impl import get_overrides_dirname
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra._internal.grammar import grammar_functions
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.core.utils import JobReturn
from hydra.types import HydraContext, RunMode
from omegaconf import DictConfig


def sweep_points(axes: list[Override]) -> list[list[str]]:
    """The words KEY=VALUE of each point of a sweep, in the order of Hydra's sweeper.

    The basic sweeper is private, and the one public method of a sweeper, `sweep`, launches the points without listing them.
    """
    (points,) = BasicSweeper.split_arguments(axes, max_batch_size=None)
    return points


def parser_with(**functions: Callable[..., Any]) -> OverridesParser:
    """A parser in whose grammar these functions replace Hydra's, which are in a table of a private class."""
    parser = OverridesParser.create()
    parser.functions.functions.update(functions)
    return parser


def hydras_sort(*values: Any, **options: Any) -> Any:
    """The grammar's `sort`, which is private."""
    return grammar_functions.sort(*values, **options)


def batches(job_overrides: list[list[str]], max_batch_size: int) -> Iterable[list[list[str]]]:
    """The jobs in batches, as Hydra reads `hydra.sweeper.max_batch_size`: -1 stands for no limit.

    That setting belongs to the private basic sweeper, which otherwise applies it only inside `sweep`.
    """
    return BasicSweeper.split_overrides_to_chunks(job_overrides, max_batch_size)


def launcher_context(config: DictConfig) -> HydraContext:
    """What a launcher is set up with.

    `HydraContext` is public, but it needs a `Callbacks`, which is private and which only `@hydra.main` would make.
    """
    return HydraContext(GlobalHydra.instance().config_loader(), Callbacks(config))


def job_error(job: JobReturn) -> object:
    """The error that a job failed with.

    The public `return_value` raises it, after printing a line of its own that cannot be turned off.
    """
    return job._return_value


def print_info(topic: str, config_name: str, overrides: list[str]) -> None:
    """Print what Hydra's --info does.

    Hydra offers it only as a flag of `@hydra.main`, which would take over the whole command line. The object that prints
    it is of a private class.
    """
    hydra: Any = GlobalHydra.instance().hydra
    hydra.show_info(topic, config_name, overrides, RunMode.MULTIRUN)


@contextmanager
def waiting_with(wait: Callable[[Sequence[Any]], None]) -> Iterator[None]:
    """Within the block, submitit's `map_array` hands its jobs to `wait` before it returns.

    The submitit launcher gives up at the first job that dies, while the rest still run. It keeps its executor and its jobs
    in local variables and has no setting for this, so the only place to wait for them is the call that submits them.
    """
    from submitit import AutoExecutor

    submit = AutoExecutor.map_array

    def submit_and_wait(*arguments: Any) -> Any:
        jobs = submit(*arguments)
        wait(jobs)
        return jobs

    AutoExecutor.map_array = submit_and_wait  # type: ignore[assignment]
    try:
        yield
    finally:
        AutoExecutor.map_array = submit  # type: ignore[method-assign]


def folder_name(rules: DictConfig, given: Sequence[Override]) -> str:
    """Hydra's `job.override_dirname` for these overrides. Hydra makes it only while it composes a config."""
    return get_overrides_dirname(list(given), [*rules.exclude_keys, "out"], rules.item_sep, rules.kv_sep)


def as_typed(value: Any) -> str:
    """A value in Hydra's grammar. The public methods spell only an override's own value."""
    return Override._get_value_element_as_str(value)
