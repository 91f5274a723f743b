"""The variants of a method: choosing them, naming them, and telling them apart."""

import pandas as pd
import pytest

from simstudy import InputError
from simstudy.report.tidy_tables import choose

HC = "method.sandwich.hc"


@pytest.fixture
def summary():
    lines = [(None, "classical"), ("HC0", "sandwich"), ("HC3", "sandwich")]
    rows = [(n, None, hc, 0.1, method, "power") for n in (10, 20) for hc, method in lines]
    table = pd.DataFrame(rows, columns=["n", "unused", HC, "alpha", "method", "metric"])
    return table.assign(mean=table.index / 10, mcse=0.01)


def test_another_methods_option_leaves_a_method_chosen_in_either_order(summary):
    for where in ({"method": "classical", HC: "HC3"}, {HC: "HC3", "method": "classical"}):
        assert choose(summary, where, others=True)["method"].tolist() == ["classical"] * 2


@pytest.mark.parametrize(
    ("where", "others", "ending"),
    [
        ({"method": "classical", HC: "HC9"}, True, f"{HC}=HC9; {HC} takes HC0, HC3"),
        ({"method": "classical", HC: "HC3"}, False, f"{HC}=HC3 together with method=classical"),
        ({"unused": 1}, True, "unused=1; no result has a value of unused"),
    ],
)
def test_a_choice_of_nothing_is_refused_with_a_true_reason(summary, where, others, ending):
    with pytest.raises(InputError, match=f"^nothing stored has {ending}$"):
        choose(summary, where, others)
