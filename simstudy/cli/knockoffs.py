"""Draw knockoffs once, with diagnostics, for `gwas` or `analyze` to reuse.

For genotypes, --out gets chrN.bed, .bim, .fam and _grp.txt in KnockoffGWAS's form. Jobs for different --chr may share it.
For a TABLE, --out gets knockoffs.csv.
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from simstudy.cli import flags
from simstudy.errors import InputError, listing

EXAMPLES = """\
examples:
  simstudy knockoffs --bfile cohort --map maps/*.txt --resolution 0.1 --chr 21 --out knockoffs
  simstudy knockoffs trial.csv --variables drug dose diet --sampler design --block drug dose --out knockoffs"""


def configure(parser: ArgumentParser) -> None:
    flags.add_genotypes(parser)
    parser.add_argument("--chr", nargs="+", action="extend", metavar="NAME", help="only these chromosomes")
    parser.add_argument("table", type=Path, nargs="?", metavar="TABLE", help="instead of genotypes")
    flags.add_columns(parser, "--variables", "the columns of TABLE to draw knockoffs for")
    flags.add_covariates(parser)
    flags.add_sampler(parser, parser)
    flags.add_running(parser)
    flags.add_reading(parser)


def execute(arguments: Namespace) -> int:
    from simstudy.cli.results import claim_folder
    from simstudy.terminal import showing_progress
    from simstudy.threads import use_threads

    if bool(arguments.table) == bool(arguments.bfile or arguments.vcf):
        raise InputError("give either a TABLE, or genotypes with --bfile or --vcf")
    claim_folder(arguments.out, arguments.table, written=["knockoffs.csv", "diagnostics.csv"])
    with use_threads(arguments.workers), showing_progress():
        notes = _for_table(arguments) if arguments.table else _for_genotypes(arguments)
    print(*notes, sep="\n")
    return 0


def _for_genotypes(arguments: Namespace) -> list[str]:
    from simstudy.cli import genotypes
    from simstudy.io.genotypes import chromosome_name
    from simstudy.io.pairs import open_pairs
    from simstudy.knockoffs.snp_diagnostics import describe_diagnostics
    from simstudy.report.genome import diagnostics_figure
    from simstudy.report.style import journal_style, save

    source = genotypes.open_genotypes(arguments)
    only = arguments.chr and [chromosome_name(name) for name in arguments.chr]
    if absent := sorted(set(only or []) - set(source.snps["chrom"])):
        raise InputError(
            f"the genotypes have no chromosome {listing(absent)}, only {listing(source.snps['chrom'].unique(), 30)}"
        )
    prefixes, notes = genotypes.make_knockoffs(source, arguments, arguments.out, only)
    table = genotypes.diagnostics(prefixes, open_pairs(prefixes))
    name = "diagnostics" + (f"_{Path(prefixes[0]).name}" if only else "")
    with journal_style():
        figure = save(diagnostics_figure(table), arguments.out / "figures", name)
    return [
        *notes,
        *describe_diagnostics(table),
        f"Look at {figure}, then use: simstudy gwas --knockoffs {arguments.out} ...",
    ]


def _for_table(arguments: Namespace) -> list[str]:
    from simstudy.analysis.table import table_knockoffs
    from simstudy.cli.results import write_settings
    from simstudy.io.files import write_csv
    from simstudy.io.tables import read_table

    if not (arguments.variables and arguments.sampler):
        raise InputError("a TABLE needs --variables and --sampler")
    table = read_table(arguments.table, **flags.chosen(arguments, *flags.READING_OPTIONS))
    options = flags.chosen(
        arguments, "variables", "covariates", "categorical", "missing", "seed", *flags.SAMPLER_OPTIONS
    )
    knockoffs, diagnostics, notes = table_knockoffs(table, **options)
    write_csv(arguments.out / "knockoffs.csv", knockoffs, missing="NA")
    write_csv(arguments.out / "diagnostics.csv", diagnostics)
    write_settings(arguments, notes)
    return [
        *table.attrs["notes"],
        *notes,
        f"Use them with: simstudy analyze --knockoffs {arguments.out / 'knockoffs.csv'} ...",
    ]
