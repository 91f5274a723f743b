"""Hand a study's jobs to one of Hydra's launchers, and wait for all of them."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, cast

from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.core.utils import JobStatus
from omegaconf import DictConfig, OmegaConf

from simstudy._utils.stopping import Terminated
from simstudy._utils.terminal import say
from simstudy.cli.hydra import internals, ray_jobs, slurm
from simstudy.cli.hydra.session import Configs, quoted
from simstudy.errors import InputError, shortened
from simstudy.study.execution.jobs import Jobs

MOST_IN_A_BATCH = 1000  # Slurm's usual MaxArraySize is 1001
LONGEST_CAUSE = 2000  # characters
_PLUGINS_DEFAULTS = (None, 120)  # of cpus_per_task and signal_delay_s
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
    with configs.session(), own_logging():
        # As overrides, because each job composes its config again.
        words = [*structure, "hydra.sweep.dir=" + quoted(jobs.folder.as_posix())]
        config = configs.compose(words)
        engine = _ENGINES.get(config.hydra.launcher._target_, _through_plugin)
        errors = engine(config, jobs)
    causes = list(dict.fromkeys(str(error) for error in errors))
    for cause in causes[:_MOST_CAUSES_SHOWN]:
        say(f"A job failed, and its logs are in {jobs.folder}: {shortened(cause, LONGEST_CAUSE)}")


def _through_plugin(config: DictConfig, jobs: Jobs) -> list[object]:
    with internals.waiting_with(_wait_here):
        return _launch_batches(config, jobs)


def _wait_here(submitted: Sequence[Any]) -> None:
    """For the jobs of submitit_local."""
    try:
        for job in submitted:
            job.wait()
    except (KeyboardInterrupt, Terminated):
        for job in submitted:
            job.cancel(check=False)
        raise


def _through_slurm(config: DictConfig, jobs: Jobs) -> list[object]:
    launcher = config.hydra.launcher
    has_cpus = launcher.cpus_per_task is not None or launcher.cpus_per_gpu is not None
    typed = [word.partition("=")[0].rpartition(".")[2] for word in config.hydra.overrides.hydra]
    for key, value in slurm.default_settings(jobs.workers, launcher.max_num_timeout > 0, has_cpus).items():
        if key not in typed and launcher[key] in _PLUGINS_DEFAULTS:
            launcher[key] = value
    with slurm.outside_any_job(), internals.waiting_with(partial(slurm.wait_for, folder=jobs.folder)):
        return _launch_batches(config, jobs)


def _through_ray(config: DictConfig, jobs: Jobs) -> list[object]:
    settings = cast(dict[str, Any], OmegaConf.to_container(config.hydra.launcher.ray, resolve=True))
    return ray_jobs.launch(jobs, settings["init"] or {}, settings["remote"] or {})


_ENGINES = {
    "hydra_plugins.hydra_submitit_launcher.submitit_launcher.SlurmLauncher": _through_slurm,
    "simstudy.cli.hydra.ray_jobs.launch": _through_ray,
}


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
