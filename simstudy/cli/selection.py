"""The arguments by which `report`, `replay` and `drop` pick part of a study."""

import re
from argparse import ArgumentParser
from collections.abc import Sequence
from pathlib import Path

from simstudy.errors import InputError

_COMMA_OUTSIDE_BRACKETS = re.compile(r",(?![^\[]*\])")


def add_choices(parser: ArgumentParser, purpose: str = "the fits to use, as in method=alkf n=300,500") -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="the folder of a study")
    parser.add_argument("choices", nargs="*", metavar="KEY=VALUE", help=purpose)


def read_choices(words: Sequence[str]) -> dict[str, list[str]]:
    """The values given for each key. A comma parts values, except inside a setting that is itself a list."""
    choices: dict[str, list[str]] = {}
    for word in words:
        key, equals_sign, values = word.partition("=")
        if not equals_sign:
            raise InputError(f"'{word}' must have the form KEY=VALUE, as in method=alkf")
        if key == "methods":  # as `simstudy run` spells it: methods=[alkf,global_kf]
            key = "method"
            values = values.strip("[]")
        choices.setdefault(key, []).extend(_COMMA_OUTSIDE_BRACKETS.split(values))
    return choices
