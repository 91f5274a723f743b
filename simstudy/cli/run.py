"""Run a simulation study, and write its tables, figures and report. Running the same command again resumes it.

KEY=VALUE sets a key, and KEY=A,B runs the study at each of the values. A cell is one combination of the scenario's
settings, a replicate is one simulated data set, and a fit is one method run on one replicate.

what to run:
  study          a set of defaults and a grid of settings: demo (the default), synthetic, regression,
                 genetic_amplitude, genetic_proportion, blood, transfer, plasmode, or your own
  scenario       the model that simulates the data; scenario=a,b runs several
  scenario.KEY   a setting of the scenario, such as scenario.n, scenario.amplitude, scenario.sparsity or
                 scenario.prop_global; --cfg lists them all
  cells          settings that vary together, as in 'cells=[{n:200,variables:20},{n:400,variables:40}]'
  paired         settings whose values use the same random numbers, as in 'paired=[amplitude]'
  methods        {methods}
  method.NAME.OPTION
                 an option of one method, as in method.alkf.max_splits=1
  metrics.NAME   a metric of your own, as module.function; it is called with (data, result, truth)
  summaries.NAME a statistic of your own, as module.function; it is called with the table of a cell's replicates
  alpha          the target false discovery rate (default: 0.1)
  offset         the knockoff filter's offset; 0 controls only a modified FDR (default: 1)

how to run it:
  out            the folder for the results (default: outputs/STUDY)
  replicates     the number of replicates in each cell (default: the study's, or 100)
  seed           the seed from which all the random numbers derive (default: 0)
  workers        the number of processes (default: one for each core)
  time_limit     the seconds after which a fit is stopped and recorded as failed
  target_mcse    add replicates to each cell until its FDR and power have this Monte Carlo standard error
  max_replicates the most replicates that target_mcse may give a cell (default: 10000)
  first_replicate
                 the number of the first replicate, for parts that will be merged (default: 0)
  hydra/launcher send the work to joblib, submitit_slurm, submitit_local or ray
  jobs_per_cell  the number of jobs among which a launcher divides each cell (default: 1)

The exit status is 0 on success, 1 if a fit failed or the run did not finish, and 2 for an invalid setting.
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
  simstudy run study=synthetic scenario.n=300,500 'methods=[alkf,global_kf]' replicates=50 out=outputs/mine
  simstudy run --config-dir conf study=mine   # your own study, from conf/study/mine.yaml
  eval "$(simstudy run -sc install=bash)"     # tab completion"""

CONFIG_DIR_HELP = "a folder of your own YAML files, in the subfolders scenario, method and study"
CONFIG_NAME_HELP = "a YAML file in that folder to use as the main configuration"

TOPICS = ["all", "config", "defaults", "defaults-tree", "plugins", "searchpath"]
# The layout of the table of keys in the docstring above.
_HELP_INDENT = 17
_HELP_WIDTH = 116


def configure(parser: ArgumentParser) -> None:
    parser.description = (parser.description or "").replace("{methods}", _methods_help())
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help="any of the keys above")
    parser.add_argument(
        "--dry-run", action="store_true", help="estimate how long the study would take, and write nothing"
    )
    parser.add_argument("--retry-failed", action="store_true", help="run the failed fits again, with the same seeds")
    parser.add_argument(
        "--recompute", action="store_true", help="compute the fits again even if they are already stored"
    )
    parser.add_argument(
        "--confirm",
        action="store_true",
        help="if your files have changed, repeat enough stored fits to confirm them, however long that takes",
    )
    hydra = parser.add_argument_group("configuration files (Hydra's flags)")
    hydra.add_argument("-m", "--multirun", action="store_true", help="has no effect, since every run is a sweep")
    hydra.add_argument("-cd", "--config-dir", "-cp", "--config-path", type=Path, metavar="DIR", help=CONFIG_DIR_HELP)
    hydra.add_argument("-cn", "--config-name", metavar="NAME", help=CONFIG_NAME_HELP)
    hydra.add_argument(
        "-c",
        "--cfg",
        choices=["job", "hydra", "all"],
        nargs="?",
        const="job",
        help="print the configuration of the study (job), of Hydra, or of both, and stop",
    )
    hydra.add_argument("-p", "--package", metavar="KEY", help="with --cfg, print only this key")
    hydra.add_argument(
        "--resolve",
        action="store_true",
        help="with --cfg, fill in each ${...}; the study's own keys are always filled in",
    )
    hydra.add_argument(
        "-i",
        "--info",
        choices=TOPICS,
        nargs="?",
        const="all",
        help="print how Hydra put the configuration together, and stop",
    )
    hydra.add_argument(
        "-sc",
        "--shell-completion",
        metavar="install=SHELL",
        help="print a script that sets up tab completion in bash or zsh",
    )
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
        raise InputError("--package and --resolve can only be used with --cfg")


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
