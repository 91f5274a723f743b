"""Find for whom each variable in a table matters, with the false discovery rate controlled.

TABLE may be text, xlsx, Parquet, Feather, or from Stata, SPSS, SAS or R, and may be zipped. A COL may be a pattern such as 'X_*'.
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from simstudy.cli import flags

EXAMPLES = """\
examples:
  simstudy analyze data.csv --outcome Y --variables 'X_*' --covariates 'Z_*' --knockoffs knockoffs.csv --out results
  simstudy analyze trial.csv --outcome cured --variables drug dose diet --split-on sex age \\
      --sampler design --block drug dose --out results
  simstudy analyze trial.csv --outcome days --event died --variables drug --covariates sex age \\
      --sampler design --strata site --out results"""


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("table", type=Path, metavar="TABLE")
    flags.add_columns(parser, "--variables", "the columns to test", required=True)
    flags.add_covariates(parser)
    flags.add_method(parser, of_table=True)
    parser.add_argument(
        "--subgroup-priors", action="store_true", default=None, help="alkf: one prior for each subgroup"
    )
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("--knockoffs", type=Path, metavar="FILE", help="your own, with the rows of TABLE")
    flags.add_sampler(parser, source)
    flags.add_trial(parser)
    flags.add_running(parser)
    flags.add_reading(parser)


def execute(arguments: Namespace) -> int:
    from simstudy.analysis.saving import claim_folder
    from simstudy.analysis.table import analyze_files
    from simstudy.cli.showing import show_and_save

    claim_folder(arguments.out, arguments.table, arguments.knockoffs)
    analysis = analyze_files(
        arguments.table,
        arguments.knockoffs,
        flags.chosen(arguments, *flags.READING_OPTIONS),
        **flags.chosen(arguments, "outcome", "variables", "covariates", "split_on", "subgroup_priors"),
        **flags.chosen(arguments, *flags.SAMPLER_OPTIONS, *flags.METHOD_OPTIONS, *flags.TRIAL_OPTIONS),
    )
    show_and_save(analysis, arguments, arguments.out)
    return 0
