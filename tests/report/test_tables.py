"""What a table marks, its digits and its mathematics, and that summary.tex fits a page."""

import re

import numpy as np
import pandas as pd
import pytest

from simstudy import InputError, run_study, summary_table
from simstudy.report.overview import Overview
from simstudy.report.paged_table import write_summary_latex
from tests.report.test_incomplete import REPLICATES, brittle, coin, shy, uniform
from tests.report.typesetting import compiled, needs_latex
from tests.study.toys import shifts, top

pytestmark = pytest.mark.filterwarnings("ignore:.*fits failed")


def tiny(toss, result, truth):
    return 3.5e-05


def broken(toss, alpha, rng):
    raise ValueError("never works")


@pytest.fixture(scope="module")
def study():
    return run_study(coin, [shy, brittle], metrics=[tiny], replicates=REPLICATES, workers=1)


def uncommented(latex):
    return " ".join(line for line in latex.splitlines() if not line.startswith("%"))


def test_a_table_marks_what_rests_on_failed_fits_and_says_why(study):
    failed = (study.replicates["status"] == "failed").sum()
    with pytest.warns(UserWarning, match=f"†.*{failed} of 20 fits failed"):
        table = study.table("method", "metric", ["power", "failure_rate"])
    assert table.map(lambda entry: entry.endswith("†")).values.tolist() == [[True, False], [False, False]]
    assert table.loc["brittle", "Power"] == "1.000 (0.000)†"
    for latex in (study.table(latex=True), summary_table(study.summary, latex=True)):
        body, _, note = uncommented(latex).partition(r"\bottomrule")
        assert body.count("dagger") == 2
        assert f"{failed} of 20 fits failed" in " ".join(re.findall(r"footnotesize (.*?)\} \\\\", note))
    assert "dagger" not in study.table(latex=True, method="shy")


def test_the_terminal_the_page_and_summary_tex_mark_the_same_and_keep_a_small_mean(study, cli, tmp_path, no_figures):
    study.save(tmp_path)
    printed = cli("report", tmp_path)[1]
    page = (tmp_path / "report.html").read_text()
    latex = uncommented((tmp_path / "summary.tex").read_text())
    rows = {line.split()[0]: line for line in printed.splitlines()}
    assert "1.000 (0.000)†" in rows["brittle"] and "†" not in rows["shy"] and "3.5e-05" in rows["shy"]
    assert "<td>1.000 (0.000)†</td>" in page and r"1.000 (0.000)\rlap" in latex
    assert all("Rests on fewer replicates" in text for text in (printed, page, latex, study._repr_html_()))
    assert all("over the replicates with any discovery" in text for text in (page, latex))


def test_a_study_whose_fits_all_failed_is_not_taken_for_one_of_tests(cli, tmp_path, quick_figures):
    study = run_study(uniform, [broken], replicates=3, workers=1, out=tmp_path)
    printed = cli("report", tmp_path)[1]
    assert printed.split()[:5] == ["method", "Failed", "fits", "broken", "3"]
    for text in (
        printed,
        study._repr_html_(),
        *((tmp_path / name).read_text() for name in ("report.html", "summary.tex")),
    ):
        assert not re.search("FDR|Discoveries|Verdict|alibration", text)


def test_each_metric_may_have_its_own_digits(study):
    def entries(**choices):
        return study.table("method", "metric", ["fdp", "tiny"], method="shy", **choices).iloc[0].tolist()

    assert entries() == ["0.000 (0.000)", "3.5e-05 (0)"]
    assert entries(digits={"fdr": 1}) == ["0.0 (0.0)", "3.5e-05 (0)"]
    assert entries(digits=2, significant={"tiny": 3}) == ["0.00 (0.00)", "3.50e-05 (0)"]
    assert entries(significant=3, digits={"tiny": 6}) == ["0 (0)", "0.000035 (0.000000)"]
    for choices, message in [
        ({"digits": {"tinny": 2}}, "Did you mean 'tiny'"),
        ({"digits": {"power": "two"}}, "whole number"),
        ({"digits": 2, "significant": 2}, "not both"),
    ]:
        with pytest.raises(InputError, match=message):
            entries(**choices)


