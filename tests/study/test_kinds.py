"""Each kind of figure draws the study's own numbers, each in its place."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.image import imread
from matplotlib.text import Text

from simstudy import Estimate, InputError, plot_summary, run_study
from simstudy.report.kinds import KINDS
from tests.study.drawings import assert_tidy, shown_texts
from tests.study.in_process import study_in_process
from tests.study.toys import shifts, top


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
        ({"y": "amplitude"}, "takes no y. The kinds that do: heatmap"),
        ({"kind": "heatmap", "x": "n", "y": "n"}, "each need other settings"),
        ({"kind": "heatmap", "n": 100, "amplitude": 1}, "needs two settings"),
        ({"kind": "heatmap", "styles": {"mine": {"color": "red"}}}, "takes no styles"),
        ({"kind": "distribution"}, "Use Study.plot"),
        ({"kind": "nested"}, "Did you mean 'nested_loop'"),
        ({"x": ["n", "amplitude"]}, "kind='nested_loop' takes several"),
        ({"x": ["n", "method"], "kind": "nested_loop"}, "x lists only settings"),
        ({"x": ["n", "n"], "kind": "nested_loop"}, "each need other settings"),
        ({"kind": "nested_loop", "n": 100, "amplitude": 1}, "there is none"),
        ({"kind": "nested_loop", "logx": True}, "takes no logx. The kinds that do: lines"),
    ],
)
def test_a_choice_that_does_not_suit_the_kind_is_refused(summary, choices, message):
    with pytest.raises(InputError, match=message):
        plot_summary(summary, **choices)


# Heat maps


def cells(panel):
    """The means in a heat map, from its top row down."""
    values = panel.collections[0].get_array().filled(np.nan).round(3).tolist()
    return values if panel.yaxis_inverted() else values[::-1]


def ticks(axis):
    return [label.get_text() for label in axis.get_ticklabels()]


def test_a_heat_map_has_a_panel_for_each_method_and_each_mean_in_its_cell(summary):
    ours, mine = plot_summary(summary, "n", "power", kind="heatmap", y="amplitude").axes
    assert (ours.get_title(), mine.get_title(), ours.get_ylabel()) == ("aLKF", "mine", "Signal\namplitude")
    assert cells(mine) == [[0.121, 0.221, 0.321], [0.111, 0.211, 0.311]]
    assert (ticks(ours.xaxis), ticks(ours.yaxis)) == (["100", "200", "300"], ["1", "2"])
    assert texts(ours) == ["0.11", "0.21", "0.31", "0.12", "0.22", "0.32"]
    assert ours.collections[0].get_clim() == mine.collections[0].get_clim() == (0, 1)


def test_a_heat_map_may_have_the_methods_down_its_side_or_a_setting_across_its_panels(summary):
    weak, strong = plot_summary(summary, "n", "power", kind="heatmap", y="method", column="amplitude").axes
    assert (strong.get_title(), ticks(weak.yaxis)) == ("amplitude = 2", ["aLKF", "mine"])
    assert cells(strong) == [[0.12, 0.22, 0.32], [0.121, 0.221, 0.321]]


def test_the_colours_of_the_fdr_part_at_its_target_and_ylim_sets_their_range(summary):
    colours = plot_summary(summary, metrics="fdp", kind="heatmap", ylim=(0, 0.25)).axes[0].collections[0]
    (red_below, _, blue_below, _), (red_above, _, blue_above, _) = colours.to_rgba(np.array([0.09, 0.11]))
    assert red_below < blue_below and red_above > blue_above
    assert colours.get_clim() == (0, 0.25)


def test_a_heat_map_tells_an_undefined_mean_from_a_cell_that_was_not_run(summary):
    partial = summary.assign(mean=summary["mean"].mask(summary["n"] == 100)).query("not (n == 300 and amplitude == 2)")
    (panel,) = plot_summary(partial, "n", "power", kind="heatmap", y="amplitude", method="alkf").axes
    assert sorted(texts(panel)) == ["0.21", "0.22", "0.31", "–", "–"]


@pytest.mark.slow
def test_seaborn_is_imported_only_for_the_kinds_that_use_it(summary, tmp_path):
    summary.to_csv(tmp_path / "summary.csv", index=False)
    program = (
        "import sys, pandas, simstudy\n"
        "for kind in ('lines', 'nested_loop', 'heatmap'):\n"
        "    simstudy.plot_summary(pandas.read_csv('summary.csv'), metrics='fdp', kind=kind, method='alkf')\n"
        "    print('seaborn' in sys.modules)"
    )
    ran = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert ran.stdout.split() == ["False", "False", "True"]


# Figures of the replicates


def normal(rng, n=5, spread=1.0):
    centre = rng.normal()
    return centre + spread * rng.normal(size=n), {"centre": centre}


def wald(sample, alpha, rng):
    return Estimate(sample.mean(), se=sample.std() / len(sample) ** 0.5)


def lopsided(sample, alpha, rng):
    """It has no standard error, and fails on some of the larger samples."""
    if len(sample) > 5 and rng.random() < 0.3:
        raise ValueError("too hard")
    return Estimate(sample.mean(), low=sample.mean() - 0.1, high=np.inf)


def point(sample, alpha, rng):
    return np.median(sample)


@pytest.fixture(scope="module")
def study():
    summaries = {"slowest": lambda rows: rows.seconds.max()}
    return run_study(normal, [wald, lopsided, point], {"n": [5, 20]}, summaries=summaries, replicates=40, workers=1)


def estimates(study, method, n):
    return study.estimates.query("method == @method and n == @n and status == 'ok'")


def test_a_violin_spans_its_replicates_and_has_their_quartiles_and_mean(study):
    (panel,) = study.plot("n", "bias", kind="distribution", method=["wald", "point"]).axes
    errors = [estimates(study, method, n).eval("estimate - true") for method in ("wald", "point") for n in (5, 20)]
    bars = [each for each in panel.collections if isinstance(each, LineCollection)]
    outlines = [each.get_paths()[0].vertices for each in panel.collections if each not in bars]
    markers = np.vstack([line.get_xydata() for line in panel.lines if line.get_marker() != "None"])
    segments = [segment for bar in bars for segment in bar.get_segments()]
    for sample, outline, marker, segment in zip(errors, outlines, markers, segments, strict=True):
        assert (outline[:, 1].min(), outline[:, 1].max()) == pytest.approx((sample.min(), sample.max()))
        assert segment[:, 1] == pytest.approx(sample.quantile([0.25, 0.75]).to_numpy())
        assert marker == pytest.approx([(outline[:, 0].min() + outline[:, 0].max()) / 2, sample.mean()])
    assert outlines[0][:, 0].max() < outlines[2][:, 0].min() < outlines[2][:, 0].max() < outlines[1][:, 0].min()
    assert (panel.get_title(), ticks(panel.xaxis)) == ("Estimate − true value", ["5", "20"])


def test_the_default_distributions_are_of_what_each_replicate_has(study):
    figure = study.plot(kind="distribution", n=5)
    assert [panel.get_title() for panel in figure.axes] == ["Estimate − true value", "Interval width"]
    assert "Infinite values are left out" in " ".join(texts(figure)[1].split())


def test_the_distribution_of_the_fdp_is_named_so_and_may_be_a_single_value():
    testing = study_in_process(shifts, [top], {"n": [40, 60]}, 5)
    fdp, discoveries = testing.plot("n", ["fdp", "discoveries"], kind="distribution").axes
    assert (fdp.get_title(), list(fdp.lines[-1].get_ydata())) == ("FDP", [0.1, 0.1])
    assert testing.replicates["discoveries"].nunique() == 1
    assert means(discoveries) == [[testing.replicates["discoveries"][0]] * 2]
    with pytest.raises(InputError, match="here there is no estimand"):
        testing.plot("n", kind="zipper")


def test_a_zipper_ranks_each_interval_by_its_z_statistic_about_its_own_true_value(study):
    small, large = study.plot("n", kind="zipper", method="wald").axes
    rows = estimates(study, "wald", 5)
    rows = rows.iloc[np.argsort(rows.eval("abs(estimate - true) / se").to_numpy())]
    covering, missing = (np.array(lines.get_segments()) for lines in small.collections)
    drawn = np.concatenate([covering, missing])
    assert drawn[:, :, 0] == pytest.approx(rows[["low", "high"]].sub(rows["true"], axis=0).to_numpy())
    assert drawn[:, 0, 1] == pytest.approx(np.arange(1.25, 100, 2.5))
    coverage = rows.eval("low <= true <= high").mean()
    assert 0 < len(missing) == round(40 * (1 - coverage))
    assert (texts(small), small.get_title(), small.get_xlim()) == ([f"{coverage:.1%}"], "n = 5", large.get_xlim())


@pytest.mark.parametrize("row", [None, "method"])
def test_a_zipper_names_each_method_once(study, row):
    figure = study.plot("n", kind="zipper", method=["wald", "lopsided"], row=row)
    words = " ".join(text.get_text() for text in shown_texts(figure))
    assert (words.count("wald"), words.count("lopsided")) == (1, 1)


def test_a_zipper_takes_intervals_of_any_shape_and_says_where_there_are_none(study):
    one_sided, none = study.plot(kind="zipper", method=["lopsided", "point"], n=5, ylim=(50, 100)).axes
    covering, missing = (np.array(lines.get_segments()) for lines in one_sided.collections)
    assert covering[:, 0, 0].max() <= 0 < missing[:, 0, 0].min()
    assert covering[:, 0, 1].max() < missing[:, 0, 1].min()
    assert one_sided.get_xlim()[1] < missing[:, 1, 0].min() < np.inf
    assert (texts(none), none.get_ylim()) == (["No intervals"], (50, 100))


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"kind": "distribution", "metrics": "empirical_se"}, "empirical_se describes all the replicates together"),
        ({"kind": "distribution", "metrics": ["bias", "slowest"]}, "slowest describes all the replicates together"),
        ({"kind": "zipper", "metrics": "bias"}, "their coverage, not bias"),
        ({"kind": "zipper", "ylim": (0, 1)}, "a range of centiles"),
        ({"kind": "zipper", "column": "n"}, "takes no column"),
        ({"kind": "zipper", "method": "point"}, "no fit gave an interval"),
    ],
)
def test_what_the_replicates_cannot_show_is_refused(study, choices, message):
    with pytest.raises(InputError, match=message):
        study.plot(**{"method": "wald", **choices})


# What every kind does


def plot(study, kind, **choices):
    """One metric against n. The heat map has the methods down its side."""
    return study.plot("n", None if kind == "zipper" else "bias", kind=kind, **choices)


@pytest.mark.filterwarnings("ignore:.*fits failed")
@pytest.mark.parametrize("kind", KINDS)
def test_only_a_mean_that_rests_on_failed_fits_is_marked_and_the_figure_says_why(study, kind):
    figure = plot(study, kind, method=["wald", "lopsided"])
    assert sum(text.count("†") for panel in figure.axes for text in texts(panel)) == 1
    failed = 40 - len(estimates(study, "lopsided", 20))
    assert f"{failed} of 40 fits failed" in texts(figure)[1]
    complete = plot(study, kind, method=["wald", "lopsided"], n=5)
    assert not any("†" in text.get_text() for text in complete.findobj(Text))


@pytest.mark.filterwarnings("ignore:.*fits failed")
@pytest.mark.parametrize("kind", KINDS)
def test_at_column_width_in_grey_with_mathematics_no_text_leaves_the_page_or_meets_another(study, kind, tmp_path):
    labels = {"n": r"Patients, $n_{\mathrm{all}}$", "wald": r"Wald's $\hat\mu \pm z\,s$", "lopsided": "One-sided"}
    figure = plot(study, kind, method=["wald", "lopsided"], labels=labels, math=True, width=3.3, grey=True)
    figure.savefig(tmp_path / "figure.png", dpi=100)
    pixels = imread(tmp_path / "figure.png")
    assert pixels.shape[1] == 330 and np.ptp(pixels[..., :3], axis=2).max() < 0.01
    assert_tidy(figure)
    with_dollars = [text for text in shown_texts(figure) if "$" in text.get_text()]
    assert len(with_dollars) >= 2 and all(text.get_parse_math() for text in with_dollars)


@pytest.mark.parametrize("kind", KINDS)
def test_a_figure_goes_into_the_users_own_axes_and_leaves_the_others_alone(study, kind, tmp_path):
    figure = Figure(layout="constrained")
    mine, theirs = figure.subplots(1, 2)
    theirs.set_title("$x^2$")
    assert plot(study, kind, method="wald", n=5, ax=mine, labels={"wald": r"$\notmath$"}) is figure
    figure.savefig(tmp_path / "figure.png", dpi=40)
    assert (mine.has_data(), theirs.has_data(), theirs.title.get_parse_math()) == (True, False, True)
    assert any(r"$\notmath$" in text.get_text() for text in mine.findobj(Text))


@pytest.mark.slow
def test_a_yaml_file_asks_for_any_kind(study, cli, tmp_path, no_figures):
    study.save(tmp_path / "study")
    entries = {
        "map": "{kind: heatmap, x: n, y: method, metrics: bias, ylim: {bias: [-0.5, 0.5]}, width: 2}",
        "loop": r"{kind: nested_loop, x: [n], metrics: bias, labels: {n: $n_\ell$}, math: true, width: 2}",
    }
    (tmp_path / "paper.yaml").write_text(
        "figures:\n" + "".join(f"  {name}: {entry}\n" for name, entry in entries.items())
    )
    status, _, error = cli("report", tmp_path / "study", tmp_path / "paper.yaml")
    assert status == 0, error
    assert [imread(tmp_path / f"study/paper/{name}.png").shape[1] for name in entries] == [600, 600]
