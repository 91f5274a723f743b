"""No figure or table outlives the fits that it was made from."""

import os
import shutil
from pathlib import Path

import pytest

from tests.study import projects

project = projects.project

PAPER = "figures: {power: {x: n, metrics: [power]}}\ntables: {errors: {rows: n}}\n"
PAPER_FILES = {"power.pdf", "power.png", "errors.tex"}
SOLVE_FILES = {"solve.csv", "solve.pdf", "solve.png"}


def names_in(folder):
    return {path.name for path in folder.rglob("*") if path.is_file()}


def current_names(project):
    """Of the files in the study's folder that are not in `earlier`."""
    files = [path.relative_to(project / "out") for path in (project / "out").rglob("*")]
    return {path.name for path in files if path.parts[0] != "earlier"}


def succeed(project, *words):
    status, printed = project.command(*words)
    assert status == 0, printed
    return printed


# Ways in which the fits of a study change


def edit_and_run(project):
    project.break_method()
    return project.run(n="100,120", replicates=3)


def add_replicates(project):
    return project.run(n="100,120", replicates=4)


def drop(project):
    return succeed(project, "drop", "out", "n=120")


def merge(project):
    project.run("first_replicate=3", n="100,120", replicates=1, out="part")
    return succeed(project, "merge", "part", "--out", "out")


def copy_results_and_report(project):
    """As when a cluster's jobs have written to the store, and the command that sent them was killed."""
    shutil.copytree(project / "out", project / "cluster")
    project.run(n="100,120", replicates=4, out="cluster")
    shutil.copytree(project / "cluster/store", project / "out/store", dirs_exist_ok=True)
    return succeed(project, "report", "out")


# Figures and tables for a journal


def write_paper(project, specification=PAPER):
    project.write("paper.yaml", specification)
    project.run(n="100,120", replicates=3)
    succeed(project, "report", "out", "paper.yaml")


@pytest.mark.usefixtures("no_figures")
@pytest.mark.parametrize("change", [edit_and_run, add_replicates, drop, merge, copy_results_and_report])
def test_the_files_in_paper_are_moved_when_their_fits_change(project, change):
    write_paper(project)
    project.write("out/paper/caption.tex", "The author wrote this.\n")
    table = (project / "out/paper/errors.tex").read_text()
    change(project)
    assert names_in(project / "out/paper") == {"caption.tex"}
    assert names_in(project / "out/earlier") >= PAPER_FILES
    assert [path.read_text() for path in (project / "out/earlier").rglob("errors.tex")] == [table]


@pytest.mark.usefixtures("no_figures")
def test_the_files_in_paper_stay_while_their_fits_do(project):
    write_paper(project)
    project.run(n="100,120", replicates=3)
    project.edit_tuning_harmlessly()
    project.run(n="100,120", replicates=3)
    succeed(project, "report", "out")
    assert names_in(project / "out/paper") >= PAPER_FILES
    assert not (project / "out/earlier").exists()


@pytest.mark.usefixtures("no_figures")
def test_the_files_of_one_specification_do_not_outlive_a_report_of_another(project):
    project.write("other.yaml", "tables: {others: {rows: method, columns: n}}\n")
    write_paper(project)
    succeed(project, "report", "out", "other.yaml")
    assert names_in(project / "out/paper") >= {*PAPER_FILES, "others.tex"}
    add_replicates(project)
    succeed(project, "report", "out", "other.yaml")
    succeed(project, "report", "out")
    assert names_in(project / "out/paper") == {"others.tex"}


@pytest.mark.usefixtures("no_figures")
def test_files_outside_the_study_stay_and_are_named_until_they_are_made_again(project):
    write_paper(project, f"out: manuscript\n{PAPER}")
    assert "errors.tex" not in succeed(project, "report", "out")
    assert "errors.tex" in add_replicates(project)
    assert "errors.tex" in succeed(project, "report", "out")
    assert names_in(project / "manuscript") >= PAPER_FILES
    succeed(project, "report", "out", "paper.yaml")
    assert "errors.tex" not in succeed(project, "report", "out")


CLAIM = "claims: {strong: {metric: power, above: 0.1, n: 100, expect: [supported, undecided]}}\n"
NUMBER = "numbers: {power: {metric: power, n: 100}}\n"


