"""Reading a study's tidy tables: which columns are settings, and which of those tell one method's variants apart."""

from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from simstudy.data import format_value
from simstudy.errors import InputError, listing, unknown

METHOD_LABELS = {
    "alkf": "aLKF",
    "joint_alkf": "Joint-aLKF",
    "bayes_alkf": "Bayes-aLKF",
    "scan": "Scan",
    "coin_alkf": "Coin-aLKF",
    "auto": "Auto",
    "robust_alkf": "Robust-aLKF",
    "robust_joint_alkf": "Robust Joint-aLKF",
    "robust_split_lkf": "Robust Split-LKF",
    "uw_alkf": "uw-aLKF",
    "global_kf": "Global-KF",
    "split_lkf": "Split-LKF",
    "fixed_lkf": "Fixed-LKF",
    "separate_kf": "Separate-KF",
    "ols_bh": "OLS-BH",
    "ols_by": "OLS-BY",
    "interaction_bh": "Interaction-BH",
    "naive_lkf": "Naive-LKF (invalid)",
}  # in the order of legends and tables
INVALID = {"naive_lkf"}  # by construction
SCENARIO = "scenario"  # the column that tells several apart
ESTIMAND = "estimand"  # a column of the tables of an estimation study
_SWITCHES = {"yes": True, "on": True, "no": False, "off": False}
_SAME_NUMBER_TOLERANCE = 1e-12  # a typed number matches a setting that differs from it only by rounding
# Significant digits: the least that a computed setting is shown with, the most that float32 keeps, and all of float64.
_LEAST_DIGITS, _TYPED_DIGITS, _FLOAT_DIGITS = 4, 6, 17


def is_our_target(name: str) -> bool:
    """Whether the dotted name of a part of a method is that of our own code. An R script is its user's."""
    return name.startswith("simstudy.") and not name.endswith(".RMethod")


def in_order(methods: Iterable[str]) -> list[str]:
    """The distinct methods, the built-in ones first."""
    present = set(methods)
    return [method for method in METHOD_LABELS if method in present] + sorted(present - set(METHOD_LABELS))


def key_columns(table: pd.DataFrame) -> list[str]:
    """The settings: every column before `method`."""
    return list(table.columns[: table.columns.get_loc("method")])


def is_estimation(summary: pd.DataFrame) -> bool:
    """Whether any rows are about an estimand. Beside an FDR, a column of that name is a setting."""
    if ESTIMAND not in summary:
        return False
    metrics = summary.loc[summary[ESTIMAND].notna(), "metric"]
    return len(metrics) > 0 and not (metrics == "fdp").any()


def applies(table: pd.DataFrame, key: str) -> pd.Series:
    """The rows that have this setting: one method's for its option, those with an offset, or the scenarios that take it."""
    if key.startswith("method."):
        methods = [method for method in table["method"].unique() if key.startswith(f"method.{method}.")]
        return table["method"].isin(methods)
    if key == "offset":
        return table[key].notna()
    if _has_scenarios(table) and table[key].notna().any():
        return table[SCENARIO].isin(table.loc[table[key].notna(), SCENARIO])
    return pd.Series(True, index=table.index)


def at_each_value(table: pd.DataFrame, key: str) -> pd.DataFrame:
    """A method that lacks a setting stands beside the others at each of its values."""
    has_setting = applies(table, key)
    if has_setting.all() or not has_setting.any():
        return table
    copies = [table[~has_setting].assign(**{key: value}) for value in table.loc[has_setting, key].unique()]
    return pd.concat([table[has_setting], *copies], ignore_index=True)


def swept_keys(table: pd.DataFrame) -> list[str]:
    """The settings that take more than one value where they apply."""
    return [key for key in key_columns(table) if varies(table, key, _has_scenarios(table))]


def swept_axes(summary: pd.DataFrame, whole: pd.DataFrame) -> list[str]:
    """The swept keys, without the options of methods, which make lines, and the estimand, which makes rows."""
    left_out = [*option_keys(whole), *([ESTIMAND] if is_estimation(whole) else [])]
    return [key for key in swept_keys(summary) if key not in left_out]


def varies(table: pd.DataFrame, key: str, by_scenario: bool) -> bool:
    """Whether a setting takes more than one value where it applies; `by_scenario`, within one of them."""
    rows = table[applies(table, key)]
    is_the_studys = key in (SCENARIO, "alpha", "offset", "method") or key.startswith("method.")
    if by_scenario and not is_the_studys:
        return bool((rows.groupby(SCENARIO)[key].nunique(dropna=False) > 1).any())
    return bool(rows[key].nunique(dropna=False) > 1)


def _has_scenarios(table: pd.DataFrame) -> bool:
    """Their names come first. Elsewhere a column of that name is a lone scenario's own setting."""
    return bool(table.columns[0] == SCENARIO)


def option_keys(table: pd.DataFrame) -> list[str]:
    """The methods' own options. The offset is one unless every method that has an offset ran with the same ones."""
    options = [key for key in key_columns(table) if key.startswith("method.")]
    if "offset" in table:
        offsets_by_method = table.dropna(subset="offset").groupby("method")["offset"].apply(frozenset)
        if offsets_by_method.nunique() > 1:
            options.append("offset")
    return options


def setting_text(value: object) -> str:
    """A setting's value in full. A missing one was left at its default."""
    return "default" if pd.isna(value) else format_value(float(value) if isinstance(value, np.floating) else value)


