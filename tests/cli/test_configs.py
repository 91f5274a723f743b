"""A user's config files, and the settings that are computed from others."""

import re

import pandas as pd
import pytest

from simstudy import InputError
from simstudy.cli.hydra import overrides
from simstudy.cli.hydra.session import Configs
from simstudy.cli.hydra.sweep import compose_sweep


@pytest.fixture
def conf(tmp_path):
    """Writes a file into a folder of configs, and returns them."""

    def write(name, text):
        path = tmp_path / "conf" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
        return Configs(tmp_path / "conf")

    return write


@pytest.mark.parametrize("unused", ["other.yaml", "config.yaml"])
def test_a_users_file_takes_the_place_of_a_built_in_one(conf, unused):
    conf(unused, "seed: 4")
    conf("method/alkf.yaml", "_target_: my.method")
    conf("scenario/blood.yaml", "_target_: my.scenario")
    configs = conf("study/transfer.yaml", "# @package _global_\ndefaults: [{override /scenario: blood}]\nreplicates: 7")
    (point,) = compose_sweep(["study=transfer", "methods=[alkf,scan]"], configs).points
    assert (point["scenario"], point["method"]["alkf"]) == ({"_target_": "my.scenario"}, {"_target_": "my.method"})
    assert (point["replicates"], point["seed"], point["method"]["scan"]["_target_"]) == (7, 0, "simstudy.methods.scan")


def test_a_file_that_builds_on_its_own_name_is_refused(conf):
    with pytest.raises(InputError, match="itself among its defaults"):
        compose_sweep(["scenario=blood"], conf("scenario/blood.yaml", "defaults: [blood, _self_]"))


def test_a_formula_follows_a_swept_key_and_may_itself_be_swept():
    formulas = """scenario.amplitude='${calc:"4/sqrt(n)"}','${calc:"-2^2 + min(n, 200) * alpha"}'"""
    points = compose_sweep(["scenario.n=100,400", formulas, "methods=[global_kf]"]).points
    assert [point["scenario"]["amplitude"] for point in points] == [0.4, 6, 0.2, 16]


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("'m + 1'", "no value for m"),
        ("'open(1)'", "unknown function 'open'"),
        ("'[n][0]'", "not arithmetic"),
        ("'9^9^9'", "range error"),
        ("'1/0'", "division by zero"),
        ("'n +'", "not a formula"),
        ("'methods'", "not a number"),
        ("'2 * amplitude'", "depends on itself"),
        ("sqrt(n)", "needs quotes"),
    ],
)
def test_a_bad_formula_names_its_key_and_its_cause(formula, cause):
    with pytest.raises(InputError, match=f"^scenario.amplitude: .{{0,80}}{re.escape(cause)}"):
        compose_sweep([f"scenario.amplitude=${{calc:{formula}}}", "methods=[global_kf]"])


def test_a_users_resolvers_load(conf):
    configs = conf(
        "resolvers.py", "import omegaconf\nomegaconf.OmegaConf.register_new_resolver('share', lambda m: 1 / m)"
    )
    for variables in (10, 20):
        words = [f"scenario.variables={variables}", "alpha='${share:${scenario.variables}}'"]
        assert compose_sweep(words, configs).points[0]["alpha"] == 1 / variables


def test_resolvers_that_fail_to_load_are_named(conf):
    with pytest.raises(InputError, match=r"resolvers\.py \(ZeroDivisionError"):
        compose_sweep([], conf("resolvers.py", "1 / 0"))


@pytest.mark.slow
def test_solve_follows_a_formula(cli, conf, tmp_path, quick_figures):
    conf("method/top.yaml", "_target_: tests.study.toys.top")
    folder = conf("scenario/toy.yaml", "_target_: tests.study.toys.shifts\nn: 50\namplitude: ${calc:'n/200'}").folder
    words = ["n=10:200", "power=0.5", "scenario=toy", "methods=[top]", "workers=1", "--max-fits", 200]
    cli("solve", *words, "-cd", folder, f"out={tmp_path / 'out'}")
    cells = pd.read_csv(tmp_path / "out/replicates.csv").drop_duplicates("n")
    assert len(cells) > 5
    assert cells["amplitude"].tolist() == pytest.approx((cells["n"] / 200).tolist())
    assert len(pd.read_csv(tmp_path / "out/solve.csv")) == 1


@pytest.mark.parametrize(
    ("sweep", "values"),
    [
        ("sort(range(300,800,200),reverse=true)", [700, 500, 300]),
        ("sort(sweep=range(800,300,-200))", [400, 600, 800]),
        ("sort(range(0.1,0.6,0.2),reverse=true)", [0.5, 0.3, 0.1]),
        ("sort(3,1,2)", [1, 2, 3]),
    ],
)
def test_sorting_a_range_keeps_its_values(sweep, values):
    assert [point["x"] for point in overrides.expand(overrides.parse([f"x={sweep}"]))] == values


def test_shuffling_a_range_changes_its_order_alone():
    values = [point["x"] for point in overrides.expand(overrides.parse(["x=shuffle(range(0.1,3.05,0.1))"]))]
    assert values != sorted(values) == [tenths / 10 for tenths in range(1, 31)]


@pytest.mark.parametrize("folder", [".\\st\\", "a\\'b", "C:\\new folder\\\\"])
def test_a_folder_may_have_backslashes_anywhere(folder):
    assert compose_sweep([f"out={folder}", "methods=[global_kf]"]).points[0]["out"] == folder


@pytest.mark.parametrize(
    "text",
    [
        "replicates: 3",
        "defaults: [{override /scenario: blood}]",
        "seed: 1\n# @package _global_",
        "# Mine\n# @package _global_\nseed: 1",
    ],
)
def test_a_study_file_without_its_first_line_is_told_so(conf, text):
    with pytest.raises(InputError, match=r"mine\.yaml must start with the line '# @package _global_'"):
        compose_sweep(["study=mine"], conf("study/mine.yaml", text))


def takes_anything(data, alpha, rng, **options):
    return []


def test_a_misspelt_seed_key_or_name_is_refused(conf):
    configs = conf("method/mine.yaml", f"_target_: {__name__}.takes_anything")
    with pytest.raises(InputError, match=r"unknown key '_sed_as_'\. Did you mean '_seed_as_'"):
        compose_sweep(["methods=[mine]", "method.mine._sed_as_=alkf"], configs).plan()
    with pytest.raises(InputError, match=r"unknown method 'alfk'\. Did you mean 'alkf'"):
        compose_sweep(["methods=[mine]", "method.mine._seed_as_=alfk"], configs)
    shared = ["methods=[mine,alkf]", "method.mine._seed_as_=both", "method.alkf._seed_as_=both"]
    assert {setup.spec.seed_name for setup in compose_sweep(shared, configs).plan().setups} == {"both"}


def test_a_config_that_is_composed_again_has_no_earlier_change_and_any_edit(conf):
    assert compose_sweep(["seed=5", "hydra.run.dir=there"]).points[0]["out"] == "there"
    assert compose_sweep(["hydra.run.dir=there"]).points[0]["seed"] == 0
    for seed in (1, 2):
        configs = conf("study/mine.yaml", f"# @package _global_\nseed: {seed}")
        assert compose_sweep(["study=mine"], configs).points[0]["seed"] == seed
