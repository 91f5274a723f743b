"""Studies from Python."""

import os
import random
import re
import subprocess
import sys
import threading
import warnings
from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import simstudy
from simstudy import InputError, Method, load_study, run_study
from simstudy.cli.hydra.sweep import compose_sweep
from simstudy.methods import alkf, joint_scores, no_splits
from simstudy.methods.catalogue import METHODS
from simstudy.study.execution.replicate import Task
from simstudy.study.execution.scheduling import quickest_last
from simstudy.study.planning.grid import grid_points
from simstudy.study.planning.plan import make_plan
from tests.cli.studies import TINY, TWO
from tests.cli.studies import numbers as stored_numbers
from tests.study.toys import numbers, shifts, size, top

pytestmark = pytest.mark.usefixtures("no_figures")
run = partial(run_study, replicates=3, workers=1)
SHARED = {"replicates": 1, "seed": 0, "alpha": 0.1, "offset": 1}
SMALL = {"n": 120, "binary_covariates": 3, "covariates_per_variable": 1}


def test_python_has_the_commands_numbers_and_extends_its_folder(cli, tmp_path, capsys):
    cli("run", *TINY, TWO, "scenario.amplitude=2,4", "replicates=3", "workers=1", f"out={tmp_path}")
    call = partial(run, "synthetic", ["joint_alkf", "global_kf"], SMALL | {"amplitude": np.array([2, 4])}, alpha=0.3)
    study = call(workers=2)
    pd.testing.assert_frame_equal(numbers(study), stored_numbers(tmp_path))
    pd.testing.assert_frame_equal(numbers(load_study(tmp_path)), numbers(study))
    assert list(study.differences) == list(pd.read_csv(tmp_path / "differences.csv"))
    assert len(study.discoveries) == study.replicates["discoveries"].sum() > 0
    call(out=tmp_path)
    assert "0 fits to run, 12 already" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["synthetic", "genetic", "blood", "transfer", "plasmode", "regression"])
def test_every_built_in_scenario_and_method_has_the_commands_seeds(name):
    given = {"n": 100} | ({"table": __file__, "variables": "x"} if name == "plasmode" else {})
    words = [f"scenario={name}", f"methods=[{','.join(METHODS)}]", *(f"scenario.{k}={v}" for k, v in given.items())]
    from_python = make_plan(grid_points(name, list(METHODS), given, SHARED))
    assert [setup.key for setup in from_python.setups] == [setup.key for setup in compose_sweep(words).plan().setups]


def test_a_study_shows_itself_and_saves_to_a_folder_that_extends(tmp_path, capsys):
    study = run(shifts, {"<b>": top}, {"n": [40, 60]}, metrics={"size": size}, progress=False)
    assert (capsys.readouterr().err, study.folder) == ("", None)
    assert repr(study) == "<Study shifts: <b> in 2 cells, 6 fits>"
    assert "&lt;b&gt;" in (html := study._repr_html_())
    assert "<th>size</th>" in html
    assert study.plot()._repr_png_().startswith(b"\x89PNG")
    study.save(tmp_path / "kept")
    pd.testing.assert_frame_equal(load_study(tmp_path / "kept").summary, study.summary)
    run(shifts, {"<b>": top}, {"n": [40, 60]}, metrics={"size": size}, out=tmp_path / "kept")
    assert "0 fits to run" in capsys.readouterr().err
    run(shifts, {"<b>": top}, {"n": 80}, out=tmp_path / "kept")
    with pytest.raises(InputError, match="holds another study"):
        study.save(tmp_path / "kept")


SCRIPT = """
import functools, sys
import numpy as np
import simstudy
from tests.study.toys import shifts

@functools.cache
def count():
    return {count}

class Top:
    def __call__(self, data, alpha, rng):
        return np.argsort(-np.abs(data.y @ data.x))[: count()]

study = simstudy.run_study(
    lambda rng, n: shifts(rng, n=n), dict(top=Top()), dict(n=50), replicates={replicates}, workers=2, out=sys.argv[1]
)
print(study.replicates["discoveries"].tolist())
"""


