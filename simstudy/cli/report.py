"""Make a study's tables, figures and page again from what its folder holds, finished or not.

KEY=A,B chooses what the figures, the page and summary.tex show, by the columns of replicates.csv. The CSV files stay whole.
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from simstudy._utils.terminal import say
from simstudy.cli.selection import add_choices, read_choices

if TYPE_CHECKING:
    from simstudy.study.results.published import Published

EXAMPLES = """\
examples:
  simstudy report outputs/synthetic
  simstudy report outputs/synthetic method=alkf,joint_alkf --metrics fdp power seconds"""


def configure(parser: ArgumentParser) -> None:
    add_choices(parser)
    parser.add_argument(
        "--metrics", nargs="+", action="extend", metavar="NAME", help="the panels; any metric of summary.csv"
    )


def execute(arguments: Namespace) -> int:
    from simstudy.study.results.publishing import publish
    from simstudy.study.storage.store import Store

    store = Store.existing(arguments.folder)
    published = publish(store, read_choices(arguments.choices), arguments.metrics)
    show(published, arguments.folder)
    return 0


def show(published: "Published", out: Path) -> int:
    """Print a study's summary and notes. The exit status is 1 if any fit or metric failed."""
    if published.overview:
        print(published.overview)
        print("Means, with Monte Carlo standard errors in brackets.")
    print(f"Tables, figures and report.html are in {out}")
    for note in [*published.notes, *published.of_files]:
        say(note)
    return 1 if published.failed else 0