def short_texts(values: pd.Series) -> dict[str, str]:
    """For the `setting_text` of each of a setting's values, a short one that still tells it from the others.

    A number that was typed keeps its digits, even if it went through float32. One that was computed is rounded.
    """
    distinct = {setting_text(value): value for value in values.unique()}
    for digits in range(_LEAST_DIGITS, _FLOAT_DIGITS):
        texts = {text: _shortened(value, digits) for text, value in distinct.items()}
        if len(set(texts.values())) == len(texts):
            return texts
    return {text: text for text in distinct}


def shown_values(table: pd.DataFrame, key: str, whole: pd.DataFrame | None = None) -> pd.Series:
    """Each row's value of a setting, as `short_texts` writes those of the `whole` table."""
    texts = short_texts((table if whole is None else whole)[key])
    return table[key].map(lambda value: texts.get(setting_text(value), setting_text(value))).astype(object)


def _shortened(value: object, digits: int) -> str:
    if not isinstance(value, float | np.floating) or not np.isfinite(value) or float(value).is_integer():
        return setting_text(value)
    value = float(value)
    typed = float(f"{value:.{_TYPED_DIGITS}g}")
    if digits <= _TYPED_DIGITS and value in (typed, float(np.float32(typed))):
        return format_value(typed)
    return format_value(float(f"{value:.{max(digits, len(f'{abs(value):.0f}'))}g}"))


def choose(table: pd.DataFrame, where: Mapping[str, Any], others: bool = False) -> pd.DataFrame:
    """The rows in which each key has its value, or one of a list. With `others`, also those that lack that setting."""
    whole = table
    earlier: list[str] = []
    for given, wanted in where.items():
        key = given if given in table else given.removeprefix("scenario.")
        if key not in table:
            raise unknown("key", given, [name for name in map(str, table.columns) if not name.startswith("@")])
        has_setting = applies(table, key)
        chosen = pd.Series(False, index=table.index)
        values = wanted if pd.api.types.is_list_like(wanted) else [wanted]
        for value in values:
            matching = has_setting & _equals(table[key], value)
            if not matching.any():
                if stored := _stored_values(table, key):
                    raise InputError(f"nothing stored has {given}={value}; {key} takes {stored}")
                # The earlier keys have left only rows without this setting, such as those of another method.
                in_whole = applies(whole, key)
                if not (in_whole & _equals(whole[key], value)).any():
                    stored = _stored_values(whole, key)
                    reason = f"{key} takes {stored}" if stored else f"no result has a value of {key}"
                    raise InputError(f"nothing stored has {given}={value}; {reason}")
                if not others or table.index.isin(whole.index[in_whole]).any():
                    raise InputError(f"nothing stored has {given}={value} together with {listing(earlier)}")
                matching = pd.Series(True, index=table.index)
            chosen |= matching
        if others:
            chosen |= ~has_setting
        table = table[chosen]
        earlier.append(f"{given}={wanted}")
    return table


def _stored_values(table: pd.DataFrame, key: str) -> str:
    return listing(map(format_value, table.loc[applies(table, key), key].dropna().unique().tolist()))


def check_spelling(where: Iterable[str], table: pd.DataFrame, options: Iterable[str]) -> None:
    """Refuse a key that picks no setting of the table, and looks like a slip for one of the caller's own `options`."""
    known = [*map(str, table.columns), *options]
    for name in where:
        if name not in known and name.removeprefix("scenario.") not in table:
            nearest = get_close_matches(name, known, n=1)
            if nearest and nearest[0] not in table:
                raise unknown("key", name, known)


def arranged(table: pd.DataFrame, keys: Sequence[str], where: Mapping[str, Any]) -> pd.DataFrame:
    """The rows sorted by these keys. A key's values come as `where` lists them, or else as they first appear."""
    ranks = []
    for key in keys:
        wanted = where.get(key, where.get(f"scenario.{key}"))
        if wanted is None and key == "method":
            wanted = in_order(table[key])
        rank = pd.factorize(table[key], use_na_sentinel=False)[0]
        if pd.api.types.is_list_like(wanted):
            for place, value in enumerate(values := list(wanted)):
                rank[_equals(table[key], value).to_numpy()] = place - len(values)
        ranks.append(rank)
    return table.iloc[np.lexsort(ranks[::-1])] if ranks else table


def key_named(table: pd.DataFrame, name: Any, role: str) -> str:
    """The column of a setting or of the method, which may be named as on the command line."""
    keys = [*key_columns(table), "method"]
    key = name if name in keys else str(name).removeprefix("scenario.")
    if key not in keys:
        raise unknown(role, str(name), [*swept_keys(table), "method", "alpha"])
    return key


def as_list(names: str | Sequence[str] | None) -> list[str]:
    if names is None:
        return []
    return list(names) if pd.api.types.is_list_like(names) else [str(names)]


def _equals(column: pd.Series, value: Any) -> pd.Series:
    """Where the column has the value, as text or as a number; or, if nowhere, as it is shown, in any case."""
    if value is None or value == "null":
        return column.isna() | (column == "null")
    texts = column.astype(str)
    if isinstance(value, str) and (column.astype(object) == value).any():  # so that 1.10 is not also 1.1
        return texts == value
    if str(value).lower() in _SWITCHES and texts.isin(["True", "False"]).any():
        value = _SWITCHES[str(value).lower()]
    numbers = pd.to_numeric(column, errors="coerce").astype(float)
    distances = (numbers - pd.to_numeric(str(value), errors="coerce")).abs()
    matching = (texts == str(value)) | (distances < _SAME_NUMBER_TOLERANCE)
    if matching.any():
        return matching
    shown = shown_values(column.to_frame("value"), "value").where(column.notna())
    return (texts.str.lower() == str(value).lower()) | (shown == str(value))