@pytest.mark.slow
def test_a_script_with_no_main_guard_resumes_notices_an_edit_and_replays(cli, tmp_path):
    def script(**values):
        done = subprocess.run(
            [sys.executable, "-", tmp_path], input=SCRIPT.format(**values), capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout.strip(), done.stderr

    script(count=2, replicates=2)
    assert "1 fit to run, 2 already" in script(count=2, replicates=3)[1]
    found, said = script(count=4, replicates=3)
    assert (found, "Your code has changed" in said) == ("[4, 4, 4]", True)
    status, out, _ = cli("replay", tmp_path, "replicate=1")
    assert (status, "agrees with the stored result" in out) == (0, True)


def test_code_that_uses_the_global_generators_runs_and_replays_exactly():
    def careless(data, alpha, rng):
        return list({np.random.randint(6), np.random.randint(6), random.randrange(6)})  # noqa: NPY002

    first, second = (run(shifts, [careless], replicates=8, workers=workers) for workers in (1, 2))
    pd.testing.assert_frame_equal(first.discoveries, second.discoveries)
    assert first.discoveries.groupby("replicate")["variable"].agg(frozenset).nunique() > 4
    state = random.getstate()
    assert first.replay(replicate=5).agrees
    assert random.getstate() == state


def test_replay_says_when_it_disagrees(monkeypatch):
    def unsteady(data, alpha, rng):
        return [int(os.environ.get("CHOICE", 0))]

    study = run(shifts, [unsteady])
    for choice, differing in (("5", "fdp"), ("1", "the discoveries")):
        monkeypatch.setenv("CHOICE", choice)
        replay = study.replay(replicate=0)
        assert (replay.agrees, f"disagrees with the stored result, in {differing}" in repr(replay)) == (False, True)


def test_knockpy_runs_and_replays_with_its_version_on_record(tmp_path):
    knockpy = pytest.importorskip("knockpy")

    def theirs(data, alpha, rng):
        return knockpy.KnockoffFilter(fstat="ols", ksampler="gaussian").forward(data.x, data.y, fdr=alpha) > 0

    study = run(shifts, [theirs], alpha=0.5, replicates=6, out=tmp_path)
    assert study.replicates["discoveries"].nunique() > 1
    assert all(study.replay(replicate=number).agrees for number in range(6))
    assert f"knockpy {knockpy.__version__}" in (tmp_path / "report.html").read_text()


def test_no_method_or_metric_can_change_what_another_sees():
    def vandal(data, alpha, rng):
        data.y[:], data.x[:], data.factors[0].codes[:] = 0, 0, 0
        return [(0, "z=1")]

    def meddler(data, result, truth):
        data.y[:], truth.variables[:], result.rejected[:] = 0, 5, False

    both = run(shifts, {"a": vandal, "top": top}, metrics={"first": meddler, "size": size})
    alone = run(shifts, [top], metrics={"size": size})
    rows = numbers(both).drop(columns="first")
    pd.testing.assert_frame_equal(rows[rows["method"] == "top"].reset_index(drop=True), numbers(alone))
    assert rows.loc[rows["method"] == "a", "fdp"].tolist() == [0, 0, 0]


def test_a_selection_has_no_curve_and_nor_has_a_result_that_contradicts_its_q_values():
    def graded(data, alpha, rng, *, slack=0.0):
        q = np.linspace(0.01, 0.6, 6)
        return simstudy.Result(no_splits(data, rng), None, q, (q <= alpha + slack) * 1)

    study = run(shifts, {"top": top, "graded": graded, "loose": partial(graded, slack=0.3)}, alpha=0.2)
    assert set(study.alpha_curves["method"]) == {"graded"}
    assert study.replicates.groupby("method")["fdp"].mean()[["graded", "loose"]].tolist() == pytest.approx([0, 0.6])
    assert study.replicates.query("method == 'top'")["hypothesis_power"].isna().all()
    assert study.warnings["method"].tolist() == ["loose"]


def test_warnings_are_stored_with_their_replicate_and_counted():
    def wary(data, alpha, rng):
        for _ in range(2 * (data.y[0] > 0)):
            warnings.warn("a positive\nstart", stacklevel=1)
        return np.flatnonzero(data.y[:1] > 0)

    study = run(shifts, [wary, top], replicates=10)
    rows = study.replicates.query("method == 'wary'")
    assert ((rows["warnings"] == "a positive start") == (rows["discoveries"] == 1)).all()
    assert 0 < (count := rows["discoveries"].sum()) < 10
    assert study.warnings[["method", "fits"]].values.tolist() == [["wary", count]]
    assert f"  {count} × wary: a positive start" in study.notes


def test_a_fit_past_its_time_limit_fails_alone_even_if_it_is_stuck_in_compiled_code():
    def stuck(data, alpha, rng):
        re.match(r"(a*)*b", "a" * 80 * (data.n_rows == 40))  # which never lets go of the interpreter
        return [0]

    study = run(shifts, [top, stuck], {"n": [40, 60]}, replicates=1, time_limit=1)
    failed = study.replicates.query("status == 'failed'")
    assert (len(study.replicates), failed[["n", "method"]].values.tolist()) == (4, [[40, "stuck"]])
    assert "time limit of 1 s" in failed["error"].item()


def test_a_metric_added_later_needs_no_fit_and_equals_one_given_at_once(tmp_path):
    log = tmp_path / "fits"

    def logged(data, alpha, rng):
        with log.open("a") as file:
            file.write("x")
        partition = simstudy.Partition.from_splits({0: [0], 3: []}, data.factors)
        return simstudy.methods.partial_conjunction(partition, rng.normal(size=3), alpha, rng, offset=0)

    def everything(data, result, truth):
        return result.statistics @ result.q_values + len(result.conjunction.parts) + data.y[0] + result.rejected.sum()

    def fragile(data, result, truth):
        return "text" if data.y[0] > 0 else 1

    call, metrics = partial(run, shifts, [logged, top], replicates=6), [everything, size, fragile]
    call(out=tmp_path / "late")
    late = call(out=tmp_path / "late", metrics=metrics)
    assert log.read_text() == "x" * 6
    pd.testing.assert_frame_equal(numbers(late), numbers(call(metrics=metrics)))
    assert late.replicates.query("method == 'logged'")["everything"].notna().all()
    assert (late.replicates["status"] == "ok").all()
    assert any("must be a number, not 'text'" in note for note in late.notes)
    assert "size" in set(late.differences["metric"])
    edited = call(out=tmp_path / "late", metrics={"size": lambda data, result, truth: -1})
    assert (set(edited.replicates["size"]), log.read_text()) == ({-1}, "x" * 12)
    assert "fragile" not in edited.drop(metric="fragile").replicates


def test_the_studys_offset_reaches_every_filter_and_the_tables_show_it():
    methods = {"named": "global_kf", "parts": Method(no_splits, joint_scores), "made": alkf(max_splits=0), "top": top}
    study = run(shifts, methods, {"offset": [0, 1], "amplitude": 3})
    power = study.replicates.groupby(["method", "offset"])["power"].mean()
    assert power.unstack().values.tolist() == [[1, 0]] * 3
    assert study.replicates.query("method == 'top'")["offset"].isna().sum() == 3
    assert study.differences.query("versus == 'top' and metric == 'power'")["offset"].tolist() == [0] * 3 + [1] * 3
    assert study.replay(method="parts", offset=0, replicate=1).agrees


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"scenario": "synthetik"}, "Did you mean 'synthetic'"),
        ({"scenario": "genetic_amplitude"}, "has no default grid"),
        ({"scenario": lambda rng, n: 0}, "missing a required argument: 'n'"),
        ({"methods": ["lasso"]}, "unknown method"),
        ({"methods": []}, "methods is empty"),
        ({"methods": [lambda data, alpha, rng: []]}, "a name of its own"),
        ({"methods": {"m": lambda data, alpha: []}}, r"function of \(data, alpha, rng\)"),
        ({"methods": {"m": 3}}, "must be a name"),
        ({"methods": {"m": partial(top, kay=3)}}, "method.m.kay"),
        ({"methods": {"m": Method(no_splits, partial(joint_scores, trees=3))}}, "method.m.score.trees"),
        ({"methods": {"m": Method(no_splits, top)}}, "method.m.score must be a function"),
        ({"methods": {"m": Method(no_splits, joint_scores, "seqstep")}}, "method.m.select must be a function"),
        ({"methods": {"m": partial(lambda *_, lock: [], lock=threading.Lock())}}, "cannot be sent"),
        ({"grid": {"amplitud": [1]}}, "Did you mean 'scenario.amplitude'"),
        ({"grid": {"n": []}}, "no value for n"),
        ({"grid": {"n": [50.5]}}, "whole number"),
        ({"grid": {"method.alkf.max_splits": [1]}}, "not run"),
        ({"grid": [1]}, "grid must map"),
        ({"metrics": {"power": size}}, "cannot be named 'power'"),
        ({"metrics": {"m": lambda result: 0}}, r"\(data, result, truth\)"),
        ({"alpha": "high"}, "alpha must be a number"),
        ({"replicates": 0}, "replicates must be"),
        ({"time_limit": 0}, "time_limit must be positive"),
    ],
)
def test_bad_arguments_are_named_before_anything_is_written(tmp_path, arguments, message):
    with pytest.raises(InputError, match=message):
        run(**{"scenario": shifts, "methods": [top], "out": tmp_path / "study"} | arguments)
    assert not (tmp_path / "study").exists()


