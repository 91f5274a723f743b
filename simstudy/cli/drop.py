"""Take a method, a cell or a metric of your own out of a study, and make its tables and figures again.

KEY=VALUE picks the fits by the columns of replicates.csv. They are kept in set_aside.csv, and a run that asks for them
computes them anew. run=NAME gives up a run whose record is lost.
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
    add_choices(parser)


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
