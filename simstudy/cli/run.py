"""Run a simulation study, and make its tables and figures. Running the same command again resumes it.

Settings follow Hydra's grammar: KEY=VALUE sets a key, and KEY=A,B sweeps it.

  study          demo (the default), synthetic, genetic_amplitude, genetic_proportion, blood, transfer or plasmode
  scenario.n, scenario.amplitude, scenario.sparsity, scenario.prop_global
                 the four axes; any other scenario key sweeps too
  scenario       one, or several as scenario=a,b; each gets the keys that it takes
  cells          rows of settings that go together, as in 'cells=[{n:200,variables:20},{n:400,variables:40}]'
  paired         settings whose values share random numbers, as in 'paired=[amplitude]'
  methods        {methods}
  method.NAME.OPTION   an option of one method, such as method.alkf.max_splits=1
  metrics.NAME   a metric of your own, as the dotted name of a function (data, result, truth)
  summaries.NAME a function of the table of a cell's replicates, likewise; it gets a bootstrap error
  replicates, seed, alpha     100, 0 and 0.1 by default
  first_replicate   the number of the first replicate, 0 by default
  workers        processes; every core by default
  time_limit     the seconds after which a fit is stopped and recorded as failed
  target_mcse    add replicates to each cell until its FDR and power have this Monte Carlo error
  hydra/launcher joblib, submitit_slurm, submitit_local or ray; jobs_per_cell divides a cell among jobs
  out            the study's folder; outputs/<study> by default
"""

import shlex
import textwrap
from argparse import SUPPRESS, ArgumentParser, Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from simstudy._utils.stopping import Terminated, raising_on_sigterm
from simstudy._utils.terminal import say, showing_progress
from simstudy.cli.hydra import slurm
from simstudy.cli.hydra.config_files import config_names
from simstudy.errors import InputError

if TYPE_CHECKING:
    from simstudy.cli.hydra.session import Configs
    from simstudy.study.execution.running import Run

EXAMPLES = """\
examples:
  simstudy run study=synthetic
  simstudy run -m study=synthetic scenario.n=300,500 'methods=[alkf,global_kf]' replicates=50 out=outputs/mine
  eval "$(simstudy run -sc install=bash)"     # tab completion"""

TOPICS = ["all", "config", "defaults", "defaults-tree", "plugins", "searchpath"]
# The layout of the table of keys in the docstring above.
_HELP_INDENT = 17
_HELP_WIDTH = 116


def configure(parser: ArgumentParser) -> None:
    parser.description = (parser.description or "").replace("{methods}", _methods_help())
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE")
    parser.add_argument("--dry-run", action="store_true", help="time a few replicates, estimate the whole, and stop")
    parser.add_argument("--retry-failed", action="store_true", help="run failed replicates again, with the same seeds")
    parser.add_argument("--recompute", action="store_true", help="run all that this command asks for again")
    parser.add_argument(
        "--confirm", action="store_true", help="refit enough of any fits in doubt for a test to rely on"
    )
    hydra = parser.add_argument_group("Hydra's flags")
    hydra.add_argument("-m", "--multirun", action="store_true", help="a sweep; always in force")
    hydra.add_argument("-cd", "--config-dir", "-cp", "--config-path", type=Path, metavar="DIR", help="your own configs")
    hydra.add_argument("-cn", "--config-name", metavar="NAME", help="your own primary config there")
    hydra.add_argument("-c", "--cfg", choices=["job", "hydra", "all"], nargs="?", const="job", help="print it and stop")
    hydra.add_argument("-p", "--package", metavar="KEY", help="with --cfg, only this part")
    hydra.add_argument("--resolve", action="store_true", help="with --cfg; the job's config is always resolved")
    hydra.add_argument("-i", "--info", choices=TOPICS, nargs="?", const="all", help="print how it is composed and stop")
    hydra.add_argument("-sc", "--shell-completion", metavar="install=SHELL", help="for bash or zsh")
    for flag in ("--run", "--hydra-help", "--experimental-rerun"):
        hydra.add_argument(flag, dest="refused", action="store_const", const=flag, help=SUPPRESS)


def _methods_help() -> str:
    sentence = f"a list from {', '.join(config_names('method'))}, and your own"
    lines = textwrap.wrap(sentence, _HELP_WIDTH - _HELP_INDENT)
    return ("\n" + " " * _HELP_INDENT).join(lines)


def execute(arguments: Namespace) -> int:
    from simstudy.cli.hydra import inspection

    _check_flags(arguments)
    if arguments.shell_completion:
        print(inspection.completion(arguments.shell_completion))
        return 0

    from simstudy.cli.hydra.sweep import compose_sweep

    configs = chosen_configs(arguments)
    sweep = compose_sweep(arguments.overrides, configs)
    flags = {name: getattr(arguments, name) for name in ("retry_failed", "recompute", "confirm")}
    runs = sweep.runs(arguments.command, **flags)
    if arguments.cfg:
        print(inspection.config_text(sweep.shown(), configs, sweep.structure, arguments.cfg, arguments.package), end="")
        return 0
    if arguments.info:
        inspection.show_info(configs, sweep.structure, arguments.info)
        return 0
    if arguments.dry_run:
        from simstudy.cli.dry_run import estimate

        return max(int(estimate(run).failed) for run in runs)
    return _compute_and_publish(runs, arguments.command)


def _check_flags(arguments: Namespace) -> None:
    if arguments.refused:
        raise InputError(
            f"Hydra's {arguments.refused} is not supported. Every run is a sweep, and the same command resumes it."
        )
    if (arguments.package or arguments.resolve) and not arguments.cfg:
        raise InputError("--package and --resolve go with --cfg")


def chosen_configs(arguments: Namespace) -> "Configs":
    from simstudy.cli.hydra.session import Configs

    name = (arguments.config_name or "config").removesuffix(".yaml")
    configs = Configs(arguments.config_dir, name)
    hidden = configs.hidden_primary()
    if hidden is not None:
        advice = (
            f"{hidden} has the name of the built-in config, so it cannot be used. Rename it, and give --config-name."
        )
        if arguments.config_name:
            raise InputError(advice)
        say(f"Warning: {advice}")
    return configs


def _compute_and_publish(runs: Sequence["Run"], command: str) -> int:
    """The exit status is 1 if a job did not finish, or a fit or a metric failed."""
    from simstudy.cli.report import show
    from simstudy.study.results.publishing import publish_if_changed
    from simstudy.study.results.summaries import record_summaries

    # Once begun, a recomputation resumes like any other run.
    resume_command = shlex.join(word for word in shlex.split(command) if word != "--recompute")
    status = 0
    for run in runs:
        with resumable(run, resume_command):
            finished = compute(run, resume_command)
            record_summaries(run.store, run.summaries)
            failed = show(publish_if_changed(run.store), run.store.folder)
        if failed or not finished:
            status = 1
    return status


def compute(run: "Run", command: str) -> bool:
    """Returns whether every job finished. If not, says that `command` resumes the run."""
    slurm.wait_for_earlier(run.earlier_job_folders())
    with showing_progress():
        finished = run.compute()
    if not finished:
        say(f"Some jobs did not finish. To resume:\n  {command}")
    return finished


@contextmanager
def resumable(run: "Run", command: str) -> Iterator[None]:
    """Say how to resume if the block is interrupted."""
    try:
        with raising_on_sigterm():
            yield
    except (KeyboardInterrupt, Terminated, OSError) as error:
        error.add_note(f"Finished replicates are safe in {run.store.folder}. To resume:\n  {command}")
        raise
