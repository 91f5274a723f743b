"""A study's methods, built from their configs and checked before anything runs."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from simstudy.errors import InputError
from simstudy.methods import Method
from simstudy.methods.compose import Procedure
from simstudy.methods.filters import check_offset
from simstudy.settings import changed_settings, check_settings, signature
from simstudy.study import configs
from simstudy.study.provenance import is_ours
from simstudy.study.shipping import dumps

_PROCEDURE = ("data", "alpha", "rng")
_PARTS = {
    "learn": ("cloaked", "rng"),
    "score": ("data", "cloaked", "partition", "rng"),
    "select": ("partition", "statistics", "alpha", "rng"),
}


@dataclass(frozen=True)
class Contender:
    """A method under its name in a study.

    given: what it was built from, and `config` the same as plain values.
    changed: the part of that which differs from the target's `defaults`.
    targets: the functions that the config names.
    imposed: the study's offset, if that was put into a filter whose config gives none.
    fit: equal for two that differ only in their filter, and so can share one fit.
    """

    name: str
    method: Method | Procedure
    given: Mapping[str, Any]
    config: Mapping[str, Any]
    changed: Mapping[str, Any]
    defaults: Mapping[str, Any]
    targets: tuple[Callable[..., Any], ...]
    imposed: int | None
    fit: str

    @property
    def is_own(self) -> bool:
        """Whether any of it is the user's code."""
        return not all(map(is_ours, self.targets))

    @property
    def offset(self) -> int | None:
        """The offset that its filter really has, if it has one."""
        return self.config["offset"] if self.config.get("offset") in (0, 1) else _offset_of(self.method)


def build_contender(name: str, config: Mapping[str, Any], offset: int = 1) -> Contender:
    """An `offset` of 0 goes to any method that has one, unless its config states its own."""
    check_offset(offset)
    path, target = f"method.{name}", configs.target_of(config, f"method {name}")
    options = configs.options_of(config)
    stated = "offset" in options or (isinstance(options.get("select"), Mapping) and "offset" in options["select"])
    if offset != 1 and not stated and _offset_of(target) is not None:
        options, stated = options | {"offset": offset}, True
    config = {**config, **check_settings(target, options, f"{path}.")} if target is not Method else dict(config)
    if _is_procedure(target, config):
        config.pop("_partial_", None)
        method = configs.build(config | {"_partial_": True}, path)
    else:
        method = configs.build(config, path)
    _check_parts(method, name)
    imposed = offset if offset != 1 and not stated and _offset_of(method) is not None else None
    if imposed is not None:
        is_composed = isinstance(method, Method)
        method = replace(method, select=partial(method.select, offset=0)) if is_composed else partial(method, offset=0)

    fitted = (method.learn, method.score, method.sees) if isinstance(method, Method) else method
    described = configs.plain(config)
    return Contender(
        name,
        method,
        config,
        described,
        changed_settings(target, described),
        configs.plain(configs.defaults_of(target)),
        tuple(configs.target_of(own, f"method {name}") for own in configs.nested_configs(config)),
        imposed,
        hashlib.sha256(name.encode() + dumps(fitted, f"method {name}")).hexdigest(),
    )


def _is_procedure(target: Callable[..., Any], config: Mapping[str, Any]) -> bool:
    """Whether the target is itself the method, rather than a function that makes one: it wants more than its options."""
    first = next(iter(signature(target).parameters.values()), None)
    if first is None or isinstance(target, type) or "_args_" in config or first.name in config:
        return False
    return first.default is first.empty and first.kind in (first.POSITIONAL_ONLY, first.POSITIONAL_OR_KEYWORD)


def _check_parts(method: Any, name: str) -> None:
    if isinstance(method, Method):
        for part, arguments in _PARTS.items():
            configs.check_call(getattr(method, part), arguments, f"method.{name}.{part}")
    elif callable(method):
        configs.check_call(method, _PROCEDURE, f"method {name}")
    else:
        raise InputError(
            f"method {name} must be a simstudy.Method or a function of (data, alpha, rng), not {type(method).__name__}"
        )
    dumps(method, f"method {name}")


def _offset_of(method: Any) -> int | None:
    parameter = signature(method.select if isinstance(method, Method) else method).parameters.get("offset")
    return parameter.default if parameter and type(parameter.default) is int and parameter.default in (0, 1) else None
