"""The manual's commands run, its Python runs, and its links lead somewhere."""

import doctest
import inspect
import re
import runpy
import shlex
import shutil
import subprocess
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

import simstudy
from simstudy import __version__
from simstudy.analysis.example import write_example

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "paper/README.md", *sorted((ROOT / "docs").glob("*.md"))]
WORKED = ["studies", "estimation", "stress", "analyze", "trials", "gwas", "methods", "architecture"]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    folder = tmp_path_factory.mktemp("example")
    write_example(folder)
    return folder


@pytest.fixture
def desk(example, tmp_path, monkeypatch):
    """A working directory with the files that the manual speaks of."""
    shutil.copytree(example, tmp_path / "outputs/example")
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(ROOT / "examples/extension")


def scaled_down(words, page):
    """The command as it stands, with settings added that make it quick. Nothing goes to Slurm or Ray."""
    text = " ".join(words)
    if words[0] == "paper":
        quick = ["replicates=1"] * bool(re.search("--(recompute|full)", text))
        return [*words, *quick, *["--only", "figure1"] * ("--only" not in words)]
    if words[0] == "solve":
        return [*words, "--precision", "0.3", "workers=1"]
    if words[0] == "stress":
        return [*words, "--max-fits", "200", "workers=1"]
    if words[0] != "run" or page.name == "testing.md" or page == PAGES[0]:  # whose checks need the replicates
        return words
    if re.search("slurm|=ray", text):
        return [*words, "--cfg"]
    jobs = ["hydra.launcher.n_jobs=1"] * ("joblib" in text)
    return [
        *words,
        *(["scenario.n=200"] * ("scenario.n" not in text and "cells=" not in text)),
        "replicates=2",
        "workers=1",
        *jobs,
    ]


@pytest.mark.slow
def test_the_readme_shows_what_its_commands_print(cli, desk, no_figures):
    printed = []
    for line in "".join(blocks(PAGES[0], "sh")).replace("\\\n", " ").splitlines():
        program, *words = shlex.split(line, comments=True)
        if program == "source":
            assert words == [".venv/bin/activate"]
        elif program == "make":  # the tests are themselves run by it
            subprocess.run(["make", "--dry-run", *words], cwd=ROOT, check=True, capture_output=True)
        else:
            status, out, err = cli(*scaled_down(words, PAGES[0]))
            assert status == 0, f"{line}\n{err}"
            printed += out.splitlines()
    assert [line for line in "".join(blocks(PAGES[0], "text")).splitlines() if line not in printed] == []


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES[1:], ids=lambda page: str(page.relative_to(ROOT)))
def test_the_commands_run(cli, desk, page):
    for line in "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines():
        program, *words = shlex.split(line, comments=True)
        if program == "make":
            subprocess.run(["make", "--dry-run", *words], cwd=ROOT, check=True, capture_output=True)
        elif "hydra/launcher=ray" in words and not find_spec("ray"):
            assert "needs the extra" in cli(*words)[2]
        else:
            assert program == "simstudy"
            if words[0] == "paper" and (launcher := [word for word in words if word.startswith("hydra")]):
                assert cli("run", *launcher, "--cfg")[0] == 0
                words = [word for word in words if word not in launcher]
            status, _, err = cli(*scaled_down(words, page))
            assert status == 0, f"{line}\n{err}"


@each_page
def test_the_studies_named_in_the_text_are_valid(cli, desk, page):
    for command in re.findall(r"`simstudy (run [^`]*)`", page.read_text(encoding="utf-8")):
        if "..." not in command:
            status, _, err = cli(*shlex.split(command), "--cfg")
            assert status == 0, f"{command}\n{err}"


@pytest.mark.slow
@each_page
def test_the_python_runs(desk, page):
    for code in blocks(page, "python"):
        exec(code, names := {"__name__": "__main__"})
        for name, function in names.items():
            if name.startswith("test_"):
                function()


