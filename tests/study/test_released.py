"""All that a released version stored opens whole. A study also replays, and extends with nothing computed again."""

import os
import shutil
import sys
from pathlib import Path

import pandas as pd
import pytest

from simstudy import InputError, analyze, load_study, read_table
from simstudy.metrics import true_shares
from simstudy.performance.calibration import null_counts
from simstudy.study.execution.recounting import with_null_counts
from tests.study.projects import Project, new_session

pytestmark = pytest.mark.usefixtures("no_figures")

RUN = ["run", "-m", "study=synthetic", "scenario.n=300,500", "methods=[alkf,joint_alkf,global_kf]", "out=study"]
KEYS = ["n", "method", "replicate"]


def samples(pattern):
    """The released folders whose names match. With no data there are none, and the tests are skipped."""
    data = os.environ.get("SIMSTUDY_TEST_DATA")
    folders = sorted(Path(data).parent.glob(f"released/*/{pattern}")) if data else []
    return pytest.mark.parametrize("sample", folders, ids=[f"{path.parent.name}/{path.name}" for path in folders])


@pytest.fixture
def project(sample, cli, tmp_path, monkeypatch):
    """A writable copy of all that is beside the sample."""
    folder = shutil.copytree(sample.parent, tmp_path / "released", copy_function=shutil.copyfile)
    for path in folder.glob("**/"):
        path.chmod(0o755)
    monkeypatch.chdir(folder)
    with new_session(tmp_path):
        yield Project(folder, cli)


def holds_bytecode_of_another_python(sample):
    return sample.name == "python_study" and sys.version_info[:2] != (3, 11)


def assert_holds_the_sample(project, sample, added=0):
    """Each row is there with its `seconds` and its `run`, which a fit that was computed again would not have."""
    study = project.study(sample.name)
    released = pd.read_csv(sample / "replicates.csv").dropna(axis=1, how="all")
    assert (len(study.replicates), len(study.set_aside)) == (len(released) + added, 0)
    kept = released[KEYS].merge(study.replicates, on=KEYS)
    pd.testing.assert_frame_equal(kept[list(released)], released, check_dtype=False)


@samples("*study")
def test_a_released_study_opens_whole_and_replays(project, sample):
    assert_holds_the_sample(project, sample)
    assert project.command("report", sample.name)[0] == 0
    assert_holds_the_sample(project, sample)
    study = load_study(sample.name)
    for method, n, replicate in study.replicates.groupby("method")[["n", "replicate"]].max().itertuples():
        if holds_bytecode_of_another_python(sample):
            with pytest.raises(InputError, match=r"stored by Python 3\.11"):
                study.replay(method=method, n=n, replicate=replicate)
        else:
            assert study.replay(method=method, n=n, replicate=replicate).agrees


@samples("study")
def test_a_released_command_computes_nothing_and_extends(project, sample):
    for replicates, added in [(4, 0), (5, 6)]:
        status, printed = project.command(*RUN, f"replicates={replicates}")
        assert status == 0, printed
        assert f": {added} fits to run" in printed
        assert_holds_the_sample(project, sample, added)


@samples("python_study")
@pytest.mark.slow
@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="a script's functions have other digests in another Python")
def test_a_released_script_computes_nothing_and_extends(project, sample):
    assert ": 0 fits to run" in project.script("python_study.py")
    assert_holds_the_sample(project, sample)

    added = (project.study(sample.name).replicates["replicate"] == 0).sum()
    project.edit("python_study.py", "replicates=3", "replicates=4")
    assert f": {added} fits to run" in project.script("python_study.py")
    assert_holds_the_sample(project, sample, added)


@samples("knockoffs")
def test_released_genotype_knockoffs_are_reused(project, sample, public_data):
    status, printed = project.command(
        "knockoffs", "--bfile", public_data / "awkward/genetics/cohort", "--out", "knockoffs"
    )
    assert (status, "reused" in printed) == (0, True), printed
    assert all((project / "knockoffs" / path.name).read_bytes() == path.read_bytes() for path in sample.iterdir())


@samples("table_knockoffs")
def test_released_table_knockoffs_are_what_their_seed_draws(sample, public_data):
    columns = read_table(next(public_data.rglob("many_levels.csv"))), "y", "x*", ["sex", "age"]
    stored = analyze(*columns, knockoffs=read_table(sample / "knockoffs.csv"), method="global_kf")
    pd.testing.assert_frame_equal(stored.hypotheses, analyze(*columns, sampler="design", method="global_kf").hypotheses)


@samples("*study")
def test_a_released_study_has_its_null_statistics_counted_as_a_new_fit_would(project, sample):
    study = project.study(sample.name)
    assert set(study.calibration["verdict"]) == {"not measured"}
    if holds_bytecode_of_another_python(sample):
        with pytest.raises(InputError, match=r"stored by Python 3\.11"):
            with_null_counts(study._stored, study._stored.history.setups)
        return
    stored = with_null_counts(study._stored, study._stored.history.setups)
    if stored.history.records[0].format == 1:  # which kept no results
        assert stored.null_counts.null_count == len(stored.fits)
        return
    methods = stored.fits["setup"].map(lambda identity: stored.history.setups[identity].method)
    for row, method in methods.drop_duplicates().items():
        counts = stored.null_counts[row].as_py()
        if method in ("largest", "above_median"):
            assert not counts
            continue
        n = stored.history.setups[stored.fits["setup"][row]].settings["n"]
        again = study.replay(method=method, n=n, replicate=stored.fits["replicate"][row])
        assert counts == null_counts(again.result, again.truth, true_shares(again.data, again.result, again.truth))
        assert len(counts) > 1
