"""A mean and its error as text."""

from math import inf, nan

import pytest

from simstudy import InputError
from simstudy.report.rounding import estimate_text


@pytest.mark.parametrize(
    ("mean", "error", "choices", "expected"),
    [
        (0.3554, 0.0231, {}, "0.355 (0.023)"),
        (0.0, 0.0, {}, "0.000 (0.000)"),
        (0.002, 0.001, {}, "0.002 (0.001)"),
        (-3.5e-05, 0.01, {}, "0.000 (0.010)"),
        (3.5e-05, 2.1e-06, {}, "3.5e-05 (2e-06)"),
        (3.5e-05, 0.0, {}, "3.5e-05 (0)"),
        (0.00123, 0.00004, {}, "0.0012 (0.00004)"),
        (1.23456e12, 3.21e10, {}, "1.235e+12 (3.2e+10)"),
        (0.0078, nan, {}, "0.008"),
        (3.5e-05, nan, {}, "3.5e-05"),
        (inf, nan, {}, "inf"),
        (nan, nan, {}, ""),
        (0.3554, nan, {"digits": 1}, "0.4"),
        (0.3554, 0.0231, {"significant": 2}, "0.36 (0.02)"),
        (0.0996, 0.0231, {"significant": 2}, "0.10 (0.02)"),
        (1234.5, 27.0, {"significant": 2}, "1200 (30)"),
        (0.00123, 0.456, {"significant": 2}, "0.0012 (0.46)"),
    ],
)
def test_a_mean_keeps_the_digits_that_matter(mean, error, choices, expected):
    assert estimate_text(mean, error, **choices) == expected


@pytest.mark.parametrize(
    "choices", [{"digits": -1}, {"digits": True}, {"significant": 0}, {"digits": 1, "significant": 1}]
)
def test_an_impossible_precision_is_refused(choices):
    with pytest.raises(InputError, match=r"digits|significant"):
        estimate_text(0.5, 0.1, **choices)
