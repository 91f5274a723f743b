"""Draw knockoffs once, with diagnostics, for `gwas` or `analyze` to reuse.

For genotypes, --out gets chrN.bed, .bim, .fam and _grp.txt in KnockoffGWAS's form. Jobs for different --chr may share it.
For a TABLE, --out gets knockoffs.csv.
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from simstudy.cli import flags
from simstudy.errors import InputError, listing
from simstudy.terminal import say, showing_progress

EXAMPLES = """\
examples:
  simstudy knockoffs --bfile cohort --map maps/*.txt --resolution 0.1 --chr 21 --out knockoffs
  simstudy knockoffs trial.csv --variables drug dose diet --sampler design --block drug dose --out knockoffs"""


def configure(parser: ArgumentParser) -> None:
    flags.add_genotypes(parser)
    parser.add_argument("table", type=Path, nargs="?", metavar="TABLE", help="instead of genotypes")
    _add_table_flags(parser)
    flags.add_running(parser)


def _add_table_flags(parser: ArgumentParser) -> None:
    flags.add_columns(parser, "--variables", "the columns of TABLE to draw knockoffs for")
    flags.add_covariates(parser)
    flags.add_sampler(parser, parser)
    flags.add_reading(parser)


def _warn_of_unused(arguments: Namespace) -> None:
    """Name the flags that were given and belong to the other kind of input."""
    (flags.add_genotypes if arguments.table else _add_table_flags)(other := ArgumentParser(add_help=False))
    if given := [own.option_strings[0] for own in other._actions if getattr(arguments, own.dest) != own.default]:
        say(f"Warning: knockoffs of {'a table' if arguments.table else 'genotypes'} ignore {listing(given)}.")


def execute(arguments: Namespace) -> int:
    from simstudy.analysis.options import SnpOptions
    from simstudy.analysis.origin import Origin
    from simstudy.analysis.reusable import save_genome_knockoffs, save_table_knockoffs
    from simstudy.genetics.subset import Subset
    from simstudy.threads import use_threads

    genotypes, out = flags.genotype_files(arguments), arguments.out
    if bool(arguments.table) == bool(genotypes):
        raise InputError("give either a TABLE, or genotypes with --bfile, --pfile, --vcf or --bgen")
    if arguments.table and not (arguments.variables and arguments.sampler):
        raise InputError("a TABLE needs --variables and --sampler")
    _warn_of_unused(arguments)
    with use_threads(arguments.workers), showing_progress():
        if genotypes:
            subset = Subset(chromosomes=arguments.chr, **flags.chosen(arguments, *flags.LISTS))
            options = SnpOptions(
                maps=arguments.map, subset=subset, **flags.chosen(arguments, "seed", *flags.SNP_OPTIONS)
            )
            notes, figures = save_genome_knockoffs(genotypes, options, out)
            advice = f"Look at {listing(figures)}, then use: simstudy gwas --knockoffs {out} ..."
        else:
            notes, table = save_table_knockoffs(
                arguments.table,
                flags.chosen(arguments, *flags.READING_OPTIONS),
                Origin(*flags.record(arguments)),
                out,
                **flags.chosen(
                    arguments,
                    "variables",
                    "covariates",
                    "categorical",
                    "missing",
                    "seed",
                    "na",
                    "reference",
                    "date_order",
                ),
                **flags.chosen(arguments, *flags.SAMPLER_OPTIONS),
            )
            advice = f"Use them with: simstudy analyze --knockoffs {table} ..."
    print(*notes, advice, sep="\n")
    return 0
