"""Make a study's tables, figures and page again from what its folder holds, finished or not."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from simstudy.errors import InputError

EXAMPLES = """\
example:
  simstudy report outputs/synthetic"""

TERMINAL_ROWS = 70


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="the out= of a study")


def execute(arguments: Namespace) -> int:
    publish(arguments.folder)
    return 0


def publish(out: Path) -> int:
    """Write the study's outputs and print its summary. The exit status is 1 if any replicate failed."""
    from simstudy.cli.terminal import say
    from simstudy.io.files import atomic, write_csv
    from simstudy.report.pages import write_study_page
    from simstudy.report.summary import overview
    from simstudy.report.sweeps import write_sweep_figures
    from simstudy.study.store import Store
    from simstudy.study.tables import build_tables

    store = Store(out)
    if not store.runs():
        raise InputError(f"{out} holds no study. Give the folder that `simstudy run` wrote to.")
    tables = build_tables(store)
    write_csv(out / "replicates.csv", tables.replicates)
    with atomic(out / "replicates.parquet") as temporary:
        tables.replicates.to_parquet(temporary, index=False)
    write_csv(out / "summary.csv", tables.summary)
    figures = write_sweep_figures(tables.summary, out / "figures")
    planned = sum(arm["replicates"] for arm in store.arms().values())
    write_study_page(out, tables.summary, tables.failures, figures, store.runs(), len(tables.replicates), planned)

    if len(tables.summary):
        print(overview(tables.summary).to_string(index=False, max_rows=TERMINAL_ROWS))
        print("Means, with Monte Carlo standard errors in brackets.")
    if len(tables.replicates) < planned:
        print(f"Unfinished: {len(tables.replicates):,} of {planned:,} fits are done.")
    print(f"Tables, figures and report.html are in {out}")
    if len(tables.failures):
        say(f"{len(tables.failures):,} of {len(tables.replicates):,} fits failed, and are left out of the means:")
        for cause, count in tables.failures["error"].str.split("\n").str[-1].value_counts().head(5).items():
            say(f"  {count} × {cause}")
    return int(len(tables.failures) > 0)
