"""A study that another version of Python stored."""

from platform import python_version

import pytest

from simstudy import InputError, PValues, load_study, run_study, scenarios
from simstudy.user_code.pickling import dumps, loads


def test_stored_bytecode_is_run_only_by_the_python_that_wrote_it(tmp_path, monkeypatch, no_figures):
    def guess(data, alpha, rng):
        return PValues(rng.random(data.x.shape[1]))

    run_study(scenarios.synthetic, {"guess": guess}, grid={"n": [50]}, replicates=1, out=tmp_path)
    assert load_study(tmp_path).replay(method="guess", replicate=0).agrees
    monkeypatch.setattr("simstudy.user_code.pickling.python_version", lambda: "3.99.0")
    with pytest.raises(InputError, match=r"stored by Python 3\.\d+, and Python 3\.99 cannot run them"):
        load_study(tmp_path).replay(method="guess", replicate=0)


def test_a_patch_release_runs_it_and_any_python_loads_what_can_be_imported(tmp_path):
    patched = python_version().rpartition(".")[0] + ".99"
    assert loads(dumps(lambda: 7, root=tmp_path), tmp_path, patched)() == 7
    assert loads(dumps(scenarios.synthetic, root=tmp_path), tmp_path, "3.99.0") is scenarios.synthetic
