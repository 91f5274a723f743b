"""Each of Hydra's habits works, or is refused by name."""

import ast
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest
import submitit
import yaml

import simstudy
from simstudy.cli.hydra import internals, launchers
from simstudy.cli.hydra.session import Configs
from simstudy.cli.hydra.sweep import compose_sweep
from simstudy.study.execution.jobs import Jobs, write_jobs
from simstudy.study.execution.scheduling import missing_tasks
from simstudy.study.planning.plan import make_plan
from simstudy.study.storage.store import Store
from simstudy.study.storage.stored_study import read_study
from tests.study.toys import shifts, top


def folders(*words):
    return [
        (str(run.store.folder), {setup.alpha for setup in run.plan.setups}) for run in compose_sweep(words).runs("")
    ]


def test_hydras_folders_stand_for_out_and_out_may_name_a_swept_key():
    assert folders("hydra.run.dir=a é") == folders("hydra.sweep.dir=a é") == [("a é", {0.1})]
    assert folders("out=o/${alpha}", "alpha=0.1,0.2") == [("o/0.1", {0.1}), ("o/0.2", {0.2})]
    assert len(folders("hydra.sweep.dir=o/${now:%f}", "alpha=0.1,0.2")) == 1


def test_a_range_has_the_values_that_one_would_type():
    assert compose_sweep(["alpha=range(0.1,0.5,0.1)"]).grid["alpha"] == [0.1, 0.2, 0.3, 0.4]
    assert compose_sweep(["alpha=range(0.1,0.4,0.1)"]).grid["alpha"] == [0.1, 0.2, 0.3]


def test_a_deleted_key_leaves_the_grid_and_takes_its_default():
    sweep = compose_sweep(["study=synthetic", "~scenario.n", "~method.alkf.max_splits"])
    assert (len(sweep.points), sweep.plan().setups[0].cell.defaults["n"]) == (1, 500)
    assert "n" not in sweep.points[0]["scenario"]


@pytest.mark.parametrize(
    "word",
    [
        "~replicates",
        "~scenario.nope",
        "~study",
        "method.uw_alkf.max_splits=1",
        "hydra.run.dir=elsewhere",
        "hydra.job.chdir=true",
        "hydra.verbose=true",
        "hydra.mode=RUN",
        "alpha=range(0.5,0.1,0.1)",
        "--experimental-rerun",
        "--resolve",
        "--config-name=absent",
    ],
)
def test_what_would_have_no_effect_is_refused_by_name(cli, tmp_path, word):
    status, _, error = cli("run", word, f"out={tmp_path / 'study'}")
    assert (status, word.partition("=")[0] in error, (tmp_path / "study").exists()) == (2, True, False)


def test_a_config_can_be_inspected_and_a_primary_one_can_be_the_users(cli, tmp_path):
    assert yaml.safe_load(cli("run", "--cfg", "job", "--resolve", "offset=0")[1])["method"]["alkf"]["offset"] == 0
    assert "n_jobs" in cli("run", "hydra/launcher=joblib", "--cfg", "hydra", "-p", "hydra.launcher")[1]
    assert "study/blood" in cli("run", "study=blood", "--info", "defaults")[1]
    (tmp_path / "mine.yaml").write_text("defaults: [config, _self_, {override study: blood}]\nreplicates: 7\n")
    (tmp_path / "bare.yaml").write_text("replicates: 7\n")
    shown = yaml.safe_load(cli("run", "-cp", tmp_path, "--config-name", "mine", "--cfg")[1])
    assert (shown["replicates"], shown["study"]) == (7, "blood")
    assert "defaults: [config, _self_]" in cli("run", "-cd", tmp_path, "-cn", "bare", "--cfg")[2]
    (tmp_path / "config.yaml").write_text("replicates: 7\n")
    assert "Rename it" in cli("run", "-cd", tmp_path, "-cn", "config", "--cfg")[2]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("simstudy re", ["report", "replay"]),
        ("simstudy run study=gen", ["genetic_amplitude", "genetic_proportion"]),
        ("simstudy run study=blood scenario.sa", ["scenario.sampler="]),
        ("simstudy run method.alkf.max", ["method.alkf.max_splits="]),
    ],
)
def test_tab_completion(cli, line, words):
    command = cli("run", "-sc", "install=bash")[1].split("'")[1]
    path = f"{os.path.dirname(sys.executable)}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"COMP_LINE": line, "PATH": path}
    done = subprocess.run(
        f"{command} simstudy word before", shell=True, env=environment, capture_output=True, text=True
    )
    assert done.stdout.split() == words


