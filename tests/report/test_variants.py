"""The variants of a method: choosing them, naming them, and telling them apart."""

import pandas as pd
import pytest

from simstudy import InputError, plot_summary, summary_table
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


def legend(summary, **choices):
    """The lines of the legend by their labels."""
    (box,) = plot_summary(summary, "n", "power", **choices).legends
    return dict(zip((text.get_text() for text in box.get_texts()), box.get_lines()[:-1], strict=False))


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ({"sandwich, hc = HC0": "Plain", "sandwich": "Robust"}, ["Plain", "Robust, hc = HC3"]),
        ({f"{HC}=HC0": "plain", "HC3": "corrected"}, ["sandwich, plain", "sandwich, corrected"]),
        ({HC: "type"}, ["sandwich, type = HC0", "sandwich, type = HC3"]),
    ],
)
def test_a_variant_takes_its_label_in_figures_and_tables(summary, labels, expected):
    assert list(legend(summary, labels=labels)) == ["classical", *expected]
    assert list(summary_table(summary, "method", "n", "power", labels=labels).index) == ["classical", *expected]


def test_a_variant_is_named_without_an_option_that_has_its_own_place(summary):
    both = pd.concat([summary, summary], ignore_index=True)
    both.insert(1, "method.sandwich.df", ["small"] * len(summary) + ["large"] * len(summary))
    both = both[both["method"] == "sandwich"]
    table = summary_table(both, "method", "method.sandwich.df", "power", labels={"sandwich, hc = HC0": "Plain"}, n=10)
    assert list(table.index) == ["Plain", "sandwich, hc = HC3"]


def test_a_value_does_not_take_the_default_label_of_a_method_with_its_name(summary):
    summary = summary.replace({"HC0": "auto", "classical": "auto"})
    expected = ["Auto", "sandwich, hc = auto", "sandwich, hc = HC3"]
    assert list(legend(summary)) == list(summary_table(summary, "method", "n", "power").index) == expected


def test_two_variants_cannot_share_a_label(summary):
    labels = {"sandwich, hc = HC0": "Robust", "sandwich, hc = HC3": "Robust"}
    with pytest.raises(InputError, match="two methods have the label 'Robust'"):
        legend(summary, labels=labels)
    with pytest.raises(InputError, match="have one label"):
        summary_table(summary, metrics="power", labels=labels)


def test_a_variant_takes_its_own_style_over_that_of_its_method(summary):
    styles = {"sandwich, hc = HC0": {"color": "red", "marker": "x"}, "sandwich": {"marker": "s", "linestyle": ":"}}
    _, plain, corrected = legend(summary, styles=styles, labels={"sandwich, hc = HC0": "Plain"}).values()
    assert (plain.get_color(), plain.get_marker(), plain.get_linestyle()) == ("red", "x", ":")
    assert (corrected.get_marker(), corrected.get_linestyle()) == ("s", ":")
    with pytest.raises(InputError, match="Did you mean 'sandwich, hc = HC0'"):
        legend(summary, styles={f"{HC}=HC0": {"color": "red"}})
