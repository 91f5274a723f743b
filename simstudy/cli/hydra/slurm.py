"""What a sweep needs from Slurm beyond submitit: fitting requests, and the queue's own word on which jobs are left.

submitit asks `sacct`, which knows nothing on a cluster without accounting.
"""

import getpass
import os
import subprocess
import time
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from simstudy._utils.stopping import Terminated
from simstudy._utils.terminal import say
from simstudy.errors import WorkerError, counted, listing

SUBMITTED = "slurm_jobs.txt"  # in the folder of a run's jobs, for as long as any may be in the queue
REQUEUE_NOTICE_SECONDS = 10  # before its time limit, at which a job that may be requeued is told to stop
FIRST_PAUSE, LONGEST_PAUSE = 1.0, 30.0  # seconds between questions to Slurm
RESULT_DELAY_SECONDS = 20  # that a shared disk may take to show a file; submitit allows 15
PAUSE_GROWTH = 1.1
_ENDED = {
    "BOOT_FAIL",
    "CANCELLED",
    "COMPLETED",
    "DEADLINE",
    "FAILED",
    "NODE_FAIL",
    "OUT_OF_MEMORY",
    "PREEMPTED",
    "TIMEOUT",
}
_OF_THE_CLUSTER = {"SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_CLUSTERS", "SLURM_JWT"}


def default_settings(workers: int, may_requeue: bool, has_cpus: bool) -> dict[str, int]:
    """For the launcher, where the user gives none. Rows are stored each second, so a job can work to its very limit."""
    settings = {"signal_delay_s": REQUEUE_NOTICE_SECONDS if may_requeue else 0}
    return settings if has_cpus else settings | {"cpus_per_task": workers}


@contextmanager
def outside_any_job() -> Iterator[None]:
    """Hide the variables of a job that this process runs in. New jobs would inherit them, and they conflict."""
    names = [name for name in os.environ if name.startswith(("SLURM_", "SLURMD_", "SRUN_", "SUBMITIT_"))]
    hidden = {name: os.environ.pop(name) for name in names if name not in _OF_THE_CLUSTER and _is_in_a_job(names)}
    try:
        yield
    finally:
        os.environ.update(hidden)


def _is_in_a_job(names: Collection[str]) -> bool:
    return any(name.startswith(("SLURM_JOB", "SLURM_MEM_")) for name in names)


def wait_for(jobs: Sequence[Any], folder: Path) -> None:
    """Until each of submitit's jobs has a result or has left the queue. They are cancelled if this is interrupted."""
    ids = [job.job_id for job in jobs]
    listed = folder / SUBMITTED
    try:
        listed.write_text("\n".join(ids), encoding="utf-8")
        is_in_view = ids[0] in (_states() or {})  # and not, say, on another cluster
        for _ in _turns():
            unfinished = [job for job in jobs if not job.paths.result_pickle.exists()]
            if is_in_view:
                is_waiting = bool(unfinished) and bool(_still_queued([job.job_id for job in unfinished]))
            else:
                is_waiting = not all(job.done() for job in unfinished)
            if not is_waiting:
                break
    except (KeyboardInterrupt, Terminated):
        if _cancel(ids):
            listed.unlink(missing_ok=True)
        raise
    listed.unlink(missing_ok=True)
    lost = _without_result(jobs)
    if lost:
        states = _states() or {}
        ends = [f"{job} ({states[job].lower()})" if job in states else job for job in lost]
        raise WorkerError(f"{counted(len(lost), 'Slurm job')} ended early: {listing(ends)}")


def _without_result(jobs: Sequence[Any]) -> list[str]:
    """The ids of the ended jobs that have no result, once a shared disk has had time to show it."""
    deadline = time.monotonic() + RESULT_DELAY_SECONDS
    while True:
        missing = [job.job_id for job in jobs if not job.paths.result_pickle.exists()]
        if not missing or time.monotonic() > deadline:
            return missing
        time.sleep(FIRST_PAUSE)


def wait_for_earlier(job_folders: Sequence[Path]) -> None:
    """The jobs of a command that was killed go on without it, and their work must not be queued twice."""
    lists = [folder / SUBMITTED for folder in job_folders if (folder / SUBMITTED).exists()]
    ids = [job for path in lists for job in path.read_text(encoding="utf-8").split()]
    if not ids or _states() is None:
        return
    if left := _still_queued(ids):
        say(
            f"Waiting for {counted(len(left), 'Slurm job')} of an earlier run of this study. To end them instead: "
            f"scancel {' '.join(_arrays(left))}"
        )
        for _ in _turns():
            if not _still_queued(left):
                break
    for path in lists:
        path.unlink(missing_ok=True)


def _turns() -> Iterator[None]:
    pause = FIRST_PAUSE
    while True:
        yield
        time.sleep(pause)
        pause = min(pause * PAUSE_GROWTH, LONGEST_PAUSE)


def _still_queued(ids: Sequence[str]) -> list[str]:
    """All of them, if Slurm does not answer just now."""
    states = _states()
    return list(ids) if states is None else [job for job in ids if job in states and states[job] not in _ENDED]


def _states() -> dict[str, str] | None:
    """The state of each of this user's jobs that Slurm still remembers."""
    command = [
        "squeue",
        "--noheader",
        "--all",
        "--array",
        "--states=all",
        "--format=%i %T",
        "--user",
        getpass.getuser(),
    ]
    try:
        lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    except (OSError, subprocess.CalledProcessError):
        return None
    return {words[0]: words[1] for words in map(str.split, lines) if len(words) == 2}


def _cancel(ids: Sequence[str]) -> bool:
    command = ["scancel", *_arrays(ids)]
    is_done = subprocess.run(command, check=False).returncode == 0
    say(
        "The sweep's Slurm jobs are cancelled."
        if is_done
        else f"Its jobs may still be queued. Try: {' '.join(command)}"
    )
    return is_done


def _arrays(ids: Sequence[str]) -> list[str]:
    return list(dict.fromkeys(job.partition("_")[0] for job in ids))
