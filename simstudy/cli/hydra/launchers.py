"""Hand a study's jobs to one of Hydra's launchers, and wait for all of them."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.core.utils import JobStatus

from simstudy.cli.hydra import internals
from simstudy.cli.hydra.session import Configs, quoted
from simstudy.study.jobs import Jobs
from simstudy.terminal import say

MOST_IN_A_BATCH = 1000  # Slurm's usual MaxArraySize is 1001


def launch(configs: Configs, structure: Sequence[str], jobs: Jobs) -> None:
    """Run the jobs, a batch at a time. One that is lost leaves its unfinished tasks for the next run, and stops no other."""
    errors: list[object] = []
    with configs.session(), own_logging(), internals.waiting_for_every_job():
        # As an override, because each job composes its config again.
        config = configs.compose([*structure, "hydra.sweep.dir=" + quoted(jobs.folder.as_posix())])
        HydraConfig.instance().set_config(config)
        context = internals.launcher_context(config)
        launcher = Plugins.instance().instantiate_launcher(
            hydra_context=context, task_function=partial(_do, jobs), config=config
        )
        words, first = [[f"+job={number}"] for number in range(jobs.count)], 0
        for batch in internals.batches(words, config.hydra.sweeper.max_batch_size or MOST_IN_A_BATCH):
            try:
                errors += [
                    internals.job_error(job)
                    for job in launcher.launch(batch, first)
                    if job.status != JobStatus.COMPLETED
                ]
            except Exception as error:  # each launcher has errors of its own
                errors.append(error)
            first += len(batch)
    for cause in list(dict.fromkeys(map(str, errors)))[:3]:
        say(f"A job failed, and its logs are in {jobs.folder}: {cause}")


def _do(jobs: Jobs, config: Any) -> None:
    jobs.do(config.job)


@contextmanager
def own_logging() -> Iterator[None]:
    """A launcher turns on INFO messages for every library. Turn them off again afterwards."""
    level, handlers = logging.root.level, logging.root.handlers[:]
    try:
        yield
    finally:
        logging.root.setLevel(level)
        logging.root.handlers[:] = handlers
