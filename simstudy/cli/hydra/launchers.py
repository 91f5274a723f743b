"""Hand a study's jobs to one of Hydra's launchers, and wait for all of them."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial

from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.core.utils import JobStatus
from omegaconf import DictConfig

from simstudy._utils.terminal import say
from simstudy.cli.hydra import internals
from simstudy.cli.hydra.session import Configs, quoted
from simstudy.errors import InputError
from simstudy.study.execution.jobs import Jobs

MOST_IN_A_BATCH = 1000  # Slurm's usual MaxArraySize is 1001
_MOST_CAUSES_SHOWN = 3
_NO_BATCH_LIMIT = -1  # as Hydra reads hydra.sweeper.max_batch_size


def batch_size(config: DictConfig) -> int:
    """How many jobs go out at a time. A size on which Hydra would fail a bare assertion is refused by name."""
    size = config.hydra.sweeper.max_batch_size or MOST_IN_A_BATCH
    if size < 1 and size != _NO_BATCH_LIMIT:
        raise InputError(
            f"hydra.sweeper.max_batch_size must be at least 1, or {_NO_BATCH_LIMIT} for no limit, not {size}"
        )
    return size


def launch(configs: Configs, structure: Sequence[str], jobs: Jobs) -> None:
    """Run the jobs, a batch at a time. One that is lost leaves its unfinished tasks for the next run, and stops no other."""
    with configs.session(), own_logging(), internals.waiting_for_every_job():
        # As an override, because each job composes its config again.
        config = configs.compose([*structure, "hydra.sweep.dir=" + quoted(jobs.folder.as_posix())])
        errors = _launch_batches(config, jobs)
    causes = list(dict.fromkeys(str(error) for error in errors))
    for cause in causes[:_MOST_CAUSES_SHOWN]:
        say(f"A job failed, and its logs are in {jobs.folder}: {cause}")


def _launch_batches(config: DictConfig, jobs: Jobs) -> list[object]:
    """Returns the errors of the jobs, or whole batches, that failed."""
    HydraConfig.instance().set_config(config)
    launcher = Plugins.instance().instantiate_launcher(
        hydra_context=internals.launcher_context(config), task_function=partial(_do_job, jobs), config=config
    )
    job_overrides = [[f"+job={number}"] for number in range(jobs.count)]
    errors: list[object] = []
    first_job = 0
    for batch in internals.batches(job_overrides, batch_size(config)):
        try:
            ended = launcher.launch(batch, first_job)
            errors += [internals.job_error(job) for job in ended if job.status != JobStatus.COMPLETED]
        except Exception as error:  # each launcher has errors of its own
            errors.append(error)
        first_job += len(batch)
    return errors


def _do_job(jobs: Jobs, config: DictConfig) -> None:
    jobs.do(config.job)


@contextmanager
def own_logging() -> Iterator[None]:
    """A launcher turns on INFO messages for every library. Turn them off again afterwards."""
    level = logging.root.level
    handlers = list(logging.root.handlers)
    try:
        yield
    finally:
        logging.root.setLevel(level)
        logging.root.handlers[:] = handlers
