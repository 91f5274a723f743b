"""A study's methods, built from their configs and checked before anything runs."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from simstudy._utils.signatures import changed_settings, check_settings, signature
from simstudy.errors import InputError
from simstudy.methods import Method
from simstudy.methods.knockoff.shared_fits import fit_inputs
from simstudy.methods.protocol import Function, Procedure, offset_of
from simstudy.pvalues.seqstep import check_offset
from simstudy.study import configs
from simstudy.user_code.digests import is_ours
from simstudy.user_code.pickling import dumps


@dataclass(frozen=True)
class MethodSpec:
    """A method under its name in a study.

    given: what it was built from, and `config` the same as plain values.
    changed: the part of that which differs from the target's `defaults`.
    targets: the functions that the config names.
    imposed: the study's offset, if that was put into a filter whose config gives none.
    seed_name: the name that its random stream follows from.
    fit: equal for two that have one stream and differ only in their filter, and so can share one fit.
    """

    name: str
    method: Procedure
    given: Mapping[str, Any]
    config: Mapping[str, Any]
    changed: Mapping[str, Any]
    defaults: Mapping[str, Any]
    targets: tuple[Callable[..., Any], ...]
    imposed: int | None
    seed_name: str
    fit: str

    @cached_property
    def is_users(self) -> bool:
        """Whether any of it is the user's code."""
        return not all(map(is_ours, self.targets)) or self.has_scripts

    @cached_property
    def has_scripts(self) -> bool:
        return bool(self.method.scripts())

    @cached_property
    def has_tuning(self) -> bool:
        """Whether the user's part of it is given any number or list, which a script may have read from a file."""
        configs_given = zip(self.targets, configs.nested_configs(self.config), strict=True)
        options = [config for target, config in configs_given if not is_ours(target) or self.has_scripts]
        values = [value for config in options for key, value in config.items() if key != "offset"]
        return any(isinstance(value, int | float | list) and not isinstance(value, bool) for value in values)

    @property
    def offset(self) -> int | None:
        """The offset that its filter really has, if it has one."""
        if self.config.get("offset") in (0, 1):
            return self.config["offset"]
        return self.method.offset


def build_method_spec(name: str, config: Mapping[str, Any], offset: int = 1) -> MethodSpec:
    """An `offset` of 0 goes to any method that has one, unless its config states its own."""
    check_offset(offset)
    path = f"method.{name}"
    owner = f"method {name}"
    target = configs.target_of(config, owner)
    options = configs.options_of(config)
    seed_name = config.get(configs.SEED_AS, name)
    if not isinstance(seed_name, str):
        raise InputError(f"{path}.{configs.SEED_AS} must be the name of a method, not {seed_name!r}")

    # The study's offset becomes an option if the target takes one, and otherwise goes into the built method's filter.
    needs_offset = offset != 1 and not _states_offset(options)
    if needs_offset and offset_of(target) is not None:
        options["offset"] = offset
        needs_offset = False

    config = dict(config)
    if target is not Method:
        config |= check_settings(target, options, f"{path}.")
    if _is_the_method(target, config):
        config.pop("_partial_", None)
        built = configs.build(config | {"_partial_": True}, path)
    else:
        built = configs.build(config, path)
    method = _checked_method(built, name)

    imposed = None
    if needs_offset and method.offset is not None:
        imposed = offset
        method = method.with_offset(offset)

    described = configs.plain(config)
    return MethodSpec(
        name=name,
        method=method,
        given=config,
        config=described,
        changed=changed_settings(target, described),
        defaults=configs.plain(configs.defaults_of(target)),
        targets=tuple(configs.target_of(nested, owner) for nested in configs.nested_configs(config)),
        imposed=imposed,
        seed_name=seed_name,
        fit=hashlib.sha256(seed_name.encode() + dumps(fit_inputs(method), owner)).hexdigest(),
    )


def _states_offset(options: Mapping[str, Any]) -> bool:
    select = options.get("select")
    return "offset" in options or (isinstance(select, Mapping) and "offset" in select)


def _is_the_method(target: Callable[..., Any], config: Mapping[str, Any]) -> bool:
    """Whether the target is itself the method, rather than a function that makes one: it wants more than its options."""
    first = next(iter(signature(target).parameters.values()), None)
    if first is None or isinstance(target, type) or "_args_" in config or first.name in config:
        return False
    return first.default is first.empty and first.kind in (first.POSITIONAL_ONLY, first.POSITIONAL_OR_KEYWORD)


def _checked_method(built: Any, name: str) -> Procedure:
    if not isinstance(built, Procedure) and not callable(built):
        raise InputError(
            f"method {name} must be a simstudy.Method or a function of (data, alpha, rng), not {type(built).__name__}"
        )
    method = built if isinstance(built, Procedure) else Function(built)
    for part, (function, arguments) in method.parts().items():
        configs.check_call(function, arguments, f"method.{name}.{part}" if part else f"method {name}")
    dumps(method, f"method {name}")  # refuses one that could not reach a worker
    return method
