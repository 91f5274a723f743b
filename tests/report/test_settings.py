"""How a setting's values are shown."""

import numpy as np
import pandas as pd
import pytest

from simstudy import summary_table

SINGLE = float(np.float32(0.1))


def summary_of(values):
    return pd.DataFrame({"rho": values, "alpha": 0.1, "method": "a", "metric": "power", "mean": 0.5, "mcse": 0.1})


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([SINGLE, float(np.float32(0.123456))], ["0.1", "0.123456"]),
        (np.array([0.1, 0.3], dtype=np.float32), ["0.1", "0.3"]),
        ([100 / 60**0.5, 10.0, 0.1 + 0.2], ["12.91", "10", "0.3"]),
        ([12.909944487358056, 12.910144487358056], ["12.9099", "12.9101"]),
        ([SINGLE, 0.1], ["0.100000001", "0.1"]),
        ([0.1 + 0.2, 0.3], ["0.30000000000000004", "0.3"]),
        ([123456.789, 1e-7 / 3, 1e-300], ["123457", "3.333e-08", "1e-300"]),
        ([12345678, 12345679], ["12345678", "12345679"]),
    ],
)
def test_a_value_is_short_but_unlike_its_neighbours(values, expected):
    assert list(summary_table(summary_of(values), "rho", metrics="power").index) == expected


def test_a_value_is_picked_and_labelled_as_it_is_shown():
    summary = summary_of([SINGLE, 100 / 60**0.5, 2.0])
    table = summary_table(summary, "rho", metrics="power", rho=[12.91, 0.1], labels={"rho=0.1": "Weak"})
    assert list(table.index) == ["12.91", "Weak"]
