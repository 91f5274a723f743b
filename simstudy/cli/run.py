"""Run a simulation study, and make its tables and figures. Running the same command again resumes it.

Settings follow Hydra's grammar: KEY=VALUE sets a key, and KEY=A,B sweeps it.

  study          demo (the default), synthetic, genetic_amplitude, genetic_proportion, blood, transfer or plasmode
  scenario.n, scenario.amplitude, scenario.sparsity, scenario.prop_global
                 the four axes; any other scenario key sweeps too
  methods        a list from alkf, joint_alkf, global_kf, split_lkf, naive_lkf, fixed_lkf, uw_alkf, separate_kf,
                 robust_alkf, robust_joint_alkf, robust_split_lkf, and your own
  method.NAME.OPTION   an option of one method, such as method.alkf.max_splits=1
  replicates, seed, alpha     100, 0 and 0.1 by default
  workers        processes; every core by default
  target_mcse    add replicates to each cell until its FDR and power have this Monte Carlo error
  hydra/launcher joblib, submitit_slurm, submitit_local or ray; jobs_per_cell divides a cell among jobs
  out            the study's folder; outputs/<study> by default
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

EXAMPLES = """\
examples:
  simstudy run study=synthetic
  simstudy run -m study=synthetic scenario.n=300,500 'methods=[alkf,global_kf]' replicates=50 out=outputs/mine"""


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE")
    parser.add_argument("-m", "--multirun", action="store_true", help="Hydra's flag for a sweep; always in force")
    parser.add_argument("-cd", "--config-dir", type=Path, help="your own study/, scenario/ and method/ files")
    parser.add_argument("-c", "--cfg", choices=["job"], nargs="?", const="job", help="print the config and stop")
    parser.add_argument("--dry-run", action="store_true", help="time a few replicates, estimate the whole, and stop")
    parser.add_argument("--retry-failed", action="store_true", help="run failed replicates again, with the same seeds")


def execute(arguments: Namespace) -> int:
    from simstudy.cli.arms import plan_arms
    from simstudy.cli.config import compose_sweep, to_yaml
    from simstudy.cli.report import publish
    from simstudy.cli.running import Run

    sweep = compose_sweep(arguments.overrides, arguments.config_dir)
    arms = plan_arms(sweep)
    if arguments.cfg:
        print(to_yaml(sweep), end="")
        return 0
    run = Run(sweep, arguments.command, arguments.config_dir)
    if arguments.dry_run:
        return run.estimate(arms)
    with run.resumable():
        finished = run.compute(arms, arguments.retry_failed)
        return publish(run.out) or int(not finished)
