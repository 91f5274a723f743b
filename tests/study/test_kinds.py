"""Each kind of figure draws the study's own numbers, each in its place."""

import numpy as np
import pandas as pd
import pytest

from simstudy import InputError, plot_summary


@pytest.fixture(scope="module")
def summary():
    """Each mean spells out its cell: n = 300, amplitude = 2 and the second method give 0.321."""
    levels = {
        "n": [300, 100, 200],
        "amplitude": [1, 2],
        "alpha": [0.1],
        "method": ["alkf", "mine"],
        "metric": ["fdp", "power"],
    }
    table = pd.MultiIndex.from_product(levels.values(), names=levels).to_frame(index=False)
    means = table["n"] / 1000 + table["amplitude"] / 100 + (table["method"] == "mine") / 1000
    return table.assign(mean=means, mcse=0.004, replicates=50)


def means(panel):
    return [line.get_ydata().round(3).tolist() for line in panel.lines if line.get_marker() != "None"]


def texts(artist):
    return [text.get_text() for text in artist.texts]


def test_a_nested_loop_goes_through_the_last_setting_fastest_and_names_each_value(summary):
    fdr, power = plot_summary(summary, ["n", "amplitude"], kind="nested_loop").axes
    assert means(power) == [[0.11, 0.12, 0.21, 0.22, 0.31, 0.32], [0.111, 0.121, 0.211, 0.221, 0.311, 0.321]]
    assert texts(power) == ["100", "200", "300", "Sample size", *["1", "2"] * 3, "Signal amplitude"]
    assert (texts(fdr), fdr.get_ylabel(), list(fdr.lines[-1].get_ydata())) == ([], "FDR", [0.1, 0.1])
    (panel,) = plot_summary(summary, ["amplitude", "n"], "power", kind="nested_loop", n=[300, 100], method="alkf").axes
    assert means(panel) == [[0.31, 0.11, 0.32, 0.12]]


def test_a_nested_loop_takes_every_setting_that_has_no_other_place_and_leaves_a_gap_for_a_missing_mean(summary):
    partial = summary.query("not (n == 200 and method == 'mine')")
    weak, strong = plot_summary(partial, metrics="power", kind="nested_loop", column="amplitude").axes
    assert (weak.get_title(), means(strong)) == ("amplitude = 1", [[0.12, 0.22, 0.32], [0.121, 0.321]])
    assert np.array_equal(strong.lines[3].get_ydata().round(3), np.repeat([0.121, np.nan, 0.321], 2), equal_nan=True)


def test_a_nested_loop_lists_the_values_that_have_no_room_in_their_places(summary):
    labels = {"amplitude=1": "Weak effects", "amplitude=2": "Strong effects", "amplitude": "Size"}
    (panel,) = plot_summary(summary, None, "power", kind="nested_loop", labels=labels, width=3.3).axes
    assert texts(panel) == ["100", "200", "300", "Sample size", "Size: Weak effects, Strong effects"]


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"kind": "nested"}, "Did you mean 'nested_loop'"),
        ({"x": ["n", "amplitude"]}, "kind='nested_loop' takes several"),
        ({"x": ["n", "method"], "kind": "nested_loop"}, "x lists only settings"),
        ({"x": ["n", "n"], "kind": "nested_loop"}, "each need other settings"),
        ({"kind": "nested_loop", "n": 100, "amplitude": 1}, "there is none"),
        ({"kind": "nested_loop", "logx": True}, "logx is for kind='lines'"),
    ],
)
def test_a_choice_that_does_not_suit_the_kind_is_refused(summary, choices, message):
    with pytest.raises(InputError, match=message):
        plot_summary(summary, **choices)
