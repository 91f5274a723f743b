"""Methods in R, run by a real R."""

import shutil
from dataclasses import make_dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

from simstudy import Dataset, Estimate, InputError, KnockoffStatistics, PValues, RMethod, methods, run_study
from simstudy.errors import UnsuitableData
from simstudy.methods.r.process import RError
from tests.study import toys
from tests.study.test_rivals import ages

pytestmark = [pytest.mark.usefixtures("no_figures"), pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")]


@pytest.fixture(scope="module")
def run_r(tmp_path_factory):
    """One R process evaluates every expression."""
    script = tmp_path_factory.mktemp("r") / "any name é.R"
    script.write_text("function(data, alpha, code, extra = NULL) eval(parse(text = code))", encoding="utf-8")
    data = ages(np.random.default_rng(0))[0]

    def run(code, seed=0, **options):
        return methods.run(RMethod(script, code=code, **options), data, 0.1, np.random.default_rng(seed)), data

    return run


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("c(1L, 3L)", [0, 2]),
        ("c(FALSE, TRUE, FALSE)", [1]),
        ("colnames(data$x)[3]", [2]),
        ("NULL", []),
        ("integer()", []),
        ("data.frame()", []),
        ("{cat('noise\\n'); message('more'); system('echo still more'); sink(tempfile()); 2}", [1]),
        ("which.max(abs(cor(data$x, data$y)))", [0]),
        ("if (data$z[7, 'age'] == 7 && data$factors$sex[2] == 'M' && alpha == 0.1) max(data$groups)", [2]),
    ],
)
def test_r_counts_from_one(run_r, code, expected):
    assert run_r(code)[0].partition.variables.tolist() == expected


def test_a_data_frame_brings_cuts_masks_and_effects_and_options_reach_r(run_r):
    code = "data.frame(variable = 1:2, subgroup = I(list('age > 90', data$z[, 2] < 4)), effect = c(extra$b[2], NA))"
    result, data = run_r(code, extra={"a": "é", "b": [1.5, 2.5]})
    assert [len(data.rows(subgroup)) for subgroup in result.partition.subgroups] == [10, 3]
    np.testing.assert_equal(result.effects[:, 0], [2.5, np.nan])


@pytest.mark.parametrize(
    ("code", "twin"),
    [
        ("list(p_values = c(0.01, 0.5, 0.04))", PValues([0.01, 0.5, 0.04])),
        ("list(p_values = cbind(c(0.01, 0.5, 0.04)), adjust = 'holm')", PValues([0.01, 0.5, 0.04], "holm")),
        (
            "list(p_values = matrix(1:6 / 50, 3), subgroups = c('sex=F', 'sex=M'))",
            PValues([[0.02, 0.08], [0.04, 0.1], [0.06, 0.12]], subgroups=["sex=F", "sex=M"]),
        ),
        (
            "list(W = c(2, 1), variables = c(3, 1), subgroups = list('all', 'age > 90'), offset = 0)",
            KnockoffStatistics([2, 1], variables=[2, 0], subgroups=["all", "age > 90"], offset=0),
        ),
        ("list(variable = 2, W = -1)", pd.DataFrame({"variable": [1], "W": [-1]})),
    ],
)
def test_p_values_and_statistics_are_filtered_as_pythons_are(run_r, code, twin):
    result, data = run_r(code)
    expected = methods.run(lambda *_: twin, data, 0.1, None)
    assert result.partition.variables.tolist() == expected.partition.variables.tolist()
    rows = [[data.rows(subgroup).tolist() for subgroup in each.partition.subgroups] for each in (result, expected)]
    assert rows[0] == rows[1]
    for name in ("statistics", "q_values", "rejected"):
        np.testing.assert_equal(getattr(result, name), getattr(expected, name))


@pytest.fixture(scope="module")
def call_r(tmp_path_factory):
    script = tmp_path_factory.mktemp("r") / "any.R"
    script.write_text("function(data, alpha, code) eval(parse(text = code))")
    return lambda code, data=None: RMethod(script, code=code).plain_function()(data, 0.1, np.random.default_rng(0))


