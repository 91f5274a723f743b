"""Find for whom each variable in a table matters, with the false discovery rate controlled.

TABLE may be CSV, TSV, space-separated, gzipped, Parquet or xlsx. A COL may be a pattern such as 'X_*'.
"""

from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

from simstudy.cli import flags

EXAMPLES = """\
examples:
  simstudy analyze data.csv --outcome Y --variables 'X_*' --covariates 'Z_*' --knockoffs knockoffs.csv --out results
  simstudy analyze trial.csv --outcome cured --variables drug dose diet --split-on sex age \\
      --sampler design --block drug dose --out results"""


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("table", type=Path, metavar="TABLE")
    flags.add_columns(parser, "--variables", "the columns to test", required=True)
    flags.add_covariates(parser)
    flags.add_method(parser)
    parser.add_argument(
        "--subgroup-priors", action="store_true", default=None, help="alkf: one prior for each subgroup"
    )
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("--knockoffs", type=Path, metavar="FILE", help="your own, with the rows of TABLE")
    flags.add_sampler(parser, source)
    flags.add_running(parser)
    flags.add_reading(parser)


def execute(arguments: Namespace) -> int:
    from simstudy.analysis.table import analyze
    from simstudy.cli.results import claim_folder, publish
    from simstudy.io.tables import read_table

    claim_folder(arguments.out, arguments.table, arguments.knockoffs)
    table = read_table(arguments.table, **flags.chosen(arguments, *flags.READING_OPTIONS))
    knockoffs = arguments.knockoffs and read_table(
        arguments.knockoffs, **flags.chosen(arguments, "encoding", "decimal")
    )
    columns = flags.chosen(arguments, "outcome", "variables", "covariates", "split_on")
    options = flags.chosen(arguments, "subgroup_priors", *flags.SAMPLER_OPTIONS, *flags.METHOD_OPTIONS)
    analysis = analyze(table, **columns, knockoffs=knockoffs, **options)
    reading = [note for frame in (table, knockoffs) if frame is not None for note in frame.attrs["notes"]]
    analysis = replace(analysis, notes=reading + analysis.notes)

    def draw() -> dict[str, Any]:
        from simstudy.report.discoveries import discovery_figure

        outcome = analysis.outcome
        label = "Effect on the log odds" if outcome.family == "logistic" else f"Effect on {outcome.name}"
        return {"discoveries": discovery_figure(analysis.hypotheses, analysis.result.rejected, analysis.alpha, label)}

    publish(analysis, arguments, draw)
    return 0
