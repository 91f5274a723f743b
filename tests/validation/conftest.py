import pytest

from tests.study.in_process import study_in_process


@pytest.fixture(scope="session")
def scale(request):
    return 10 if request.config.getoption("--thorough") else 1


@pytest.fixture(scope="session")
def tolerance(scale):
    """How far beyond its target a bound may lie. A mean that is shown to be beyond it fails in either tier."""
    return 0.2 / scale**0.5


@pytest.fixture(scope="session")
def simulate(scale):
    """A study of one cell at root seed 0."""

    def run(scenario, names, replicates, alpha=0.1, options=None, **settings):
        grid = {key: [value] for key, value in settings.items()}
        grid |= {f"method.{name}.{key}": [value] for name in names for key, value in (options or {}).items()}
        study = study_in_process(scenario, names, grid, replicates * scale, alpha=alpha)
        assert not study.replicates["warnings"].str.contains("encountered").any()  # NumPy's
        return study

    return run
