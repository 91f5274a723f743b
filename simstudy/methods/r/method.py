"""`RMethod`: a function in an R script as a method."""

import io
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from simstudy._utils.seeds import digest
from simstudy.data import Dataset, Factor, Result
from simstudy.errors import InputError, listing, unknown
from simstudy.io.fingerprint import r_code
from simstudy.methods.conditions import column_names
from simstudy.methods.protocol import Fit, Function, MethodFunction, Procedure, Recipe
from simstudy.methods.r import exchange
from simstudy.methods.r.process import RError, RProcess
from simstudy.methods.r.returned import from_r

_RSCRIPT = "Rscript"
_PACKAGE = re.compile(r"""([\w.]+)::|\b(?:library|require|requireNamespace)\(\s*["']?([\w.]+)""")


class _Served(NamedTuple):
    """A process that has read a script, as it then was, and what it said of that."""

    process: RProcess
    code: str
    description: Mapping[str, Any]


_SERVED: dict[tuple[str, str | None, str], _Served] = {}


class RMethod(Procedure):
    """Use a function in an R script as a method.

    It requires R, but no R package. Each worker keeps one R process, which reads the script once. R's random number
    generator is seeded for each fit.

    The R function is called as `f(data, alpha, ...)`. For a `Dataset`, `data` is a list with the matrices `x`,
    `knockoffs` and `z`, the vectors `y` and `groups`, a data frame of `factors`, the `family`, and any `events`,
    `clusters` and `weights`. Other data arrive as a vector, a matrix, a data frame or a list.

    The function returns one of these:

    - The selected variables, counted from 1, or a logical vector that marks them.
    - A data frame of the form that a Python method may return.
    - `list(p_values = p)` or `list(W = W)`.
    - In an estimation study, `list(estimate = b, se = se)`.

    Parameters
    ----------
    script : str or path
        The path of the R script.
    function : str, optional
        The name of the function. By default it is the function named like the file, or else the one named `method`, or
        else the last one that the script defines.
    rscript : str, default "Rscript"
        The Rscript program to use, such as the one in a conda environment.
    **options
        Further arguments of the R function. They may be numbers, strings, booleans, matrices, DataFrames, lists or
        dicts.
    """

    def __init__(
        self, script: str | os.PathLike[str], function: str | None = None, *, rscript: str = _RSCRIPT, **options: Any
    ) -> None:
        for name, path in {"script": script, "rscript": rscript}.items():
            if not isinstance(path, str | os.PathLike):
                raise InputError(f"the {name} of a method in R must be a path, not {path!r:.60}")
        if function is not None and not isinstance(function, str):
            raise InputError(f"the function of a method in R must be a name, not {function!r:.60}")
        self.script = os.fspath(script)
        self.function = function
        self.rscript = os.fspath(rscript)
        self.arguments = options
        self._path = os.path.abspath(os.path.expanduser(self.script))
        self._code = _code_of(self._path)
        exchange.write(options, io.BytesIO())  # refuses what R cannot be given

    def __call__(self, data: Dataset, alpha: float, rng: Generator) -> Result:
        return self.fit(data, rng).result(alpha, rng)

    def __repr__(self) -> str:
        return f"RMethod({', '.join(f'{key}={value!r}' for key, value in self.recipe().options.items())})"

    @property
    def name(self) -> str:
        return self.function or Path(self.script).stem

    def recipe(self) -> Recipe:
        given = {"script": self.script, "function": self.function, "rscript": self.rscript}
        changed = {
            key: value
            for key, value in given.items()
            if (key, value) not in (("function", None), ("rscript", _RSCRIPT))
        }
        return Recipe(RMethod, changed | self.arguments)

    def fit(self, data: Dataset, rng: Generator) -> Fit:
        """Bind the R function to one data set. Most users call `run` or `run_study` instead.

        Parameters
        ----------
        data : Dataset
            The data to pass to the function.
        rng : numpy.random.Generator
            Not used. It is accepted because every method's `fit` receives it.

        Returns
        -------
        Fit
            An object whose method `result(alpha, rng)` calls the R function and returns a `Result`.
        """
        return Function(self._call).fit(data, rng)

    def plain_function(self) -> MethodFunction:
        return self._call

    def prepare(self) -> None:
        self._served()

    def scripts(self) -> dict[str, str]:
        return {self.script: digest(self._code)}

    def libraries(self) -> dict[str, str]:
        description = self._served().description
        packages = description["packages"] or {}
        return {
            "R": description["version"][0],
            **{f"R {name}": version[0] for name, version in sorted(packages.items())},
        }

    def _call(self, data: Any, alpha: float, rng: Generator) -> Any:
        request = {"data": data, "alpha": alpha, "seed": int(rng.integers(2**31 - 1)), "options": self.arguments}
        variable_of = {}
        if isinstance(data, Dataset):
            variable_of = {f"X{column + 1}": variable for column, variable in enumerate(data.groups.tolist())}
            request |= {"data": _data_for_r(data), "x_names": list(variable_of), "z_names": column_names(data) or None}
        return from_r(self._served().process.ask(request), variable_of)

    def _served(self) -> _Served:
        key = self._path, self.function, self.rscript
        served = _SERVED.get(key)
        if served is None or served.code != self._code or not served.process.is_usable:
            served = _SERVED[key] = self._start()
        arguments = served.description["arguments"].tolist()
        if len(arguments) < 2 and "..." not in arguments:
            raise InputError(f"{self.script}: the function must take (data, alpha), not ({listing(arguments)})")
        for name in self.arguments:
            if name in arguments[:2] and "..." not in arguments[: arguments.index(name)]:
                raise InputError(f"{self.script}: {name} receives the data or alpha, so it cannot be an option")
            if name not in arguments[2:] and "..." not in arguments:
                raise unknown(f"option of {self.script}", name, arguments[2:])
        return served

    def _start(self) -> _Served:
        if _code_of(self._path) != self._code:
            raise InputError(
                f"{self.script} was edited after this method was made. Make it again, or run the study again."
            )
        process = RProcess(self.rscript)
        packages = sorted({name for names in _PACKAGE.findall(self._code) for name in names if name})
        request = {"script": self._path, "name": self.function, "stem": Path(self.script).stem, "packages": packages}
        try:
            return _Served(process, self._code, process.ask(request))
        except RError as error:
            process.stop()
            raise InputError(f"R cannot use {self.script}: {error}") from None


def _code_of(path: str) -> str:
    """The script without its comments, its empty lines and the spaces around its lines."""
    try:
        text = Path(path).read_text(encoding="utf-8", errors="replace")
    except OSError as error:
        raise InputError(f"cannot read the R script {path}: {error.strerror}") from error
    return r_code(text)


def _data_for_r(data: Dataset) -> dict[str, Any]:
    factors = {factor.name: {"codes": factor.codes + 1, "levels": _levels(factor)} for factor in data.factors}
    by_row = {"events": data.events, "clusters": data.clusters, "weights": data.weights, "exposure": data.exposure}
    return {
        "x": np.asarray(data.x),
        "knockoffs": None if data.knockoffs is None else np.asarray(data.knockoffs),
        "y": data.y,
        "z": data.z,
        "factors": factors,
        "groups": data.groups + 1,
        "family": data.family,
        **{name: np.asarray(values) for name, values in by_row.items() if values is not None},
    }


def _levels(factor: Factor) -> list[str]:
    """`F` for `sex=F`. A level that is a range stays whole, as in `age<=41.5`."""
    return [condition.removeprefix(f"{factor.name}=") for condition in factor.conditions]
