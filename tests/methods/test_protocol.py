"""A built-in method behaves alike by its name and as an object, wherever a method is taken."""

import pickle
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest

from simstudy import InputError, Method, analyze, gwas, methods, run_study, scenarios
from simstudy.methods.catalogue import METHODS, options_of
from simstudy.study.planning.grid import grid_points
from simstudy.study.planning.plan import make_plan
from tests.io.cohorts import cohort

OTHER_VALUES = {
    "max_splits": 0,
    "main_penalty": 0.5,
    "subgroup_priors": True,
    "offset": 0,
    "others": "all",
    "filter": "bayes_alkf",
    "r": 2,
    "test": "accumulation",
    "min_rows": 70,
    "adjust": "bh",
}
EVERY_OPTION = [(name, option) for name in METHODS for option in sorted(options_of(name))]
SHARED = {"replicates": 1, "seed": 0, "alpha": 0.1, "offset": 1}


@pytest.fixture(scope="module")
def trial():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.integers(2, size=(240, 4)), columns=["x1", "x2", "x3", "sex"])
    table["site"] = rng.choice(list("abcd"), 240, p=[0.5, 0.2, 0.2, 0.1])
    table["y"] = 2 * table["x1"] * (table["site"] == "b") + table["x2"] + rng.normal(size=240)
    return partial(analyze, table, "y", "x*", ["sex", "site"], sampler="design", alpha=0.4, workers=1)


def assert_alike(first, second):
    pd.testing.assert_frame_equal(first.hypotheses, second.hypotheses)
    assert (first.method, first.chosen, str(first)) == (second.method, second.chosen, str(second))


@pytest.mark.parametrize(("name", "option"), EVERY_OPTION)
def test_an_option_counts_alike_on_the_name_on_the_object_and_beside_the_object(trial, name, option):
    given = {option: OTHER_VALUES[option]}
    by_name = trial(method=name, **given)
    assert_alike(by_name, trial(method=METHODS[name](**given)))
    assert_alike(by_name, trial(method=METHODS[name](), **given))


def test_min_rows_beside_an_object_limits_the_subgroups(trial):
    assert trial(method=methods.scan()).hypotheses["n"].min() < 70
    assert trial(method=methods.scan(), min_rows=70).hypotheses["n"].min() >= 70


def test_an_option_beside_an_object_replaces_the_objects_and_says_so(trial):
    found = trial(method=methods.scan(min_rows=30), min_rows=70)
    assert found.hypotheses["n"].min() >= 70
    assert "`min_rows=70` replaces the 30 that scan was made with." in found.notes


@pytest.mark.parametrize(
    ("method", "words"),
    [
        (methods.naive_lkf(), "does not control the FDR"),
        (methods.separate_kf(), "within each subgroup"),
        (methods.joint_alkf(offset=0), "modified FDR"),
        (methods.robust_alkf(test="accumulation"), "modified FDR"),
        (methods.scan(adjust="bh"), "not proved"),
        (methods.auto(adjust="bh"), "not proved"),
        (replace(methods.scan(), adjust="bh"), "not proved"),
        (partial(methods.global_kf, offset=0), "modified FDR"),
        (Method(methods.interaction_lasso, methods.joint_scores, sees="all"), "does not control the FDR"),
        (Method(methods.no_splits, methods.joint_scores, partial(methods.seqstep, offset=0)), "modified FDR"),
    ],
)
def test_a_method_without_the_guarantee_warns_however_it_was_made(trial, method, words):
    assert any(note.startswith("Warning: ") and words in note for note in trial(method=method).notes)


def test_several_draws_take_the_name_and_the_object_alike(trial):
    assert_alike(trial(method="joint_alkf", draws=2), trial(method=methods.joint_alkf(), draws=2))
    for method in (methods.joint_alkf(offset=0), methods.naive_lkf(), methods.coin_alkf(), methods.scan()):
        with pytest.raises(InputError, match=f"not for {method.name}"):
            trial(method=method, draws=2)