def rebuild(project, specification):
    project.write("paper.yaml", specification)
    return succeed(project, "report", "out", "paper.yaml")


@pytest.mark.usefixtures("no_figures")
def test_a_build_outside_the_study_removes_only_its_own_leftovers(project):
    write_paper(project, f"out: manuscript\n{CLAIM}")
    project.write("manuscript/text.tex", "The author wrote this.\n")
    project.write("other.yaml", "out: manuscript\ntables: {others: {rows: n}}\n")
    succeed(project, "report", "out", "other.yaml")
    rebuild(project, f"out: manuscript\n{NUMBER}")
    kept = {"numbers.json", "numbers.tex", "others.tex", "text.tex", "simstudy_files.json"}
    assert names_in(project / "manuscript") == kept
    assert project.notes() == ""


@pytest.mark.usefixtures("no_figures")
@pytest.mark.parametrize("out", ["out: second\n", ""])
def test_the_files_in_an_earlier_out_put_no_fit_in_doubt(project, out):
    write_paper(project, f"out: first\n{CLAIM}{NUMBER}")
    rebuild(project, f"{out}{NUMBER}")
    assert names_in(project / "first") >= {"claims.csv", "numbers.json"}
    assert project.notes() == ""


@pytest.mark.usefixtures("no_figures")
def test_a_leftover_that_was_edited_stays_and_counts_as_the_users(project):
    write_paper(project, f"out: manuscript\n{CLAIM}")
    project.write("manuscript/claims.csv", "edited\n")
    assert "claims.csv came from earlier results" in rebuild(project, f"out: manuscript\n{NUMBER}")
    assert (project / "manuscript/claims.csv").read_text() == "edited\n"
    assert "in doubt because manuscript/claims.csv changed" in project.notes()


# The answer of solve


def solve(project):
    question = ["amplitude=0.02:1", "power=0.7", "--precision", 0.5]
    settings = ["--config-dir", "conf", "scenario=shifts", "scenario.n=100", "methods=[mine]", "out=out"]
    succeed(project, "solve", *question, *settings)
    assert current_names(project) >= SOLVE_FILES


@pytest.mark.usefixtures("no_figures")
@pytest.mark.slow
def test_the_answer_of_solve_stays_until_an_edit_sets_its_fits_aside(project):
    solve(project)
    answer = (project / "out/solve.csv").read_text()
    succeed(project, "report", "out")
    assert current_names(project) >= SOLVE_FILES

    project.break_method()
    project.run(replicates=3)
    assert current_names(project).isdisjoint(SOLVE_FILES)
    assert names_in(project / "out/earlier") >= SOLVE_FILES
    assert [path.read_text() for path in (project / "out/earlier").rglob("solve.csv")] == [answer]


@pytest.mark.usefixtures("no_figures")
@pytest.mark.slow
def test_the_answer_of_solve_is_moved_by_a_drop_and_comes_back_with_the_next_solve(project):
    solve(project)
    succeed(project, "drop", "out", "amplitude=1")
    assert current_names(project).isdisjoint(SOLVE_FILES)
    assert names_in(project / "out/earlier") >= SOLVE_FILES
    solve(project)


# Two runs at once


@pytest.mark.parametrize("mend", ["run", "report"])
def test_a_figure_that_a_slower_run_overwrote_is_drawn_again(project, monkeypatch, mend):
    """The slower run's figure arrives after the faster one has drawn its own, and before that one has finished."""
    project.run(n="100,120", replicates=3)
    figures = [project / f"out/figures/by_n.{suffix}" for suffix in ("png", "pdf")]
    older = [path.read_bytes() for path in figures]
    newer = []
    replace = os.replace

    def replace_and_overwrite(source, target, **options):
        replace(source, target, **options)
        if Path(target).name == "report.html":
            for path, content in zip(figures, older, strict=True):
                newer.append(path.read_bytes())
                path.write_bytes(content)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", replace_and_overwrite)
        project.run(n="100,120,140", replicates=3)
    assert newer[0] != older[0]

    if mend == "run":
        project.run(n="100,120,140", replicates=3)
    else:
        succeed(project, "report", "out")
    assert (figures[0].read_bytes() == newer[0], figures[1].read_bytes() == older[1]) == (True, False)
