"""Rebuild a study's tables, figures and report.html from its stored results. The study need not be finished.

KEY=A,B limits the figures, the report and summary.tex to the chosen values. A key is a column of replicates.csv, such
as method or n. The CSV files always hold all the results.

If you give a YAML file instead, the command builds the figures, tables and quoted numbers of a manuscript that the file
describes. They go to DIR/paper, or to the file's `out`. The exit status is then 1 if a claim in the file is not as
expected.
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from simstudy._utils.terminal import say
from simstudy.cli.selection import add_choices, read_choices
from simstudy.errors import InputError

if TYPE_CHECKING:
    from simstudy.study.results.publishing import Published

EXAMPLES = """\
examples:
  simstudy report outputs/synthetic
  simstudy report outputs/synthetic method=alkf,joint_alkf --metrics fdp power seconds
  simstudy report outputs/synthetic paper.yaml"""


def configure(parser: ArgumentParser) -> None:
    add_choices(parser, "the results to show, as in method=alkf; or the YAML file of a manuscript")
    parser.add_argument(
        "--metrics", nargs="+", action="extend", metavar="NAME", help="the metrics to show, from those in summary.csv"
    )


def execute(arguments: Namespace) -> int:
    from simstudy.study.results.publishing import publish
    from simstudy.study.storage.store import Store

    store = Store.existing(arguments.folder)
    files = [word for word in arguments.choices if word.lower().endswith((".yaml", ".yml")) and "=" not in word]
    if files:
        if len(arguments.choices) > 1 or arguments.metrics:
            raise InputError(f"{files[0]} says what to build, so it cannot be combined with KEY=VALUE or --metrics")
        from simstudy.cli.manuscript import build

        return build(arguments.folder, Path(files[0]))
    published = publish(store, read_choices(arguments.choices), arguments.metrics)
    show(published, arguments.folder)
    return 0


def show(published: "Published", out: Path) -> int:
    """Print a study's summary and notes. The exit status is 1 if any fit or metric failed."""
    if published.overview:
        print(published.overview)
        print("Means, with Monte Carlo standard errors in brackets.")
    for sentence in published.calibration:
        print(sentence)
    print(f"Tables, figures and report.html are in {out}")
    for note in [*published.notes, *published.of_files]:
        say(note)
    return 1 if published.failed else 0
