"""Flags, made from the declarations in `simstudy.options`; and the few that name a verb's inputs."""

import re
import shlex
import sys
from argparse import Action, ArgumentParser, Namespace
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simstudy import options
from simstudy._utils.declaring import Group, Option

if TYPE_CHECKING:
    from simstudy.io.genotypes.formats import Format, GenotypeFiles

_FLAGS = {"phenotypes": "--pheno", "cache": "--out"} | {
    option.name: option.spelt_as_flag for group in (*options.ANALYZE, *options.GWAS) for option in group
}


def as_flag(name: str, value: Any) -> str:
    """An option and its value as they are typed. A list of lists repeats the flag."""
    flag = _FLAGS.get(name, "--" + name.replace("_", "-"))
    if value is None or value is True:
        return flag
    if isinstance(value, Mapping):
        return shlex.join([flag, *(f"{column}={level}" for column, level in value.items())])
    if not isinstance(value, list):
        return shlex.join([flag, format(value, "g" if isinstance(value, float) else "")])
    if value and isinstance(value[0], list):
        return " ".join(as_flag(name, members) for members in value)
    return shlex.join([flag, *map(str, value)])


def add_options(parser: ArgumentParser, groups: Iterable[Group]) -> None:
    for group in groups:
        section = parser.add_argument_group(group.title)
        for option in group:
            section.add_argument(
                option.spelt_as_flag, dest=_destination(option), help=_help(option), **_parsing(option)
            )


def values(arguments: Namespace, groups: Iterable[Group]) -> dict[str, Any]:
    """The flags of these groups, as keyword arguments."""
    return {option.name: getattr(arguments, _destination(option)) for group in groups for option in group}


def given(arguments: Namespace, groups: Iterable[Group]) -> list[str]:
    """The flags of these groups that do not have their defaults."""
    return [
        option.spelt_as_flag
        for group in groups
        for option in group
        if getattr(arguments, _destination(option)) != _parsing(option)["default"]
    ]


def record(arguments: Namespace) -> tuple[str, dict[str, Any]]:
    """The command as it was typed, and every flag's value."""
    return arguments.command, {name: value for name, value in vars(arguments).items() if name != "command"}


def _destination(option: Option) -> str:
    """Its name in settings.json, which is that of the flag unless the flag is repeated."""
    return option.name if option.shape == "sets" else option.spelt_as_flag.removeprefix("--").replace("-", "_")


def _help(option: Option) -> str:
    text = re.sub(r"`(\w+)`", lambda name: as_flag(name[1], None), option.help)
    if option.shape == "sets":
        text += " Repeat the flag for each."
    if option.alone is not None:
        text += f" The flag alone gives {option.alone}."
    if option.default not in (None, ()) and option.shape != "switch":
        text += f" Default: {option.default}."
    return text.replace("%", "%%")


def _parsing(option: Option) -> dict[str, Any]:
    """What argparse needs to read the flag."""
    parsing: dict[str, Any] = {"default": [] if option.default == () else option.default}
    if option.shape == "switch":
        return parsing | {"action": "store_true"}
    parsing |= {"metavar": option.metavar, "type": option.parse or option.number_type}
    if option.takes_functions:
        parsing["metavar"] = "{" + ",".join([*(option.choices or ()), "MODULE.FUNCTION"]) + "}"
    elif option.choices is not None:
        parsing["choices"] = option.choices
    if option.shape == "several":
        return parsing | {"nargs": "+"}
    if option.shape != "one":
        return parsing | {"nargs": "+", "action": {"list": "extend", "sets": "append", "pairs": _Pairs}[option.shape]}
    return parsing if option.alone is None else parsing | {"nargs": "?", "const": option.alone}


class _Pairs(Action):
    """Gathers words like NAME=VALUE in a dict."""

    def __call__(self, parser: ArgumentParser, namespace: Namespace, values: Any, option_string: Any = None) -> None:
        for word in values:
            name, equals, value = word.partition("=")
            if not equals:
                parser.error(f"{option_string} takes {self.metavar}, not '{word}'")
            pairs = getattr(namespace, self.dest) or {}
            if pairs.get(name, value) != value:
                advice = " For several values that are events, use --event-value."
                parser.error(f"{option_string} gives {name} both {pairs[name]} and {value}, but it takes one.{advice}")
            setattr(namespace, self.dest, {**pairs, name: value})


def add_columns(parser: ArgumentParser, flag: str, meaning: str, **parsing: Any) -> None:
    parser.add_argument(flag, nargs="+", action="extend", metavar="COL", help=meaning, **parsing)


def add_covariates(parser: ArgumentParser, *, splitting: bool = True) -> None:
    add_columns(
        parser, "--covariates", "Columns that are adjusted for but not tested, such as age and sex.", default=[]
    )
    if splitting:
        add_columns(
            parser,
            "--split-on",
            "The covariates that may define subgroups. They are adjusted for too. By default, every covariate may.",
        )


def find_table(arguments: Namespace) -> None:
    """In `--cluster COL TABLE` the last word is the table. A single column stays a single name, as on record."""
    names = arguments.cluster or []
    if arguments.table is None and len(names) > 1:
        arguments.table = Path(names.pop())
    if len(names) == 1:
        arguments.cluster = names[0]


def find_own_sampler(arguments: Namespace) -> None:
    """Let a dotted name in --sampler be that of a module in the working directory."""
    if "." in (arguments.sampler or "") and str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))


def add_out(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        type=Path,
        required=True,
        metavar="DIR",
        help="The folder to write the results to. It is created if necessary.",
    )


def add_genotype_files(parser: ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group()
    several: dict[str, Any] = {"nargs": "+", "action": "extend"}
    source.add_argument(
        "--bfile",
        metavar="PREFIX",
        help="One or more sets of PLINK 1 files (.bed, .bim and .fam), each named without its extension.",
        **several,
    )
    source.add_argument(
        "--pfile",
        metavar="PREFIX",
        help="One or more sets of PLINK 2 files (.pgen, .pvar and .psam). Needs the extra simstudy[pgen].",
        **several,
    )
    source.add_argument(
        "--vcf", type=Path, metavar="FILE", help="VCF or BCF files. Needs the extra simstudy[vcf].", **several
    )
    source.add_argument(
        "--bgen", type=Path, metavar="FILE", help="BGEN files. Needs the extra simstudy[bgen].", **several
    )


def genotype_files(arguments: Namespace) -> "GenotypeFiles | None":
    from simstudy.io.genotypes.formats import GenotypeFiles

    by_format: dict[Format, Any] = {
        "plink": arguments.bfile,
        "pgen": arguments.pfile,
        "vcf": arguments.vcf,
        "bgen": arguments.bgen,
    }
    for file_format, paths in by_format.items():
        if paths:
            return GenotypeFiles(file_format, paths)
    return None
