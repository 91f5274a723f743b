"""Hand a study's tasks to one of Hydra's launchers. Each job writes to the store itself."""

import logging
import multiprocessing
import os
import pickle
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from hydra import compose
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.core.utils import JobStatus
from hydra.types import HydraContext

from simstudy.cli.config import Sweep, hydra_session, quoted, use_config_dir
from simstudy.io.files import atomic, make_folder
from simstudy.study.replicate import Task, by_cell
from simstudy.study.store import Store
from simstudy.study.sweep import execute
from simstudy.terminal import say


def split_tasks(tasks: Sequence[Task], jobs_per_cell: int) -> list[list[Task]]:
    """Each cell's replicates, dealt out among that many jobs."""
    return [own[start::jobs_per_cell] for own in by_cell(tasks) for start in range(min(jobs_per_cell, len(own)))]


def launch(tasks: Sequence[Task], store: Store, run: str, sweep: Sweep, config_dir: Path | None) -> None:
    """Run the tasks and wait. A job that is lost, to a time limit say, leaves its unfinished tasks for the next run."""
    from hydra._internal.callbacks import Callbacks

    settings, folder = sweep.points[0], store.path.parent.resolve() / "jobs" / run
    jobs = split_tasks(tasks, settings["jobs_per_cell"])
    make_folder(folder)
    for number, job in enumerate(jobs):
        with atomic(folder / f"{number}.tasks") as temporary:
            temporary.write_bytes(pickle.dumps(job))
    work = partial(_job, folder, run, settings["workers"] or 1, config_dir and config_dir.resolve(), Path.cwd())
    with hydra_session(config_dir) as searchpath, _own_logging():
        # As an override, because each job composes its config again.
        logs = "hydra.sweep.dir=" + quoted(folder.as_posix())
        config = compose("config", [*searchpath, *sweep.structure, logs], return_hydra_config=True)
        HydraConfig.instance().set_config(config)
        context = HydraContext(GlobalHydra.instance().config_loader(), Callbacks(config))
        launcher = Plugins.instance().instantiate_launcher(hydra_context=context, task_function=work, config=config)
        try:
            returned = launcher.launch([[f"+job={number}"] for number in range(len(jobs))], initial_job_idx=0)
            errors = [job._return_value for job in returned if job.status != JobStatus.COMPLETED]
        except Exception as error:  # each launcher has errors of its own
            errors = [error]
    for cause in errors[:3]:
        say(f"A job failed, and its logs are in {folder}: {cause}")


@contextmanager
def _own_logging() -> Iterator[None]:
    """A launcher turns on INFO messages for every library. Turn them off again afterwards."""
    level = logging.root.level
    try:
        yield
    finally:
        logging.root.setLevel(level)


def _job(folder: Path, run: str, workers: int, config_dir: Path | None, directory: Path, config: Any) -> None:
    os.chdir(directory)  # where the study's relative paths start
    use_config_dir(config_dir)
    multiprocessing.set_start_method("spawn", force=True)  # joblib's own method is unknown to our workers
    tasks = pickle.loads((folder / f"{config.job}.tasks").read_bytes())
    execute(tasks, Store(folder.parents[1]), run, workers, lambda _: None)
