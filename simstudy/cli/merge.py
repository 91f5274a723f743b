"""Combine parts of a study that were computed in separate folders, and write the tables and figures of the whole.

The parts may have different cells, methods or replicates (see first_replicate in `simstudy run --help`). A fit that is
in several parts is counted once. Parts that were computed with different code are refused.
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from simstudy.cli.report import show

EXAMPLES = """\
examples:
  simstudy merge outputs/laptop outputs/cluster --out outputs/all"""


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("folders", nargs="+", type=Path, metavar="DIR", help="the folders to combine")
    parser.add_argument(
        "--out",
        type=Path,
        required=True,
        metavar="DIR",
        help="the folder for the result: a new one, or an existing study to add to",
    )


def execute(arguments: Namespace) -> int:
    from simstudy.io.manifest import check_manifest
    from simstudy.study.results.publishing import copy_run_files, publish
    from simstudy.study.storage.merging import merge
    from simstudy.study.storage.store import Store

    sources = [Store.existing(folder) for folder in arguments.folders]
    target = Store(arguments.out)
    check_manifest(target.folder)
    merge(sources, target, arguments.command)
    for source in sources:
        copy_run_files(source, target)
    show(publish(target), target.folder)
    return 0
