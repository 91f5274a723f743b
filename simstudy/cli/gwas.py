"""Find for whom each group of SNPs matters, with the false discovery rate controlled.

Finished stages stay in --out, and a rerun reuses those that its changes leave valid.
"""

import re
from argparse import ArgumentParser, Namespace
from pathlib import Path

from simstudy.cli import flags
from simstudy.errors import InputError

EXAMPLES = """\
examples:
  simstudy gwas --bfile cohort --pheno traits.tsv --outcome hdl --covariates age --split-on sex --pcs 5 --out hdl
  simstudy gwas --knockoffs knockoffs/ --pheno traits.tsv --outcome bmi --split-on sex --compare --out bmi"""


def configure(parser: ArgumentParser) -> None:
    flags.add_genotypes(parser)
    parser.add_argument(
        "--knockoffs", nargs="+", action="extend", metavar="PREFIX",
        help="files from `simstudy knockoffs` or KnockoffGWAS, or their folder; they hold the genotypes too",
    )  # fmt: skip
    for flag, meaning in (
        ("--pheno", "tables with FID, IID and the traits (default: the genotypes' own phenotype)"),
        (
            "--covar",
            "tables of covariates or eigenvectors; every column of one is used, unless --covariates names some",
        ),
    ):
        parser.add_argument(flag, nargs="+", action="extend", type=Path, default=[], metavar="FILE", help=meaning)
    flags.add_covariates(parser)
    parser.add_argument(
        "--pcs", type=int, default=0, metavar="K", help="principal components to adjust for (default 0)"
    )
    flags.add_method(parser, of_table=False)
    parser.add_argument(
        "--compare", nargs="*", metavar="NAME", help="run these methods too (default: global_kf fixed_lkf separate_kf)"
    )
    flags.add_running(parser)
    flags.add_reading(parser)


def execute(arguments: Namespace) -> int:
    from simstudy.analysis.genome import gwas
    from simstudy.analysis.saving import check_folder, result_files
    from simstudy.cli.showing import show_and_save
    from simstudy.io.phenotypes import PhenotypeFile
    from simstudy.terminal import showing_progress

    genotypes, compared = flags.genotype_files(arguments), arguments.compare is not None
    if not (genotypes or arguments.knockoffs):
        raise InputError(
            "give the genotypes with --bfile, --pfile, --vcf or --bgen, or with their knockoffs by --knockoffs"
        )
    check_folder(arguments.out, *arguments.pheno, *arguments.covar, *arguments.map, written=result_files(compared))
    reading = flags.chosen(arguments, *flags.READING_OPTIONS)
    with showing_progress():
        found = gwas(
            genotypes,
            phenotypes=[PhenotypeFile(path, reading) for path in arguments.pheno],
            covar=[PhenotypeFile(path, reading) for path in arguments.covar],
            maps=arguments.map,
            chromosomes=arguments.chr,
            compare=arguments.compare or compared,
            cache=arguments.out,
            **flags.chosen(arguments, "outcome", "covariates", "split_on", "knockoffs", "pcs", *flags.LISTS),
            **flags.chosen(arguments, *flags.SNP_OPTIONS, *flags.METHOD_OPTIONS),
        )
    analyses = found if isinstance(found, dict) else {"": found}
    folders = _folders(arguments.out, list(analyses))
    for analysis, folder in zip(analyses.values(), folders, strict=True):
        show_and_save(analysis, arguments, folder)
        if analysis.comparison:
            print(analysis.comparison["method_counts"].to_string(index=False))
    return 0


def _folders(out: Path, outcomes: list[str]) -> list[Path]:
    """One for each of several outcomes, named after it as far as a folder can be."""
    taken, folders = {"knockoffs", "stages", "figures", "store", ""}, []
    for outcome in outcomes:
        name = re.sub(r"[^\w-]", "_", outcome)[:100]
        while name.lower() in taken:
            name += "_"
        taken.add(name.lower())
        folders.append(out / name)
    return folders if len(folders) > 1 else [out]
