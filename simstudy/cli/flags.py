"""Flags that several verbs share."""

import shlex
from argparse import Action, ArgumentParser, Namespace
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simstudy.errors import InputError

if TYPE_CHECKING:
    from simstudy.io.formats import Format, GenotypeFiles


FLAGS = {
    "blocks": "--block",
    "groups": "--group",
    "maps": "--map",
    "chromosomes": "--chr",
    "phenotypes": "--pheno",
    "cache": "--out",
}


def as_flag(name: str, value: Any) -> str:
    """An option and its value as they are typed. A list of lists repeats the flag."""
    flag = FLAGS.get(name, "--" + name.replace("_", "-"))
    if value is None or value is True:
        return flag
    if isinstance(value, Mapping):
        return shlex.join([flag, *(f"{column}={level}" for column, level in value.items())])
    if not isinstance(value, list):
        return shlex.join([flag, format(value, "g" if isinstance(value, float) else "")])
    if value and isinstance(value[0], list):
        return " ".join(as_flag(name, members) for members in value)
    return shlex.join([flag, *map(str, value)])


class _Pairs(Action):
    """Gathers words like NAME=VALUE in a dict."""

    def __call__(self, parser: ArgumentParser, namespace: Namespace, values: Any, option_string: Any = None) -> None:
        for word in values:
            name, equals, value = word.partition("=")
            if not equals:
                parser.error(f"{option_string} takes {self.metavar}, not '{word}'")
            setattr(namespace, self.dest, {**(getattr(namespace, self.dest) or {}), name: value})


def add_columns(parser: ArgumentParser, flag: str, meaning: str, **options: Any) -> None:
    parser.add_argument(flag, nargs="+", action="extend", metavar="COL", help=meaning, **options)


def add_covariates(parser: ArgumentParser) -> None:
    add_columns(parser, "--covariates", "columns to adjust for", default=[])
    add_columns(parser, "--categorical", "numeric columns to treat as factors", default=[])
    parser.add_argument(
        "--missing",
        choices=["keep", "drop", "error"],
        default="keep",
        help="keep (default): leave out rows with no outcome, give a missing covariate its own level, refuse a "
        "missing variable; drop: leave out every incomplete row; error: refuse any",
    )
    parser.add_argument(
        "--reference", nargs="+", action=_Pairs, metavar="COL=LEVEL",
        help="the level that a factor's others are compared with; for a binary outcome, the one that is not the event",
    )  # fmt: skip


def add_method(parser: ArgumentParser, *, of_table: bool) -> None:
    """A table has more families and methods than a GWAS, and its defaults depend on the data."""
    if of_table:
        parser.add_argument("--outcome", required=True, metavar="COL")
    else:
        add_columns(parser, "--outcome", "the trait, or several, each with a folder in --out (default: the only one)")
    add_columns(parser, "--split-on", "covariates that may define subgroups (default: all of them)")
    parser.add_argument(
        "--bins", type=int, default=None if of_table else 2, metavar="K",
        help=f"subgroups of a numeric covariate (default 2{', or 4 for scan' * of_table})",
    )  # fmt: skip
    parser.add_argument(
        "--family", choices=["gaussian", "logistic", *["poisson"] * of_table], help="default: logistic for two values"
    )
    parser.add_argument(
        "--method", default=None if of_table else "joint_alkf", metavar="NAME",
        help=f"joint_alkf, auto, {'scan, ' * of_table}coin_alkf, alkf, global_kf, ... The default is joint_alkf"
        + ", or auto with fewer than 1/A variables or small strata" * of_table,
    )  # fmt: skip
    parser.add_argument("--alpha", type=float, default=0.1, metavar="A", help="the target FDR (default 0.1)")
    parser.add_argument("--max-splits", type=int, metavar="G", help="most covariates that one variable is split on")
    parser.add_argument("--min-rows", type=int, metavar="N", help="the smallest subgroup to test")
    parser.add_argument("--draws", type=int, metavar="M", help="knockoff filters: combine this many draws of knockoffs")
    parser.add_argument("--offset", type=int, choices=[0, 1], help="0 allows few discoveries, with a weaker guarantee")
    parser.add_argument(
        "--r", type=int, metavar="R", help="robust methods: in how many subgroups a variable must matter (default 3)"
    )
    parser.add_argument("--test", choices=["seqstep", "accumulation"], help="robust methods: default seqstep")


