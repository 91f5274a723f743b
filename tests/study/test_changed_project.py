"""A test passes only on fits that were computed, or confirmed by refitting, under the project as it is now."""

import gzip
import os
import shutil
import sqlite3
import subprocess
import sys
from collections import Counter
from contextlib import closing

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

import simstudy
from simstudy.testing import assert_fdr, assert_no_worse, assert_power
from tests.study import projects
from tests.study.projects import REPLICATES, Project, needs_r

project = projects.project
pytestmark = pytest.mark.usefixtures("no_figures")

REFITS = 90  # the fewest that catch a change to 5% of the fits 99 times in 100
MANY = 200  # replicates, of which those refits are only a part
READING_LIMIT = 10**8  # bytes
MOST_FILES = 2000


def count_from(project, expression, imports="os"):
    """Let the method select as many variables as an expression says."""
    project.write(
        "method.py",
        f"""
        import {imports}
        from design import strongest

        def mine(data, alpha, rng):
            return strongest(data, {expression})
        """,
    )


def assert_caught(project, changed):
    """The notes name what has changed, `check` fails, and a rerun gives the broken method's real results."""
    notes = project.notes()
    project.assert_check_fails()
    assert "in doubt" in notes
    assert changed in notes
    project.run()
    assert project.discoveries() == {6}
    assert len(project.study().set_aside) == REPLICATES
    assert "exceeds" in project.assert_check_fails()


# Files that break a method


def write_parquet(path, count):
    pd.DataFrame({"count": [count]}).to_parquet(path)


def write_hdf5(path, count):
    with pytest.importorskip("h5py").File(path, "w") as file:
        file["count"] = [count]


def write_sqlite(path, count):
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("create table if not exists tuning (count)")
        database.execute("delete from tuning")
        database.execute("insert into tuning values (?)", [count])


def write_bytes(path, count):
    path.write_bytes(bytes([count]))


READERS = {
    "parquet": (write_parquet, "pyarrow.parquet", "pyarrow.parquet.read_table({})['count'][0].as_py()"),
    "hdf5": (write_hdf5, "h5py", "h5py.File({})['count'][0]"),
    "sqlite": (write_sqlite, "sqlite3", "sqlite3.connect({}).execute('select count from tuning').fetchone()[0]"),
    "arrow_map": (write_bytes, "pyarrow", "pyarrow.memory_map({}).read()[0]"),
    "numpy_map": (write_bytes, "numpy", "numpy.memmap({}, 'uint8')[0]"),  # which opens the file for writing too
}


@pytest.mark.parametrize("kind", READERS)
def test_an_edit_to_data_on_a_joined_path_is_caught(project, kind):
    write, module, expression = READERS[kind]
    count_from(project, expression.format(f"os.path.join('data', 'tuned.{kind}')"), f"os, {module}")
    (project / "data").mkdir()
    write(project / f"data/tuned.{kind}", 2)
    project.run()
    project.assert_check_passes()
    write(project / f"data/tuned.{kind}", 6)
    assert_caught(project, f"tuned.{kind}")


def use_r(project, loading='source(file.path("R", "helper.R"))'):
    project.write("conf/method/mine.yaml", "_target_: simstudy.RMethod\nscript: mine.R\n")
    project.write(
        "mine.R",
        f"""
        {loading}
        mine <- function(data, alpha) {{
          cat("mine\\n", file = "fits.log", append = TRUE)
          order(-abs(crossprod(data$x, data$y)))[1:count]
        }}
        """,
    )
    project.write("R/helper.R", "count <- 2\n")


@needs_r
@pytest.mark.parametrize(
    "loading",
    ['source(file.path("R", "helper.R"))', 'for (file in list.files("R", full.names = TRUE)) source(file)'],
    ids=["file.path", "list.files"],
)
def test_an_edit_to_an_r_helper_is_caught(project, loading):
    use_r(project, loading)
    project.run()
    project.assert_check_passes()
    project.write("R/helper.R", "count <- 6\n")
    assert_caught(project, "helper.R")


@needs_r
def test_a_hash_in_an_r_string_starts_no_comment(project):
    use_r(project)
    project.write("R/helper.R", 'count <- nchar("##")\n')
    project.run()
    project.write("R/helper.R", 'count <- nchar("######")\n')
    assert_caught(project, "helper.R")


