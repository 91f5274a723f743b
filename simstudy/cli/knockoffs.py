"""Draw knockoffs once, with their diagnostics, so that several runs of `gwas` or `analyze` can use them.

A knockoff is a synthetic copy of a variable that is drawn without looking at any outcome. It serves as a negative control.

For genotypes, the command writes chrN.bed, chrN.bim, chrN.fam and chrN_grp.txt to --out, in the format of KnockoffGWAS.
Jobs for different chromosomes (--chr) may write to the same folder. For a TABLE, it writes knockoffs.csv.
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from simstudy import options
from simstudy._utils.spelling import option
from simstudy._utils.terminal import say, showing_progress
from simstudy.cli import flags
from simstudy.errors import InputError, listing
from simstudy.notes import warning

if TYPE_CHECKING:
    from simstudy.io.genotypes.formats import GenotypeFiles

EXAMPLES = """\
examples:
  # One chromosome of a cohort
  simstudy knockoffs --bfile cohort --map maps/*.txt --resolution 0.1 --chr 21 --out knockoffs
  # The treatments of a trial in which drug and dose were randomised together
  simstudy knockoffs trial.csv --variables drug dose diet --sampler design --block drug dose --out knockoffs"""

OF_GENOTYPES = (options.GENOTYPES, options.SUBSET)
OF_TABLES = (options.SAMPLER, options.ROWS, options.COLUMNS, options.READING)


def configure(parser: ArgumentParser) -> None:
    flags.add_genotype_files(parser)
    parser.add_argument(
        "table",
        type=Path,
        nargs="?",
        metavar="TABLE",
        help="A data file with one row for each observation, in place of genotypes.",
    )
    flags.add_columns(parser, "--variables", "The columns of TABLE to draw knockoffs for.")
    flags.add_covariates(parser, splitting=False)
    flags.add_out(parser)
    flags.add_options(parser, [*OF_GENOTYPES, *OF_TABLES, options.SEED, options.WORKERS])


def execute(arguments: Namespace) -> int:
    from simstudy._utils.threads import use_threads

    genotypes = flags.genotype_files(arguments)
    flags.find_table(arguments)
    if bool(arguments.table) == bool(genotypes):
        raise InputError("give either a TABLE, or genotypes with --bfile, --pfile, --vcf or --bgen")
    with use_threads(arguments.workers), showing_progress():
        if genotypes is None:
            lines = _draw_for_table(arguments)
        else:
            lines = _draw_for_genotypes(genotypes, arguments)
    print(*lines, sep="\n")
    return 0


def _draw_for_genotypes(genotypes: "GenotypeFiles", arguments: Namespace) -> list[str]:
    """Write the knockoffs, and return the lines to print."""
    from simstudy.analysis.gwas.snp_options import SnpOptions
    from simstudy.analysis.knockoff_folders import save_genome_knockoffs

    column_flags = [f"--{role}" for role in ("variables", "covariates") if getattr(arguments, role)]
    _warn_of_unused("genotypes", [*column_flags, *flags.given(arguments, OF_TABLES)])
    snp_options = SnpOptions.of(flags.values(arguments, [*OF_GENOTYPES, options.SEED]))
    notes, figures = save_genome_knockoffs(genotypes, snp_options, arguments.out)
    return [*notes, f"Look at {listing(figures)}, then use: simstudy gwas {option('knockoffs', arguments.out)} ..."]


def _draw_for_table(arguments: Namespace) -> list[str]:
    """Write the knockoffs, and return the lines to print."""
    from simstudy.analysis.knockoff_folders import save_table_knockoffs
    from simstudy.analysis.origin import Origin

    if not (arguments.variables and arguments.sampler):
        raise InputError("a TABLE needs --variables and --sampler")
    _warn_of_unused("a table", flags.given(arguments, OF_GENOTYPES))
    flags.find_own_sampler(arguments)
    notes, path = save_table_knockoffs(
        arguments.table,
        Origin(*flags.record(arguments)),
        arguments.out,
        variables=arguments.variables,
        covariates=arguments.covariates,
        **flags.values(arguments, options.TABLE_KNOCKOFFS),
    )
    return [*notes, f"Use them with: simstudy analyze {option('knockoffs', path)} ..."]


def _warn_of_unused(kind: str, unused: list[str]) -> None:
    """Name the flags that were given and belong to the other kind of input."""
    if unused:
        say(warning(f"knockoffs of {kind} ignore {listing(unused)}."))
