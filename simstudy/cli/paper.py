"""Make every simulation figure and table of the paper on local knockoff filters (arXiv:2412.02182).

By default they are drawn from stored summaries, and no simulation is run. The command also writes README.md, with a
verdict on each of the paper's claims. The exit status is 1 if a verdict is not the expected one.

With --recompute or --full, the studies are run first. Run the same command again to resume them. Both flags accept
these keys of `simstudy run`: workers, replicates, jobs_per_cell, hydra/launcher and the hydra.launcher.* settings.
"""

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING

from simstudy.errors import InputError
from simstudy.paper.catalogue import BLOOD, EXHIBITS, Exhibit, Study, choose

if TYPE_CHECKING:
    from simstudy.study.execution.running import Run

EXAMPLES = """\
examples:
  simstudy paper
  simstudy paper --recompute --only figure1
  simstudy paper --full hydra/launcher=submitit_slurm jobs_per_cell=4 hydra.launcher.timeout_min=60

figures:
""" + "\n".join(f"  {exhibit.name:<42}{exhibit.place}" for exhibit in EXHIBITS)

PATIENCE_SECONDS = 5.0  # for timing each study in a dry run
KEYS = (
    "workers=",
    "replicates=",
    "jobs_per_cell=",
    "hydra/launcher=",
    "hydra.launcher.",
    "hydra.sweeper.max_batch_size=",
    "+hydra.launcher.",
)


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help="how to run the studies, as in workers=4")
    size = parser.add_mutually_exclusive_group()
    size.add_argument(
        "--recompute",
        action="store_true",
        help="run the studies first, with as many replicates as the stored summaries have",
    )
    size.add_argument("--full", action="store_true", help="run the studies first, with the paper's 100 replicates")
    parser.add_argument(
        "--only",
        action="append",
        default=[],
        metavar="NAME",
        help="make only the figures whose names start with NAME; may be repeated",
    )
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("paper"),
        metavar="DIR",
        help="the folder for the figures, tables and summaries (default: paper)",
    )
    parser.add_argument(
        "--studies",
        type=Path,
        default=Path("outputs/paper"),
        metavar="DIR",
        help="the folder in which the studies store their fits (default: outputs/paper)",
    )
    parser.add_argument("--dry-run", action="store_true", help="estimate how long each study would take, and stop")
    parser.add_argument("--retry-failed", action="store_true", help="run failed replicates again, with the same seeds")


def execute(arguments: Namespace) -> int:
    exhibits = choose(arguments.only)
    _check_overrides(arguments.overrides)
    studies = list(dict.fromkeys(exhibit.study for exhibit in exhibits))
    if arguments.recompute or arguments.full:
        if arguments.dry_run:
            return _estimate(studies, arguments)
        status = _recompute(studies, arguments)
        if status != 0:
            return status
    elif arguments.overrides or arguments.dry_run or arguments.retry_failed:
        raise InputError("KEY=VALUE settings, --dry-run and --retry-failed need --recompute or --full")
    _write_exhibits(exhibits, studies, arguments.out)
    return _check_claims(arguments.out)


def _check_overrides(words: Sequence[str]) -> None:
    for word in words:
        key, _, value = word.partition("=")
        if not word.startswith(KEYS) or (key == "replicates" and not value.isdigit()):
            raise InputError(f"the paper's figures do not take '{word}'. For other settings use `simstudy run`.")


def _write_exhibits(exhibits: Sequence[Exhibit], studies: Sequence[Study], out: Path) -> None:
    """Make the figures and tables from the studies' summaries, and print their paths."""
    from simstudy.paper.figures import write_figures
    from simstudy.paper.summaries import read_summary
    from simstudy.paper.tables import write_blood_tables

    summaries = {study: read_summary(study.name, out / "summaries") for study in studies}
    written = write_figures({exhibit: summaries[exhibit.study] for exhibit in exhibits}, out / "figures")
    if BLOOD in summaries:
        written += write_blood_tables(summaries[BLOOD], out / "tables")
    print(*written, sep="\n")


def _check_claims(out: Path) -> int:
    """Write the README, which speaks of every study whichever figures were chosen. Returns the exit status."""
    from simstudy._utils.terminal import say
    from simstudy.paper.readme import write_readme

    written, faults, warnings = write_readme(out)
    print(*written, sep="\n")
    for warning in warnings:
        say(f"Warning: {warning}")
    for fault in faults:
        say(fault)
    return 1 if faults else 0


def _planned(study: Study, arguments: Namespace) -> tuple["Run", list[str]]:
    """The study's run, and the words that are recorded with its summary."""
    from simstudy.cli.hydra.session import quoted
    from simstudy.cli.hydra.sweep import compose_sweep

    # Of the keys that may be given, only this one changes the results.
    replicate_words = [word for word in arguments.overrides if word.startswith("replicates=")]
    study_words = [*study.overrides(arguments.full), *replicate_words]
    folder = arguments.studies / study.name
    sweep = compose_sweep([*study_words, *arguments.overrides, f"out={quoted(folder.as_posix())}"])
    (run,) = sweep.runs(arguments.command, study.name, retry_failed=arguments.retry_failed)
    return run, study_words


def _estimate(studies: Sequence[Study], arguments: Namespace) -> int:
    """Print each study's time, and their sum. Of a study and its variants, only the first with work left is timed."""
    from simstudy.cli.dry_run import Timing, estimate

    timings = []
    timed: dict[str, Timing] = {}
    for study in studies:
        original = study.original or study.name
        timings.append(estimate(_planned(study, arguments)[0], PATIENCE_SECONDS, timed.get(original)))
        if timings[-1].fits:
            timed.setdefault(original, timings[-1])
    total = timedelta(seconds=sum(timing.seconds for timing in timings))
    print(
        f"In all, about {total / timedelta(hours=1):.1f} core-hours, if the machine stays as busy as it is now. "
        "So few replicates were timed that this may be off by a factor of two."
    )
    return int(any(timing.failed for timing in timings))


def _recompute(studies: Sequence[Study], arguments: Namespace) -> int:
    """Run and summarise each study. The exit status is 1 if any could not be."""
    from simstudy.cli.run import compute, resumable
    from simstudy.io.files import make_folder

    status = 0
    for study in studies:
        run, study_words = _planned(study, arguments)
        make_folder(arguments.out)  # a folder that cannot be written is better found before the work than after
        with resumable(run, arguments.command):
            finished = compute(run, arguments.command)
            if finished:
                _summarise(run, study_words, arguments.out / "summaries" / study.name)
            else:
                status = 1
    return status


def _summarise(run: "Run", study_words: list[str], destination: Path) -> None:
    from simstudy._utils.terminal import say
    from simstudy.io.files import versions
    from simstudy.paper.summaries import write_summary

    versions_used = write_summary(destination, run.store, run.plan, study_words)
    if versions_used != [versions()]:
        say(
            f"Warning: {run.store.folder} holds results of another version of simstudy or its libraries, and they "
            "were used. To compute everything afresh, give an empty folder to --studies."
        )
