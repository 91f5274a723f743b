"""The words of Hydra's grammar: parsing them, and refusing by name those that would have no effect."""

import itertools
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from functools import cache
from importlib.util import find_spec
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import ChoiceSweep, FloatRange, Override, RangeSweep

from simstudy._utils import limits
from simstudy.cli.hydra import internals
from simstudy.cli.hydra.session import Configs, quoted
from simstudy.errors import InputError, unknown

FOLDERS = ("hydra.run.dir", "hydra.sweep.dir")  # other names for `out`
# The settings of Hydra's that always take effect.
_HONOURED = (
    "hydra/launcher",
    "hydra.launcher.",
    "hydra.sweeper.params",
    "hydra.sweeper.max_batch_size",
    "hydra.searchpath",
    "hydra.job.config.override_dirname.",
    *FOLDERS,
)
# Those that take effect only in the jobs of a launcher.
_FOR_LAUNCHED_JOBS = re.compile(r"hydra[./](job\.(env_|name)|(job|hydra)_logging|verbose|sweep\.subdir|output_subdir)")
# Those that ask for what simstudy does anyway.
_ALREADY_SO = re.compile(
    r"hydra\.(mode=MULTIRUN|job\.chdir=false|output_subdir=null|verbose=false)|hydra/(sweeper=basic|\w+_logging=(none|disabled))",
    re.IGNORECASE,
)
_SORTED_RANGE = re.compile(r"\bsort\s*\(.*\brange\s*\(")
RUN_OPTIONS = ("workers", "time_limit", "target_mcse", "max_replicates", "jobs_per_cell")
_NEVER_SWEPT = (*RUN_OPTIONS, "first_replicate", "out", "tables", "metrics", "summaries", "cells", "paired")


def parse(words: Sequence[str]) -> list[Override]:
    for word in words:
        if _SORTED_RANGE.search(word) and _sorting_parser() is None:
            raise InputError(f"{word}: this release of Hydra may sort a range wrongly. List the values in order.")
    return list(_parser().parse_overrides([_quote_path(word) for word in words]))


@cache
def _sorting_parser() -> OverridesParser | None:
    return internals.parser_with_sort(_sort)


def _parser() -> OverridesParser:
    return _sorting_parser() or OverridesParser.create()


def is_structural(override: Override) -> bool:
    """Whether the override chooses a config file or sets up Hydra, rather than giving a key its values."""
    key = override.key_or_group
    return key in ("study", "scenario") or key.startswith(("hydra.", "hydra/"))


def choices(override: Override) -> list[Override]:
    """An override for each value of a sweep."""
    if not override.is_sweep_override():
        return [override]
    return parse([f"{override.key_or_group}={value}" for value in dict.fromkeys(override.sweep_string_iterator())])


def check_choice(override: Override, configs: Configs) -> None:
    """Refuse a structural override that does not choose exactly one thing that exists."""
    group = override.key_or_group
    if override.is_sweep_override():
        raise InputError(f"{group} cannot be swept; run each choice into its own out=")
    if group == "hydra/launcher" and override.value() == "ray" and not find_spec("ray"):
        raise InputError("the Ray launcher needs the extra: pip install '.[ray]' in simstudy's folder")
    if group in ("study", "scenario"):
        if override.is_delete():
            raise InputError(f"~{group} would leave none. Choose another with {group}=NAME.")
        if override.value() not in configs.options(group):
            raise unknown(group, str(override.value()), configs.options(group))


def check_honoured(override: Override, launched: bool) -> None:
    """Refuse a setting of Hydra's that would have no effect. `launched` says whether a launcher runs the jobs."""
    key = override.key_or_group
    word = (override.input_line or "").lstrip("+")
    if not key.startswith("hydra") or key.startswith(_HONOURED) or _ALREADY_SO.fullmatch(word):
        return
    if not _FOR_LAUNCHED_JOBS.match(key):
        raise InputError(f"{word} is not supported: simstudy runs the sweep itself, and keeps all of it in out=.")
    if not launched:
        raise InputError(f"{word} applies to a launcher's jobs only. Choose one with hydra/launcher=, or leave it out.")


