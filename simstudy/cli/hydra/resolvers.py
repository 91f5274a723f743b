"""What `${NAME:...}` may call in a config: `calc`, for arithmetic, and the user's resolvers."""

import ast
import math
import operator
from collections.abc import Callable
from functools import cache
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from typing import Any

from omegaconf import Container, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from simstudy.errors import InputError, unknown

USERS_FILE = "resolvers.py"  # in the folder of configs
_LARGEST_EXACT = 2**53  # a power beyond this stays a float, so that none can fill the memory
_CONSTANTS = {"pi": math.pi, "e": math.e}


def _power(base: float, exponent: float) -> float:
    power = math.pow(base, exponent)
    return base**exponent if abs(power) <= _LARGEST_EXACT else power


_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: _power,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(math, name) for name in ("sqrt", "exp", "log", "log2", "log10", "floor", "ceil")},
    **{function.__name__: function for function in (abs, min, max, round)},
}


def register(folder: Path | None) -> None:
    """The user's come first, so that a `calc` of theirs stands."""
    if folder is not None and (folder / USERS_FILE).is_file():
        _run_once((folder / USERS_FILE).resolve())
    if not OmegaConf.has_resolver("calc"):
        OmegaConf.register_new_resolver("calc", calc)


@cache
def _run_once(path: Path) -> None:
    """The module stays out of `sys.modules`, so a launcher sends its functions whole to jobs that could not import it."""
    spec: Any = spec_from_file_location(path.stem, path)
    try:
        spec.loader.exec_module(module_from_spec(spec))
    except Exception as error:  # a user's module can raise anything as it loads
        raise InputError(f"cannot load {path} ({type(error).__name__}: {error})") from error


def calc(formula: Any, *, _parent_: Container, _root_: Container) -> float:
    """The value of a formula such as `4 / sqrt(n)`. It is read as arithmetic, and never run as Python.

    A name is a key beside this one, or else of the scenario, or else of the whole config.
    """

    def value_of(name: str) -> float:
        for section, key in ((_parent_, name), (_root_, f"scenario.{name}"), (_root_, name)):
            value = OmegaConf.select(section, key)
            if isinstance(value, int | float):
                return value
            if value is not None:
                raise InputError(f"{name} is not a number")
        if name not in _CONSTANTS:
            raise InputError(f"the config gives no value for {name}")
        return _CONSTANTS[name]

    try:
        tree = ast.parse(str(formula).strip().replace("^", "**"), mode="eval")
        return _evaluate(tree.body, value_of)
    except OmegaConfBaseException:  # from another key's value
        raise
    except SyntaxError as error:
        raise InputError(f"'{formula}' is not a formula") from error
    except (InputError, ArithmeticError, ValueError, TypeError) as error:
        raise InputError(f"cannot compute '{formula}': {error}") from error


def _evaluate(node: ast.expr, value_of: Callable[[str], float]) -> Any:
    if isinstance(node, ast.Constant) and isinstance(node.value, int | float):
        return node.value
    if isinstance(node, ast.Name | ast.Attribute):
        return value_of(ast.unparse(node))
    if isinstance(node, ast.UnaryOp) and type(node.op) in _OPERATORS:
        return _OPERATORS[type(node.op)](_evaluate(node.operand, value_of))
    if isinstance(node, ast.BinOp) and type(node.op) in _OPERATORS:
        return _OPERATORS[type(node.op)](_evaluate(node.left, value_of), _evaluate(node.right, value_of))
    if isinstance(node, ast.Call) and not node.keywords:
        name = ast.unparse(node.func)
        if name not in _FUNCTIONS:
            raise unknown("function", name, _FUNCTIONS)
        return _FUNCTIONS[name](*(_evaluate(argument, value_of) for argument in node.args))
    raise InputError(f"{ast.unparse(node)} is not arithmetic")
