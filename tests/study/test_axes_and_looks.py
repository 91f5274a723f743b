"""A figure needs no touching up: its ticks, scales, titles, mathematics, fonts and looks."""

from itertools import combinations

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure

from simstudy import InputError, PValues, plot_summary
from simstudy.report.looks import LOOKS, method_looks
from simstudy.report.ticks import suits_log_scale
from tests.study import toys
from tests.study.drawings import assert_tidy, shown_texts
from tests.study.in_process import study_in_process


def summary(methods=("alkf",), **settings):
    levels = {**(settings or {"n": [10, 20]}), "alpha": [0.1], "method": methods, "metric": ["fdp", "power"]}
    table = pd.MultiIndex.from_product(levels.values(), names=levels).to_frame(index=False)
    return table.assign(mean=np.linspace(0.05, 0.9, len(table)), mcse=0.01)


def ticks(panel):
    return [label.get_text() for label in panel.get_xticklabels()]


@pytest.mark.parametrize(
    ("values", "scale", "labels"),
    [
        ([4, 8, 16, 32, 64], "log", "4 8 16 32 64"),
        ([0, 1, 10, 100, 1000], "symlog", "0 1 10 100 1,000"),
        ([-1, 0.25, 2 / 3], "linear", "−1 0.25 0.6667"),
        ([1.00001, 1.00002], "linear", "1.00001 1.00002"),
        (range(41), "linear", "0 10 20 30 40"),
    ],
)
def test_the_ticks_are_at_the_grids_own_values_unless_it_has_many(values, scale, labels):
    (panel,) = plot_summary(summary(n=values), "n", "power", width=3.3).axes
    assert (panel.get_xscale(), " ".join(ticks(panel))) == (scale, labels)
    assert panel.get_xlim()[0] < min(values) and max(values) < panel.get_xlim()[1]


def test_even_ticks_that_must_be_thinned_out_keep_both_ends():
    fdr, _ = plot_summary(summary(n=np.arange(11) / 10), width=2.8).axes
    fdr.figure.draw_without_rendering()
    assert ticks(fdr) == ["0", "0.5", "1"]


def test_a_log_scale_is_for_values_that_it_spreads_better():
    spread = [[16, 32, 64, 128], [1e-4, 1e-3, 1e-2], [0, 0.01, 0.1, 1], [200, 500, 1000, 2000, 5000]]
    not_spread = [[100, 1000], [0, 0.1, 0.5, 1], range(1, 21), [-1, 1, 10, 100], [1, 90, 95, 100], [0]]
    assert all(suits_log_scale(np.array(values)) for values in spread)
    assert not any(suits_log_scale(np.array(values)) for values in not_spread)


def test_logx_and_ylim_overrule_the_defaults():
    fdr, power = plot_summary(summary(), logx=True, ylim={"fdr": [0, 0.5], "power": (0.2, None)}).axes
    assert (fdr.get_xscale(), fdr.get_ylim(), power.get_ylim()) == ("log", (0, 0.5), (0.2, 1.03))
    panels = plot_summary(summary(n=[1, 10, 100]), logx=False, ylim=(0, 1)).axes
    assert [(panel.get_xscale(), panel.get_ylim()) for panel in panels] == [("linear", (0, 1))] * 2


def test_titles_and_axis_labels_come_once_and_no_ticks_overlap_in_short_panels():
    table = summary(n=[200, 300, 500, 1000, 2000, 5000, 10000], amplitude=[1, 2, 3])
    figure = plot_summary(table, "n", width=3.3, height=0.8)
    assert [panel.get_title() for panel in figure.axes] == ["FDR", "Power", "", "", "", ""]
    assert [panel.get_xlabel() for panel in figure.axes] == ["", "", "", "", "Sample size", "Sample size"]
    assert_tidy(figure)
    assert all(len(panel.get_yticks()) >= 2 and {"200", "10,000"} < set(ticks(panel)) for panel in figure.axes)
    by_column = plot_summary(table, "n", column="amplitude", amplitude=[1, 2]).axes
    assert [panel.get_title() for panel in by_column] == ["amplitude = 1", "amplitude = 2", "", ""]
    assert [panel.get_ylabel() for panel in by_column] == ["FDR", "", "Power", ""]


def test_mathematics_is_drawn_in_the_authors_words_alone():
    table = summary(["$a$"], price=["$1 to $5", "high"], cost=["$2 or $3", "low"])
    words = {"labels": {"cost": "$c_0$", "price=high": r"$p > 5$"}, "caption": r"With $\alpha = 0.1$, for \$9."}

    def drawn_as_mathematics(**choices):
        figure = plot_summary(table, "price", "power", **words, **choices)
        assert_tidy(figure)
        return {text.get_text() for text in shown_texts(figure) if text.get_parse_math() and "$" in text.get_text()}

    assert drawn_as_mathematics() == set()
    in_headings = {r"$c_0$ = \$2 or \$3", "$c_0$ = low"}
    assert drawn_as_mathematics(math=True) == {*in_headings, r"\$1 to \$5", "$p > 5$", words["caption"]}


