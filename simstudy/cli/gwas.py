"""Find which groups of SNPs affect a trait, and in which subgroups, with the false discovery rate controlled.

The command filters the SNPs, groups neighbouring ones, draws their knockoffs (negative controls) from a haplotype model,
and tests each group. Finished stages are kept in --out, so a rerun with another trait or method reuses the knockoffs.
"""

import re
from argparse import ArgumentParser, Namespace
from pathlib import Path

from simstudy import options
from simstudy.cli import flags
from simstudy.errors import InputError

EXAMPLES = """\
examples:
  # Look for effects in each sex, adjusting for age and five principal components
  simstudy gwas --bfile cohort --pheno traits.tsv --outcome hdl --covariates age --split-on sex --pcs 5 --out hdl
  # Use the output of `simstudy knockoffs`, and compare several methods
  simstudy gwas --knockoffs knockoffs/ --pheno traits.tsv --outcome bmi --split-on sex --compare --out bmi"""

_RESERVED_FOLDERS = ("knockoffs", "stages", "figures", "store", "earlier", "")  # which mean something else in --out
_LONGEST_FOLDER_NAME = 100


def configure(parser: ArgumentParser) -> None:
    flags.add_genotype_files(parser)
    parser.add_argument(
        "--pheno", nargs="+", action="extend", type=Path, default=[], metavar="FILE",
        help="Tables with the columns FID, IID and the traits. By default the phenotype in the genotype files is used.",
    )  # fmt: skip
    flags.add_columns(
        parser,
        "--outcome",
        "The trait to analyse. Several traits each get a folder inside --out. It may be omitted if there is only "
        "one trait.",
    )
    flags.add_covariates(parser)
    parser.add_argument(
        "--compare",
        nargs="*",
        metavar="NAME",
        help="Also run these methods on the same knockoffs, and compare their discoveries. With no names, the flag "
        "runs global_kf, fixed_lkf and separate_kf.",
    )
    flags.add_out(parser)
    flags.add_options(parser, options.GWAS)
    parser.set_defaults(covar=[])


def execute(arguments: Namespace) -> int:
    from simstudy._utils.terminal import say, showing_progress
    from simstudy.analysis.gwas.pipeline import gwas
    from simstudy.analysis.saving import check_folder, list_outcome_folders, result_files
    from simstudy.cli.showing import show_and_save

    genotypes = flags.genotype_files(arguments)
    compared = arguments.compare is not None  # --compare alone gives an empty list
    if not (genotypes or arguments.knockoffs):
        raise InputError(
            "give the genotypes with --bfile, --pfile, --vcf or --bgen, or with their knockoffs by --knockoffs"
        )
    inputs = [*arguments.pheno, *arguments.covar, *arguments.map, *(arguments.kinship or [])]
    check_folder(arguments.out, *inputs, written=result_files(compared))
    with showing_progress():
        found = gwas(
            genotypes,
            phenotypes=arguments.pheno,
            outcome=arguments.outcome,
            covariates=arguments.covariates,
            split_on=arguments.split_on,
            compare=arguments.compare or compared,
            cache=arguments.out,
            **flags.values(arguments, options.GWAS),
        )
    analyses = found if isinstance(found, dict) else {"": found}
    folders = _outcome_folders(arguments.out, list(analyses))
    for analysis, folder in zip(analyses.values(), folders, strict=True):
        show_and_save(analysis, arguments, folder)
        if analysis.comparison:
            print(analysis.comparison["method_counts"].to_string(index=False))
    if len(folders) > 1:
        for note in list_outcome_folders(arguments.out, folders, inputs):
            say(note)
    return 0


def _outcome_folders(out: Path, outcomes: list[str]) -> list[Path]:
    """One for each of several outcomes, named after it as far as a folder can be. A single outcome has `out` itself."""
    if len(outcomes) <= 1:
        return [out]
    taken = set(_RESERVED_FOLDERS)
    folders = []
    for outcome in outcomes:
        name = re.sub(r"[^\w-]", "_", outcome)[:_LONGEST_FOLDER_NAME]
        while name.lower() in taken:
            name += "_"
        taken.add(name.lower())
        folders.append(out / name)
    return folders
