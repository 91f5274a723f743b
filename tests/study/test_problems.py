"""Whatever is wrong with a study fails its tests, and every output says so."""

import shutil
import warnings

import pytest

from simstudy.testing import assert_fdr, assert_no_worse, assert_power
from tests.study import projects
from tests.study.projects import REPLICATES

project = projects.project
pytestmark = pytest.mark.usefixtures("no_figures")


def run_of(project, method):
    rows = project.study().replicates
    (run,) = set(rows.loc[rows["method"] == method, "run"])
    return run


def lose_record(project, run):
    """Delete a run's record and every copy of it, and leave its results."""
    records = list((project / "out").rglob(f"{run}.json*"))
    assert records
    for path in records:
        path.unlink()


def results_of(project, run):
    paths = list((project / "out").rglob(f"{run}*.parquet"))
    assert paths
    return paths


def seed_the_scenario(project, seed="0"):
    first_draw = "    x, knockoffs ="
    project.edit("design.py", first_draw, f"    rng = np.random.default_rng({seed})\n{first_draw}")


# Each problem in every output. Each function spoils the fits of `mine`, and returns a word that names the problem.


def in_doubt(project):
    project.run()
    project.break_tuning()
    return "in doubt"


def edited(project):
    project.run()
    project.break_method()
    return "method.py"


def failed(project):
    project.edit("method.py", "    return", "    assert data.y[0] < 1\n    return")
    project.run(status=1)
    return "failed"


def unfinished(project):
    project.run(replicates=REPLICATES + 5, n=120)
    run = run_of(project, "mine")
    project.run()
    for path in results_of(project, run):
        path.unlink()
    return "unfinished"


def damaged(project):
    project.run(n=120)
    run = run_of(project, "mine")
    project.run()
    for path in results_of(project, run):
        path.write_bytes(path.read_bytes()[:-100])
    return "damaged"


def lost(project):
    project.run(n=120)
    run = run_of(project, "mine")
    project.run()
    lose_record(project, run)
    return run.lower()


def set_aside(project):
    project.run(n="100,120")
    project.edit_method_harmlessly()
    project.run()
    return "aside"


def identical(project):
    seed_the_scenario(project)
    project.run()
    return "identical"


@pytest.mark.parametrize("spoil", [in_doubt, edited, failed, unfinished, damaged, lost, set_aside, identical])
def test_a_problem_is_in_every_output(project, spoil):
    word = spoil(project)
    study = project.study()
    with pytest.warns(UserWarning, match=f"(?i){word}"):
        study.plot("n", "fdp")
    with pytest.warns(UserWarning, match=f"(?i){word}"):
        study.table("n")
    with pytest.warns(UserWarning, match=f"(?i){word}"):
        latex = study.table("n", latex=True)
    comments = "\n".join(line for line in latex.splitlines() if line.startswith("%"))
    for output in (comments, project.notes(), project.command("report", "out")[1], project.page()):
        assert word in output.lower()

    project.assert_check_fails()
    with pytest.raises(AssertionError):
        assert_power(project.study(), 0.5)
    with pytest.raises(AssertionError):
        assert_no_worse(project.study(), project.study())


def test_a_table_for_a_journal_has_the_problem_as_a_comment(project):
    project.write("paper.yaml", "tables: {errors: {rows: n}}\n")
    word = failed(project)
    assert word in project.command("report", "out", "paper.yaml")[1]
    lines = (project / "out/paper/errors.tex").read_text().splitlines()
    assert any(line.startswith("%") and word in line for line in lines)


def test_a_problem_in_what_is_not_shown_raises_no_warning(project):
    failed(project)
    project.run(methods="rival", status=1)
    study = project.study()
    with warnings.catch_warnings(action="error", category=UserWarning):
        study.plot("n", "fdp", method="rival")
        latex = study.table("n", latex=True, method="rival")
        assert_fdr(study, method="rival")
    assert "failed" not in latex


# Lost records


@pytest.mark.parametrize("order", [("rival", "mine"), ("mine", "rival")], ids=["last", "first"])
def test_a_lost_record_fails_until_its_run_is_dropped(project, order):
    project.break_tuning()
    for method in order:
        project.run(methods=method)
    run = run_of(project, "mine")
    lose_record(project, run)
    assert run in project.assert_check_fails()
    project.run(methods="rival")
    project.assert_check_fails()
    assert project.command("drop", "out", f"run={run}")[0] == 0
    project.assert_check_passes()


