"""Write small simulated files to try `analyze` and `gwas` on.

trial.csv: a drug lowers blood pressure in women alone, a diet lowers it in everyone, and an app does nothing.
survey.csv: of thirty foods, the first six raise cholesterol in everyone, and the next six in smokers alone.
cohort.bed, .bim, .fam and traits.csv: sixteen SNPs affect height, half of them in women alone.
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

EXAMPLES = """\
examples:
  simstudy example outputs/example"""


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR")


def execute(arguments: Namespace) -> int:
    from simstudy.analysis.example import FILES, write_example

    write_example(arguments.folder)
    print(f"Wrote {', '.join(FILES)} in {arguments.folder}")
    return 0