def expand(overrides: Sequence[Override]) -> list[dict[str, Any]]:
    """The value of each key at each point, as Hydra's sweeper forms them. Of two overrides of one key the later stands."""
    latest = {override.key_or_group: override for override in overrides}
    standing = [_range_as_list(override) for override in latest.values()]
    axes = [override for override in standing if override.is_sweep_override()]
    _check_axes(axes)
    fixed = {override.key_or_group: override.value() for override in standing if not override.is_sweep_override()}
    points = []
    for words in internals.sweep_points(axes):
        values = fixed | dict(_key_and_value(word) for word in words)
        points.append({key: values[key] for key in latest})
    return points


def at_point(overrides: Sequence[Override], values: Mapping[str, Any]) -> list[Override]:
    """The overrides that would give one point of the sweep, and no other."""
    chosen = []
    for key, override in {override.key_or_group: override for override in overrides}.items():
        if override.is_sweep_override():
            override = replace(override, input_line=f"{key}={internals.as_typed(values[key])}")
        chosen.append(override)
    return chosen


def _check_axes(axes: Sequence[Override]) -> None:
    sizes = {axis.key_or_group: len(list(axis.sweep_string_iterator())) for axis in axes}
    limits.SWEEP_CELLS.check(math.prod(sizes.values()), "the sweep")
    for key, size in sizes.items():
        if size > 1 and key.partition(".")[0] in _NEVER_SWEPT:
            raise InputError(f"{key} cannot be swept; quote a value that holds a comma")
        if size == 0:
            raise InputError(f"{key} has no values in that range")


@cache
def _key_and_value(word: str) -> tuple[str, Any]:
    override = _parser().parse_override(word)
    return override.key_or_group, override.value()


def _range_as_list(override: Override) -> Override:
    """A range as a list. Hydra steps in binary, where 0.1 + 0.1 + 0.1 is not 0.3."""
    key = override.key_or_group
    sweep = override.value()
    if override.is_interval_sweep():
        raise InputError(f"{key}: an interval has no grid; list the values or use range()")
    if not isinstance(sweep, RangeSweep):
        return override
    try:
        values = _range_values(sweep)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    if not values:
        return override
    choice = f"choice({','.join(repr(value) for value in values)})"
    return parse([f"{key}=shuffle({choice})" if sweep.shuffle else f"{key}={choice}"])[0]


def _range_values(sweep: RangeSweep) -> list[Any]:
    if not sweep.step:
        raise InputError("the step of a range cannot be 0")
    steps: Any = sweep.range()
    if isinstance(steps, FloatRange):
        steps = FloatRange(*(Decimal(repr(number)) for number in (sweep.start, sweep.stop, sweep.step)))
    values = list(itertools.islice(steps, limits.SWEEP_CELLS.most + 1))
    limits.SWEEP_CELLS.check(len(values), "the sweep")
    return values


def _sort(hydras_sort: Callable[..., Any], /, *values: Any, **options: Any) -> Any:
    """Hydra turns a range round by its ends, which gives other values unless the step divides its length."""

    def listed(value: Any) -> Any:
        return ChoiceSweep(tags=value.tags, list=_range_values(value)) if isinstance(value, RangeSweep) else value

    return hydras_sort(*map(listed, values), **{name: listed(value) for name, value in options.items()})


def _quote_path(word: str) -> str:
    """Hydra's grammar takes no accents or brackets outside quotes, and a shell strips the quotes that a user types."""
    key, _, value = word.partition("=")
    if key in ("out", *FOLDERS):
        needs_quotes = value != "null" and not value.startswith(("'", '"'))
    else:
        uses_grammar = re.search(r"""[,'"\[\]{}]""", value)  # as a sweep, a list, a dict or quoted text does
        needs_quotes = not value.isascii() and not uses_grammar
    return f"{key}={quoted(value)}" if needs_quotes else word
