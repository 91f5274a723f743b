"""A folder that several releases have added to, which differ in the methods that they have corrected."""

import pytest

from simstudy import load_study
from simstudy.study.grid import grid_points
from simstudy.study.ledger import CORRECTIONS
from simstudy.study.plan import make_plan
from simstudy.study.store import Store, Writer


def add_run(folder, method, corrections, replicates):
    plan = make_plan(grid_points("synthetic", [method], {}, {"replicates": 2, "seed": 0, "alpha": 0.1, "offset": 1}))
    store = Store(folder)
    run = store.add_record(plan.record() | {"study": "synthetic", "corrections": corrections})
    writer = Writer(store, run)
    writer.add([{"arm": plan.arms[0].key, "replicate": own, "status": "ok", "fdp": 0.0} for own in replicates])
    writer.flush()
    return run


@pytest.mark.parametrize("order", [(True, False), (False, True)])
def test_uncorrected_fits_are_set_aside_whichever_run_came_first(tmp_path, order):
    runs = {own: add_run(tmp_path, "naive_lkf", CORRECTIONS if own else {}, [int(own)]) for own in order}
    study = load_study(tmp_path)
    assert (list(study.replicates["run"]), list(study.set_aside["run"])) == ([runs[True]], [runs[False]])


def test_a_correction_from_a_later_release_does_not_stop_the_reading(tmp_path):
    add_run(tmp_path, "alkf", CORRECTIONS | {"alkf": "something new"}, [0, 1])
    study = load_study(tmp_path)
    assert (len(study.replicates), study.notes) == (2, [])
