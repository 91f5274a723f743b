"""Remove a method, a cell or one of your own metrics from a study, and rebuild its tables and figures.

KEY=VALUE chooses the fits to remove. A key is a column of replicates.csv, such as method or n. Nothing is deleted: the
fits move to set_aside.csv, and a later run that asks for them computes them again.

metric=NAME removes a metric or a summary of your own. run=NAME removes a run whose record has been lost.
"""

from argparse import ArgumentParser, Namespace

from simstudy.cli.report import show
from simstudy.cli.selection import add_choices, read_choices
from simstudy.errors import counted

EXAMPLES = """\
examples:
  simstudy drop outputs/mine method=naive_lkf
  simstudy drop outputs/mine n=200,300 amplitude=1
  simstudy drop outputs/mine metric=size"""


def configure(parser: ArgumentParser) -> None:
    add_choices(parser, "what to remove, as in method=alkf")


def execute(arguments: Namespace) -> int:
    from simstudy.study.results.publishing import publish
    from simstudy.study.storage.discarding import drop
    from simstudy.study.storage.store import Store

    store = Store.existing(arguments.folder)
    choices = read_choices(arguments.choices)
    n_fits = drop(store, choices, arguments.command)
    if "metric" in choices or "run" in choices:
        print(f"Dropped the {min(choices)}.")
    else:
        print(f"Set aside {counted(n_fits, 'fit')}.")
    show(publish(store), store.folder)
    return 0