def test_a_lost_record_fails_until_all_its_fits_are_computed_again(project):
    project.run(methods="rival")
    project.run(n="100,120")
    lose_record(project, run_of(project, "mine"))
    project.run(n=100)
    project.assert_check_fails()
    project.run(n="100,120")
    project.assert_check_passes()
    assert len(project.study().replicates) == 3 * REPLICATES


def test_a_record_whose_copies_are_all_damaged_is_lost(project):
    project.run(methods="rival")
    project.run()
    for path in (project / "out").rglob(f"{run_of(project, 'mine')}.json*"):
        path.write_bytes(path.read_bytes()[:50])
    project.assert_check_fails()


def test_a_record_that_has_a_spare_copy_is_not_lost(project):
    project.run()
    (record,) = (project / "out").rglob(f"{run_of(project, 'mine')}.json")
    record.unlink()
    project.assert_check_passes()


# Cells that were set aside


@pytest.fixture
def failing_cell(project):
    """The method is valid at n = 100, and not at 120."""
    project.edit("method.py", '["count"]', '["count"] if len(data.y) == 100 else 6')
    project.run(n="100,120")
    assert "exceeds" in project.assert_check_fails()


@pytest.mark.usefixtures("failing_cell")
def test_a_cell_that_an_edit_set_aside_fails_until_it_is_dropped(project):
    project.edit_method_harmlessly()
    project.run(n=100)
    assert "120" in project.assert_check_fails()
    project.assert_check_passes("n=100")
    assert project.command("drop", "out", "n=120")[0] == 0
    project.assert_check_passes()


@pytest.mark.usefixtures("failing_cell")
def test_a_cell_that_an_edit_set_aside_fails_until_it_is_run(project):
    project.edit("method.py", "else 6", "else 2")
    project.run(n=100)
    project.assert_check_fails()
    project.run(n=120)
    project.assert_check_passes()


@pytest.mark.usefixtures("failing_cell")
def test_a_cell_that_a_changed_file_set_aside_fails(project):
    project.write("tuning.json", '{"count": 1}')
    project.run(n=100)
    project.assert_check_fails()


def test_a_method_that_an_edit_to_the_scenario_set_aside_fails(project):
    project.break_tuning()
    project.run(methods="mine,rival")
    project.edit("design.py", "x[:, 0] + x[:, 1]", "x[:, 0] + 1.1 * x[:, 1]")
    project.run(methods="rival")
    assert "mine" in project.assert_check_fails()


@pytest.mark.usefixtures("failing_cell")
def test_a_dropped_cell_and_recomputed_fits_are_no_problem(project):
    assert project.command("drop", "out", "n=120")[0] == 0
    project.run("--recompute")
    project.assert_check_passes()
    with warnings.catch_warnings(action="error", category=UserWarning):
        project.study().table("n")


# Merging


def standing_fits(project, *folders):
    columns = ["method", "n", "replicate", "discoveries", "run"]
    return {row for out in folders for row in project.study(out).replicates[columns].itertuples(index=False)}


@pytest.mark.parametrize("sources", [("here", "there"), ("there", "here")])
def test_a_merge_after_a_drop_revives_no_fits_of_older_code(project, sources):
    older = (project / "method.py").read_text()
    project.run(out="here", replicates=3)
    project.break_method()
    newer = (project / "method.py").read_text()
    project.run(out="here", replicates=3)

    project.run(out="there", methods="rival", replicates=3)
    project.write("method.py", older)
    project.run(out="there", replicates=3)
    assert project.command("drop", "there", "method=mine")[0] == 0

    project.write("method.py", newer)
    before = standing_fits(project, *sources)
    status, printed = project.command("merge", *sources, "--out", "both")
    assert status == 0, printed
    assert standing_fits(project, "both") == before == standing_fits(project, *sources)