@needs_latex
def test_an_authors_label_is_a_formula_on_request_and_a_value_never(tmp_path):
    columns = {"cost": ["$n$", "\ufdd0\\stop\ufdd1"], "alpha": 0.1, "method": "β̂ ∈ ℓ₁", "metric": "power"}
    summary = pd.DataFrame(columns).assign(mean=-3.5e-05, mcse=1e-6)
    labels = {"cost": "$n$", "power": r"$\hat\beta$ in \$"}
    latex = summary_table(summary, "method", "cost", "power", labels=labels, math=True, latex=True)
    assert r"$n$ = \$n\$" in latex and r"$\hat\beta$ in \$" in latex
    plain = summary_table(summary, "method", "cost", "power", labels=labels, latex=True)
    assert r"\$n\$ = \$n\$" in plain
    compiled(latex + plain, tmp_path)
    table = summary_table(summary, "cost", "method", "power", labels=labels, math=True)
    assert (table.index.name, table.columns[0][0]) == ("$n$", r"$\hat\beta$ in $")


def overview_of(n_rows, settings, method, metrics):
    labels = pd.DataFrame({name: [f"{text}{row // 3}" for row in range(n_rows)] for name, text in settings.items()})
    numbers = np.arange(n_rows * len(metrics)).reshape(n_rows, -1)
    values = pd.DataFrame(numbers, columns=metrics).map(lambda number: f"-0.{number:04} (1.2e-05)†")
    return Overview(labels.assign(method=method).join(values), len(settings) + 1, ["† A long note. " * 20])


@needs_latex
@pytest.mark.parametrize("size", ["10pt", "11pt", "12pt"])
def test_summary_tex_fits_the_page_however_wide_and_long_and_loses_no_entry(tmp_path, size):
    overviews = [
        overview_of(130, {"n": "30", "amplitude": "0.", "prop_global": "0."}, "robust_joint_alkf", list("abcdefg")),
        overview_of(
            50, {f"setting_{name}": "heteroscedastic" for name in "abcdefghij"}, "W" * 70, ["M" * 60, "a b " * 20]
        ),
        overview_of(4, {"file": "mw%" * 60}, "中文的方法 β̂ ℓ₁", ["x"]),
    ]
    for number, overview in enumerate(overviews):
        write_summary_latex(tmp_path / f"table{number}.tex", overview)
        entries = re.findall(r"0\.(\d{4}) ", (tmp_path / f"table{number}.tex").read_text())
        assert sorted(map(int, entries)) == list(range(overview.table.iloc[:, overview.n_labels :].size))
    body = "\n".join(rf"\input{{table{number}}}" for number in range(len(overviews)))
    assert "Overfull" not in compiled(body, tmp_path, options=size)


def test_a_users_method_keeps_its_name_though_one_of_ours_has_it():
    study = run_study(shifts, {"ols_bh": top, "ols_by": "ols_by"}, replicates=2, workers=1)
    assert list(study.table(metrics="power").columns) == ["ols_bh", "OLS-BY"]
    assert [label.get_text() for label in study.plot(metrics="power").axes[0].get_xticklabels()] == ["ols_bh", "OLS-BY"]
    assert study.table(metrics="power", labels={"ols_bh": "Mine"}).columns[0] == "Mine"


@needs_latex
def test_a_long_label_stands_once_above_its_values_so_that_the_table_fits_one_column(tmp_path):
    columns = {"gamma": [0, 0.8], "alpha": 0.1, "method": "Sandwich, hc = HC0", "metric": "power"}
    summary = pd.DataFrame(columns).assign(mean=[0.96, 0.74], mcse=0.01)

    def table(labels, latex=True):
        return summary_table(summary, "method", "gamma", "power", digits=2, labels=labels, math=True, latex=latex)

    long = {"gamma": r"Heteroscedasticity $\gamma$"}
    latex = table(long)
    assert latex.count("Heteroscedasticity") == 1 and r"\multicolumn{2}{c}{Heteroscedasticity $\gamma$}" in latex
    assert "Method & 0 & 0.8" in latex and "0.96 (0.01) & 0.74 (0.01)" in latex
    assert "Overfull" not in compiled(r"\noindent" + latex, tmp_path, options="twocolumn")
    assert r"$\gamma$ = 0 & $\gamma$ = 0.8" in table({"gamma": r"$\gamma$"})
    assert r"None & Heteroscedasticity $\gamma$ = 0.8" in table(long | {"gamma=0": "None"})
    assert table(long, latex=False).columns[0] == ("Power", r"Heteroscedasticity $\gamma$ = 0")
