"""A mean and its Monte Carlo error as text, for tables and for the numbers that a manuscript quotes."""

import math
from decimal import Decimal
from numbers import Integral

import pandas as pd

from simstudy.errors import InputError

MOST_DIGITS = 10
DECIMALS = 3  # by default
_SMALL = 0.01  # below which the default decimals leave a mean at most one digit
_SIGNIFICANT_IF_SMALL = 2
_SIGNIFICANT_IF_LARGE = 4
_PLAIN_EXPONENTS = range(-4, 6)  # from 0.0001 to 999,999, a number needs no power of ten


def estimate_text(
    mean: float, error: float = math.nan, digits: int | None = None, significant: int | None = None
) -> str:
    """`mean (error)`, or the mean alone if it has no error, as `rounded` writes them."""
    mean_text, error_text = rounded(mean, error, digits, significant)
    return f"{mean_text} ({error_text})" if error_text else mean_text


def rounded(
    mean: float, error: float = math.nan, digits: int | None = None, significant: int | None = None
) -> tuple[str, str]:
    """The mean and its error as text, which is empty for one that is missing.

    Both get `digits` decimals. Or the mean gets `significant` digits, and the error ends at the same place but keeps at
    least one. With neither they get three decimals, unless those would hide a small mean such as 3.5e-05, or it is huge.
    """
    check_digits(digits, significant)
    if pd.isna(mean):
        return "", ""
    has_error = not pd.isna(error)
    if digits is None and significant is None:
        significant = _significant_by_default(mean, error)
    if significant is None or not math.isfinite(mean):
        decimals = DECIMALS if digits is None else digits
        return f"{mean:z.{decimals}f}", f"{error:.{decimals}f}" if has_error else ""
    mean_text = _to_significant(mean, significant)
    if not has_error:
        return mean_text, ""
    if mean == 0:
        return mean_text, _to_significant(error, significant)
    last_place = _exponent(mean, significant) - significant + 1
    error_digits = min(max(_exponent(error, MOST_DIGITS) - last_place + 1, 1), significant)
    if "e" not in mean_text and last_place - 2 <= _exponent(error, 1) < _PLAIN_EXPONENTS.start:
        return mean_text, format(Decimal(_to_significant(error, error_digits)), "f")  # in the mean's notation
    return mean_text, _to_significant(error, error_digits)


def check_digits(digits: object, significant: object) -> None:
    """Refuse a choice of precision that `rounded` cannot follow."""
    for name, value, least in (("digits", digits, 0), ("significant", significant, 1)):
        is_whole = isinstance(value, Integral) and not isinstance(value, bool)
        if value is not None and not (is_whole and value in range(least, MOST_DIGITS + 1)):
            raise InputError(f"{name} must be a whole number from {least} to {MOST_DIGITS}, not {value!r:.60}")
    if digits is not None and significant is not None:
        raise InputError("give digits, which counts decimals, or significant, but not both")


def _significant_by_default(mean: float, error: float) -> int | None:
    if pd.isna(error):
        is_hidden = mean != 0 and round(mean, DECIMALS) == 0
    else:
        is_hidden = abs(mean) < _SMALL and round(error, DECIMALS) == 0 and (mean != 0 or error != 0)
    if is_hidden:
        return _SIGNIFICANT_IF_SMALL
    if abs(mean) >= 10**_PLAIN_EXPONENTS.stop:
        return _SIGNIFICANT_IF_LARGE
    return None


def _to_significant(value: float, digits: int) -> str:
    if value == 0 or not math.isfinite(value):
        return f"{value:zg}"
    scientific = f"{value:.{digits - 1}e}"
    exponent = _exponent(value, digits)
    if exponent not in _PLAIN_EXPONENTS:
        return scientific
    return f"{float(scientific):.{max(digits - 1 - exponent, 0)}f}"


def _exponent(value: float, digits: int) -> int:
    """The power of ten of its first digit, once it is rounded to that many."""
    return int(f"{value:.{digits - 1}e}".partition("e")[2] or 0)
