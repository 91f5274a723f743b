"""Run one fit of a study again with its original seeds, and compare it with the stored result.

The fit runs in this process, so an error shows its traceback and a breakpoint in your method works. The study is not
changed.

KEY=VALUE chooses the fit. A key is a column of replicates.csv, such as method, n or replicate. If several fits match,
the first one that failed is run. The exit status is 1 if the fit fails, or if it differs from the stored result.
"""

from argparse import ArgumentParser, Namespace
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

from simstudy._utils.terminal import say
from simstudy.cli.selection import add_choices, read_choices
from simstudy.errors import UnsuitableData

if TYPE_CHECKING:
    from simstudy.study.execution.replaying import Chosen

EXAMPLES = """\
examples:
  simstudy replay outputs/mine
  simstudy replay outputs/synthetic n=500 method=alkf replicate=7 --write-data replicate7"""


def configure(parser: ArgumentParser) -> None:
    add_choices(parser, "the fit to run, as in method=alkf n=300 replicate=7")
    parser.add_argument(
        "--write-data",
        type=Path,
        metavar="DIR",
        help="also write the replicate's data to this folder, as CSV files for `simstudy analyze`",
    )
    parser.add_argument(
        "--config-dir",
        type=Path,
        metavar="DIR",
        help="the folder of your YAML files, if your code has moved since the run",
    )


def execute(arguments: Namespace) -> int:
    from simstudy.cli.hydra.session import use_config_dir
    from simstudy.study.execution.rebuilding import with_its_code
    from simstudy.study.execution.replaying import chosen_replicate
    from simstudy.study.storage.store import Store
    from simstudy.study.storage.stored_study import read_study

    store = Store(Store.existing(arguments.folder).folder.resolve())
    choices = read_choices(arguments.choices)
    here = Path.cwd()
    if arguments.config_dir:
        use_config_dir(arguments.config_dir)
    study = nullcontext(read_study(store, results=True)) if arguments.config_dir else with_its_code(store)
    with study as stored, chosen_replicate(stored, choices) as replicate:
        data_folder = arguments.write_data
        return _replay(replicate, here / data_folder if data_folder and Path.cwd() != here else data_folder)


def _replay(replicate: "Chosen", data_folder: Path | None) -> int:
    from simstudy.study.execution.export import write_replicate
    from simstudy.study.execution.replicate import error_text

    print("Replaying", replicate.label, flush=True)
    try:
        sample = replicate.draw()
        if data_folder:
            print(*write_replicate(sample.data, sample.truth, data_folder), sep="\n", flush=True)
        replay = replicate.replay(sample)
    except UnsuitableData:
        raise
    except Exception:
        say(error_text())
        return 1
    print(replay)
    disagrees_with_store = replicate.stored.status == "ok" and not replay.agrees
    return 1 if disagrees_with_store else 0
