import gc
import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

import simstudy.lasso  # noqa: F401 (loads BLAS, so that the limit below applies to it)

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=20, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
threadpool_limits(1)


def pytest_addoption(parser):
    parser.addoption("--thorough", action="store_true", help="run the FDR validation with ten times the replicates")
    parser.addoption("--pictures", action="store_true", help="store the pictures that the manual's examples draw")


def pytest_collection_finish():
    gc.freeze()  # the libraries and the tests stay alive, so the garbage collector need not go through them again


@pytest.fixture(autouse=True)
def one_worker(monkeypatch):
    """The tests fill every core already, and a worker takes seconds to start. A test of several asks for them."""
    monkeypatch.setattr("simstudy.study.execution.running.available_cores", lambda: 1)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def public_data():
    folder = os.environ.get("SIMSTUDY_TEST_DATA")
    if not folder:
        pytest.skip("SIMSTUDY_TEST_DATA does not name the folder of public data sets")
    return Path(folder)


@pytest.fixture
def cli(capsys):
    """Run the command line in this process, and return its exit status, standard output and standard error."""
    from simstudy.cli import main

    def call(*words):
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return call


@pytest.fixture
def no_figures(monkeypatch):
    """For tests of a study's numbers, in which drawing would take most of the time."""
    monkeypatch.setattr("simstudy.study.results.publishing.write_study_figures", lambda *_: ([], []))


@pytest.fixture
def quick_figures(monkeypatch):
    """Figures are built, but their files are left empty. For tests of an analysis, or of which files are written."""
    monkeypatch.setattr("matplotlib.figure.Figure.draw_without_rendering", lambda _: None)
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda _, path, **options: path.touch())
