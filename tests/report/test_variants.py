"""The variants of a method: choosing them, naming them, and telling them apart."""

from itertools import combinations

import pandas as pd
import pytest

from simstudy import InputError, plot_summary, summary_table
from simstudy.report.design import Design
from simstudy.report.labels import Labels
from simstudy.report.line_looks import line_looks
from simstudy.report.looks import LOOKS, method_looks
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


def test_in_grey_a_method_and_two_variants_differ_from_each_other_and_from_the_reference(summary):
    figure = plot_summary(summary.assign(metric="fdp"), "n", "fdp", grey=True)
    *lines, reference = figure.legends[0].get_lines()
    for feature in ("color", "linestyle", "marker"):
        assert len({getattr(line, f"get_{feature}")() for line in lines}) == 3
    drawn = figure.axes[0].lines[-1]
    assert (drawn.get_color(), drawn.get_linewidth()) == (reference.get_color(), reference.get_linewidth())
    assert all(reference.get_linewidth() > 2 * line.get_linewidth() for line in lines)


def grey_looks(methods):
    table = pd.DataFrame({"alpha": 0.1, "method": methods})
    return {name: lines[name] for name, lines in line_looks(table, [], table, Labels(), Design(grey=True)).items()}


def test_in_grey_any_four_of_a_users_methods_differ_in_marker_and_clearly_in_line():
    for methods in combinations([f"method{number}" for number in range(9)], 4):
        for first, second in combinations(grey_looks(methods).values(), 2):
            assert first.marker != second.marker
            assert first.line != second.line or {first.colour, second.colour} == {"#000000", "#9a9a9a"}


def test_in_grey_two_built_in_methods_keep_their_looks_unless_their_lines_are_the_same():
    for methods in combinations(LOOKS, 2):
        usual, drawn = method_looks(methods, grey=True), grey_looks(methods)
        assert len({(look.line, look.colour) for look in drawn.values()}) == 2
        assert drawn == usual or len({(look.line, look.colour) for look in usual.values()}) == 1
