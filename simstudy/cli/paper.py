"""Make every simulation figure and table of the paper. By default they are drawn from stored summaries.

--recompute and --full run the studies first. Running the same command again resumes them. Both take these keys of
`simstudy run`: workers, replicates, jobs_per_cell, hydra/launcher and its hydra.launcher.* settings.
"""

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from pathlib import Path

from simstudy.errors import InputError
from simstudy.paper.catalogue import BLOOD, EXHIBITS, Study, choose

EXAMPLES = """\
examples:
  simstudy paper
  simstudy paper --recompute --only figure1
  simstudy paper --full hydra/launcher=submitit_slurm jobs_per_cell=4 hydra.launcher.timeout_min=60

figures:
""" + "\n".join(f"  {exhibit.name:<42}{exhibit.place}" for exhibit in EXHIBITS)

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
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE")
    size = parser.add_mutually_exclusive_group()
    size.add_argument("--recompute", action="store_true", help="run the studies at the stored summaries' size")
    size.add_argument("--full", action="store_true", help="run them at the paper's size, with 100 replicates")
    parser.add_argument(
        "--only", action="append", default=[], metavar="NAME", help="the figures whose names start so; may be repeated"
    )
    parser.add_argument("--out", type=Path, default=Path("paper"), metavar="DIR", help="paper by default")
    parser.add_argument(
        "--studies", type=Path, default=Path("outputs/paper"), metavar="DIR", help="where they run; outputs/paper"
    )
    parser.add_argument("--dry-run", action="store_true", help="estimate each study's time, and stop")
    parser.add_argument("--retry-failed", action="store_true", help="run failed replicates again, with the same seeds")


def execute(arguments: Namespace) -> int:
    exhibits, computing = choose(arguments.only), arguments.recompute or arguments.full
    for word in arguments.overrides:
        if not word.startswith(KEYS) or (word.startswith("replicates") and not word[11:].isdigit()):
            raise InputError(f"the paper's figures do not take '{word}'. For other settings use `simstudy run`.")
    if not computing and (arguments.overrides or arguments.dry_run or arguments.retry_failed):
        raise InputError("keys, --dry-run and --retry-failed need --recompute or --full")
    studies = list(dict.fromkeys(exhibit.study for exhibit in exhibits))
    if computing and ((status := _recompute(studies, arguments)) or arguments.dry_run):
        return status

    from simstudy.paper.figures import write_figures
    from simstudy.paper.summaries import read_summary
    from simstudy.paper.tables import write_blood_tables

    summaries = {study: read_summary(study.name, arguments.out / "summaries") for study in studies}
    written = write_figures({exhibit: summaries[exhibit.study] for exhibit in exhibits}, arguments.out / "figures")
    if BLOOD in summaries:
        written += write_blood_tables(summaries[BLOOD], arguments.out / "tables")
    print(*written, sep="\n")
    return 0


def _recompute(studies: Sequence[Study], arguments: Namespace) -> int:
    from simstudy.cli.hydra.session import quoted
    from simstudy.cli.hydra.sweep import compose_sweep
    from simstudy.cli.run import compute, estimate, resumable
    from simstudy.io.files import make_folder, versions
    from simstudy.paper.summaries import write_summary
    from simstudy.terminal import say

    status = 0
    for study in studies:
        own = [
            *study.overrides(arguments.full),
            *(word for word in arguments.overrides if word.startswith("replicates=")),
        ]
        sweep = compose_sweep(
            [*own, *arguments.overrides, f"out={quoted((arguments.studies / study.name).as_posix())}"]
        )
        (run,) = sweep.runs(arguments.command, study.name, retry_failed=arguments.retry_failed)
        if arguments.dry_run:
            status |= estimate(run)
            continue
        make_folder(arguments.out)  # a folder that cannot be written is better found before the work than after
        with resumable(run, arguments.command):
            if compute(run, arguments.command):
                used = write_summary(arguments.out / "summaries" / study.name, run.store, run.plan, own)
                if used != [versions()]:
                    say(
                        f"Warning: {run.store.folder} holds results of another version of simstudy or its libraries, and they "
                        "were used. To compute everything afresh, give an empty folder to --studies."
                    )
            else:
                status = 1
    return status
