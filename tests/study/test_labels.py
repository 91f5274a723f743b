"""Mathematics in an author's labels."""

import pandas as pd
import pytest

from simstudy import InputError
from simstudy.report.labels import Labels, as_typed, split_math

SUMMARY = pd.DataFrame({"price": ["$1 to $5"], "alpha": 0.1, "method": "mine", "metric": "fdp", "mean": 0.1, "mcse": 0})


def test_only_the_authors_labels_have_mathematics_and_only_on_request():
    given = {"price": r"$\pi_0$ in \$"}
    setting = Labels.checked(given, SUMMARY, math=True).setting("price", "$1 to $5")
    assert split_math(setting) == ["", r"\pi_0", " in $ = $1 to $5"]
    assert as_typed(setting) == r"$\pi_0$ in $ = $1 to $5"
    assert split_math(Labels.checked(given, SUMMARY).key("price")) == [given["price"]]


@pytest.mark.parametrize(
    ("label", "math", "message"),
    [("$n", True, "no closing"), ("$$n$$", True, "nothing between"), ("$n$", "yes", "true or false")],
)
def test_mathematics_that_is_badly_marked_is_refused(label, math, message):
    with pytest.raises(InputError, match=message):
        Labels.checked({"price": label}, SUMMARY, math=math)
