"""Make a study's tables, figures and page again from what its folder holds, finished or not.

KEY=A,B chooses what the figures, the page and summary.tex show, by the columns of replicates.csv. The CSV files stay whole.
A YAML file makes your own figures and LaTeX tables in their place, into DIR/paper or its `out`.
"""

from argparse import ArgumentParser, Namespace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from simstudy._utils.terminal import say
from simstudy.cli.selection import add_choices, read_choices
from simstudy.errors import InputError
from simstudy.notes import Note, caught_warnings

if TYPE_CHECKING:
    from simstudy.study.results.publishing import Published

EXAMPLES = """\
examples:
  simstudy report outputs/synthetic
  simstudy report outputs/synthetic method=alkf,joint_alkf --metrics fdp power seconds
  simstudy report outputs/synthetic paper.yaml"""


def configure(parser: ArgumentParser) -> None:
    add_choices(parser)
    parser.add_argument(
        "--metrics", nargs="+", action="extend", metavar="NAME", help="the panels; any metric of summary.csv"
    )


def execute(arguments: Namespace) -> int:
    from simstudy.study.results.publishing import publish
    from simstudy.study.storage.store import Store

    store = Store.existing(arguments.folder)
    files = [word for word in arguments.choices if word.lower().endswith((".yaml", ".yml")) and "=" not in word]
    if files:
        if len(arguments.choices) > 1 or arguments.metrics:
            raise InputError(f"{files[0]} holds all the choices, so give no others beside it")
        return _report_specified(arguments.folder, Path(files[0]))
    published = publish(store, read_choices(arguments.choices), arguments.metrics)
    show(published, arguments.folder)
    return 0


def _report_specified(folder: Path, path: Path) -> int:
    """Nothing is written unless all of it can be made."""
    from simstudy.io.files import write_text
    from simstudy.report.latex import pivot_latex
    from simstudy.report.specification import Specification
    from simstudy.report.style import save
    from simstudy.study.api import load_study
    from simstudy.study.results.publishing import derived_files

    specification = Specification(path)
    study = load_study(folder)
    with caught_warnings() as warned:
        figures = specification.make("figures", study.plot)
        tables = specification.make("tables", partial(study.table, latex=True))
    out = specification.out or folder / "paper"
    out.mkdir(parents=True, exist_ok=True)
    notes = [
        *study.notes,
        *(Note(text) for text in dict.fromkeys(warned) if not any(text in note for note in study.notes)),
    ]
    with derived_files(study._stored, f"simstudy report DIR {path.name}", notes) as written:
        for name, figure in figures.items():
            written.add_figures([save(figure, out, name)])
            print(out / f"{name}.pdf")
        for name, table in tables.items():
            write_text(out / f"{name}.tex", table if isinstance(table, str) else pivot_latex(table))
            written.add([out / f"{name}.tex"])
            print(out / f"{name}.tex")
    for note in notes:
        say(note)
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
