"""--dry-run: how long the rest of a study will take, and how rough that estimate is."""

from datetime import timedelta
from typing import NamedTuple

from simstudy._utils.terminal import say
from simstudy.errors import counted
from simstudy.study.execution.budget import estimate_seconds
from simstudy.study.execution.running import Run

PATIENCE_SECONDS = 30.0  # after which no further cell is timed


class Timing(NamedTuple):
    """The fits that a `study` has left, their core-seconds, and whether a timed fit failed."""

    study: str
    fits: int
    seconds: float
    failed: bool


def estimate(run: Run, patience: float = PATIENCE_SECONDS, like: Timing | None = None) -> Timing:
    """Print how long the run would take. If it is `like` a study that was timed, its fits take as long as those."""
    tasks = run.remaining_tasks()
    fits = sum(len(task.setups) for task in tasks)
    if like is not None and like.fits:
        seconds, errors = fits * like.seconds / like.fits, list[str]()
        basis = f"at the pace of {like.study}"
    else:
        seconds, timed_cells, errors = estimate_seconds(tasks, run.plan.code, patience)
        basis = f"from one replicate in {counted(timed_cells, 'cell')}"
    cells = counted(len({setup.cell.key for setup in run.plan.setups}), "cell")
    on_workers = _duration(seconds / max(1, min(run.workers, len(tasks))))
    print(
        f"{run.study}: {counted(fits, 'fit is', 'fits are')} left in {cells}: about {_duration(seconds)} on one core, "
        f"or {on_workers} on {counted(run.workers, 'worker')}{f', {basis}' if fits else ''}. Nothing was written."
    )
    for error in errors:
        say(f"A timed fit failed: {error}")
    return Timing(run.study, fits, seconds, bool(errors))


def _duration(seconds: float) -> timedelta:
    return timedelta(seconds=round(seconds))
