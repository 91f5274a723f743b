"""Find which variables in a table affect an outcome, and in which subgroups, with the false discovery rate controlled.

Say how the variables arose: --sampler design if they were randomised, or --sampler gaussian or mixed if they were
observed. If you already have knockoffs (negative controls for the variables), give --knockoffs instead.

TABLE may be a text file such as CSV, or an xlsx, Parquet, Feather, Stata, SPSS, SAS or R file. It may be compressed.
A COL is the name of a column, or a quoted pattern such as 'X_*'.
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from simstudy import options
from simstudy.cli import flags
from simstudy.errors import InputError

EXAMPLES = """\
examples:
  # Observed variables, in the survey that `simstudy example` writes
  simstudy analyze survey.csv --outcome cholesterol --variables 'food_*' --covariates smoker age \\
      --sampler gaussian --out results
  # A trial in which drug and dose were randomised together
  simstudy analyze trial.csv --outcome cured --variables drug dose diet --split-on sex age \\
      --sampler design --block drug dose --out results
  # A survival time, in a trial that was randomised within sites
  simstudy analyze trial.csv --outcome days --event died --variables drug --covariates sex age \\
      --sampler design --strata site --out results
  # Knockoffs that you already have
  simstudy analyze data.csv --outcome Y --variables 'X_*' --covariates 'Z_*' --knockoffs knockoffs.csv --out results"""


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "table", type=Path, nargs="?", metavar="TABLE", help="The data file, with one row for each observation."
    )
    parser.add_argument("--outcome", required=True, metavar="COL", help="The column that the variables may affect.")
    flags.add_columns(parser, "--variables", "The columns to test, such as treatments or exposures.", required=True)
    flags.add_covariates(parser)
    flags.add_out(parser)
    flags.add_options(parser, options.ANALYZE)


def execute(arguments: Namespace) -> int:
    from simstudy.analysis.saving import claim_folder
    from simstudy.analysis.table.pipeline import analyze
    from simstudy.cli.showing import show_and_save

    flags.find_table(arguments)
    if arguments.table is None:
        raise InputError("give the TABLE to analyse")
    if (arguments.knockoffs is None) == (arguments.sampler is None):
        raise InputError(
            "give either --knockoffs or --sampler. Use --sampler design for variables that were randomised, and "
            "--sampler gaussian or --sampler mixed for variables that were observed."
        )
    claim_folder(arguments.out, arguments.table, arguments.knockoffs)
    flags.find_own_sampler(arguments)
    analysis = analyze(
        arguments.table,
        arguments.outcome,
        arguments.variables,
        arguments.covariates,
        arguments.split_on,
        **flags.values(arguments, options.ANALYZE),
    )
    show_and_save(analysis, arguments, arguments.out)
    return 0
