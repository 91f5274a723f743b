"""A subgroup in a method's own words, such as a tree's `age>43.7 & sex=F`, as conditions on the data."""

import operator
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from simstudy.data import Context, Factor, Rule, Subgroup
from simstudy.errors import InputError, listing, unknown
from simstudy.matrix import Array

_COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "<=": operator.le,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    ">": operator.gt,
    "=": operator.eq,
}
_COMPARISON = re.compile(rf"(?P<name>.+?)\s*(?P<sign>{'|'.join(_COMPARISONS)})\s*(?P<value>.+)")
_AMONG = re.compile(r"(?P<name>.+?)\s+(?:in\s*\{(?P<ours>.*)\}|%in%\s*c\((?P<of_r>.*)\))")
_BY_POSITION = re.compile(r"[zZ]_?(\d+)")


def from_words(words: str, sample: Context) -> Subgroup:
    """The reverse of `Context.describe`. A condition may itself hold an ampersand, so the longest match counts."""
    known = {
        condition: (index, level)
        for index, factor in enumerate(sample.splitters)
        for level, condition in enumerate(factor.conditions)
    }
    parts = [] if words.strip() == "all" else words.split(" & ")
    conditions = []
    rules: list[Any] = []
    while parts:
        length = max((length for length in range(1, len(parts) + 1) if " & ".join(parts[:length]) in known), default=0)
        if length:
            conditions.append(known[" & ".join(parts[:length])])
        else:
            rules += [(_rule(part.strip(), sample, list(known)), 1) for part in parts[0].split("&")]
        parts = parts[max(length, 1) :]
    return (*sorted(conditions), *dict.fromkeys(rules))


def from_mask(members: Array, sample: Context) -> Subgroup:
    if members.shape != (sample.n_rows,):
        raise InputError(
            f"a subgroup's mask must have one entry for each of the {sample.n_rows} rows, not {members.shape}"
        )
    condition: Any = (Rule.of(f"{members.sum()} chosen rows", members), 1)
    return () if members.all() else (condition,)


def column_names(sample: Context) -> list[str]:
    """A name for each column of z by which a condition can speak of it."""
    given = list(sample.z_names or ())
    first = _first_position(sample)
    return given + [f"z{first + position}" for position in range(len(given), sample.z.shape[1])]


def _rule(text: str, sample: Context, known: list[str]) -> Rule:
    if among := _AMONG.fullmatch(text):
        name = among["name"]
        values = [_unquoted(value) for value in (among["ours"] or among["of_r"] or "").split(",")]
        members = np.any([_equal(name, value, sample) for value in values], axis=0)
        return Rule.of(f"{name} in {{{', '.join(values)}}}", members)
    comparison = _COMPARISON.fullmatch(text)
    if comparison is None:
        raise unknown("condition", text, known)
    name, sign, value = comparison["name"], comparison["sign"].replace("==", "="), _unquoted(comparison["value"])
    if sign in ("=", "!="):
        members = _equal(name, value, sample) == (sign == "=")
    else:
        members = _COMPARISONS[sign](_numbers(name, sample), _number(value, text))
    return Rule.of(f"{name}{sign}{value}", members)


def _equal(name: str, value: str, sample: Context) -> Array:
    """Where a factor has this level, or a number this value."""
    condition = f"{name}={value}"
    factors = _factors(name, sample)
    for factor in factors:
        if condition in factor.conditions:
            return np.asarray(factor.codes == factor.conditions.index(condition))
    names = list(sample.z_names or ())
    if condition in names:
        return np.asarray(sample.z[:, names.index(condition)] == 1)
    levels = [level for factor in factors for level in factor.conditions]
    if levels and all(level.startswith(f"{name}=") for level in levels):
        raise unknown("condition", condition, levels)
    return np.asarray(_numbers(name, sample) == _number(value, condition))


def _numbers(name: str, sample: Context) -> Array:
    """The covariate's values, with NaN where it is missing."""
    names = list(sample.z_names or ())
    if name in names:
        values = sample.z[:, names.index(name)].astype(float)
        if f"{name}=missing" in names:
            values[sample.z[:, names.index(f"{name}=missing")] == 1] = np.nan
        return values
    for factor in _factors(name, sample):
        if (behind := _numbers_behind(factor, sample.z)) is not None:
            return behind
    position = _BY_POSITION.fullmatch(name)
    first = _first_position(sample)
    if position and 0 <= int(position[1]) - first < sample.z.shape[1]:
        return np.asarray(sample.z[:, int(position[1]) - first])
    if position:
        raise InputError(f"a condition names {name}, but z's columns are z{first} to z{first + sample.z.shape[1] - 1}")
    if _factors(name, sample):
        raise InputError(
            f"a condition cuts {name}, which is not a continuous covariate in z. If it is one, give the Dataset its z_names."
        )
    choices = dict.fromkeys([*column_names(sample), *(factor.name for factor in sample.splitters)])
    raise InputError(
        f"a condition names the unknown covariate '{name}'. The data have {listing(choices)}; a Dataset's z_names name "
        "the columns of z."
    )


def _numbers_behind(factor: Factor, z: Array) -> Array | None:
    """The values of a factor whose levels are numbers; or the one column of z that its cuts were made on."""
    levels = [[_COMPARISON.fullmatch(part) for part in condition.split(" & ")] for condition in factor.conditions]
    try:
        tests = [[(match["sign"], float(match["value"])) for match in level] for level in levels]  # type: ignore[index]
    except (TypeError, ValueError):
        return None
    if all(sign == "=" for level in tests for sign, _ in level):
        return np.asarray(np.array([level[0][1] for level in tests])[factor.codes])
    agrees = np.ones(z.shape[1], dtype=bool)
    for code, level in enumerate(tests):
        for sign, cut in level:
            agrees &= _COMPARISONS[sign](z[factor.codes == code], cut).all(axis=0)
    return z[:, agrees.argmax()] if agrees.sum() == 1 else None


def _factors(name: str, sample: Context) -> list[Factor]:
    return [factor for factor in sample.splitters if factor.name == name]


def _first_position(sample: Context) -> int:
    """Columns count from 1, as `Z_1` does, unless the scenario's own names count from 0."""
    return 0 if any(re.fullmatch("[zZ]_?0", factor.name) for factor in sample.splitters) else 1


def _number(text: str, condition: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = np.nan
    if np.isnan(number):
        raise InputError(
            f"the condition '{condition}' compares a continuous covariate with '{text}', which is not a number"
        )
    return number


def _unquoted(value: str) -> str:
    value = value.strip()
    return value[1:-1] if len(value) > 1 and value[0] == value[-1] and value[0] in "'\"" else value
