"""An option is declared once, and everything that takes it is held to that declaration."""

import inspect
import subprocess
import sys
from pathlib import Path
from typing import get_type_hints

import numpy as np
import pandas as pd
import pytest
import yaml

from simstudy import InputError, analyze, gwas, options, scenarios, table_knockoffs
from simstudy._utils.declaring import Option
from simstudy.methods.catalogue import METHODS
from simstudy.preprocessing.samplers import SAMPLERS
from simstudy.study import configs
from simstudy.study.planning.plan import build_cell

CONF = Path(__file__).parents[1] / "conf"
FUNCTIONS = [
    (analyze, options.ANALYZE),
    (gwas, options.GWAS),
    (table_knockoffs, options.TABLE_KNOCKOFFS),
    (scenarios.plasmode, options.PLASMODE),
]


def declared(groups):
    return {option.name: option for group in groups for option in group}


@pytest.mark.parametrize(("function", "groups"), FUNCTIONS, ids=lambda value: getattr(value, "__name__", ""))
def test_a_function_has_each_option_as_a_documented_keyword(function, groups):
    parameters = inspect.signature(function).parameters
    for name, option in declared(groups).items():
        assert parameters[name].default == option.default
        assert f"\n{name} : " in inspect.getdoc(function)


@pytest.mark.parametrize(("verb", "groups"), [("analyze", options.ANALYZE), ("gwas", options.GWAS)])
def test_a_verb_has_each_option_as_a_flag(cli, verb, groups):
    words = cli(verb, "--help")[1].split()
    assert {option.spelt_as_flag for option in declared(groups).values()} <= set(words)


@pytest.mark.parametrize("verb", ["analyze", "gwas", "knockoffs", "run"])
def test_help_loads_no_numerical_library(verb):
    shown = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "simstudy", verb, "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert "simstudy.options" in shown.stderr
    assert "numpy" not in shown.stderr


@pytest.mark.parametrize("groups", [options.ANALYZE, options.GWAS], ids=["analyze", "gwas"])
def test_every_option_of_every_method_is_declared_with_its_type(groups):
    known = declared(groups)
    for make in METHODS.values():
        for name, annotation in get_type_hints(make).items():
            if name != "return":
                as_written = Option(name, annotation, "")
                assert known[name].number_type == as_written.number_type
                assert as_written.choices in (None, known[name].choices)
    taken = {name for make in METHODS.values() for name in inspect.signature(make).parameters}
    assert set(declared([options.METHOD_OPTIONS])) <= taken


def test_every_option_of_every_sampler_is_declared():
    taken = {name for sampler in SAMPLERS.values() for name in inspect.signature(sampler).parameters}
    assert taken | {"sampler", "groups", "cluster"} == set(declared([options.SAMPLER]))


def test_plasmode_has_every_option_of_analyze_that_is_not_the_studys():
    of_study = declared([options.METHOD, options.METHOD_OPTIONS, options.SEED, options.WORKERS])
    assert set(declared(options.PLASMODE)) == set(declared(options.ANALYZE)) - set(of_study)


@pytest.mark.parametrize("name", METHODS)
def test_a_methods_file_states_its_options_with_their_defaults(name):
    stated = yaml.safe_load((CONF / f"method/{name}.yaml").read_text())
    defaults = configs.defaults_of(METHODS[name])
    defaults |= {"offset": "${offset}"} if "offset" in defaults else {}
    assert stated == {"_target_": f"simstudy.methods.{name}", **defaults}


def test_plasmodes_file_states_its_settings_with_their_defaults():
    stated = yaml.safe_load((CONF / "scenario/plasmode.yaml").read_text())
    required = {"_target_": "simstudy.scenarios.plasmode", "table": "???", "variables": "???"}
    assert stated == required | configs.plain(configs.defaults_of(scenarios.plasmode))


def test_no_option_has_moved_the_seeds_of_plasmode(tmp_path):
    (tmp_path / "table.csv").write_bytes(b"x\n1\n")
    config = yaml.safe_load((CONF / "scenario/plasmode.yaml").read_text())
    cell = build_cell(config | {"table": str(tmp_path / "table.csv"), "variables": "x"}, seed=0)
    assert cell.key == "01bb23a52d0af5127e3d51881c98f2b6"


@pytest.fixture
def table(rng):
    return pd.DataFrame({"x": rng.integers(2, size=60), "y": rng.normal(size=60).round(2)})


def test_a_misspelt_keyword_is_named_with_the_nearest(table):
    with pytest.raises(TypeError, match="Did you mean 'min_rows'"):
        analyze(table, "y", "x", sampler="design", minrows=3)


@pytest.mark.parametrize("given", [{"bins": 2.5}, {"draws": "2"}, {"alpha": None}, {"shrinkage": "low"}])
def test_a_number_is_checked_by_its_declaration(table, given):
    with pytest.raises(InputError, match=f"{next(iter(given))} must be a"):
        analyze(table, "y", "x", sampler="gaussian", **given)


def test_a_number_from_numpy_will_do(table):
    assert analyze(table, "y", "x", sampler="design", method="scan", max_splits=np.int64(1)).method == "scan"


def test_the_options_for_a_file_are_keywords_too(table, tmp_path):
    table.to_csv(tmp_path / "table.csv", sep=";", decimal=",", encoding="cp1250", index=False)
    from_file = analyze(tmp_path / "table.csv", "y", "x", sampler="design", decimal=",", encoding="cp1250")
    pd.testing.assert_frame_equal(from_file.hypotheses, analyze(table, "y", "x", sampler="design").hypotheses)
    with pytest.raises(InputError, match="`decimal` applies to a file"):
        analyze(table, "y", "x", sampler="design", decimal=",")