def test_a_hash_in_a_yaml_string_starts_no_comment(project):
    count_from(project, "len(yaml.safe_load(open('tuned.yaml'))['marks'])", "yaml")
    project.write("tuned.yaml", 'marks: " #"\n')
    project.run()
    project.write("tuned.yaml", 'marks: " #####"\n')
    assert_caught(project, "tuned.yaml")


def test_a_text_file_that_the_fits_read_counts_although_it_looks_like_prose(project):
    count_from(project, "open('count.md').read()")
    project.write("count.md", "2")
    project.run()
    project.write("count.md", "6")
    assert_caught(project, "count.md")


def test_a_new_file_is_caught(project):
    count_from(project, "6 if os.path.exists(os.path.join('flags', 'liberal')) else 2")
    project.run()
    project.write("flags/liberal", "")
    assert_caught(project, "liberal")


def test_a_deleted_file_is_caught(project):
    count_from(project, "2 if os.path.exists(os.path.join('flags', 'careful')) else 6")
    project.write("flags/careful", "")
    project.run()
    (project / "flags/careful").unlink()
    assert_caught(project, "careful")


def test_an_edit_that_keeps_the_size_and_the_time_of_a_file_is_caught(project):
    project.run()
    before = (project / "tuning.json").stat()
    project.break_tuning()
    os.utime(project / "tuning.json", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert_caught(project, "tuning.json")


def test_an_edit_to_a_file_that_is_read_outside_the_project_is_caught(project):
    count_from(project, "open(os.path.join(os.pardir, 'shared', 'count.dat')).read()")
    project.write("../shared/count.dat", "2")
    project.run()
    project.assert_check_passes()
    project.write("../shared/count.dat", "6")
    assert_caught(project, "count.dat")


def test_an_edit_behind_a_link_to_a_folder_is_caught(project):
    count_from(project, "pyarrow.memory_map(os.path.join('data', 'count.bin')).read()[0]", "os, pyarrow")
    project.write("../shared/count.bin", chr(2))
    (project / "data").symlink_to(project.folder.parent / "shared")
    project.run()
    project.write("../shared/count.bin", chr(6))
    assert_caught(project, "count.bin")


def test_the_project_reaches_above_the_working_directory(project, tmp_path, monkeypatch):
    count_from(project, "pyarrow.memory_map(os.path.join(os.pardir, 'count.bin')).read()[0]", "os, pyarrow")
    inner = project.copy(tmp_path / "repository/simulations")
    (inner / "pyproject.toml").rename(tmp_path / "repository/pyproject.toml")
    monkeypatch.chdir(inner.folder)
    inner.write("../count.bin", chr(2))
    inner.run()
    inner.write("../count.bin", chr(6))
    assert_caught(inner, "count.bin")


def test_a_folder_with_no_sign_of_a_project_is_one_itself(project):
    (project / "pyproject.toml").unlink()
    project.run()
    project.write("../neighbour.csv", "1\n")
    assert project.notes() == ""
    project.break_tuning()
    assert_caught(project, "tuning.json")


def test_an_edit_that_makes_the_method_raise_is_caught(project):
    project.run()
    project.write("tuning.json", "{}")
    project.assert_check_fails()


def test_an_edit_to_the_data_of_the_scenario_is_caught(project):
    project.edit("design.py", "y = amplitude *", "y = float(Path('scale.dat').read_text()) * amplitude *")
    project.write("scale.dat", "1")
    project.run()
    project.write("scale.dat", "0")
    project.assert_check_fails()


# Libraries

SITE = ".venv/lib/site-packages"


def install(project, name, version, source):
    for former in (project / SITE).glob(f"{name}-*.dist-info"):
        shutil.rmtree(former)
    info = f"{SITE}/{name}-{version}.dist-info"
    project.write(f"{SITE}/{name}/__init__.py", source)
    project.write(f"{info}/METADATA", f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n")
    project.write(f"{info}/RECORD", f"{name}/__init__.py,,\n{name}-{version}.dist-info/METADATA,,\n")
    project.write(f"{info}/INSTALLER", "pip\n")


@pytest.fixture
def libraries(project, monkeypatch):
    """An environment in which the library `wrapper` calls the library `cutoffs`."""
    project.write(".venv/pyvenv.cfg", "include-system-site-packages = true\n")
    install(project, "cutoffs", "1.0", "def count():\n    return 2\n")
    install(project, "wrapper", "1.0", "def count():\n    import cutoffs\n    return cutoffs.count()\n")
    monkeypatch.syspath_prepend(project / SITE)


@pytest.mark.usefixtures("libraries")
@pytest.mark.parametrize(
    ("expression", "imports"),
    [("cutoffs.count()", "cutoffs"), ("__import__('cutoffs').count()", "os"), ("wrapper.count()", "wrapper")],
    ids=["at_the_top", "in_the_function", "by_another_library"],
)
def test_an_upgrade_that_breaks_the_method_is_caught(project, expression, imports):
    count_from(project, expression, imports)
    project.run()
    project.assert_check_passes()
    install(project, "cutoffs", "2.0", "def count():\n    return 6\n")
    assert_caught(project, "cutoffs")


@pytest.mark.usefixtures("libraries")
def test_a_harmless_upgrade_is_confirmed(project):
    count_from(project, "wrapper.count()", "wrapper")
    project.run()
    project.new_fits()
    install(project, "cutoffs", "1.1", "def count():\n    return 2\n")
    project.assert_check_passes()
    assert len(project.new_fits()) == REPLICATES
    assert "in doubt" not in project.notes()


def test_another_version_of_simstudy_sets_nothing_aside_but_a_test_refits(project):
    words = ["run", "--config-dir", "conf", "scenario=shifts", "methods=[mine]", "scenario.n=100", "workers=1"]
    project.write(
        "../earlier.py",
        f"""
        import sys
        import simstudy

        simstudy.__version__ = "0.0.1"
        from simstudy.cli import main

        if __name__ == "__main__":
            sys.exit(main({[*words, f"replicates={REPLICATES}", "out=out"]}))
        """,
    )
    project.script("../earlier.py")
    shutil.copytree(project / "out", project / "again")
    project.new_fits()
    project.assert_check_passes()
    assert len(project.new_fits()) == REPLICATES
    assert ": 0 fits to run" in project.run(out="again")
    assert project.study("again").set_aside.empty


# The user's own functions and configs


def test_an_edit_to_the_method_fails_every_test_until_it_is_undone(project):
    project.run()
    shutil.copytree(project / "out", project / "baseline")
    source = (project / "method.py").read_text()
    project.break_method()
    printed = project.assert_check_fails()
    assert "again" in printed
    study = project.study()
    with pytest.raises(AssertionError):
        assert_fdr(study)
    with pytest.raises(AssertionError):
        assert_power(study, 0.5)
    with pytest.raises(AssertionError):
        assert_no_worse(study, project.study("baseline"))

    project.write("method.py", source)
    project.assert_check_passes()


def test_a_harmless_edit_to_the_method_needs_a_rerun(project):
    project.run()
    project.edit_method_harmlessly()
    project.assert_check_fails()
    project.run()
    project.assert_check_passes()


def test_a_deleted_method_fails(project):
    project.run()
    (project / "method.py").unlink()
    project.assert_check_fails()


def test_a_study_that_was_opened_before_the_edit_fails_too(project):
    project.run()
    study = project.study()
    assert_fdr(study)
    project.break_tuning()
    with pytest.raises(AssertionError):
        assert_fdr(study)


def test_an_edit_to_a_config_needs_a_rerun(project):
    project.run(methods="rival")
    project.edit("conf/method/rival.yaml", "count: 2", "count: 6")
    assert "rival.yaml" in project.assert_check_fails()
    project.run(methods="rival")
    assert "exceeds" in project.assert_check_fails()


def test_a_rerun_of_one_method_does_not_vouch_for_another(project):
    project.run(methods="mine,rival")
    project.break_tuning()
    project.run(methods="rival")
    project.assert_check_fails()
    project.assert_check_passes("method=rival")


def test_new_replicates_do_not_vouch_for_earlier_ones(project):
    project.run()
    project.break_tuning()
    project.run(f"first_replicate={REPLICATES}", replicates=1)
    project.assert_check_fails()


# Notebooks and scripts

IN_A_NOTEBOOK = """
from pathlib import Path
from design import shifts, strongest

def mine(data, alpha, rng):
    return strongest(data, Path("count.dat").read_text())
"""
INSIDE_THE_TRY = """
from design import shifts, strongest

def mine(data, alpha, rng):
    try:
        try:
            int("two")
            int("2")
        except ValueError:
            return strongest(data, 2)
    except ValueError:
        return strongest(data, 6)
"""
SCRIPT = f"""{IN_A_NOTEBOOK}
import simstudy

print("Starting", flush=True)
study = simstudy.run_study(shifts, [mine], replicates={REPLICATES}, workers=1, out="out")
print(study.summary, id(study))
"""


def run_cell(project, cell, **options):
    names = project.notebook(cell)
    return simstudy.run_study(names["shifts"], [names["mine"]], **{"replicates": REPLICATES} | options)


def test_the_extent_of_a_try_block_is_part_of_a_notebook_function(project):
    assert_fdr(run_cell(project, INSIDE_THE_TRY, out="out"))
    outside = INSIDE_THE_TRY.replace('try:\n            int("two")', 'int("two")\n        try:')
    study = run_cell(project, outside, out="out")
    assert set(study.replicates["discoveries"]) == {6}
    with pytest.raises(AssertionError, match="exceeds"):
        assert_fdr(study)


def test_a_comment_in_a_notebook_function_recomputes_nothing(project):
    run_cell(project, INSIDE_THE_TRY, out="out")
    project.new_fits()
    assert_fdr(run_cell(project, INSIDE_THE_TRY.replace("try:\n", "try:\n        # it may fail\n"), out="out"))
    assert project.new_fits() == []


@pytest.mark.parametrize("out", ["out", None])
def test_the_study_that_a_notebook_ran_refits_its_functions(project, out):
    project.write("count.dat", "2")
    study = run_cell(project, IN_A_NOTEBOOK, out=out)
    project.new_fits()
    project.write("count.dat", "02")
    assert_fdr(study)
    assert len(project.new_fits()) == REPLICATES
    project.write("count.dat", "6")
    with pytest.raises(AssertionError):
        assert_fdr(study)


def test_a_loaded_study_cannot_refit_a_notebook_function(project):
    project.write("count.dat", "2")
    run_cell(project, IN_A_NOTEBOOK, out="out")
    assert_fdr(project.study())
    project.write("count.dat", "02")
    with pytest.raises(AssertionError):
        assert_fdr(project.study())
    project.assert_check_fails()
    assert run_cell(project, IN_A_NOTEBOOK, out="out").set_aside.empty
    project.assert_check_passes()


@pytest.mark.slow
def test_check_names_the_script_whose_rerun_confirms_its_fits(project):
    project.write("count.dat", "2")
    project.write("simulate.py", SCRIPT)
    with (project / "printed.dat").open("w") as stdout:
        project.script("simulate.py", stdout)
    project.assert_check_passes()

    project.write("count.dat", "02")
    assert "simulate.py" in project.assert_check_fails()
    project.script("simulate.py")
    project.assert_check_passes()
    assert project.study().set_aside.empty

    project.edit("simulate.py", 'Path("count.dat").read_text()', "6")
    assert "simulate.py" in project.assert_check_fails()


def test_an_edit_to_a_script_needs_a_rerun_although_its_functions_are_in_modules(project):
    project.write(
        "simulate.py",
        f"""
        import design, rival, simstudy

        grid = {{"method.rival.count": 2}}
        simstudy.run_study(design.shifts, [rival.rival], grid, replicates={REPLICATES}, workers=1, out="out")
        """,
    )
    project.script("simulate.py")
    project.assert_check_passes()
    project.edit("simulate.py", 'count": 2', 'count": 6')
    assert "simulate.py" in project.assert_check_fails()


# Copies


@pytest.mark.parametrize("edit", [Project.break_method, Project.break_tuning])
def test_a_copy_is_judged_by_its_own_files_from_any_directory(project, tmp_path, edit):
    project.run()
    copy = project.copy(tmp_path / "copy")
    edit(copy)
    for directory in (copy.folder, copy / "conf", project.folder, tmp_path):
        copy.assert_check_fails(out=copy / "out", cwd=directory)
        project.assert_check_passes(out=project / "out", cwd=directory)


def test_a_copy_refits_with_its_own_files_when_the_original_is_broken(project, tmp_path):
    project.run()
    project.new_fits()
    copy = project.copy(tmp_path / "copy")
    project.break_method()
    project.break_tuning()
    copy.edit_tuning_harmlessly()
    copy.assert_check_passes(out=copy / "out", cwd=project.folder)
    assert (len(copy.new_fits()), project.new_fits()) == (REPLICATES, [])


def test_a_moved_project_needs_no_refit_until_it_is_edited(project, tmp_path, monkeypatch):
    project.run()
    project.new_fits()
    moved = project.copy(tmp_path / "moved")
    monkeypatch.chdir(moved.folder)
    shutil.rmtree(project.folder)
    assert moved.notes() == ""
    moved.assert_check_passes()
    moved.run()
    assert moved.new_fits() == []
    moved.break_tuning()
    assert_caught(moved, "tuning.json")


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_a_clone_needs_no_refit_until_it_is_edited(project, cli, tmp_path, monkeypatch):
    def git(*words):
        author = ["-c", "user.name=A", "-c", "user.email=a@example.org", "-c", "commit.gpgsign=false"]
        environment = {name: value for name, value in os.environ.items() if not name.startswith("GIT_")}
        subprocess.run(["git", *author, *words], cwd=project.folder, env=environment, check=True, capture_output=True)

    (project / "pyproject.toml").unlink()
    project.write(".gitignore", "*.log\n__pycache__/\n")
    git("init")
    project.run()
    git("add", ".")
    git("commit", "-m", "Add a study")
    git("clone", ".", tmp_path / "clone")
    assert project.notes() == ""

    clone = Project(tmp_path / "clone", cli)
    monkeypatch.chdir(clone.folder)
    clone.assert_check_passes()
    assert clone.new_fits() == []
    clone.break_tuning()
    assert_caught(clone, "tuning.json")


# What a study's folder gives away


def files_that_hold(folder, text):
    def unpacked(path):
        if path.suffix == ".gz":
            return gzip.decompress(path.read_bytes())
        if path.suffix == ".parquet":
            table = pq.read_table(path)
            return repr([table.to_pydict(), table.schema.metadata, pq.read_metadata(path).metadata]).encode()
        return path.read_bytes()  # a pickle holds its strings as they are

    files = [path for path in folder.rglob("*") if path.is_file()]
    assert any(path.suffix == ".parquet" for path in files)
    return [str(path.relative_to(folder)) for path in files if str(text).encode() in unpacked(path)]


@pytest.fixture
def home(tmp_path, monkeypatch):
    """The home directory, which holds the project."""
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    return tmp_path


def test_no_absolute_path_from_a_command_is_stored(project, home):
    count_from(project, "open(os.path.expanduser('~/shared/count.dat')).read()")
    project.write("../shared/count.dat", "2")
    words = ["--config-dir", project / "conf", "scenario=shifts", "methods=[mine]", "scenario.n=100"]
    assert project.command("run", *words, f"replicates={REPLICATES}", f"out={project / 'out'}")[0] == 0
    project.write("../shared/count.dat", "02")
    project.assert_check_passes(out=project / "out")
    project.write("paper.yaml", f"out: {project / 'manuscript'}\ntables: {{errors: {{rows: n}}}}\n")
    assert project.command("report", project / "out", project / "paper.yaml")[0] == 0
    assert project.command("merge", project / "out", "--out", project / "merged")[0] == 0
    assert project.command("drop", project / "merged", "method=mine")[0] == 0
    assert files_that_hold(project / "out", home) + files_that_hold(project / "merged", home) == []


def test_no_absolute_path_from_a_failure_or_a_warning_is_stored(project, home):
    project.write(
        "method.py",
        """
        import os, warnings

        def mine(data, alpha, rng):
            if data.y[0] > 0:
                open(os.path.abspath("missing.csv"))
            warnings.warn(f"{__file__} is only a draft")
            return [0]
        """,
    )
    project.run(out=project / "out", status=1)
    study = project.study()
    assert study.replicates["error"].str.contains("missing.csv").any()
    assert study.warnings["warning"].str.contains("method.py").all()
    assert files_that_hold(project / "out", home) == []


@needs_r
def test_no_absolute_path_of_an_r_script_is_stored(project, home):
    use_r(project)
    shifts = project.notebook("from design import shifts")["shifts"]
    methods = {"mine": simstudy.RMethod(project / "mine.R")}
    study = simstudy.run_study(shifts, methods, replicates=2, out=project / "out")
    assert files_that_hold(project / "out", home) == []
    assert study.replay(replicate=0).agrees


@pytest.mark.slow
def test_no_absolute_path_of_a_script_is_stored(project, home):
    project.write("count.dat", "2")
    project.write("simulate.py", SCRIPT.replace('out="out"', 'out=Path("out").absolute()'))
    project.script(project / "simulate.py")
    assert files_that_hold(project / "out", home) == []
    assert project.study().replay(replicate=0).agrees


def test_no_absolute_path_of_a_table_is_stored(project, home, rng):
    pd.DataFrame(rng.standard_normal((60, 4))).add_prefix("x").to_csv(project / "table.csv", index=False)
    rival = project.notebook("from rival import rival")["rival"]
    grid = {"table": str(project / "table.csv"), "variables": "x*", "sparsity": 0.5}
    simstudy.run_study("plasmode", [rival], grid, replicates=2, out="out")
    assert files_that_hold(project / "out", home) == []
    assert project.study().replay(replicate=0).agrees


# Confirming by refits


def test_a_harmless_edit_is_in_doubt_until_check_confirms_it_once(project):
    project.run(methods="mine,rival", n="100,120", replicates=MANY // 2)
    before = project.study().replicates
    project.new_fits()
    project.edit_tuning_harmlessly()
    for output in (project.notes(), project.command("report", "out")[1], project.page()):
        assert "in doubt" in output
        assert "tuning.json" in output
    assert project.new_fits() == []

    project.assert_check_passes("--power", 0.9)
    refits = Counter(line.split()[0] for line in set(project.new_fits()))
    assert min(refits["mine"], refits["rival"]) >= REFITS

    project.assert_check_passes()
    assert_fdr(project.study())
    project.run(methods="mine,rival", n="100,120", replicates=MANY // 2)
    assert project.new_fits() == []
    assert "in doubt" not in project.notes() + project.page()
    pd.testing.assert_frame_equal(project.study().replicates, before)


def test_a_confirmation_does_not_cover_a_later_edit(project):
    project.run()
    project.edit_tuning_harmlessly()
    project.assert_check_passes()
    project.break_tuning()
    assert_caught(project, "tuning.json")


def test_a_failed_check_fails_again_and_passes_once_the_edit_is_undone(project):
    project.run()
    project.break_tuning()
    project.assert_check_fails()
    project.assert_check_fails()
    project.write("tuning.json", projects.FILES["tuning.json"])
    project.assert_check_passes()


def test_a_check_of_one_cell_does_not_confirm_another(project):
    count_from(project, "open('count.dat').read() if len(data.y) == 120 else 2")
    project.write("count.dat", "2")
    project.run(n="100,120")
    project.write("count.dat", "6")
    project.command("check", "out", "n=100")
    project.assert_check_fails()


def test_each_confirmation_draws_its_refits_anew(project):
    project.run(replicates=MANY)
    project.new_fits()
    refitted = set()
    for remark in ("first", "second"):
        project.edit_tuning_harmlessly(remark)
        project.assert_check_passes()
        refitted |= set(project.new_fits())
    assert len(refitted) > REFITS


@pytest.fixture
def rarely_rejecting(project):
    """Under the global null the FDR is 0.07 at a cut of 2.51, and 0.29 at 1.91. Most results are empty at both."""
    project.write(
        "method.py",
        """
        from design import scores

        def mine(data, alpha, rng):
            return scores(data) > float(open("cut.dat").read())
        """,
    )
    project.write("cut.dat", "2.51")
    project.run("scenario.amplitude=0", replicates=MANY)
    project.assert_check_passes()


@pytest.mark.usefixtures("rarely_rejecting")
def test_empty_results_that_agree_do_not_hide_a_change(project):
    project.write("cut.dat", "1.91")
    project.assert_check_fails()
    project.run("scenario.amplitude=0", replicates=MANY)
    assert project.study().replicates["fdp"].mean() > 0.2
    assert "exceeds" in project.assert_check_fails()


@pytest.mark.parametrize("by", ["check", "run"])
def test_a_change_to_one_fit_of_a_small_study_is_caught(project, by):
    count_from(project, "6 if str(data.y[0]) == open('odd.dat').read() else 2")
    project.write("odd.dat", "")
    project.run(replicates=REFITS)
    project.write("odd.dat", project.new_fits()[1].split()[1])
    if by == "check":
        project.assert_check_fails()
    else:
        project.run(replicates=REFITS)
        assert project.discoveries() == {2, 6}


def test_a_cheap_rerun_confirms_in_full(project):
    project.run(replicates=MANY)
    project.new_fits()
    project.edit_tuning_harmlessly()
    assert ": 0 fits to run" in project.run(replicates=MANY)
    assert len(set(project.new_fits())) >= REFITS
    assert project.notes() == ""
    project.assert_check_passes()
    assert project.new_fits() == []


@pytest.fixture
def expensive(monkeypatch):
    monkeypatch.setattr("simstudy.study.execution.confirming.CHEAP_SECONDS", 0)


@pytest.mark.usefixtures("expensive")
def test_an_expensive_rerun_makes_a_spot_check_which_is_not_enough_for_a_test(project):
    project.run(replicates=MANY)
    project.new_fits()
    project.edit_tuning_harmlessly()
    printed = project.run(replicates=MANY)
    assert 0 < len(project.new_fits()) < REFITS
    for output in (printed, project.notes(), project.page()):
        assert "spot check" in output

    project.assert_check_passes()
    assert len(set(project.new_fits())) >= REFITS
    assert "spot check" not in project.notes()


@pytest.mark.usefixtures("expensive")
def test_a_spot_check_that_differs_computes_the_fits_again(project):
    project.run(replicates=MANY)
    project.break_tuning()
    project.run(replicates=MANY)
    assert (project.discoveries(), len(project.study().set_aside)) == ({6}, MANY)


@pytest.mark.usefixtures("expensive")
def test_the_flag_confirm_is_advised_only_once_a_plain_run_has_not_been_enough(project):
    project.run(replicates=MANY)
    project.edit_tuning_harmlessly()
    assert "Run the study again: simstudy run" in project.notes()
    assert "--confirm" not in project.notes()
    project.run(replicates=MANY)
    assert project.notes().endswith("--confirm")


def test_a_warning_about_part_of_a_study_says_how_many_other_fits_are_in_doubt(project):
    project.run(n="100,120,140", replicates=3)
    project.edit_tuning_harmlessly()
    assert "9 fits of mine may be out of date" in project.notes()
    with pytest.warns(UserWarning, match=r"3 fits of mine in the chosen part of the study \(and 6 in the rest\) may"):
        project.study().table(rows="method", columns="metric", n=100)


@pytest.mark.usefixtures("expensive")
def test_the_flag_confirm_forces_a_full_confirmation_even_after_a_spot_check(project):
    project.run(replicates=MANY)
    project.edit_tuning_harmlessly()
    project.run(replicates=MANY)
    project.new_fits()
    project.run("--confirm", replicates=MANY)
    assert len(set(project.new_fits())) >= REFITS
    assert project.notes() == ""
    project.assert_check_passes()
    assert project.new_fits() == []


@pytest.mark.usefixtures("expensive")
@pytest.mark.slow
def test_the_argument_confirm_forces_a_full_confirmation(project):
    project.write("count.dat", "2")
    run_cell(project, IN_A_NOTEBOOK, replicates=MANY, out="out")
    project.write("count.dat", "02")
    run_cell(project, IN_A_NOTEBOOK, replicates=MANY, out="out")
    project.assert_check_fails()
    project.new_fits()
    assert run_cell(project, IN_A_NOTEBOOK, replicates=MANY, out="out", confirm=True).notes == []
    assert len(set(project.new_fits())) >= REFITS
    project.assert_check_passes()


def test_a_baseline_is_never_refitted(project):
    project.run(out="baseline")
    project.edit_method_harmlessly()
    project.edit_tuning_harmlessly()
    project.run()
    project.new_fits()
    project.assert_check_passes("--baseline", "baseline", "--tolerance", "0.2")
    assert_no_worse(project.study(), project.study("baseline"), tolerance=0.2)
    assert project.new_fits() == []


# Limits


def test_a_file_past_the_reading_limit_counts_by_its_size_and_times(project):
    count_from(project, "pyarrow.memory_map(os.path.join('data', 'large.bin')).read(1)[0]", "os, pyarrow")
    project.write("data/large.bin", chr(2))
    large = project / "data/large.bin"
    os.truncate(large, 2 * READING_LIMIT)  # which takes no room on the disk
    project.run()
    project.new_fits()
    project.assert_check_passes()
    assert project.new_fits() == []

    before = large.stat()
    with large.open("r+b") as file:
        file.write(bytes([6]))
    if sys.platform != "win32":  # which keeps no second time of change
        os.utime(large, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert_caught(project, "large.bin")


def test_in_a_crowded_project_every_test_refits(project):
    count_from(project, "pyarrow.memory_map(os.path.join('z', 'count.bin')).read()[0]", "os, pyarrow")
    project.write("z/count.bin", chr(2))
    (project / "crowd").mkdir()
    for number in range(MOST_FILES + 1):
        (project / f"crowd/{number}.csv").touch()
    printed = project.run()
    for _ in range(2):
        project.new_fits()
        project.assert_check_passes()
        assert len(project.new_fits()) == REPLICATES
    for output in (printed, project.notes(), project.page()):
        assert f"{MOST_FILES:,}" in output
    project.write("z/count.bin", chr(6))
    project.assert_check_fails()


# What does not count


def assert_nothing_is_refitted(project, **settings):
    project.new_fits()
    assert project.notes() == ""
    project.assert_check_passes()
    assert ": 0 fits to run" in project.run(**settings)
    assert project.new_fits() == []


def test_a_valid_method_passes_every_test_with_no_refit(project):
    project.run()
    study = project.study()
    project.new_fits()
    assert_fdr(study)
    assert_power(study, 0.9)
    assert_no_worse(study, study, tolerance=0.2)
    assert project.new_fits() == []
    assert_nothing_is_refitted(project)


def test_comments_prose_pictures_logs_caches_and_environments_do_not_count(project):
    project.write("README.md", "A study\n")
    project.write("unused.py", "LEVEL = 1\n")
    project.write(".simstudyignore", "scratch/\n*.bak\n")
    project.run()
    edits = {
        "method.py": "# The method\n" + (project / "method.py").read_text() + "# Its end\n",
        "unused.py": "\nLEVEL = 1  # for later\n",
        "conf/method/mine.yaml": "# Ours\n_target_: method.mine  # see the README\n",
        "tuning.json": projects.FILES["tuning.json"],  # saved again as it was
        "README.md": "A study of one method\n",
        "manuscript/paper.tex": "\\section{Simulations}\n",
        "manuscript/power.png": "a picture",
        "manuscript/power.pdf": "a picture",
        "cluster.log": "done\n",
        ".pytest_cache/v/cache/lastfailed": "{}",
        "__pycache__/unused.cpython-311.pyc": "",
        "sandbox/pyvenv.cfg": "",
        "sandbox/lib/site-packages/unused.py": "LEVEL = 2\n",
        "scratch/trial.csv": "1\n",
        "conf/old.bak": "1\n",
    }
    for name, text in edits.items():
        project.write(name, text)
        assert project.notes() == "", name
    assert_nothing_is_refitted(project)


@needs_r
def test_a_comment_in_r_does_not_count(project):
    use_r(project)
    project.run()
    project.write("R/helper.R", "# How many to select\ncount <- 2  # it's enough\n")
    project.edit("mine.R", "mine <- function", "# The method\nmine <- function")
    assert_nothing_is_refitted(project)


def test_the_outputs_of_simstudy_do_not_count(project):
    project.write("paper.yaml", "out: manuscript\ntables: {errors: {rows: n}}\n")
    project.run()
    project.run(methods="rival", replicates=2, out="results/other")
    project.study().save(project / "kept")
    assert project.command("report", "out", "paper.yaml")[0] == 0
    assert_nothing_is_refitted(project)


def test_a_file_that_the_fits_only_write_does_not_count(project):
    project.write(
        "method.py",
        """
        import numpy as np
        from design import strongest

        def mine(data, alpha, rng):
            np.save("last_outcome.npy", data.y)
            return strongest(data, 2)
        """,
    )
    project.run()
    project.run(n=120)
    assert len(np.load(project / "last_outcome.npy")) == 120
    assert_nothing_is_refitted(project)
