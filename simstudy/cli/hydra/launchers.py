"""Hand a study's jobs to one of Hydra's launchers, and wait for all of them."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any
from unittest.mock import patch

from hydra._internal.callbacks import Callbacks
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.core.utils import JobStatus
from hydra.types import HydraContext

from simstudy.cli.hydra.session import Configs, quoted
from simstudy.study.jobs import Jobs
from simstudy.terminal import say

MOST_IN_A_BATCH = 1000  # Slurm's usual MaxArraySize is 1001


def launch(configs: Configs, structure: Sequence[str], jobs: Jobs) -> None:
    """Run the jobs, a batch at a time. One that is lost leaves its unfinished tasks for the next run, and stops no other."""
    errors: list[object] = []
    with configs.session(), own_logging(), _waiting_for_every_job():
        # As an override, because each job composes its config again.
        config = configs.compose([*structure, "hydra.sweep.dir=" + quoted(jobs.folder.as_posix())])
        HydraConfig.instance().set_config(config)
        context = HydraContext(GlobalHydra.instance().config_loader(), Callbacks(config))
        launcher = Plugins.instance().instantiate_launcher(
            hydra_context=context, task_function=partial(_do, jobs), config=config
        )
        words, first = [[f"+job={number}"] for number in range(jobs.count)], 0
        for batch in BasicSweeper.split_overrides_to_chunks(
            words, config.hydra.sweeper.max_batch_size or MOST_IN_A_BATCH
        ):
            try:
                errors += [_cause(job) for job in launcher.launch(batch, first) if job.status != JobStatus.COMPLETED]
            except Exception as error:  # each launcher has errors of its own
                errors.append(error)
            first += len(batch)
    for cause in list(dict.fromkeys(map(str, errors)))[:3]:
        say(f"A job failed, and its logs are in {jobs.folder}: {cause}")


def _do(jobs: Jobs, config: Any) -> None:
    jobs.do(config.job)


def _cause(job: Any) -> object:
    return job._return_value  # the public property raises it, after printing a line of its own


@contextmanager
def _waiting_for_every_job() -> Iterator[None]:
    """The submitit launcher gives up at the first job that dies, while the rest still run, and keeps them to itself."""
    from submitit import AutoExecutor

    submit = AutoExecutor.map_array

    def submit_and_wait(*arguments: Any) -> Any:
        for job in (submitted := submit(*arguments)):
            job.wait()
        return submitted

    with patch.object(AutoExecutor, "map_array", submit_and_wait):
        yield


@contextmanager
def own_logging() -> Iterator[None]:
    """A launcher turns on INFO messages for every library. Turn them off again afterwards."""
    level, handlers = logging.root.level, logging.root.handlers[:]
    try:
        yield
    finally:
        logging.root.setLevel(level)
        logging.root.handlers[:] = handlers
