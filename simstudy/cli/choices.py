"""The arguments by which `report`, `replay` and `drop` pick part of a study."""

import re
from argparse import ArgumentParser
from collections.abc import Sequence
from pathlib import Path

from simstudy.errors import InputError


def add_choices(parser: ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="the out= of a study")
    parser.add_argument("choices", nargs="*", metavar="KEY=VALUE")


def read_choices(words: Sequence[str]) -> dict[str, list[str]]:
    """The values given for each key. A comma parts values, except inside a setting that is itself a list."""
    choices: dict[str, list[str]] = {}
    for word in words:
        key, sign, values = word.partition("=")
        if not sign:
            raise InputError(f"'{word}' must have the form KEY=VALUE, as in method=alkf")
        key, values = ("method", values.strip("[]")) if key == "methods" else (key, values)
        choices.setdefault(key, []).extend(re.split(r",(?![^\[]*\])", values))
    return choices
