"""Write three small simulated data sets on which to try `analyze` and `gwas`.

- trial.csv is a randomised trial. A drug lowers blood pressure in women only, a diet lowers it in everyone, and an app
  has no effect.
- survey.csv is a survey of thirty foods. The first six raise cholesterol in everyone, and the next six in smokers only.
- cohort.bed, cohort.bim, cohort.fam and traits.csv are a genotyped cohort. Sixteen SNPs affect height, half of them in
  women only.
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

EXAMPLES = """\
examples:
  simstudy example outputs/example"""


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "folder", type=Path, metavar="DIR", help="The folder to write the files to. It is created if necessary."
    )


def execute(arguments: Namespace) -> int:
    from simstudy.analysis.example import FILES, write_example

    write_example(arguments.folder)
    print(f"Wrote {', '.join(FILES)} in {arguments.folder}")
    return 0