@pytest.mark.slow
@pytest.mark.parametrize("name", [f"docs/{own}" for own in WORKED])
def test_a_page_opens_with_an_example_and_what_it_prints(cli, desk, capsys, no_figures, name):
    text = (ROOT / f"{name}.md").read_text(encoding="utf-8")
    language, code = re.search(r"^```(sh|python)\n(.*?)^```", text, re.MULTILINE | re.DOTALL).groups()
    if language == "sh":
        printed = cli(*shlex.split(code.replace("\\\n", " ").splitlines()[-1])[1:])[1]
    else:
        exec(code, {"__name__": "__main__"})
        printed = capsys.readouterr().out
    shown = [line for line in blocks(ROOT / f"{name}.md", "text")[0].splitlines() if line.strip() != "..."]
    assert shown == [line for line in printed.splitlines() if line in shown]


def test_the_example_overwrites_nothing_of_the_users(cli, desk):
    Path("trial.csv").write_text("mine")
    assert "would be overwritten" in cli("example", ".")[2]


def test_the_reference_is_up_to_date():
    reference = runpy.run_path(str(ROOT / "docs/make_reference.py"))["reference"]
    assert reference() == (ROOT / "docs/reference.md").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_notebook_cell_is_short_and_ends_in_a_figure():
    *body, last = blocks(ROOT / "docs/extending.md", "python")[0].splitlines()
    exec("\n".join(body), names := {"__name__": "__main__"})
    assert len(body) < 30
    assert [panel.get_title() for panel in eval(last, names).axes] == ["FDR", "Power", "Homogeneity", "size"]
    assert names["study"].summary.query("metric == 'power' and n == 600")["mean"].min() > 0.8


@each_page
def test_links_lead_to_files_and_headings(page):
    for target, heading in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if heading:
            titles = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]


def test_the_manual_shows_every_verb_and_the_citation_has_this_version():
    from simstudy.cli import VERBS

    shown = "".join(block for page in PAGES for block in blocks(page, "sh"))
    assert set(re.findall(r"^simstudy (\w+)", shown, re.MULTILINE)) == set(VERBS)
    assert f"\nversion: {__version__}\n" in (ROOT / "CITATION.cff").read_text()


def public(kind):
    modules = [
        import_module(f"simstudy{name}") for name in runpy.run_path(str(ROOT / "docs/make_reference.py"))["MODULES"]
    ]
    values = {f"{module.__name__}.{name}": getattr(module, name) for module in modules for name in module.__all__}
    return {name: value for name, value in values.items() if kind(value) and value.__module__.startswith("simstudy")}


def public_functions():
    """With the methods that users call on what the package returns."""
    functions = public(inspect.isfunction)
    for owner in (simstudy.Analysis, simstudy.Study):
        methods = inspect.getmembers(owner, inspect.isfunction)
        functions |= {f"{owner.__name__}.{name}": method for name, method in methods if not name.startswith("_")}
    return functions


@pytest.mark.parametrize("name", public_functions())
def test_a_public_function_documents_its_parameters_and_what_it_returns(name):
    function = public_functions()[name]
    text, signature = inspect.getdoc(function), inspect.signature(function)
    entries = re.findall(r"^([\w*, ]+?)(?: : |$)", text.partition("\nParameters\n")[2], re.MULTILINE)
    documented = {word.strip(" *") for entry in entries for word in entry.split(",")}
    assert set(signature.parameters) - {"self"} <= documented
    assert signature.return_annotation in (None, "None") or "\nReturns\n-------\n" in text


@pytest.mark.parametrize(
    "name", [name for name, value in (public(callable) | public_functions()).items() if ">>>" in value.__doc__]
)
def test_the_example_in_a_docstring_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    value = (public(callable) | public_functions())[name]
    text, names = inspect.getdoc(value), {"np": np, value.__name__: value, "Factor": simstudy.Factor}
    assert doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(text, names, name, None, 0)).failed == 0