def test_a_long_label_is_wrapped_between_its_formulas_and_an_accent_stays_on_its_letter():
    caption = " and ".join([r"$\sum_j |β̂_j| \leq t + 1$"] * 6) + " for β̂"
    figure = plot_summary(summary(), caption=caption, math=True, width=3.3)
    text = figure.texts[0].get_text()
    assert "\n" in text and text.count(r"$\sum_j |\hat{β}_j| \leq t + 1$") == 6 and text.endswith(r"$\mathrm{\hat{β}}$")
    assert_tidy(figure)


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"labels": {"n": r"$\nosuch{x}$"}, "math": True}, r"cannot draw the mathematics \$\\nosuch.*Unknown symbol"),
        ({"caption": "It costs $5", "math": True}, "no closing"),
        ({"caption": 3}, "caption must be text"),
        ({"styles": 3}, "styles must map"),
        ({"logx": "yes"}, "true or false"),
        ({"logx": True}, "n takes -1"),
        ({"logx": True, "x": "method"}, "not all numbers"),
        ({"ylim": (1, 0)}, "a lower and a higher number"),
        ({"ylim": 1}, "a lower and a higher number"),
        ({"ylim": (2, None)}, "leaves out all"),
        ({"ylim": {"powr": (0, 1)}}, "Did you mean 'power'"),
        ({"ax": "left"}, "must be matplotlib axes"),
        ({"ax": Figure().subplots()}, "2 panels, and ax has 1"),
        ({"ax": Figure().subplots(2), "width": 3}, "the figure is yours"),
    ],
)
def test_a_bad_choice_is_refused(choices, message):
    with pytest.raises(InputError, match=message):
        plot_summary(summary(n=[-1, 1]), **choices)


def with_our_names(rng, kind="a", y=1, math=False, logx=False, ylim=1, ax=1):
    return toys.shifts(rng)


def test_a_setting_with_the_name_of_a_choice_is_still_picked_by_its_values():
    grid = [{}, {"kind": "b", "y": 2, "math": True, "logx": True, "ylim": 2, "ax": 2}]
    study = study_in_process(with_our_names, [toys.top], grid, 2)
    for name, value in grid[1].items():
        for figure in (
            study.plot("method", "fdp", **{name: value}),
            plot_summary(study.summary, "method", "fdp", **{name: value}),
        ):
            assert len(figure.axes) == 1
    assert len(study.plot("method", "fdp").axes) == 2
    assert study.plot("y", "fdp", kind="heatmap", y="kind", math=True).axes[0].get_ylabel() == "kind"


def test_a_file_that_the_user_saves_has_no_type_3_font_and_needs_no_transparency(tmp_path, caplog):
    figure = plot_summary(summary(), labels={"alkf": "β̂ ℓ₁ x⁻¹ ∈", "n": "$n$"}, math=True, width=3.3)
    figure.savefig(tmp_path / "figure.eps")
    figure.savefig(tmp_path / "figure.pdf")
    eps = (tmp_path / "figure.eps").read_bytes()
    assert b"/FontType 42" in eps and b"Resource-Font" not in eps  # which starts a font of Type 3
    pdf = (tmp_path / "figure.pdf").read_bytes()
    assert b"/CIDFontType2" in pdf and b"/Type3" not in pdf
    assert caplog.messages == []


def test_a_page_of_the_users_own_pdf_is_written_for_the_fonts_that_it_will_embed(tmp_path):
    figure = plot_summary(summary(), metrics="power", labels={"alkf": "Ours"}, width=3.3)
    with matplotlib.rc_context({"pdf.compression": 0}), PdfPages(tmp_path / "pages.pdf") as pages:
        pages.savefig(figure)
    pdf = (tmp_path / "pages.pdf").read_bytes()
    assert (
        b"/Type3" in pdf and b"(O" in pdf and b"\x00O" not in pdf
    )  # for a TrueType font, each letter would take two bytes


def look(figure, label):
    (legend,) = figure.legends
    line = legend.get_lines()[[text.get_text() for text in legend.get_texts()].index(label)]
    return line.get_color(), line.get_marker(), line.get_linestyle(), line.get_markerfacecolor()


@pytest.mark.parametrize("grey", [False, True])
def test_a_method_looks_the_same_beside_other_methods(grey):
    one = plot_summary(summary(["global_kf", "mine"]), metrics="power", grey=grey)
    other = plot_summary(summary(["alkf", "global_kf", "bh", "mine"]), metrics="power", grey=grey)
    assert [look(one, name) for name in ("Global-KF", "mine")] == [look(other, name) for name in ("Global-KF", "mine")]


@pytest.mark.parametrize("grey", [False, True])
def test_few_pairs_of_names_change_each_others_look_and_none_look_the_same(grey):
    names = [f"method{number}" for number in range(30)]
    alone = {name: method_looks([name], grey=grey)[name] for name in names}
    changed = [method_looks(pair, grey=grey) != {name: alone[name] for name in pair} for pair in combinations(names, 2)]
    assert 0 < np.mean(changed) < 0.08
    looks = method_looks([*LOOKS, *names[:10]], grey=grey).values()
    assert len({(each.marker, each.line, each.is_hollow, grey or each.colour) for each in looks}) == len(looks)
    # Violins and lone points have no dash.
    assert len({(each.marker, each.colour, each.is_hollow) for each in looks}) == len(looks)


def test_a_style_holds_in_grey_but_for_its_hue():
    figure = plot_summary(summary(), styles={"alkf": {"color": "red", "marker": "x", "linestyle": ":"}}, grey=True)
    assert look(figure, "aLKF")[:3] == ("#4c4c4c", "x", ":")


@pytest.mark.filterwarnings("ignore:.*fits failed")
def test_a_curve_against_alpha_is_marked_if_fits_failed():
    def fragile(data, alpha, rng):
        if rng.random() < 0.5:
            raise ValueError("too hard")
        return PValues(rng.random(data.x.shape[1]))

    study = study_in_process(toys.shifts, [fragile], {}, 10)
    figure = study.plot("alpha", "fdp")
    assert len(figure.axes[0].texts) == study.alpha_curves["alpha"].nunique()
    assert f"{(study.replicates['status'] == 'failed').sum()} of 10 fits failed" in figure.texts[1].get_text()
