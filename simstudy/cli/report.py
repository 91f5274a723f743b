"""Make a study's tables, figures and page again from what its folder holds, finished or not."""

import shlex
from argparse import ArgumentParser, Namespace
from pathlib import Path

from simstudy.errors import listing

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
    from simstudy.io.files import atomic, write_csv
    from simstudy.report.latex import write_latex
    from simstudy.report.pages import write_study_page
    from simstudy.report.summary import overview
    from simstudy.report.sweeps import write_study_figures
    from simstudy.study.store import Store
    from simstudy.study.tables import build_tables
    from simstudy.terminal import say

    store = Store.existing(out)
    tables = build_tables(store)
    for name, table in vars(tables).items():
        write_csv(out / f"{name}.csv", table)
    with atomic(out / "replicates.parquet") as temporary:
        tables.replicates.to_parquet(temporary, index=False)
    done, failures = len(tables.replicates), tables.failures
    planned = sum(arm["replicates"] for arm in store.arms().values())
    notes = [f"Unfinished: {done:,} of {planned:,} fits are done."] if done < planned else []
    if mixed := store.mixed_versions(set(tables.replicates["run"].unique())):
        notes.append(
            f"Warning: these results come from more than one version of {listing(mixed)}. The column `run` of "
            "replicates.csv names the file in store/runs that has the versions behind each."
        )
    if len(failures):
        causes = failures["error"].str.split("\n").str[-1].value_counts().head(5)
        notes.append(f"{len(failures):,} of {done:,} fits failed, and are left out of the means:")
        notes += [f"  {count} × {cause}" for cause, count in causes.items()]
        notes.append(f"`simstudy replay {shlex.quote(str(out))}` runs the first again alone.")

    short = overview(tables.summary, tables.fdr_control) if done else None
    figures = write_study_figures(tables.summary, tables.alpha_curves, out / "figures")
    write_study_page(out, short, tables.differences, failures, figures, store.runs(), notes)
    if short is not None:
        write_latex(out / "summary.tex", short)
        print(short.to_string(index=False, max_rows=TERMINAL_ROWS))
        print("Means, with Monte Carlo standard errors in brackets.")
    print(f"Tables, figures and report.html are in {out}")
    for note in notes:
        say(note)
    return int(len(failures) > 0)