def test_a_drop_in_one_copy_of_a_study_takes_nothing_from_the_other(project):
    project.run(out="here", n="100,120", replicates=3)
    shutil.copytree(project / "here", project / "there")
    assert project.command("drop", "there", "n=120")[0] == 0
    before = standing_fits(project, "here")
    status, _ = project.command("merge", "here", "there", "--out", "both")
    if status == 0:
        assert standing_fits(project, "both") == before
    else:  # they disagree on that cell, so it is also right to refuse
        assert (status, (project / "both").exists()) == (2, False)


def test_merged_parts_pass_with_no_refit_until_the_project_changes(project):
    half = REPLICATES // 2
    project.run(out="here", replicates=half)
    project.run(f"first_replicate={half}", out="there", replicates=half)
    project.new_fits()
    assert project.command("merge", "here", "there", "--out", "out")[0] == 0
    project.assert_check_passes()
    assert project.new_fits() == []
    project.break_tuning()
    project.assert_check_fails()


@pytest.mark.parametrize("spoil", [in_doubt, lost, set_aside])
def test_a_merge_or_a_saved_copy_keeps_a_problem(project, spoil):
    spoil(project)
    project.study().save(project / "saved")
    project.assert_check_fails(out="saved")
    project.command("merge", "out", "--out", "merged")
    project.assert_check_fails(out="merged")


# Identical replicates


def test_one_lucky_data_set_does_not_pass_for_two_hundred(project):
    """Twenty tests at 0.05 have an FDR of 0.64 under the global null, but none rejects on the data of this seed."""
    project.write(
        "method.py", "from design import scores\n\ndef mine(data, alpha, rng):\n    return scores(data) > 1.96\n"
    )
    seed_the_scenario(project)
    printed = project.run("scenario.amplitude=0", "scenario.variables=20", replicates=200)
    assert project.discoveries() == {0}
    assert "identical" in project.assert_check_fails().lower()
    assert "identical" in printed.lower()


def test_identical_data_are_seen_behind_a_random_method(project):
    count = "1 + rng.integers(2)"
    project.edit("method.py", 'json.loads(Path("tuning.json").read_text())["count"]', count)
    seed_the_scenario(project)
    project.run()
    assert project.discoveries() == {1, 2}
    assert "identical" in project.assert_check_fails().lower()


def test_a_few_data_sets_that_repeat_are_identical_replicates(project):
    seed_the_scenario(project, seed="rng.integers(3)")
    project.run()
    assert "identical" in project.assert_check_fails().lower()


def test_a_fixed_design_with_new_noise_and_equal_results_passes(project):
    project.edit("design.py", "x, knockoffs = rng.", "x, knockoffs = np.random.default_rng(0).")
    project.run()
    assert project.discoveries() == {2}
    assert project.notes() == ""
    project.assert_check_passes()


def test_methods_levels_and_paired_cells_that_share_their_data_pass(project):
    project.edit("design.py", "variables: int = 6", "variables: int = 6, unused: int = 0")
    project.edit("conf/scenario/shifts.yaml", "variables: 6", "variables: 6\nunused: 0")
    project.run("alpha=0.1,0.2", "scenario.unused=0,1", "paired=[unused]", methods="mine,rival")
    assert project.notes() == ""
    project.assert_check_passes()


# Baselines


@pytest.mark.parametrize(("first", "replicates"), [(0, 2), (198, 50)], ids=["small", "barely_overlapping"])
def test_a_baseline_with_two_replicates_in_common_asks_for_more(project, first, replicates):
    project.edit("method.py", '["count"]', '["count"] if data.y[0] < 0.2 else 6')
    project.run(f"first_replicate={first}", out="baseline", replicates=replicates)
    project.run(replicates=200)
    study = project.study()
    assert study.replicates["fdp"].mean() > 0.2
    with pytest.raises(AssertionError, match="replicates"):
        assert_no_worse(study, project.study("baseline"))


def test_a_baseline_with_enough_in_common_passes_an_equal_method_and_fails_a_worse_one(project):
    project.run(out="baseline", replicates=2 * REPLICATES)
    project.run()
    assert_no_worse(project.study(), project.study("baseline"), tolerance=0.2)
    project.break_tuning()
    project.run()
    with pytest.raises(AssertionError, match="worse"):
        assert_no_worse(project.study(), project.study("baseline"))
