"""A folder that several releases have added to, which differ in the methods that they have corrected."""

import json
from dataclasses import replace

import pytest

from simstudy import load_study, methods, run_study
from simstudy.study.planning.grid import grid_points
from simstudy.study.planning.plan import make_plan
from simstudy.study.storage.corrections import CORRECTIONS
from simstudy.study.storage.records import FitRecord
from simstudy.study.storage.store import Store
from simstudy.study.storage.writer import Writer
from tests.cli.studies import in_format_2, read_record


def add_run(folder, method, corrections, replicates):
    plan = make_plan(grid_points("synthetic", [method], {}, {"replicates": 2, "seed": 0, "alpha": 0.1, "offset": 1}))
    store = Store(folder)
    record = store.add_record(replace(plan.record("synthetic"), corrections=corrections))
    writer = Writer(store, record)
    writer.add([FitRecord(plan.setups[0].key, number, "ok", metrics={"fdp": 0.0}) for number in replicates])
    writer.flush()
    return record.run


@pytest.mark.parametrize("order", [(True, False), (False, True)])
def test_uncorrected_fits_are_set_aside_whichever_run_came_first(tmp_path, order):
    runs = {own: add_run(tmp_path, "naive_lkf", CORRECTIONS if own else {}, [int(own)]) for own in order}
    study = load_study(tmp_path)
    assert (list(study.replicates["run"]), list(study.set_aside["run"])) == ([runs[True]], [runs[False]])


def test_a_correction_from_a_later_release_does_not_stop_the_reading(tmp_path):
    add_run(tmp_path, "alkf", CORRECTIONS | {"alkf": "something new"}, [0, 1])
    study = load_study(tmp_path)
    assert (len(study.replicates), study.notes) == (2, [])


@pytest.mark.parametrize("target", ["scanning.Scan", "coins.Coins", "automatic.Auto"])
def test_fits_of_an_object_whose_options_were_not_recorded_are_set_aside(tmp_path, target, no_figures):
    add_run(tmp_path, "scan", CORRECTIONS, [0, 1])
    (path,) = (tmp_path / "store/runs").iterdir()
    record = in_format_2(read_record(path))
    (setup,) = record["arms"].values()
    setup["config"] = {"_target_": f"simstudy.methods.{target}"}
    name = f"method scan: simstudy.methods.{target}"
    record["code"][name], record["defaults"][name] = None, {}
    path.write_text(json.dumps(record))

    study = load_study(tmp_path)
    assert (len(study.replicates), len(study.set_aside)) == (0, 2)
    reason = "the method was given as an object, and its options were not recorded"
    assert any(f"2 earlier fits are left out of the results ({reason})" in note for note in study.notes)
    study.save(tmp_path)
    study = run_study("synthetic", {"scan": methods.scan(max_splits=0)}, replicates=2, out=tmp_path)
    assert (len(study.replicates), len(study.set_aside)) == (2, 2)


@pytest.mark.parametrize(
    ("settings", "renewed"),
    [({}, ["auto", "scan"]), ({"sampler": "design"}, []), ({"sampler": "design", "min_rows": 30}, ["auto", "scan"])],
)
def test_scan_in_plasmode_is_renewed_where_it_was_another_procedure(tmp_path, settings, renewed):
    (tmp_path / "table.csv").write_text("x\n1\n")
    grid = {"table": str(tmp_path / "table.csv"), "variables": "x", **settings}
    shared = {"replicates": 1, "seed": 0, "alpha": 0.1, "offset": 1}
    plan = make_plan(grid_points("plasmode", ["scan", "auto", "joint_alkf"], grid, shared))
    store = Store(tmp_path)
    earlier = replace(plan.record("plasmode"), corrections={"naive_lkf": CORRECTIONS["naive_lkf"]})
    writer = Writer(store, store.add_record(earlier))
    writer.add([FitRecord(setup.key, 0, "ok", metrics={"fdp": 0.0}) for setup in plan.setups])
    writer.flush()
    assert any("scan in plasmode was corrected" in note for note in load_study(tmp_path).notes) == bool(renewed)
    store.add_record(plan.record("plasmode"))
    assert sorted(load_study(tmp_path).set_aside["method"]) == renewed


@pytest.mark.parametrize(
    ("settings", "renewed"),
    [
        ({}, ["auto", "scan"]),
        ({"outcome": "y"}, ["auto", "scan"]),
        ({"sampler": "mixed"}, ["auto", "joint_alkf", "scan"]),
        ({"sampler": "design", "min_rows": 30}, []),
    ],
)
def test_plasmode_is_renewed_where_observed_variables_are_adjusted_otherwise(tmp_path, settings, renewed):
    (tmp_path / "table.csv").write_text("x,y\n1,2\n")
    grid = {"table": str(tmp_path / "table.csv"), "variables": "x", **settings}
    shared = {"replicates": 1, "seed": 0, "alpha": 0.1, "offset": 1}
    plan = make_plan(grid_points("plasmode", ["scan", "auto", "joint_alkf"], grid, shared))
    later = ("scan on observed variables in plasmode", "plasmode with the mixed sampler")
    corrections = {name: text for name, text in CORRECTIONS.items() if name not in later}
    store = Store(tmp_path)
    writer = Writer(store, store.add_record(replace(plan.record("plasmode"), corrections=corrections)))
    writer.add([FitRecord(setup.key, 0, "ok", metrics={"fdp": 0.0}) for setup in plan.setups])
    writer.flush()
    store.add_record(plan.record("plasmode"))
    assert sorted(load_study(tmp_path).set_aside["method"]) == renewed