@pytest.mark.parametrize(("name", "given"), [("joint_alkf", {"offset": 0}), ("auto", {"min_rows": 70})])
def test_a_gwas_takes_the_name_and_the_object_alike(name, given):
    x, snps, _, traits = cohort(120)
    call = partial(gwas, x, snps.assign(group=np.arange(120) // 10), traits, "y", "sex", knockoffs=x[::-1], workers=1)
    by_name = call(method=name, compare="global_kf", **given)
    by_object = call(method=METHODS[name](**given), compare="global_kf")
    assert_alike(by_name, by_object)
    pd.testing.assert_frame_equal(by_name.comparison["method_counts"], by_object.comparison["method_counts"])


def test_a_changed_copy_is_no_longer_the_built_in_method():
    assert pickle.loads(pickle.dumps(methods.alkf(max_splits=1))).options == {"max_splits": 1}
    assert replace(methods.alkf(), score=methods.joint_scores).name == "Your method"


def test_run_takes_a_name(rng):
    data, _ = scenarios.synthetic(rng, n=200, variables=4, binary_covariates=2)
    by_name, by_object = (methods.run(m, data, 0.1, np.random.default_rng(1)) for m in ("alkf", methods.alkf()))
    np.testing.assert_array_equal(by_name.statistics, by_object.statistics)


def record(method, grid=None):
    """All that tells one stored method from another."""
    plan = make_plan(grid_points("synthetic", {"m": method}, grid or {}, SHARED))
    return [setup.key for setup in plan.setups], {name: each.code for name, each in plan.record().functions.items()}


@pytest.mark.parametrize(("name", "option"), EVERY_OPTION)
def test_a_study_tells_apart_objects_that_differ_in_any_option(name, option):
    value = OTHER_VALUES[option]
    assert record(METHODS[name](**{option: value})) != record(METHODS[name]())
    assert record(METHODS[name](), {f"method.m.{option}": value}) == record(name, {f"method.m.{option}": value})


@pytest.mark.parametrize("wrap", [partial, replace])
@pytest.mark.parametrize("name", ["scan", "coin_alkf", "auto"])
def test_a_study_tells_apart_objects_that_are_wrapped_or_copied(name, wrap):
    assert record(wrap(METHODS[name](max_splits=0))) != record(wrap(METHODS[name]()))


def test_a_study_computes_an_object_with_other_options_and_replays_it(tmp_path, no_figures):
    call = partial(run_study, "synthetic", grid={"n": 500}, replicates=2, out=tmp_path)
    call({"s": methods.scan()})
    study = call({"s": methods.scan(max_splits=0)})
    homogeneity = study.replicates.groupby("method.s.max_splits")["homogeneity"].mean()
    assert homogeneity[0] < 0.5 < homogeneity[2]
    assert study.replay(replicate=0, **{"method.s.max_splits": 0}).agrees


@pytest.mark.parametrize("offset", [1, 0])
def test_a_name_and_its_object_share_their_stored_study(tmp_path, no_figures, capsys, offset):
    call = partial(run_study, "synthetic", replicates=1, offset=offset, out=tmp_path)
    small = {"n": 60, "variables": 3, "binary_covariates": 2}
    options = {f"method.{name}.max_splits": 1 for name in METHODS if "max_splits" in options_of(name)}
    objects = {
        name: make(max_splits=1) if "max_splits" in options_of(name) else make() for name, make in METHODS.items()
    }
    by_name = call(list(METHODS), small | options)
    capsys.readouterr()
    by_object = call(objects, small)
    assert ": 0 fits to run" in capsys.readouterr().err
    pd.testing.assert_frame_equal(by_object.replicates, by_name.replicates)

    other = call({"alkf": methods.alkf(max_splits=2), "joint_alkf": methods.global_kf()}, small)
    assert ": 2 fits to run" in capsys.readouterr().err
    assert sorted(other.replicates["method.alkf.max_splits"].dropna()) == [1, 2]