@pytest.mark.parametrize(
    ("data", "in_r"),
    [
        (np.array([[1, 2, 3], [4, 5, 6]]), "matrix(c(1, 4, 2, 5, 3, 6), 2)"),
        ({"a": (np.ones(2), "b"), "c": None}, "list(a = list(c(1, 1), 'b'), c = NULL)"),
        (make_dataclass("Point", ["x"])(1.5), "list(x = 1.5)"),
        (
            pd.DataFrame(
                {"y": [1, None], "s": [None, "a"], "b": [True, None], "f": pd.Categorical([None, "u"], ["v", "u"])}
            ),
            "data.frame(y = c(1, NA), s = c(NA, 'a'), b = c(TRUE, NA), f = factor(c(NA, 'u'), c('v', 'u')))",
        ),
    ],
)
def test_any_data_arrive_as_r_would_have_them(call_r, data, in_r):
    assert call_r(f"identical(data, {in_r})", data).tolist() == [True]


def test_a_dataset_needs_no_knockoffs_and_data_that_r_cannot_have_are_named(call_r):
    assert call_r("if (is.null(data$knockoffs)) 'X2'", Dataset(x=np.eye(2), y=np.zeros(2))) == [1]
    dates = pd.DataFrame({"day": pd.to_datetime(["2020-01-01"])})
    for data, cause in [({1}, "a set"), (np.ones((2, 2, 2)), "shape"), (dates, "the column day")]:
        with pytest.raises(UnsuitableData, match=cause):
            call_r("1", data)


def test_each_form_of_an_estimate(call_r):
    estimate = Estimate(0.5, se=0.25, df=9)
    assert call_r("list(estimate = c(x = 0.5), se = 0.25, df = 9)") == estimate
    assert call_r("list(b = list(estimate = 0.5, se = 0.25, df = 9), a = 2)")["b"] == estimate
    both = call_r("data.frame(estimand = c('a', 'b'), estimate = c(NA, 0.5), se = 0.25, df = 9)")
    assert np.isnan(both["a"].estimate)
    assert both["b"] == estimate


@pytest.mark.slow
def test_an_estimation_study_in_r_agrees_with_python(tmp_path):
    (tmp_path / "in_r.R").write_text("function(data, alpha) list(estimate = mean(data$y), se = sd(data$y) / 3)")

    def sample(rng):
        return pd.DataFrame({"y": rng.standard_normal(9)}), {"mu": 0.0}

    def in_python(frame, alpha, rng):
        return Estimate(frame["y"].mean(), se=frame["y"].sem())

    def ratio(frame, estimates, truth):
        return estimates["mu"].estimate / estimates["mu"].se

    rivals = [RMethod(tmp_path / "in_r.R"), in_python]
    study = run_study(sample, rivals, metrics={"ratio": ratio}, replicates=3, workers=1)
    ratios = study.replicates.pivot(index="replicate", columns="method", values="ratio")
    assert ratios["in_r"].tolist() == pytest.approx(ratios["in_python"].tolist())


def test_r_is_seeded_for_each_fit(run_r):
    draws = [run_r("data.frame(variable = 1, effect = rnorm(1))", seed)[0].effects[0, 0] for seed in (1, 2, 1)]
    assert draws[0] == draws[2] != draws[1]


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("0:1", "from 1 to 3.*not 0"),
        ("c(1, NA)", "not NA"),
        ("c(TRUE, NA, FALSE)", "not NA"),
        ("1.5", "not 1.5"),
        ("'age'", "not 'age'"),
        ("c(TRUE, FALSE)", "3"),
        ("list(selected = 1)", r"Return its \$selected"),
        ("list(pvalues = c(0.1, 0.2, 0.3))", r"list of pvalues.*list\(p_values = p\)"),
        ("list(p_values = c(0.1, 0.2, 0.3), ajust = 'by')", "Did you mean 'adjust'"),
        ("list(p_values = c(0.1, NA, 0.3))", "a p-value must lie"),
        ("list(estimate = 1:2)", "must be one value"),
        ("lm(data$y ~ data$x)", "not this lm"),
        ("diag(3)", "not this matrix"),
        ("mean", "not this function"),
        ("list(variable = 1:2, subgroup = 'all')", "differ in length"),
        ("data.frame(variable = 1, subgroup = NA_character_)", "a subgroup must be"),
        ("chol(-1)", "in chol.default.*positive"),
        ("{cat('last words'); quit(status = 3)}", "status 3. last words"),
    ],
)
def test_a_bad_value_an_error_or_a_crash_names_its_cause_and_the_next_fit_works(run_r, code, message):
    with pytest.raises((InputError, RError), match=message):
        run_r(code)
    assert len(run_r("1")[0].partition) == 1


