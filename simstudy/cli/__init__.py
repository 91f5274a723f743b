"""The `simstudy` command. Each verb is a module here with `configure(parser)` and `execute(arguments)`."""

import argparse
import errno
import gc
import io
import shlex
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from simstudy import __version__
from simstudy._utils.spelling import spelling
from simstudy._utils.stopping import Terminated
from simstudy.cli.flags import as_flag
from simstudy.errors import InputError, WorkerError, unknown

PURPOSE = """\
Run simulation studies of statistical methods, and find for whom a variable matters in your own data,
with the false discovery rate (FDR) controlled."""

VERBS = {
    "run": "run a simulation study",
    "solve": "find the sample size, or another setting, at which a metric reaches a target",
    "report": "rebuild a study's tables, figures and report, or those of a manuscript",
    "replay": "run one fit of a study again, to see why it failed or to get its data",
    "check": "test that a study's methods control the FDR and have not lost power",
    "stress": "search ranges of settings for a case in which a method fails",
    "verify": "compute some of a study's fits again, and compare them with the stored results",
    "merge": "combine parts of a study that were computed in separate folders",
    "drop": "remove a method, a cell or a metric from a study",
    "paper": "make every simulation figure and table of the paper",
    "analyze": "find for whom each variable in your table matters",
    "gwas": "find for whom each group of SNPs matters, from PLINK, VCF or BGEN files",
    "knockoffs": "draw and check knockoffs once, for analyze or gwas to reuse",
    "example": "write small simulated data sets on which to try analyze and gwas",
}

EXAMPLES = """\
examples:
  simstudy run
  simstudy run study=synthetic scenario.n=300,500 'methods=[alkf,global_kf]' replicates=50
  simstudy analyze trial.csv --outcome y --variables 'X_*' --split-on sex age --sampler design --out results

Each command has its own --help."""

# Importing the libraries makes a million objects that stay alive. Scanning them again and again, and once more on the
# way out, would be a quarter of a small analysis.
_ALLOCATIONS_BETWEEN_COLLECTIONS = 200_000


def main(argv: Sequence[str] | None = None) -> int:
    """Exit 0 on success, 2 for bad input, and 1 for anything else."""
    words = list(sys.argv[1:] if argv is None else argv)
    if not words or words[0].startswith("-"):
        parser = _overview()
        parser.parse_args(words)  # exits on --help, --version or an unknown flag
        parser.print_help(sys.stderr)
        return 2
    try:
        return _dispatch(words)
    except InputError as error:
        print(f"simstudy: error: {error}", file=sys.stderr)
        return 2
    except WorkerError as error:
        print(f"simstudy: error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt as interrupt:
        _report_stop("interrupted", interrupt)
        return 1
    except Terminated as stop:
        _report_stop("terminated", stop)
        return 1
    except OSError as error:
        disk_is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        _report_stop("the disk is full, so free some space" if disk_is_full else str(error), error)
        return 1


def launch() -> None:
    """The entry point of a process that does nothing but `main`."""
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the terminal cannot show is no reason to stop
    status = main()
    gc.freeze()  # spares the collection on the way out
    sys.exit(status)


def parser_for(verb: str) -> argparse.ArgumentParser:
    """The parser of one command, from which docs/reference/commands.md is also made."""
    if verb not in VERBS:
        raise unknown("command", verb, VERBS)
    # A verb's module imports the numerical libraries only in `execute`, so that --help is immediate.
    module = import_module(f"simstudy.cli.{verb}")
    parser = argparse.ArgumentParser(
        f"simstudy {verb}",
        description=module.__doc__,
        epilog=module.EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,  # or a later flag could break a script that abbreviates an earlier one
    )
    parser.register("action", None, _LastValue)
    module.configure(parser)
    return parser


def _dispatch(words: list[str]) -> int:
    verb = words[0]
    arguments = parser_for(verb).parse_intermixed_args(words[1:])
    arguments.command = shlex.join(["simstudy", *words])
    with spelling(as_flag):
        return int(import_module(f"simstudy.cli.{verb}").execute(arguments))


class _LastValue(argparse.Action):
    """A flag with one value. If it is repeated the last stands, so that a script's flags can be overridden, and that is said."""

    is_given = False

    def __call__(self, parser: Any, namespace: argparse.Namespace, values: Any, option_string: Any = None) -> None:
        earlier = getattr(namespace, self.dest, None)
        if option_string and self.is_given and earlier != values:
            print(f"simstudy: warning: {option_string} is repeated, so {values} replaces {earlier}.", file=sys.stderr)
        self.is_given = True
        setattr(namespace, self.dest, values)


def _report_stop(cause: str, error: BaseException) -> None:
    print(f"simstudy: {cause}.", *getattr(error, "__notes__", []), sep="\n", file=sys.stderr)


def _overview() -> argparse.ArgumentParser:
    commands = "\n".join(f"  {verb:<11}{purpose}" for verb, purpose in VERBS.items())
    parser = argparse.ArgumentParser(
        "simstudy",
        usage="simstudy COMMAND ...",
        description=f"{PURPOSE}\n\ncommands:\n{commands}",
        epilog=EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"simstudy {__version__}")
    return parser
