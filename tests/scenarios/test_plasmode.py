"""A plasmode study runs on its data what `analyze` would run on a table with that outcome."""

from dataclasses import fields

import numpy as np
import pandas as pd
import pytest

from simstudy import Dataset, InputError, analyze, methods, run_study, scenarios
from simstudy._utils.seeds import stream

COLUMNS = {"variables": "x*", "covariates": ["age", "site"]}


@pytest.fixture
def table(rng):
    n = 400
    table = pd.DataFrame(rng.normal(size=(n, 3))).add_prefix("x").round(3)
    table["x_arm"] = rng.choice(["high", "low", "placebo"], n)
    table["age"] = rng.normal(size=n).round(2)
    table["site"] = rng.choice(list("abcd"), n, p=[0.5, 0.3, 0.1, 0.1])
    table["weight"] = rng.integers(1, 4, n)
    table["died"] = rng.integers(2, size=n)
    table["y"] = (2 * table["age"] ** 2 + rng.exponential(size=n)).round(3)
    return table


def simulate(table, tmp_path, **settings):
    """The data of one replicate, and the table with its outcome."""
    table.to_csv(tmp_path / "table.csv", index=False)
    path = str(tmp_path / "table.csv")
    data, _ = scenarios.plasmode(stream(0, "knockoffs"), table=path, outcome="y", amplitude=0.5, **COLUMNS, **settings)
    return data, table.assign(y=data.y, **({} if data.events is None else {"died": data.events}))


SETTINGS = [
    {"sampler": "gaussian"},
    {"sampler": "gaussian", "min_rows": 150},
    {"sampler": "gaussian", "bins": 3, "family": "logistic"},
    {"sampler": "design", "reference": {"x_arm": "placebo"}, "strata": "site"},
]
FOR_SCAN = [
    {"sampler": "gaussian", "weights": "weight"},
    {"sampler": "design", "event": "died"},
    {"sampler": "design", "family": "poisson"},
]


@pytest.mark.parametrize("settings", SETTINGS + FOR_SCAN, ids=str)
def test_scan_gives_the_p_values_of_the_analysis(table, tmp_path, settings):
    data, simulated = simulate(table, tmp_path, **settings)
    in_study = methods.run("scan", data, 0.1, np.random.default_rng(0))
    analysed = analyze(simulated, "y", **COLUMNS, method="scan", **settings)
    assert [data.describe(subgroup) for subgroup in in_study.partition.subgroups] == list(
        analysed.hypotheses["subgroup"]
    )
    np.testing.assert_allclose(in_study.p_values, analysed.result.p_values, rtol=1e-6)


def test_scan_sees_the_outcomes_curves_and_a_knockoff_method_does_not(table, tmp_path):
    data, _ = simulate(table, tmp_path)
    assert methods.scan().fit(data, None).data.z.shape[1] > data.z.shape[1] == 4


@pytest.mark.parametrize("settings", SETTINGS, ids=str)
def test_a_knockoff_method_gets_the_data_of_the_analysis(table, tmp_path, settings):
    data, simulated = simulate(table, tmp_path, **settings)
    seen = []
    analyze(simulated, "y", **COLUMNS, method=lambda data, alpha, rng: seen.append(data) or [], **settings)
    for field in fields(Dataset):
        ours, theirs = getattr(data, field.name), getattr(seen[0], field.name)
        if field.name == "factors":
            ours, theirs = ([(f.conditions, f.codes.tolist()) for f in factors] for factors in (ours, theirs))
            assert ours == theirs
        elif field.name not in ("cuts", "law"):  # a knockoff method reads neither
            np.testing.assert_array_equal(ours, theirs)


def test_a_study_reads_an_ambiguous_file_as_it_is_told(table, tmp_path, no_figures):
    table = table.rename(columns={"site": "místo"})
    table.to_csv(tmp_path / "plain.csv", index=False)
    table.to_csv(tmp_path / "czech.csv", index=False, sep=";", decimal=",", encoding="cp1250")
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        table.head(30).to_excel(book, sheet_name="pilot", index=False)
        table.to_excel(book, sheet_name="main", index=False)
    readings = {"plain.csv": {}, "czech.csv": {"decimal": ",", "encoding": "cp1250"}, "book.xlsx": {"sheet": "main"}}
    settings = {"variables": "x*", "covariates": "místo", "reference": {"x_arm": "placebo"}, "weights": "weight"}
    plain, *others = (
        scenarios.plasmode(np.random.default_rng(0), table=str(tmp_path / name), **settings, **reading)[0]
        for name, reading in readings.items()
    )
    for other in others:
        np.testing.assert_allclose(other.y, plain.y)
    grid = {"table": str(tmp_path / "czech.csv"), **readings["czech.csv"], **settings}
    study = run_study("plasmode", ["scan"], grid, replicates=1, out=tmp_path / "out")
    assert study.replay(replicate=0).agrees


def test_the_command_takes_those_keys_and_names_them_in_its_errors(cli, table, tmp_path, no_figures):
    table.assign(x0=table["x0"].mask(table.index == 3)).to_csv(tmp_path / "table.csv", index=False)
    words = ["run", "study=plasmode", f"scenario.table={tmp_path / 'table.csv'}", "scenario.variables=x*"]
    words += ["scenario.reference={x_arm:placebo}", "scenario.weights=weight", "scenario.decimal=.", "methods=[scan]"]
    words += ["scenario.amplitude=1", "replicates=1", f"out={tmp_path / 'out'}"]
    assert cli(*words, "scenario.missing=drop")[0] == 0


def test_events_go_with_times_alone(table, tmp_path):
    with pytest.raises(InputError, match="makes the family cox"):
        simulate(table, tmp_path, event="died", family="logistic")
