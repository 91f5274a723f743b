"""Find for whom each variable in a table matters, with the false discovery rate controlled.

TABLE may be text, xlsx, Parquet, Feather, or from Stata, SPSS, SAS or R, and may be zipped. A COL may be a pattern such as 'X_*'.
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from simstudy import options
from simstudy.cli import flags
from simstudy.errors import InputError

EXAMPLES = """\
examples:
  simstudy analyze data.csv --outcome Y --variables 'X_*' --covariates 'Z_*' --knockoffs knockoffs.csv --out results
  simstudy analyze trial.csv --outcome cured --variables drug dose diet --split-on sex age \\
      --sampler design --block drug dose --out results
  simstudy analyze trial.csv --outcome days --event died --variables drug --covariates sex age \\
      --sampler design --strata site --out results"""


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("table", type=Path, nargs="?", metavar="TABLE")
    parser.add_argument("--outcome", required=True, metavar="COL")
    flags.add_columns(parser, "--variables", "The columns to test.", required=True)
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
        raise InputError("give either --knockoffs or --sampler")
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
