"""Find for whom each group of SNPs matters, with the false discovery rate controlled.

Finished stages stay in --out, and a rerun reuses those that its changes leave valid.
"""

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
    parser.add_argument(
        "--pheno", type=Path, required=True, metavar="FILE", help="a table with FID, IID and the traits"
    )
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
    from simstudy.analysis.findings import made_by, with_font_note
    from simstudy.analysis.genome import gwas
    from simstudy.analysis.saving import LISTED_DISCOVERIES, check_folder, result_files
    from simstudy.io.phenotypes import PhenotypeFile
    from simstudy.terminal import showing_progress

    genotypes, compared = flags.genotype_files(arguments), arguments.compare is not None
    if not (genotypes or arguments.knockoffs):
        raise InputError("give the genotypes with --bfile or --vcf, or with their knockoffs by --knockoffs")
    check_folder(arguments.out, arguments.pheno, *arguments.map, written=result_files(compared))
    with showing_progress():
        analysis = gwas(
            genotypes,
            phenotypes=PhenotypeFile(arguments.pheno, flags.chosen(arguments, *flags.READING_OPTIONS)),
            maps=arguments.map,
            compare=arguments.compare or compared,
            cache=arguments.out,
            **flags.chosen(arguments, "outcome", "covariates", "split_on", "knockoffs", "pcs"),
            **flags.chosen(arguments, *flags.SNP_OPTIONS, *flags.METHOD_OPTIONS),
        )
    analysis = with_font_note(analysis)
    print(*analysis.summary(LISTED_DISCOVERIES), sep="\n", flush=True)
    made_by(analysis, *flags.record(arguments)).save(arguments.out)
    print(f"Tables, figures and report.html are in {arguments.out}")
    if analysis.comparison:
        print(analysis.comparison["method_counts"].to_string(index=False))
    return 0
