"""The built-in methods by name, and the one way from what a user gives to a method."""

from collections.abc import Callable
from copy import copy
from functools import wraps
from inspect import signature
from typing import Any, ParamSpec, TypeAlias, TypeVar

from numpy.random import Generator

from simstudy._utils.registry import Registry
from simstudy._utils.signatures import changed_settings, check_settings, without_options
from simstudy.data import Dataset, Result
from simstudy.errors import InputError, check_alpha, listing, unknown
from simstudy.methods.protocol import Function, MethodFunction, Procedure, Recipe

Options = ParamSpec("Options")
Made = TypeVar("Made", bound=Procedure)

AnyMethod: TypeAlias = str | Procedure | MethodFunction
"""A name, what the function of that name returns, a `Method`, or a function `(data, alpha, rng)`."""

METHODS: Registry[Callable[..., Procedure]] = Registry(
    "method",
    "simstudy.methods",
    {
        "coin_alkf": "coins.method.coin_alkf",
        "bayes_alkf": "knockoff.bayes.bayes_alkf",
        "scan": "scanning.method.scan",
        "auto": "automatic.auto",
        "global_kf": "knockoff.named.global_kf",
        "alkf": "knockoff.named.alkf",
        "uw_alkf": "knockoff.named.uw_alkf",
        "split_lkf": "knockoff.named.split_lkf",
        "naive_lkf": "knockoff.named.naive_lkf",
        "fixed_lkf": "knockoff.named.fixed_lkf",
        "separate_kf": "knockoff.named.separate_kf",
        "joint_alkf": "knockoff.named.joint_alkf",
        "robust_alkf": "knockoff.named.robust_alkf",
        "robust_split_lkf": "knockoff.named.robust_split_lkf",
        "robust_joint_alkf": "knockoff.named.robust_joint_alkf",
        "ols_bh": "regression.method.ols_bh",
        "ols_by": "regression.method.ols_by",
        "interaction_bh": "regression.method.interaction_bh",
    },
)
"""The function that makes each built-in method."""


def built_in(make: Callable[Options, Made]) -> Callable[Options, Made]:
    """Mark a function of `METHODS`. Its keywords are the method's options, and what it returns remembers them."""

    @wraps(make)
    def make_named(*arguments: Options.args, **options: Options.kwargs) -> Made:
        method = make(*arguments, **options)
        recipe = Recipe(make_named, changed_settings(make, options))
        object.__setattr__(method, "built_in", recipe)  # the method is a frozen dataclass
        return method

    return make_named


def without_built_in(method: Made) -> Made:
    """The same method without the record of the call that made it, which decides no result."""
    if method.built_in is None:
        return method
    bare = copy(method)
    del vars(bare)["built_in"]
    return bare


def is_built_in(function: Any) -> bool:
    """Whether it is one of the functions in `METHODS`."""
    return function is not None and function is METHODS.get(getattr(function, "__name__", ""))


def options_of(name: str) -> set[str]:
    """The options of a built-in method; none for any other name."""
    return set(signature(METHODS[name]).parameters) if name in METHODS else set()


def as_procedure(method: AnyMethod) -> Procedure:
    """The method behind a name, an object or a function."""
    if isinstance(method, Procedure):
        return method
    if isinstance(method, str) and method in METHODS:
        return METHODS[method]()
    if is_built_in(without_options(method)):
        return method()  # type: ignore[call-arg,operator]
    if callable(method):
        return Function(method)
    raise unknown("method", str(method), METHODS)


def with_options(method: Procedure, options: dict[str, Any]) -> Procedure:
    """A built-in method with these options, in place of any that it has of the same names."""
    if not options:
        return method
    if method.built_in is None:
        raise InputError(f"{next(iter(options))} applies to a built-in method; set it on your own Method")
    foreign = sorted(options.keys() - options_of(method.name))
    if foreign:
        keyword = foreign[0]
        methods_with_it = listing((name for name in METHODS if keyword in options_of(name)), 4)
        raise InputError(f"{keyword} does not apply to {method.name}. It is an option of {methods_with_it}.")
    make = method.built_in.make
    return make(**{**method.options, **check_settings(make, options, "")})


def run(method: AnyMethod, data: Dataset, alpha: float, rng: Generator) -> Result:
    """Run a method on one data set.

    Parameters
    ----------
    method : str, Method or callable
        A built-in method or its name, your own `Method`, or a function `(data, alpha, rng)`.
    data : Dataset
        The data, including the knockoffs if the method needs them.
    alpha : float
        The target false discovery rate.
    rng : numpy.random.Generator
        The random number generator for the cloaking, the cross-validation folds and any other random step.

    Returns
    -------
    Result
        The hypotheses that were tested, and which of them were rejected.

    Examples
    --------
    >>> import numpy as np
    >>> from simstudy import methods, scenarios
    >>> rng = np.random.default_rng(0)
    >>> data, truth = scenarios.synthetic(rng, n=2000)
    >>> result = methods.run("joint_alkf", data, 0.1, rng)
    >>> set(truth.variables) <= set(result.partition.variables[result.rejected])
    True
    """
    check_alpha(alpha)
    return as_procedure(method).fit(data, rng).result(alpha, rng)