def test_a_method_may_have_an_option_named_select_or_be_of_a_subclass():
    class Mine(Method):
        pass

    given = {"a": partial(lambda data, alpha, rng, select: select, select="top"), "b": Mine(no_splits, joint_scores)}
    first, second = (setup.spec.method for setup in make_plan(grid_points(shifts, given, {}, SHARED)).setups)
    assert (first.function(None, 0.1, None), type(second)) == ("top", Mine)


def test_a_grid_from_numpy_has_the_values_that_one_would_type():
    points = grid_points(shifts, [top], {"amplitude": [*np.arange(0.1, 0.35, 0.1), 1 / 3]}, SHARED)
    assert [point["scenario"]["amplitude"] for point in points] == [0.1, 0.2, 0.3, 1 / 3]


def test_the_packages_are_there_after_a_plain_import():
    code = (
        "import simstudy as s; s.methods.alkf, s.scenarios.blood, s.lasso.cv_lasso, s.knockoffs.diagnose, s.run_study"
    )
    subprocess.run([sys.executable, "-c", code + "; import sys; assert 'hydra' not in sys.modules"], check=True)


def test_the_last_replicate_runs_its_slowest_cells_first():
    tasks = [Task((SimpleNamespace(key=key),), replicate) for replicate in range(2) for key in "abc"]
    ordered = quickest_last(tasks, seconds := {})
    assert [next(ordered) for _ in range(3)] == tasks[:3]
    seconds.update(a=1.0, b=3.0, c=2.0)
    assert [task.setups[0].key for task in ordered] == ["b", "c", "a"]
