"""A user's project in a temporary folder, with a scenario and methods that take no time."""

import importlib
import os
import shutil
import subprocess
import sys
from contextlib import chdir, contextmanager
from pathlib import Path
from textwrap import dedent

import pytest

import simstudy

REPLICATES = 30  # enough to pass `check` with a method that never errs
FILES = {
    "pyproject.toml": '[project]\nname = "mine"\n',
    "design.py": """
        from pathlib import Path

        import numpy as np
        import simstudy


        def shifts(rng, *, n: int = 100, amplitude: float = 1.0, variables: int = 6):
            x, knockoffs = rng.standard_normal((2, n, variables))
            y = amplitude * (x[:, 0] + x[:, 1]) + rng.standard_normal(n)
            z = rng.integers(2, size=(n, 1))
            factors = (simstudy.Factor.from_values("z", z[:, 0]),)
            data = simstudy.Dataset(x=x, knockoffs=knockoffs, groups=np.arange(variables), y=y, z=z, factors=factors)
            acting = np.arange(2 if amplitude else 0)
            return data, simstudy.Truth(acting, np.full((len(acting), n), amplitude), np.ones(len(acting), dtype=bool))


        def scores(data, method="mine"):
            with Path(__file__).with_name("fits.log").open("a") as log:
                print(method, data.y[0], file=log)
            return np.abs(data.y @ data.x) / np.linalg.norm(data.y)


        def strongest(data, count, method="mine"):
            return np.argsort(-scores(data, method))[: int(count)]
    """,
    "method.py": """
        import json
        from pathlib import Path

        from design import strongest


        def mine(data, alpha, rng):
            return strongest(data, json.loads(Path("tuning.json").read_text())["count"])
    """,
    "rival.py": """
        from design import strongest


        def rival(data, alpha, rng, *, count: int = 2):
            return strongest(data, count, "rival")
    """,
    "tuning.json": '{"count": 2}',
    "conf/scenario/shifts.yaml": "_target_: design.shifts\nn: 100\namplitude: 1.0\nvariables: 6\n",
    "conf/method/mine.yaml": "_target_: method.mine\n",
    "conf/method/rival.yaml": "_target_: rival.rival\ncount: 2\n",
}
needs_r = pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")


class Project:
    """Two of six variables act, so a method that selects the two strongest is valid, and one that selects six is not.

    The method `mine` reads that count from tuning.json, and `rival` has it as an option. Each fit adds a line to fits.log.
    """

    def __init__(self, folder, cli):
        self.folder = folder
        self._cli = cli

    def __truediv__(self, name):
        return self.folder / name

    def write(self, name, text):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(dedent(text).lstrip("\n"))
        # Python's own cache would miss an edit that keeps a file's length and comes within the same second.
        shutil.rmtree(path.parent / "__pycache__", ignore_errors=True)

    def edit(self, name, old, new):
        text = (self.folder / name).read_text()
        assert old in text
        self.write(name, text.replace(old, new))

    def break_tuning(self):
        self.write("tuning.json", '{"count": 6}')

    def edit_tuning_harmlessly(self, remark="unused"):
        self.write("tuning.json", f'{{"count": 2, "remark": "{remark}"}}')

    def break_method(self):
        self.edit("method.py", '["count"]', '["count"] + 4')

    def edit_method_harmlessly(self):
        self.edit("method.py", '["count"]', '["count"] + 0')

    def copy(self, folder):
        return Project(shutil.copytree(self.folder, folder), self._cli)

    def command(self, *words, cwd=None):
        """The exit status, and all that was printed. As in a new process, none of the user's modules is loaded."""
        with new_session(self.folder.parent), chdir(cwd or self.folder):
            status, out, err = self._cli(*words)
        return status, out + err

    def run(self, *words, methods="mine", n=100, replicates=REPLICATES, out="out", status=0):
        settings = [f"methods=[{methods}]", f"scenario.n={n}", f"replicates={replicates}", f"out={out}"]
        actual, printed = self.command("run", "--config-dir", "conf", "scenario=shifts", *settings, *words)
        assert actual == status, printed
        return printed

    def assert_check_passes(self, *words, out="out", cwd=None):
        status, printed = self.command("check", out, *words, cwd=cwd)
        assert status == 0, printed
        return printed

    def assert_check_fails(self, *words, out="out", cwd=None):
        status, printed = self.command("check", out, *words, cwd=cwd)
        assert status == 1, printed
        assert "Failed" in printed  # and not an error of another kind
        return printed

    def script(self, name, stdout=subprocess.PIPE):
        """Run a script in a process of its own, and return its standard error."""
        paths = [str(Path(simstudy.__file__).parents[1]), *filter(None, [os.environ.get("PYTHONPATH")])]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(paths)}
        done = subprocess.run(
            [sys.executable, name], cwd=self.folder, env=environment, stdout=stdout, stderr=subprocess.PIPE, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stderr

    def notebook(self, cell, filename="<cell>"):
        """The names that a notebook's cell defines. The project's modules can be imported from then on."""
        if str(self.folder) not in sys.path:
            sys.path.insert(0, str(self.folder))
        names = {"__name__": "__main__"}
        exec(compile(dedent(cell), filename, "exec"), names)
        return names

    def study(self, out="out"):
        return simstudy.load_study(self.folder / out)

    def notes(self, out="out"):
        return "\n".join(self.study(out).notes)

    def page(self, out="out"):
        return (self.folder / out / "report.html").read_text(encoding="utf-8")

    def discoveries(self, out="out"):
        return set(self.study(out).replicates["discoveries"])

    def new_fits(self):
        """A line for each fit since the last call, with the method's name and a number that tells the data apart."""
        log = self.folder / "fits.log"
        lines = log.read_text().splitlines() if log.exists() else []
        log.unlink(missing_ok=True)
        return lines


@contextmanager
def new_session(root):
    """Forget the modules under a folder, before and after, and any path that was added to find them."""

    def forget():
        for name, module in list(sys.modules.items()):
            file = getattr(module, "__dict__", {}).get("__file__")
            if isinstance(file, str) and file.startswith(str(root)):
                del sys.modules[name]
        importlib.invalidate_caches()

    paths = sys.path[:]
    forget()
    try:
        yield
    finally:
        sys.path[:] = paths
        forget()


@pytest.fixture
def project(tmp_path, monkeypatch, cli):
    """A new project, which is the working directory."""
    project = Project(tmp_path / "project", cli)
    for name, text in FILES.items():
        project.write(name, text)
    monkeypatch.chdir(project.folder)
    with new_session(tmp_path):
        yield project