def test_closed_connections_and_long_text_leave_the_bridge_working(run_r):
    assert len(run_r("{closeAllConnections(); 1}")[0].partition) == 1
    assert len(run_r("if (identical(nchar(extra), c(20000L, 0L))) 1:2", extra=["é" * 20_000, ""])[0].partition) == 2


def test_the_scripts_generator_its_strictness_and_its_last_function_are_respected(tmp_path):
    script = tmp_path / "script.R"
    script.write_text("""
        RNGkind("L'Ecuyer-CMRG")
        draw <- function(i) rnorm(1)
        last <- function(data, alpha, ...) {
          if (list(...)$a == 0) warning("too small")
          drawn <- parallel::mclapply(1:2, draw, mc.cores = if (.Platform$OS.type == "unix") 2 else 1)
          data.frame(variable = 1:3, effect = c(alpha, list(...)$a, drawn[[2]]))
        }
        options(warn = 2)
    """)
    data = ages(np.random.default_rng(0))[0]

    def effects(seed, a=7):
        return methods.run(RMethod(script, a=a), data, 0.1, np.random.default_rng(seed)).effects[:, 0].tolist()

    assert effects(1)[:2] == [0.1, 7]
    assert effects(1) == effects(1) != effects(2)
    with pytest.raises(RError, match="too small"):
        effects(1, a=0)


@pytest.mark.parametrize("arguments", [{"script": None}, {"script": 3}, {"rscript": None}, {"function": 3}])
def test_an_argument_of_the_wrong_type_is_named(arguments):
    with pytest.raises(InputError, match=f"the {min(arguments)} of a method in R must be"):
        RMethod(**{"script": "kf.R"} | arguments)


def test_a_script_that_cannot_work_is_refused_before_anything_is_written(tmp_path):
    script, out = tmp_path / "kf.R", tmp_path / "out"
    cases = [
        ("kf <- function(data, alpha) {", {}, "unexpected end"),
        ("library(nosuchpackage)", {}, "nosuchpackage"),
        ("kf <- function(data) 1", {}, r"must take \(data, alpha\)"),
        ("kf <- function(data, alpha, depth) 1", {"dept": 2}, "Did you mean 'depth'"),
        ("kf <- function(data, alpha) 1", {"function": "other"}, "The script defines: kf"),
        ("kf <- function(data, alpha) 1", {"rscript": "/no/Rscript"}, "needs R"),
        ("kf <- function(data, alpha) 1", {"rscript": "R"}, "not R itself"),
        ("kf <- function(data, q, ...) 1", {"q": 0.2}, "cannot be an option"),
    ]
    for text, options, message in cases:
        script.write_text(text)
        with pytest.raises(InputError, match=message):
            run_study(toys.shifts, [RMethod(script, **options)], out=out)
    assert not out.exists()
    with pytest.raises(InputError, match="cannot read"):
        RMethod(tmp_path / "none.R")


@pytest.mark.slow
def test_a_study_keeps_one_r_obeys_its_time_limit_and_recomputes_after_an_edit_but_not_a_comment(
    cli, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    text = """top <- function(data, alpha, pause = 0) {
      Sys.sleep(pause); warning("# ", Sys.getpid()); if (FALSE) survival::Surv(1)
      sample(20, 2)
    }"""
    Path("conf/method").mkdir(parents=True)
    Path("conf/method/top.yaml").write_text("_target_: simstudy.RMethod\nscript: top.R\n")
    Path("top.R").write_text(text)
    words = ["run", "--config-dir", "conf", "methods=[top]", "scenario.n=50", "replicates=3", "out=o"]
    assert cli(*words)[0] == 0
    study = run_study(
        "synthetic", [RMethod("top.R")], {"n": 50, "method.top.pause": 60}, replicates=1, time_limit=1, out="o"
    )
    (warning,) = study.warnings["warning"]
    assert not psutil.pid_exists(pid := int(warning.split()[-1])) or psutil.Process(pid).status() == "zombie"
    assert study.replicates["error"].dropna().tolist() == ["The fit passed its time limit of 1 s."]
    assert "R" in study._stored.history.records[0].versions
    assert [path.read_text() for path in Path("o/store/sources").glob("*/top.R")] == [text]
    assert study.drop(**{"method.top.pause": 60}).replay(replicate=2).agrees

    Path("top.R").write_text(f"# A comment\n{text}  # and another\n")
    assert "0 fits to run" in cli(*words)[2]
    Path("top.R").write_text(text.replace("# ", "#"))
    assert "3 stored fits are set aside" in cli(*words)[2]
