"""Reading a study's tidy tables: which columns are settings, and which of those tell one method's variants apart."""

import pandas as pd

from simstudy.data import format_value


def key_columns(table: pd.DataFrame) -> list[str]:
    """The settings: every column before `method`."""
    return list(table.columns[: table.columns.get_loc("method")])


def applies(table: pd.DataFrame, key: str) -> pd.Series:
    """The rows that have this setting: one method's for its option, and those with an offset for the offset."""
    if key.startswith("method."):
        methods = [method for method in table["method"].unique() if key.startswith(f"method.{method}.")]
        return table["method"].isin(methods)
    if key == "offset":
        return table[key].notna()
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
    return [key for key in key_columns(table) if table.loc[applies(table, key), key].nunique(dropna=False) > 1]


def option_keys(table: pd.DataFrame) -> list[str]:
    """The methods' own options. The offset is one unless every method that has an offset ran with the same ones."""
    options = [key for key in key_columns(table) if key.startswith("method.")]
    if "offset" in table:
        offsets_by_method = table.dropna(subset="offset").groupby("method")["offset"].apply(frozenset)
        if offsets_by_method.nunique() > 1:
            options.append("offset")
    return options


def setting_text(value: object) -> str:
    """A setting's value as it is shown. A missing one was left at its default."""
    return "default" if pd.isna(value) else format_value(value)
