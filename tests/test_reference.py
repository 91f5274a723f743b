"""The reference is that of the code as it stands, and lists every parameter."""

import doctest
import inspect
import re
import runpy
from importlib import import_module

import numpy as np
import pytest

import simstudy
from tests.manual import ROOT


def test_the_reference_is_up_to_date():
    reference = runpy.run_path(str(ROOT / "docs/make_reference.py"))["reference"]
    assert reference() == (ROOT / "docs/reference/python.md").read_text(encoding="utf-8")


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