def test_a_requeued_job_goes_on_where_it_stopped(tmp_path):
    point = {"scenario": {"_target_": shifts}, "method": {"top": {"_target_": top}}}
    plan, store = make_plan([point | {"seed": 0, "alpha": 0.1, "offset": 1, "replicates": 4}]), Store(tmp_path)
    tasks = missing_tasks(plan, read_study(store, plan.record()))
    run = store.add_record(plan.record()).run
    write_jobs(tasks[:3], plan.code, store, run, 1, 1).do(0)
    write_jobs(tasks, plan.code, store, run, 1, 1).do(0)
    assert sorted(store.rows()["replicate"].to_pylist()) == [0, 1, 2, 3]


def no_code():
    return compose_sweep(["methods=[global_kf]"]).plan().code


class FirstDies(Jobs):
    def do(self, number):
        if number == 0:
            os._exit(1)
        time.sleep(4 * (number == 1))
        (self.folder / f"done{number}").touch()


@pytest.mark.slow
def test_a_job_that_dies_ends_neither_the_wait_nor_the_later_batches(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(submitit.Job, "_results_timeout_s", 1)  # how long it waits for a dead job's result
    jobs = FirstDies(tmp_path, "run", 3, 1, no_code())
    launchers.launch(Configs(), ["hydra/launcher=submitit_local", "hydra.sweeper.max_batch_size=2"], jobs)
    first, second = (path.stat().st_mtime for path in sorted(jobs.folder.glob("done*")))
    assert first < second
    assert "A job failed" in capsys.readouterr().err


@pytest.mark.parametrize("source", ["command line", "config file"])
def test_a_negative_batch_size_is_refused_by_name_before_anything_is_written(cli, tmp_path, source):
    if source == "command line":
        words = ["hydra.sweeper.max_batch_size=-2"]
    else:
        (tmp_path / "mine.yaml").write_text("defaults: [config, _self_]\nhydra: {sweeper: {max_batch_size: -2}}\n")
        words = ["-cp", tmp_path, "--config-name", "mine"]
    status, _, error = cli("run", *words, "hydra/launcher=joblib", f"out={tmp_path / 'study'}")
    assert status == 2
    assert "hydra.sweeper.max_batch_size must be at least 1, or -1 for no limit, not -2" in error
    assert not (tmp_path / "study").exists()


@pytest.mark.parametrize("size", ["1", "-1", "null"])
def test_the_batch_sizes_that_hydra_takes_are_accepted(size):
    assert compose_sweep(["hydra/launcher=joblib", f"hydra.sweeper.max_batch_size={size}"]).launcher == "joblib"


def test_no_slurm_array_passes_the_usual_limit(tmp_path, monkeypatch):
    assert launchers.MOST_IN_A_BATCH < 1001
    sizes = []
    monkeypatch.setattr(launchers, "MOST_IN_A_BATCH", 10)
    monkeypatch.setattr(submitit.SlurmExecutor, "affinity", classmethod(lambda _: 2))
    monkeypatch.setattr(submitit.AutoExecutor, "map_array", lambda _, job, words, *rest: sizes.append(len(words)) or [])
    launchers.launch(Configs(), ["hydra/launcher=submitit_slurm"], Jobs(tmp_path, "run", 13, 1, no_code()))
    assert sizes == [10, 3]


def test_submitit_is_left_as_it_was_even_after_an_error():
    submit = submitit.AutoExecutor.map_array
    with pytest.raises(KeyboardInterrupt), internals.waiting_with(print):
        assert submitit.AutoExecutor.map_array is not submit
        raise KeyboardInterrupt
    assert submitit.AutoExecutor.map_array is submit


def imported_names(path):
    """The dotted name of all that a file imports, at any depth."""
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_only_internals_imports_a_private_module_of_hydras():
    """import-linter cannot tell, because it sees another package as a whole."""
    package = Path(simstudy.__file__).parent
    importers = set()
    for path in package.rglob("*.py"):
        for name in imported_names(path):
            if name.partition(".")[0] in ("hydra", "hydra_plugins", "omegaconf", "submitit") and "._" in name:
                importers.add(path.relative_to(package).as_posix())
    assert importers == {"cli/hydra/internals.py"}


def test_a_folder_named_after_the_overrides_has_them():
    def folders(*words):
        return [point["out"] for point in compose_sweep(["scenario.n=100,200", "alpha=0.2", *words]).points]

    assert folders("out=o/${hydra:job.override_dirname}") == [f"o/alpha=0.2,scenario.n={n}" for n in (100, 200)]
    assert folders("hydra.sweep.dir=o/${hydra.job.override_dirname}") == ["o/alpha=0.2,scenario.n=100,200"] * 2
    without = "hydra.job.config.override_dirname.exclude_keys=[scenario.n]"
    assert folders("study=blood", "out=${hydra:job.override_dirname}", without)[0] == (
        "alpha=0.2,offset=0,scenario.sampler=metropolized,study=blood"
    )