def add_trial(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("for trials and surveys (scan)")
    group.add_argument("--weights", metavar="COL", help="survey weights")
    group.add_argument("--event", metavar="COL", help="the outcome is a time, censored where COL is 0")
    group.add_argument("--adjust", choices=["by", "bh"], help="by (default) is proved; bh has more power")


def add_sampler(parser: ArgumentParser, source: Any) -> None:
    """`source` takes --sampler, so that it can exclude another flag."""
    source.add_argument(
        "--sampler",
        choices=["design", "gaussian"],
        help="design: for randomised variables; gaussian: second-order, for any",
    )
    parser.add_argument(
        "--block", dest="blocks", nargs="+", action="append", default=[], metavar="COL",
        help="variables that were randomised together; repeat it for each block",
    )  # fmt: skip
    add_columns(
        parser, "--strata", "columns within which the variables were randomised: sites, blocks, pairs", default=[]
    )
    parser.add_argument(
        "--group", dest="groups", nargs="+", action="append", default=[], metavar="COL",
        help="variables to test as one; repeat it for each group",
    )  # fmt: skip
    parser.add_argument("--cluster", metavar="COL", help="labels rows that are not independent: a village, a patient")
    parser.add_argument("--group-correlated", type=float, metavar="R", help="gaussian: group variables this correlated")
    parser.add_argument("--construction", choices=["mvr", "equicorrelated"], help="gaussian: default mvr")
    parser.add_argument(
        "--shrinkage", type=float, metavar="F", help="gaussian: of the correlations toward 0 (default: chosen)"
    )


def add_genotypes(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("genotypes and their knockoffs")
    source = group.add_mutually_exclusive_group()
    source.add_argument("--bfile", nargs="+", action="extend", metavar="PREFIX", help="PLINK files, one set or several")
    source.add_argument("--pfile", nargs="+", action="extend", metavar="PREFIX", help="PLINK 2 files (the pgen extra)")
    for flag, meaning in (("--vcf", "VCF or BCF files (the vcf extra)"), ("--bgen", "BGEN files (the bgen extra)")):
        source.add_argument(flag, nargs="+", action="extend", type=Path, metavar="FILE", help=meaning)
    group.add_argument("--sample", type=Path, metavar="FILE", help="for --bgen (default: the .sample file beside each)")
    group.add_argument("--map", nargs="+", action="extend", type=Path, default=[], metavar="FILE", help="genetic maps")
    group.add_argument(
        "--resolution",
        nargs="+",
        action="extend",
        type=float,
        metavar="CM",
        help="the widest group of SNPs (default 0.1), or several",
    )
    group.add_argument("--maf", type=float, metavar="F", help="the least minor allele frequency (default 0.01)")
    group.add_argument(
        "--max-missing", type=float, metavar="F", help="the largest share of missing calls (default 0.1)"
    )
    group.add_argument("--sex-chromosomes", action="store_true", help="keep them; valid only within a single sex")
    group.add_argument("--motifs", type=int, metavar="K", help="in the haplotype model (default 16)")
    group.add_argument("--iterations", type=int, metavar="N", help="of EM (default 30)")
    group = parser.add_argument_group("choosing individuals and SNPs, as in PLINK")
    lists = {
        "--keep": "individuals to keep",
        "--remove": "or to drop",
        "--extract": "SNPs to keep",
        "--exclude": "or to drop",
    }
    for flag, meaning in lists.items():
        group.add_argument(flag, nargs="+", action="extend", type=Path, metavar="FILE", help=meaning)
    group.add_argument("--chr", nargs="+", action="extend", metavar="NAME", help="only these chromosomes, as in 1-4,22")
    group.add_argument("--chr-set", type=int, metavar="N", help="the species' number of autosomes (default 22)")
    group.add_argument(
        "--mind", type=float, nargs="?", const=0.1, metavar="F",
        help="an individual's largest share of missing calls (default 0.5, or 0.1 for the flag alone)",
    )  # fmt: skip


def add_running(parser: ArgumentParser) -> None:
    parser.add_argument("--seed", type=int, default=0, metavar="S", help="default 0")
    parser.add_argument("--workers", type=int, metavar="N", help="threads (default: every core)")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder for the results")


def add_reading(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("for a table that is ambiguous")
    group.add_argument("--encoding", metavar="NAME", help="its code page, such as cp1250")
    group.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="its decimal mark, . or ,")
    group.add_argument("--sheet", metavar="NAME", help="the sheet of a workbook")
    group.add_argument(
        "--na", nargs="+", action="extend", metavar="VALUE",
        help="what stands for missing, in every column or as COL=VALUE; among words, a word replaces NA, null and the like",
    )  # fmt: skip
    group.add_argument("--date-order", choices=["dmy", "mdy"], help="for dates such as 01/02/2024")


def chosen(arguments: Namespace, *names: str) -> dict[str, Any]:
    """Some of the flags' values, as keyword arguments."""
    return {name: getattr(arguments, name) for name in names}


def record(arguments: Namespace) -> tuple[str, dict[str, Any]]:
    """The command as it was typed, and every flag's value."""
    return arguments.command, {name: value for name, value in vars(arguments).items() if name != "command"}


def genotype_files(arguments: Namespace) -> "GenotypeFiles | None":
    from simstudy.io.formats import GenotypeFiles

    if arguments.sample and not arguments.bgen:
        raise InputError("--sample goes with --bgen")
    given: dict[Format, Any] = {
        "plink": arguments.bfile,
        "pgen": arguments.pfile,
        "vcf": arguments.vcf,
        "bgen": arguments.bgen,
    }
    return next((GenotypeFiles(kind, paths, arguments.sample) for kind, paths in given.items() if paths), None)


LISTS = ("keep", "remove", "extract", "exclude")
SNP_OPTIONS = ("resolution", "motifs", "iterations", "maf", "max_missing", "mind", "sex_chromosomes", "chr_set")
METHOD_OPTIONS = (
    "method",
    "alpha",
    "seed",
    "family",
    "categorical",
    "missing",
    "bins",
    "max_splits",
    "min_rows",
    "draws",
    "reference",
    "date_order",
    "offset",
    "r",
    "test",
    "workers",
)
SAMPLER_OPTIONS = ("sampler", "cluster", "blocks", "strata", "groups", "group_correlated", "construction", "shrinkage")
READING_OPTIONS = ("encoding", "decimal", "sheet", "na")
TRIAL_OPTIONS = ("weights", "event", "adjust")
