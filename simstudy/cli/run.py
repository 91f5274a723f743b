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


def execute(arguments: Namespace) -> int:
    from simstudy.cli.arms import locate, plan_arms
    from simstudy.cli.config import compose_sweep, to_yaml
    from simstudy.cli.report import publish
    from simstudy.cli.terminal import say, showing_progress
    from simstudy.io.files import make_folder, write_csv, write_text
    from simstudy.progress import stage
    from simstudy.seeds import stream
    from simstudy.study.store import Store
    from simstudy.study.sweep import execute, missing_tasks
    from simstudy.threads import available_cores

    sweep = compose_sweep(arguments.overrides, arguments.config_dir)
    arms = plan_arms(sweep)
    if arguments.cfg:
        print(to_yaml(sweep), end="")
        return 0
    out = Path(sweep.points[0]["out"] or f"outputs/{sweep.study}").expanduser()
    store = Store(out)
    config_dir = arguments.config_dir and str(arguments.config_dir.resolve())
    details = {"study": sweep.study, "command": arguments.command, "config_dir": config_dir, "tables": []}
    make_folder(out)
    if target := sweep.points[0]["tables"]:
        for name, table in locate(target, "tables")(stream(sweep.points[0]["seed"], "tables")).items():
            write_csv(out / f"{name}.csv", table)
            details["tables"].append(name)
    run = store.begin({arm.key: arm.describe() for arm in arms}, details)
    write_text(out / "config.yaml", to_yaml(sweep))

    tasks = missing_tasks(arms, store)
    planned, left = sum(arm.replicates for arm in arms), sum(len(task.arms) for task in tasks)
    say(f"{sweep.study}: {left:,} fits to run" + (f", {planned - left:,} already in {out}" if left < planned else ""))
    try:
        with showing_progress(), stage("Fitting", left) as advance:
            execute(tasks, store, run, sweep.points[0]["workers"] or available_cores(), advance)
        return publish(out)
    except (KeyboardInterrupt, OSError) as error:
        error.add_note(f"Finished replicates are safe in {out}. To resume:\n  {arguments.command}")
        raise
