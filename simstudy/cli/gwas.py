"""Find for whom each group of SNPs matters, with the false discovery rate controlled.

Finished stages stay in --out, and a rerun reuses those that its changes leave valid.
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from simstudy.cli import flags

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
    flags.add_method(parser)
    parser.add_argument(
        "--compare", nargs="*", metavar="NAME", help="run these methods too (default: global_kf fixed_lkf separate_kf)"
    )
    flags.add_running(parser)
    flags.add_reading(parser)


def execute(arguments: Namespace) -> int:
    from simstudy.cli.gwas_stages import run_gwas
    from simstudy.terminal import showing_progress
    from simstudy.threads import use_threads

    with use_threads(arguments.workers), showing_progress():
        run_gwas(arguments)
    return 0
